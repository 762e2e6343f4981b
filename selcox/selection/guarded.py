"""Guarded selection: all that selcox adds to the method of the paper.

1. The lassos are also offered curves, products and rules; see `search`.
2. The outcome lasso leaves out the exposure, and the exposure lasso takes the penalty
   of lowest loss; see `METHODS`.
3. Every candidate that has no coefficient of its own enters the final model through
   one score, the exposure's ridge fit; see `ridge`. That allows for confounders too
   weak for any lasso, and for a union that the events cannot carry.
4. The covariance is HC2.5.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from selcox._util.arrays import Floats
from selcox._util.limits import MAX_SCORE_COLUMNS
from selcox._util.notes import Note
from selcox.coxph.competing import EVENTS_PER_COLUMN
from selcox.coxph.estimate import design_likelihood, estimate
from selcox.design.cuts import join_cuts
from selcox.design.design import Design, lower_order
from selcox.design.forms import Form, with_forms
from selcox.design.periods import split_design
from selcox.design.score import Score
from selcox.design.varying import Offer, offer_products
from selcox.errors import ValidityWarning
from selcox.selection.exposure_sample import exposure_changes
from selcox.selection.methods import Method
from selcox.selection.ridge import Ridge
from selcox.selection.search.offer import by_relation_to_event
from selcox.selection.selector import Selector
from selcox.selection.triple import Adjusted, select, union

Terms = frozenset[int]

# So few events for each column must do if the exposure changes, as a score then leaves
# some confounding.
_IF_CHANGING = 1.5
_ALL_ALONE = Note(
    "all_with_coefficients",
    "The exposure changes during follow-up, so every candidate is adjusted for by a "
    "coefficient of its own.",
)
_TOO_MANY = Note(
    "too_many_for_changing_exposure",
    "The exposure changes during follow-up, and the events are too few to give every "
    "candidate a coefficient. The score then leaves some confounding by weak "
    "confounders.",
    ValidityWarning,
    advice="Offer fewer candidates, chosen in advance.",
)


@dataclass(frozen=True)
class Adjustment:
    """How the chosen terms, and all other candidates, enter the final model.

    Attributes
    ----------
    covariates : frozenset of int
        The terms that a step chose or that have coefficients of their own.
    design : Design
        Of the final model: the exposure, the terms with coefficients, and the score.
    score : Score
    notes : tuple of Note
    """

    covariates: Terms
    design: Design
    score: Score
    notes: tuple[Note, ...]


def guarded_selection(selector: Selector, method: Method) -> Adjusted:
    """Select as the paper does, then refit with the score."""
    choices = select(selector, method)
    chosen = {step: union(choices, step) for step in choices}
    uncut, minor = _without_periods(selector), selector.forms.minor
    final = adjustment(selector.offer, chosen, uncut, minor)
    likelihood = design_likelihood(final.design, selector.settings.ties)
    fitted = estimate(final.design, likelihood, None, method.errors(selector.settings))
    return Adjusted(
        choices, final.covariates, final.design, fitted, final.score, final.notes
    )


def adjustment(
    offered: Offer, chosen: Mapping[str, Terms], uncut: Offer, minor: Sequence[Form]
) -> Adjustment:
    """Decide which terms get coefficients, and put the others into the score.

    `chosen` holds each step's terms among the `offered`. The score combines the `minor`
    forms and the terms of `uncut`, which offers the same design without any periods.
    """
    design, offer = offered.design, with_forms(uncut, minor)
    last = range(len(uncut.design.terms), len(offer.design.terms))
    every = frozenset(design.kept).union(*chosen.values())
    terms = _same(every, design, offer.design).union(last)
    ridge = Ridge.of(regression := _for_the_score(offer.design, terms))
    own, free = with_coefficients(offered, chosen, ridge)
    notes = list[Note]()
    if exposure_changes(design) and not own >= (lines := lines_of(design)):
        room = min(design.outcome.event.sum() / _IF_CHANGING, MAX_SCORE_COLUMNS)
        fits = design.width(lines | own) <= room
        own, notes = (lines | own, [_ALL_ALONE]) if fits else (own, [_TOO_MANY])

    among = range(regression.n_exposure_terms, len(regression.terms))
    fitted = score_coefs(ridge, among, free, _same(own, design, regression))
    places = {name: j for j, name in enumerate(offer.design.column_names)}
    coefs = np.zeros((len(places), fitted.shape[1]))
    coefs[[places[name] for name in regression.column_names]] = fitted
    score, final = Score.of(offer, coefs), design.take_terms(own)
    if final.periods is not None and final.piece_period is None:
        final = split_design(final)
    return Adjustment(every | own, score.added_to(final), score, tuple(notes))


def with_coefficients(
    offered: Offer, chosen: Mapping[str, Terms], ridge: Ridge
) -> tuple[Terms, Terms]:
    """Return the offered terms that get coefficients, and the ridge's unshrunk ones."""
    design, regression = offered.design, ridge.design
    kept = frozenset(design.kept)
    endings = kept.union(*(x for step, x in chosen.items() if step != "exposure"))
    every = endings.union(*chosen.values())
    given = _same(endings, design, regression)
    free = given | ridge.strong(given, _same(every, design, regression))

    # From the most terms to the fewest: the first set that the events can carry.
    events = design.outcome.event.sum()
    sets = endings | _same(free, regression, design), endings, kept | chosen["outcome"]
    own = next((x for x in sets if design.width(x) * EVENTS_PER_COLUMN <= events), kept)
    return own - _crowded_products(offered, own), free


