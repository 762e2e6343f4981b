"""One exposure's share of the selection: its search, its lasso and its score."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from selcox._util.arrays import Ints
from selcox.analyses.scan.background import EXPOSURE, Background
from selcox.analyses.scan.exposure_lasso import Selection
from selcox.analyses.scan.markers import with_exposure
from selcox.design.design import Design
from selcox.design.forms import Form, Forms, with_forms
from selcox.design.score import Score
from selcox.design.varying import Offer
from selcox.selection.exposure_sample import exposure_changes
from selcox.selection.guarded import Adjustment, adjustment
from selcox.selection.methods import METHODS
from selcox.selection.search.offer import Candidates
from selcox.selection.steps.lasso import chosen_terms


@dataclass(frozen=True)
class Choice:
    """What was found for an exposure, beside what all exposures share.

    Attributes
    ----------
    forms : Forms
        With their values on the rows that have the exposure.
    selection : Selection or None
        Its lasso.
    """

    forms: Forms
    selection: Selection | None

    def on_rows(self, rows: Ints) -> "Choice":
        """Return the same for those rows, in that order."""
        return replace(self, forms=Forms(*(on_rows(x, rows) for x in self.forms)))

    def exposure_terms(self, design: Design) -> frozenset[int]:
        """Return the exposure step's terms in a design that ends with the found forms.

        The search has already tested those, so they need no lasso.
        """
        found = np.arange(
            len(design.terms) - len(self.forms.offered), len(design.terms)
        )
        nonzero = found[:0] if self.selection is None else self.selection.nonzero + 1
        # The lasso's last group is its intercept.
        nonzero = nonzero[nonzero < len(design.terms) - len(found)]
        return chosen_terms(design, np.append(nonzero, found))

    def adjust(self, background: Background, shared: Offer) -> tuple[Offer, Adjustment]:
        """Add the found forms to the exposure and the shared terms; make the model."""
        offer = with_forms(shared, self.forms.offered)
        design = offer.design
        if self.selection is None:
            final = METHODS[background.method].final
            terms = frozenset(range(1, len(design.terms)) if final == "all" else ())
            score = Score.of(offer, np.zeros((len(design.column_names), 0)))
            return offer, Adjustment(terms, design.take_terms(terms), score, ())
        chosen = background.chosen_after_exposure
        chosen["exposure"] = self.exposure_terms(design)
        return offer, adjustment(offer, chosen, offer, self.forms.minor)


def on_rows(forms: Sequence[Form], rows: Ints) -> list[Form]:
    """Take the forms' values to some rows."""
    return [replace(form, values=form.values[rows]) for form in forms]


def with_candidates(background: Background, frame: Design, known: Ints) -> Design:
    """Return the design of a frame's exposure and the candidates, on `known` rows."""
    candidates = background.candidates
    if len(known) < len(background.order):
        candidates = candidates.take_rows(known)
    return with_exposure(candidates, EXPOSURE, frame.matrix[:, 0])


def choose(background: Background, frame: Design, known: Ints) -> Choice:
    """Search and select for the exposure of a frame, which has the `known` rows."""
    lasso = background.lasso
    selection = None if lasso is None else lasso.select(frame, known)
    if not background.searches:
        return Choice(Forms(), selection)
    search, values = background.search, np.full(len(background.order), np.nan)
    names = [form.name for form in background.forms if not form.is_curve]
    values[known] = frame.matrix[:, 0]
    joined = values[search.heads]
    if not np.array_equal(values, joined[search.into], equal_nan=True):
        # The exposure changes where the candidates do not, so fewer rows can be joined.
        search = Candidates(with_candidates(background, frame, known))
        return Choice(search.for_both(search.joined, names), selection)
    if not exposure_changes(frame) and (screen := background.screen):
        # The screen reads first rows, so nobody's exposure may begin later.
        first = joined[background.joined_frame.subjects.first]
        whole = np.count_nonzero(~np.isnan(first)) == len(frame.subjects)
        if whole and screen.clears(joined):
            return Choice(Forms(), selection)
    rows = np.flatnonzero(~np.isnan(joined))
    if background.frame.subjects.split:
        frame = replace(background.joined_frame, matrix=joined[:, None]).take_rows(rows)
    return Choice(search.for_both(frame, names, rows), selection).on_rows(known)
