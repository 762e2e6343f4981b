"""The baseline cumulative hazard of each stratum, kept in logs against overflow."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from selcox._util.arrays import Floats, Ints
from selcox._util.times import as_observed
from selcox.cox.likelihood import Evaluation


@dataclass(frozen=True)
class CumulativeHazard:
    """One stratum's right-continuous step function; call it with times.

    Attributes
    ----------
    times : (m,) array
        The stratum's event times.
    logs : (m + 1,) array
        Log cumulative hazard at linear predictor 0, before and from each time.
    """

    times: Floats
    logs: Floats

    def __call__(self, times: Any, linear_predictor: Any = 0.0) -> Floats:
        """Return the cumulative hazard; the two arguments are broadcast together."""
        return self._at(
            as_observed(np.asarray(times, float), self.times), linear_predictor
        )

    def _at(self, times: Floats, linear_predictor: Any) -> Floats:
        logs = self.logs[np.searchsorted(self.times, times, side="right")]
        with np.errstate(over="ignore"):
            return np.exp(np.where(np.isnan(times), np.nan, logs) + linear_predictor)


def baseline_hazards(
    point: Evaluation, centre: float, n_strata: int
) -> list[CumulativeHazard]:
    """Return each stratum's hazard; `point` has `centre` taken off its predictor."""
    risk = point.likelihood.risk
    cuts = np.searchsorted(risk.stratum, np.arange(1, n_strata))
    steps = np.split(risk.sum_tied(point.hazard), cuts)
    levels = np.full(n_strata, centre)
    levels[slice(None) if np.ndim(point.shift) == 0 else risk.strata] += point.shift
    return [
        CumulativeHazard(times, np.append(-np.inf, np.log(np.cumsum(step)) - level))
        for times, step, level in zip(
            np.split(risk.times, cuts), steps, levels, strict=True
        )
    ]


def cumulative_hazard(
    hazards: list[CumulativeHazard], strata: Ints, times: Floats, predictor: Floats
) -> Floats:
    """Return the (n, t) cumulative hazards of n rows at (n, t) times.

    A row whose stratum is negative, for missing, gets NaN.
    """
    out = np.full(times.shape, np.nan)
    order = np.argsort(strata, kind="stable")
    edges = np.searchsorted(strata[order], np.arange(len(hazards) + 1))
    for stratum in np.flatnonzero(np.diff(edges)):
        rows = order[edges[stratum] : edges[stratum + 1]]
        out[rows] = hazards[stratum]._at(times[rows], predictor[rows, None])
    return out


def event_distribution(
    hazards: list[CumulativeHazard], strata: Ints, predictor: Floats
) -> tuple[Floats, Floats]:
    """Return each row's possible event times and their probabilities.

    A stratum's last event time takes the probability of surviving it.
    """
    support = np.full((len(hazards), max(len(h.times) for h in hazards)), np.nan)
    for times, hazard in zip(support, hazards, strict=True):
        if len(hazard.times):
            times[:] = hazard.times[-1]
            times[: len(hazard.times)] = hazard.times
    support = support[strata]
    survival = np.exp(-cumulative_hazard(hazards, strata, support, predictor))
    survival[:, -1] = 0.0
    return support, -np.diff(survival, axis=1, prepend=1.0)