def _crowded_products(offer: Offer, own: Terms) -> Terms:
    """Find the products with a subgroup or period whose events cannot carry them."""
    design, crowded = offer.design, set[int]()
    end = len(design.terms)
    for modifier, bases in reversed(offer.crossed):
        products = own.intersection(range(end - len(bases), end))
        end -= len(bases)
        values, group = np.unique(modifier.values[:, 0], return_inverse=True)
        events = np.bincount(group, design.outcome.event).min()
        if len(values) == 2 and design.width(products) * EVENTS_PER_COLUMN > events:
            crowded |= products
    return frozenset(crowded)


def score_coefs(
    ridge: Ridge, among: Collection[int], free: Terms, own: Terms
) -> Floats:
    """Return the coefficients of the ridge's columns in its fit on some terms.

    Those of the terms with coefficients of their `own` are 0, as they add nothing.
    """
    if own.issuperset(among):
        return np.zeros((len(ridge.spread), 0))
    fitted = ridge.fit(free, among)
    fitted[ridge.design.columns_of(own)] = 0.0
    return fitted


def _without_periods(selector: Selector) -> Offer:
    """Return the offered terms on whole rows: a score has one value in all periods."""
    offer, whole = selector.offer, replace(selector.written, periods=None)
    if offer.design.piece_period is not None:
        return replace(offer_products(whole), trees=offer.trees)
    return replace(offer, design=replace(offer.design, periods=None))


def lines_of(design: Design) -> Terms:
    """Return the formula's candidates, and their products with any effect modifiers."""
    forms = {term.name for term in design.terms if term.learned}
    candidates = range(design.n_exposure_terms, len(design.terms))
    return frozenset(i for i in candidates if forms.isdisjoint(design.terms[i].factors))


def _for_the_score(design: Design, forms: Terms) -> Design:
    """Return the design of the exposure, the lines and some forms, its cuts undone."""
    lines, design = lines_of(design), join_cuts(design)[0]
    if min(design.width(lines), len(design.subjects)) > MAX_SCORE_COLUMNS:
        # Only a candidate that goes with the event can confound.
        ranked = by_relation_to_event(design, lines)
        widths = np.cumsum([len(design.terms[i].columns) for i in ranked])
        first = ranked[: np.searchsorted(widths, MAX_SCORE_COLUMNS, "right")]
        lines = frozenset(first).union(*(lower_order(design, i) for i in first))
    return design.take_terms(lines | forms)


def _same(terms: Iterable[int], source: Design, target: Design) -> Terms:
    """Find some terms of one design in another, as far as it has them."""
    names = {source.terms[i].name for i in terms}
    return frozenset(i for i, term in enumerate(target.terms) if term.name in names)
