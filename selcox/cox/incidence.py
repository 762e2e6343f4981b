"""Mean risks over many subjects from cause-specific hazards, with their derivatives.

A subject's risk is a smooth function of one linear predictor for each cause. So it is
computed on a lattice of predictors and interpolated, which makes the time linear in the
subjects plus the event times, rather than in their product.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from selcox._util.arrays import Floats
from selcox.cox.blocks import cut

_EXACT_CELLS = 1_000_000
_CELLS_AT_ONCE = 2**18
# Lattice spacings for one cause and for two. Risks are then off by under 1e-6.
_SPACINGS = (0.05, 0.2)
_STENCIL = np.arange(-2, 4)


@dataclass(frozen=True)
class Steps:
    """The baseline hazards of some causes, on a grid of m times.

    Attributes
    ----------
    grid : (m,) array
        Its first time has no hazard.
    sizes : (causes, m) array
    parts : (causes, m) array
        Efron's rule takes a step in as many parts as there are tied events.
    """

    grid: Floats
    sizes: Floats
    parts: Floats

    def chances(self, cause: int, risks: Floats) -> tuple[Floats, Floats | float]:
        """Return the (n, m) chances to end by a cause, and their slopes in the hazard.

        Whoever has ended in one part of a step is not at risk in the next.
        """
        chances, tied = risks[:, None] * self.sizes[cause], self.parts[cause] > 1
        if not tied.any():
            return chances, 1.0
        parts, slopes = self.parts[cause, tied], np.ones_like(chances)
        passing = np.maximum(1 - chances[:, tied] / parts, 0.0)
        slopes[:, tied] = passing ** (parts - 1)
        chances[:, tied] = 1 - passing * slopes[:, tied]
        return chances, slopes


@dataclass(frozen=True)
class Paths:
    """Some subjects' course over m times: each array is (subjects, m).

    Attributes
    ----------
    survival, risk, lost
        Free of all events; the incidence of the first cause; and its integral.
    gains
        For each cause, how much faster than its hazard the log of survival falls.
    """

    survival: Floats
    risk: Floats
    lost: Floats
    gains: list[Floats | float]

    def at(self, grid: Floats, times: Floats) -> Floats:
        """Return (subjects, 2 t): the risks at t times, then the times lost."""
        last = np.searchsorted(grid, times, "right") - 1
        risk = self.risk[:, last]
        return np.hstack([risk, self.lost[:, last] + risk * (times - grid[last])])


def follow(predictors: Floats, steps: Steps) -> Paths:
    """Follow subjects with (n, causes) predictors through the steps.

    As in R, one cause gives ``exp(-H)`` and two give Aalen and Johansen's product.
    """
    risks = np.exp(np.minimum(predictors, 300))
    gains: list[Floats | float] = [1.0]
    if len(steps.sizes) == 1:
        survival = np.exp(-risks * np.cumsum(steps.sizes[0]))
        risk = 1 - survival
    else:
        chances, slopes = zip(*map(steps.chances, (0, 1), risks.T), strict=True)
        ending = chances[0] + chances[1]
        staying = np.maximum(1 - ending, 0.0)
        survival = np.cumprod(staying, axis=1)
        risk = chances[0] / np.maximum(ending, 1.0)
        risk[:, 1:] *= survival[:, :-1]
        np.cumsum(risk, axis=1, out=risk)
        gain = np.divide(1.0, staying, out=np.zeros_like(staying), where=staying > 1e-8)
        gains = [gain * slope for slope in slopes]
    lost = np.zeros_like(risk)
    np.cumsum(risk[:, :-1] * np.diff(steps.grid), axis=1, out=lost[:, 1:])
    return Paths(survival, risk, lost, gains)


def chunks(n: int, m: int) -> list[slice]:
    """Cut n subjects into runs whose paths over m times take little memory."""
    return cut(n, max(1, _CELLS_AT_ONCE // m))


def _lattice(predictors: Floats, m: int) -> tuple[Floats, Any]:
    """Return some points, and the (n, points) matrix that interpolates from them."""
    n, causes = predictors.shape
    exact = predictors, sparse.identity(n, format="csr")
    if n * m <= _EXACT_CELLS:
        return exact
    spacing = _SPACINGS[causes - 1]
    scaled = np.clip(predictors, -700, 700) / spacing
    corner = np.floor(scaled)
    lowest = corner.min(axis=0) + _STENCIL[0]
    shape = (corner.max(axis=0) - lowest + _STENCIL[-1] + 1).astype(np.int64)
    nodes, weights = np.zeros((n, 1), np.int64), np.ones((n, 1))
    for k in range(causes):
        gaps = (scaled - corner)[:, k, None] - _STENCIL
        lagrange = np.column_stack(
            [
                np.prod(gaps[:, _STENCIL != j] / (j - _STENCIL[_STENCIL != j]), axis=1)  # noqa: SIM300
                for j in _STENCIL
            ]
        )
        own = (corner - lowest)[:, k, None].astype(np.int64) + _STENCIL
        nodes = (nodes[:, :, None] * shape[k] + own[:, None]).reshape(n, -1)
        weights = (weights[:, :, None] * lagrange[:, None]).reshape(n, -1)
    used = np.zeros(np.prod(shape), bool)
    used[nodes] = True
    if used.sum() >= n:
        return exact
    points = (
        np.column_stack(np.unravel_index(np.flatnonzero(used), shape)) + lowest
    ) * spacing
    columns = (np.cumsum(used) - 1)[nodes].ravel()
    starts = np.arange(n + 1) * nodes.shape[1]
    return points, sparse.csr_array(
        (weights.ravel(), columns, starts), (n, len(points))
    )


def mean_risks(predictors: Floats, shares: Floats, steps: Steps) -> Floats:
    """Return the sum over subjects of share times risk, at each time of the grid."""
    grid = steps.grid
    points, spread = _lattice(predictors, len(grid))
    mass, total = shares @ spread, np.zeros(len(grid))
    for run in chunks(len(points), len(grid)):
        total += mass[run] @ follow(points[run], steps).risk
    return total


def risks_and_slopes(
    predictors: Floats, shares: Floats, steps: Steps, times: Floats
) -> tuple[Floats, list[Floats], Floats]:
    """Return the q = 2 t values of `Paths.at` for each subject, and derivatives.

    Returns
    -------
    values : (n, q) array
    by_predictor : list of (n, q) arrays
        For each cause, the derivative of `values` in the subject's predictor.
    by_step : (causes, m, q) array
        The derivative of ``shares @ values`` in each step of the hazards.
    """
    grid = steps.grid
    points, spread = _lattice(predictors, len(grid))
    mass, causes, t = shares @ spread, len(steps.sizes), len(times)
    values, by_predictor = (
        np.empty((len(points), 2 * t)),
        np.empty((causes, len(points), 2 * t)),
    )
    by_step = np.zeros((causes, len(grid), 2 * t))
    for run in chunks(len(points), len(grid)):
        paths = follow(points[run], steps)
        values[run] = paths.at(grid, times)
        by_predictor[:, run], own = derivatives(
            paths, points[run], steps, times, mass[run]
        )
        by_step += own
    return spread @ values, [spread @ slopes for slopes in by_predictor], by_step


def derivatives(
    paths: Paths,
    predictors: Floats,
    steps: Steps,
    times: Floats,
    shares: Floats,
    emphasis: Floats | float = 1.0,
) -> tuple[Floats, Floats]:
    """Return the last two of `risks_and_slopes`, for subjects that have been followed.

    `emphasis` multiplies the effect of each subject's hazard at each time.
    """
    grid = steps.grid
    final, reached = paths.at(grid, times), 1.0 * (grid[:, None] <= times)
    by_predictor, by_step = [], []
    for k, step in enumerate(steps.sizes):
        gain = np.broadcast_to(paths.gains[k] * emphasis, paths.risk.shape)
        # A step at u moves the risk at a later time by gain * (level(u) - risk), and
        # the time lost by the integral of that from u on.
        level = gain * (paths.risk + paths.survival if k == 0 else paths.risk)
        before = level * grid - gain * paths.lost
        scale, mask = np.exp(np.minimum(predictors[:, k], 300)), step[:, None] * reached
        rise = level @ mask
        own = np.hstack([rise, rise * times - before @ mask])
        by_predictor.append(scale[:, None] * (own - np.tile(gain @ mask, 2) * final))
        weights = shares * scale
        rise = (weights @ level)[:, None] * np.ones(len(times))
        own = np.hstack([rise, rise * times - (weights @ before)[:, None]])
        by_step.append(
            (own - gain.T @ (weights[:, None] * final)) * np.tile(reached, 2)
        )
    return np.array(by_predictor), np.array(by_step)


def survival_and_slopes(
    predictors: Floats, steps: Steps, weights: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return each subject's chance of passing all the steps, and derivatives.

    Returns
    -------
    survival : (n,) array
    by_predictor : (causes, n) array
    by_step : (causes, m, q) array
        The derivative of ``survival @ weights``, for (n, q) weights.
    """
    points, spread = _lattice(predictors, len(steps.grid))
    mass = spread.T @ weights
    survival, by_predictor = np.empty(len(points)), np.empty_like(points)
    by_step = np.zeros((*steps.sizes.shape, weights.shape[1]))
    for run in chunks(len(points), len(steps.grid)):
        paths = follow(points[run], steps)
        survival[run] = paths.survival[:, -1]
        falls = -np.exp(np.minimum(points[run], 300)) * survival[run, None]
        for k, own in enumerate(falls.T):
            gain = np.broadcast_to(paths.gains[k], paths.survival.shape)
            by_predictor[run, k] = own * (gain @ steps.sizes[k])
            by_step[k] += gain.T @ (own[:, None] * mass[run])
    return spread @ survival, (spread @ by_predictor).T, by_step
