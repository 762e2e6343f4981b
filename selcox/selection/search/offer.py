"""Search for the products and joint thresholds that are worth offering to the lassos.

There are too many to offer all. So they are sought one by one, in what the candidates
leave unexplained of the exposure, and then of the event.
"""

from collections.abc import Sequence

import numpy as np

from selcox._util.arrays import Floats, Ints, side_by_side
from selcox.cox.fit import find_basis, fit_cox
from selcox.cox.likelihood import build_likelihood
from selcox.cox.risksets import build_risk_sets
from selcox.design.cuts import join_cuts
from selcox.design.design import Design
from selcox.design.forms import curve_of, straight_lines, with_forms
from selcox.design.interactions import (
    Interaction,
    features_of,
)
from selcox.design.varying import Offer
from selcox.selection.exposure_sample import exposure_sample, exposure_strata
from selcox.selection.search.stepwise import IN_TREES, Search, Target, orthonormal
from selcox.selection.steps.scaling import scale_design

# Each search offers at most so many columns, and ends when its best has a larger
# p-value. A chance term costs a little precision if it fits the exposure, but biases
# the estimate if it fits the event.
_FOR_EXPOSURE, _FOR_EVENT = (20, 0.02), (10, 0.001)
# The strongest features are searched; in large data, fewer of them.
_FEATURES, _CELLS = 200, 20_000_000


def offer_forms(design: Design, nonlinear: bool | str) -> Offer:
    """Add what `nonlinear` asks for and the design lacks: curves, products, rules."""
    offer = Offer(design)
    if nonlinear:
        curves = (curve_of(design, line) for line in straight_lines(design))
        offer = with_forms(offer, list(filter(None, curves)))
    searched = any(term.learned and term.offered for term in design.terms)
    if nonlinear == "interactions" and not searched:
        offer = with_forms(offer, [x.as_form() for x in _interactions(offer.design)])
    return offer


def _interactions(design: Design) -> list[Interaction]:
    """Find the products and thresholds that predict the exposure or the event."""
    joined, _, heads = join_cuts(design)
    candidates = Candidates(design, joined, heads)
    found = candidates.search(_exposure_target(joined), [], *_FOR_EXPOSURE)
    if (target := candidates.event_target(found)) is not None:
        found += candidates.search(target, found, *_FOR_EVENT)
    return found


def _weights(design: Design) -> Floats:
    return np.ones(len(design.rows)) if design.weights is None else design.weights


def _strata(design: Design) -> Ints:
    strata = exposure_strata(design)
    return np.zeros(len(design.rows), int) if strata is None else strata


def _exposure_target(design: Design) -> Target:
    terms = design.terms[: design.n_exposure_terms]
    # What the exposure's interactions span depends on the reference levels.
    plain = [j for term in terms if len(term.factors) == 1 for j in term.columns]
    rows, shares, exposure = exposure_sample(
        design, design.exposure[:, plain or slice(None)]
    )
    weights = shares * _weights(design)[rows]
    return Target(rows, weights, weights, exposure, _strata(design)[rows])


class Candidates:
    """A design's covariates, on the `joined` rows that start at its rows `heads`."""

    def __init__(self, design: Design, joined: Design, heads: Ints) -> None:
        self.design = design
        self.joined, self.heads = joined, heads
        self.scaled = scale_design(joined, 1.0)
        self.places = np.argsort(self.scaled.order)
        self.most = int(np.clip(_CELLS // len(heads), IN_TREES, _FEATURES))

    def _ranked(self, target: Target) -> list[int]:
        """Order the terms by their relation to a target; a curve lifts its line."""
        terms, first = self.design.terms, self.design.n_exposure_terms
        spread = orthonormal(target.prepare(target.response))
        weighted = np.zeros((len(self.places), spread.shape[1]))
        weighted[self.places[target.rows]] = spread * np.sqrt(target.weights)[:, None]
        squares = np.sum((weighted.T @ self.scaled.matrix) ** 2, axis=0)
        strength: dict[tuple[str, ...], float] = {}
        for term in terms[first:]:
            own = squares[term.columns.start : term.columns.stop].mean()
            strength[term.variables] = max(strength.get(term.variables, 0.0), own)
        return sorted(
            range(first, len(terms)),
            key=lambda i: (i not in self.design.kept, -strength[terms[i].variables]),
        )

    def _leading(self, ranked: list[int], room: float) -> list[int]:
        widths = np.cumsum([len(self.design.terms[i].columns) for i in ranked])
        return ranked[: np.searchsorted(widths, min(room, 3 * self.most), "right")]

    def _columns(self, terms: list[int], found: Sequence[Interaction]) -> Floats:
        columns = [j for i in terms for j in self.design.terms[i].columns]
        own = np.asarray(self.scaled.matrix[:, columns])[self.places]
        return side_by_side([own, *(each.values[self.heads, None] for each in found)])

    def event_target(self, found: Sequence[Interaction]) -> Target | None:
        """Return the working response of a Cox fit on the strongest covariates."""
        design, outcome = self.joined, self.joined.outcome
        if outcome.event.sum() < 10 * (len(found) + 1):
            return None
        strata = _strata(design)
        risk = build_risk_sets(outcome.stop, outcome.event, outcome.start, strata)
        likelihood = build_likelihood(risk, design.weights, "breslow")

        def target(columns: Floats) -> Target:
            fit = fit_cox(likelihood, find_basis(likelihood, columns), design.offset)
            expected = fit.evaluation.expected
            rows = np.flatnonzero(expected > 1e-9)
            response = outcome.event[rows] / expected[rows] - 1
            sampling = _weights(design)[rows]
            weights = sampling * expected[rows]
            return Target(rows, weights, sampling, response[:, None], strata[rows])

        ranked = self._ranked(target(np.empty((len(strata), 0))))
        return target(
            self._columns(self._leading(ranked, outcome.event.sum() / 5), found)
        )

    def search(
        self, target: Target, known: Sequence[Interaction], most: int, level: float
    ) -> list[Interaction]:
        """Find the `most` interactions at most, among a target's strongest features."""
        design = self.design
        strata = len(np.unique(target.strata))
        terms = self._leading(self._ranked(target), (len(target.rows) - strata) / 2)
        features = [
            feature
            for term in (design.terms[i] for i in terms)
            if len(term.factors) == 1
            for feature in features_of(design, term)
        ][: self.most]
        if not features:
            return []
        base = self._columns(terms, known)[target.rows]
        modifiers = () if design.shared_effects else sum(design.modifiers, ())
        search = Search(target, base, features, self.heads[target.rows], modifiers)
        found: list[Interaction] = []
        while len(found) < most and (best := search.step(level)) is not None:
            found.append(best)
        return found
