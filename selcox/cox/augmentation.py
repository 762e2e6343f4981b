"""Outcomes that stand in for the censored ones in a doubly robust mean."""

from dataclasses import dataclass

import numpy as np

from selcox._util.arrays import Bools, Floats, Ints
from selcox.cox.incidence import Steps, derivatives, follow

LEAST_CHANCE = 1e-12


@dataclass(frozen=True)
class Endings:
    """How n subjects' follow-up ends, on a grid of times.

    Attributes
    ----------
    place : (n,) int array
        The position in the grid; its length for those who stay longer.
    event, censored : (n,) bool arrays
    """

    place: Ints
    event: Bools
    censored: Bools


def pseudo_outcomes(
    predictors: Floats,
    ends: Endings,
    hazards: Steps,
    times: Floats,
    shares: Floats,
) -> tuple[Floats, Floats, Floats, Floats]:
    """Weight seen events by censoring, and add what the censored could still expect.

    `predictors` (n, models) and `hazards` are those of the causes, and last of
    censoring. The q = 2 t values are as in `Paths.at`.

    Returns
    -------
    values : (n, q) array
    seen : (n,) array
        The chance of being uncensored until the ending, or until the last time.
    by_predictor, by_step : (models, n, q) and (models, m, q) arrays
        The derivatives of ``shares @ values`` in each model.
    """
    grid, steps = hazards.grid, hazards.sizes[-1]
    causes = predictors[:, :-1], Steps(grid, hazards.sizes[:-1], hazards.parts[:-1])
    paths, leaving = follow(*causes), np.exp(predictors[:, -1:])
    place, censored = ends.place[:, None], ends.censored[:, None]
    order, ahead = np.arange(len(grid)), 1.0 * (grid[:, None] < times)
    remaining = np.maximum(np.exp(-leaving * np.cumsum(steps)), LEAST_CHANCE)
    seen = np.take_along_axis(remaining, place - 1, 1)
    when = grid[np.minimum(place, len(grid) - 1)]
    counted = (ends.event[:, None] & (place < len(grid)) & (when <= times)) / seen

    at_risk = 1.0 * (order < place + censored)
    staying = np.exp(-leaving * steps)
    inflation = at_risk / (remaining * np.maximum(paths.survival, LEAST_CHANCE))
    surprise = (((order == place) & censored) + staying - 1) * inflation
    risk, lost = np.hsplit(paths.at(grid, times), 2)
    # From u on, one expects risk - risk(u), and loses lost - t risk(u) - earlier(u).
    parts = 1.0, paths.risk, paths.lost - paths.risk * grid

    def expected(total: Floats, passed: Floats, earlier: Floats) -> Floats:
        return np.hstack(
            [total * risk - passed, total * lost - passed * times - earlier]
        )

    values = np.hstack([counted, counted * (times - when)])
    values += expected(*((surprise * part) @ ahead for part in parts))

    # More censoring at u inflates all that follows, and lowers the surprise at u.
    own = staying * inflation - surprise
    total, passed, earlier = (
        at_risk * np.cumsum(surprise * part, axis=1) + own * part for part in parts
    )
    hazard, weights = steps[:, None] * ahead, shares[:, None] * leaving
    by_predictor = np.tile(at_risk @ hazard, 2) * values
    by_predictor -= expected(total @ hazard, passed @ hazard, earlier @ hazard)
    by_step = at_risk.T @ (weights * values) - total.T @ (
        weights * np.hstack([risk, lost])
    )
    passed, earlier = passed.T @ weights, earlier.T @ weights
    by_step += np.hstack([np.tile(passed, len(times)), passed * times + earlier])

    # A cause's hazard at u bears on what those who left before u could expect.
    carried = np.cumsum(surprise, axis=1) - surprise
    of_predictors, of_steps = derivatives(paths, *causes, times, shares, carried)
    return (
        values,
        seen[:, 0],
        np.array([*(shares[:, None] * of_predictors), weights * by_predictor]),
        np.array([*of_steps, by_step * np.tile(ahead, 2)]),
    )
