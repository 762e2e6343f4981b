"""What the analyses of all exposures share: the candidates and the Cox lassos."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from selcox._util.arrays import Ints
from selcox._util.notes import Note
from selcox.analyses.scan.exposure_lasso import ExposureLasso
from selcox.analyses.scan.markers import with_exposure
from selcox.analyses.scan.shared import SharedModels
from selcox.cox.likelihood import Likelihood
from selcox.coxph.estimate import design_likelihood
from selcox.coxph.standard_errors import StandardErrors
from selcox.design.design import Design
from selcox.design.forms import Form
from selcox.design.parts import Term
from selcox.errors import SelcoxError
from selcox.selection.analysis import selection_run, unconverged
from selcox.selection.methods import METHODS
from selcox.selection.search.offer import Candidates
from selcox.selection.search.screen import Screen
from selcox.selection.settings import Settings
from selcox.selection.step import Step
from selcox.selection.steps.folds import fold_cautions
from selcox.selection.triple import select, union

#: The exposure's name while it is analysed, so that its notes are like the others'.
EXPOSURE = "(exposure)"


@dataclass(frozen=True)
class Background:
    """The n rows in order of time, and their candidates.

    Attributes
    ----------
    candidates : Design
        With the `forms`.
    forms : sequence of Form
        Those that all exposures share, with their values in the order of the data.
    frame : Design
        The same rows, with one column for the exposure and no other.
    order : (n,) int array
        Each row's position in the design as it was built.
    method, ties : str
    errors : StandardErrors
    searches : bool
        Whether products and rules are sought for each exposure.
    chosen : dict
        The terms of each Cox lasso.
    lasso : ExposureLasso or None
    """

    candidates: Design
    forms: Sequence[Form]
    frame: Design
    order: Ints
    method: str
    ties: str | None
    errors: StandardErrors
    searches: bool
    chosen: dict[str, frozenset[int]]
    lasso: ExposureLasso | None

    @cached_property
    def search(self) -> Candidates:
        """The candidates as the searches see them."""
        return Candidates(self.candidates)

    @cached_property
    def joined_frame(self) -> Design:
        """The frame on the rows of that search."""
        return _frame(self.search.joined)

    @cached_property
    def screen(self) -> Screen | None:
        """What spares most exposures that search."""
        return self.search.screen(self.joined_frame)

    @cached_property
    def likelihood(self) -> Likelihood:
        """That of an exposure without gaps."""
        return design_likelihood(self.frame, self.ties)

    @property
    def chosen_after_exposure(self) -> dict[str, frozenset[int]]:
        """The `chosen` terms in a design that starts with an exposure."""
        return {k: frozenset(i + 1 for i in v) for k, v in self.chosen.items()}

    @cached_property
    def models(self) -> SharedModels | None:
        """What makes most exposures' final models."""
        candidates = self.candidates
        if self.lasso is None or not SharedModels.suits(candidates):
            return None
        bare = replace(candidates, matrix=np.empty((0, len(candidates.column_names))))
        outline = with_exposure(bare, EXPOSURE, np.empty(0))
        parts = outline, self.chosen_after_exposure, self.likelihood
        return SharedModels(candidates, *parts)

    def finish(self) -> None:
        """Make all that is shared now, or each batch of each worker would make it."""
        # Each exposure's row gives the cause of any failure.
        with np.errstate(all="ignore"), suppress(SelcoxError, np.linalg.LinAlgError):
            self.searches and self.screen, self.models  # noqa: B018


def prepare(
    design: Design,
    settings: Settings,
    name: str,
    n_jobs: int | None,
    progress: bool | None,
) -> tuple[Background, dict[str, Step], list[Note]]:
    """Run a method's Cox lassos on a design that has no exposure."""
    method, order = METHODS[name], _time_order(design)
    lasso, chosen, steps, notes = None, {}, {}, list[Note]()
    with selection_run(design, settings, [name], n_jobs, progress) as selectors:
        selector = selectors.of(method)
        bare = replace(selector.design, notes=(), data_index=None)
        candidates = replace(bare, index=pd.RangeIndex(len(order))).take_rows(order)
        frame = _frame(candidates)
        if method.kinds and design.terms:
            choices = select(selector, method)
            rule = method.rule("baseline", settings)
            lasso = ExposureLasso(selector, frame, order, rule)
            chosen = {step: union(choices, step) for step in choices}
            steps = {step: choice.step for step, (choice,) in choices.items()}
            notes += [unconverged(x.name) for x in steps.values() if not x.converged]
            notes += fold_cautions(selector.joined, selector.scaled, selector.folds)
            notes += [step._note for step in steps.values() if step._note]
    errors = method.errors(settings)
    background = Background(
        candidates=candidates,
        forms=selector.forms.offered,
        frame=frame,
        order=order,
        method=name,
        ties=settings.ties,
        # A scan is read in the far tail, where a model that is trusted needs r*.
        errors=replace(errors, always_bends=errors.asked == "nonrobust"),
        searches=method.forms(settings) == "interactions" and method.final != "none",
        chosen=chosen,
        lasso=lasso,
    )
    return background, steps, notes


def _time_order(design: Design) -> Ints:
    strata = [] if design.strata is None else [design.strata.codes]
    return np.lexsort([design.outcome.stop, *strata])


def _frame(candidates: Design) -> Design:
    return replace(
        candidates,
        matrix=np.zeros((len(candidates.rows), 1)),
        column_names=(EXPOSURE,),
        terms=(Term(EXPOSURE, range(1), (EXPOSURE,), (), (EXPOSURE,)),),
        n_exposure_terms=1,
        kept=(),
        levels={},
        sources={},
    )
