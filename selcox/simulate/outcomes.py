"""Draw new outcomes for the rows of a design, from Cox models fitted to them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from selcox._util.arrays import Bools, Floats, Ints
from selcox.cox.baseline import CumulativeHazard, baseline_hazards
from selcox.cox.covariance import holds_several_subjects
from selcox.cox.fit import find_basis, fit_cox
from selcox.cox.risksets import build_risk_sets
from selcox.cox.ties import build_likelihood
from selcox.design.cuts import join_cuts
from selcox.design.design import Design
from selcox.selection.steps.kinds import censored_rows

# An infinite coefficient is held to this log hazard ratio over its column's range.
_LARGEST_EFFECT = 5.0
_MIN_EVENTS_PER_COLUMN = 3


@dataclass(frozen=True)
class Ending:
    """One way for follow-up to end: a baseline hazard and each row's predictor."""

    hazard: CumulativeHazard
    predictor: Floats

    def draw(self, start: Floats, exponential: Floats) -> Floats:
        """Return the times at which the hazard since `start` reaches these values."""
        steps = self.hazard(self.hazard.times)
        goal = self.hazard(start) + exponential * np.exp(-self.predictor)
        place = np.maximum(
            np.searchsorted(steps, goal),
            np.searchsorted(self.hazard.times, start, "right"),
        )
        return np.append(self.hazard.times, np.inf)[place]


def fit_ending(
    design: Design, ended: Bools, columns: Ints, effects: Floats | None = None
) -> tuple[Ending, Floats]:
    """Return a model and its martingale residuals. `effects` are the exposure's."""
    outcome, weights = design.outcome, design.weights
    strata = None if design.strata is None else design.strata.codes
    offset = np.zeros(len(ended))
    if effects is not None and design.offset is not None:
        offset = design.offset
    params = np.zeros(design.matrix.shape[1])
    if ended.sum() >= _MIN_EVENTS_PER_COLUMN * len(columns) or effects is not None:
        risk = build_risk_sets(outcome.stop, ended, outcome.start, strata)
        likelihood = build_likelihood(risk, weights, "efron")
        basis = find_basis(likelihood, design.matrix, columns)
        fit = fit_cox(likelihood, basis, offset)
        limit = np.where(fit.infinite, _LARGEST_EFFECT, np.inf)
        limit /= [np.ptp(design.column(j)) for j in basis.columns]
        params[basis.columns] = np.clip(fit.params, -limit, limit)
    if effects is not None:
        params[: len(effects)] = effects
    predictor = design.matrix @ params + offset
    predictor -= predictor.mean()
    # One shape serves all strata, each at its own level, as a pair has no shape to fit.
    risk = build_risk_sets(outcome.stop, ended, outcome.start)
    together = build_likelihood(risk, weights, "efron")
    if strata is not None:
        expected = np.bincount(strata, together.at(predictor).expected)
        predictor += np.log((np.bincount(strata, ended) + 1) / (expected + 1))[strata]
    point = together.at(predictor)
    return Ending(
        baseline_hazards(point, 0.0, 1)[0], predictor
    ), point.martingale_residuals


class Outcomes:
    """The models of the event, of a competing event and of censoring.

    Parameters
    ----------
    design : Design
    columns : int array
        Those that the models use, the exposure's first.
    effects : array
        The true log hazard ratios of the exposure's columns.
    """

    def __init__(self, design: Design, columns: Ints, effects: Floats) -> None:
        design = join_cuts(design)[0]
        self._design, outcome = design, design.outcome
        self._event, residuals = fit_ending(design, outcome.event, columns, effects)
        self._continued = design.subjects.successor >= 0
        self._competing = None
        if outcome.competing is not None:
            self._competing = fit_ending(design, outcome.competing, columns)[0]
        # Censoring on the last day is the study's end, which holds for everyone.
        censored = censored_rows(design) & (outcome.stop < outcome.stop.max())
        self._censoring = (
            fit_ending(design, censored, columns)[0] if censored.any() else None
        )
        self._grouped, self._correlation = np.zeros(len(censored), bool), 0.0
        if (cluster := design.cluster) is not None:
            risk = build_risk_sets(outcome.stop, outcome.event, outcome.start)
            self._grouped = holds_several_subjects(risk, cluster.codes)[cluster.codes]
            self._correlation = _correlation(
                residuals[self._grouped], cluster.codes[self._grouped]
            )

    def draw(self, generator: np.random.Generator) -> Design:
        """Return the design with new times and events."""
        design, outcome = self._design, self._design.outcome
        n = len(outcome.stop)
        start = np.full(n, -np.inf) if outcome.start is None else outcome.start
        normal = generator.standard_normal(n)
        if design.cluster is not None:
            # A copula ties a cluster's subjects, and leaves each one's hazard as it is.
            shared = generator.standard_normal(n)[design.cluster.codes]
            share = self._correlation * self._grouped
            normal = np.sqrt(1 - share) * normal + np.sqrt(share) * shared
        event = self._event.draw(start, -special.log_ndtr(normal))
        other, leaving = (
            np.full(n, np.inf)
            if ending is None
            else ending.draw(start, generator.standard_exponential(n))
            for ending in (self._competing, self._censoring)
        )
        leaving = np.where(
            self._continued, outcome.stop, np.minimum(leaving, outcome.stop.max())
        )
        stop = np.minimum(np.minimum(event, other), leaving)
        drawn = replace(outcome, stop=stop, event=event == stop)
        if outcome.competing is not None:
            drawn = replace(drawn, competing=(other == stop) & (event > stop))
        design = replace(design, outcome=drawn)
        if not design.subjects.split or (outcome.event & self._continued).any():
            return design
        # Unless events recur, a subject's later rows go once follow-up has ended.
        codes, end = design.subjects.codes, np.full(n, np.inf)
        ended = (np.minimum(event, other) == stop) & self._continued
        np.minimum.at(end, codes[ended], stop[ended])
        return design.take_rows(np.flatnonzero(start < end[codes]))


def _correlation(residuals: Floats, codes: Ints) -> float:
    """Estimate that of two residuals in one cluster."""
    sizes = np.bincount(codes)
    if not (pairs := sizes @ (sizes - 1)):
        return 0.0
    products = np.sum(np.bincount(codes, residuals) ** 2) - residuals @ residuals
    return float(np.clip(products / pairs / np.mean(residuals**2), 0.0, 0.9))
