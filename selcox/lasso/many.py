"""Cross-validate the linear lassos of many responses on the same columns.

The folds' Gram matrices are formed once. A response then costs one pass over the rows,
and a path that never touches them.
"""

import numpy as np

from selcox._util.arrays import Floats, Ints
from selcox._util.jit import kernel
from selcox.lasso.crossval import PATH_TOLERANCE, Trace
from selcox.lasso.losses import LinearLoss
from selcox.lasso.newton import Solution
from selcox.lasso.path import penalty_grid
from selcox.lasso.penalty import Groups
from selcox.lasso.quadratic import descend_fits, group_curvatures

# The path ends once its lowest loss lies this many penalties back.
_WAIT = 12


class SharedGrams:
    """The (n, p) columns of a loss whose response is yet to come."""

    def __init__(self, loss: LinearLoss, matrix: Floats, groups: Groups) -> None:
        self._matrix, self._groups = np.ascontiguousarray(matrix), groups
        self._weights, self._left_out_by = loss.weights, loss.left_out_by
        self._fits, self._repeat = loss.fits, np.zeros(loss.fits - 1, np.int64)
        for repeat, fits in enumerate(loss.left_out_by):
            self._repeat[fits - 1] = repeat
        self._grams = self._held_out_grams(np.arange(len(matrix)))

    def _held_out_grams(self, rows: Ints) -> Floats:
        """Return some rows' products in each fit's held-out fold; first, in all."""
        grams = np.zeros((self._fits, *self._matrix.shape[1:] * 2))
        for fits in self._left_out_by[:, rows]:
            for fit in np.unique(fits):
                own = rows[fits == fit]
                part = self._matrix[own] * np.sqrt(self._weights[own])[:, None]
                grams[fit] = part.T @ part
        grams[0] = grams.sum(axis=0) / len(self._left_out_by)
        return grams

    def trace(self, response: Floats, early_stop: bool) -> Trace:
        """Follow the path of an (n,) response, without the rows where it is NaN."""
        grams, groups = self._grams, self._groups
        if len(absent := np.flatnonzero(np.isnan(response))):
            grams = grams - self._held_out_grams(absent)
        sums = np.zeros((self._fits, self._matrix.shape[1] + 2))
        _sum_folds(self._matrix, response, self._weights, self._left_out_by, sums)
        sums[0] = sums.sum(axis=0) / len(self._left_out_by)
        # Fit 0 leaves out nothing, and each other fit its fold.
        leaves = (np.arange(self._fits) > 0)[:, None]
        own = sums[0] - leaves * sums
        totals = np.maximum(own[:, -1:], 1e-300)
        hessians = (grams[0] - leaves[..., None] * grams) / totals[..., None]
        diagonals = np.einsum("hii->hi", hessians)
        diagonals[:] = np.maximum(diagonals, 0.0) + 1e-11
        crossed, rows = own[:, :-2] / totals, len(response) - len(absent)

        free, start = (
            np.repeat(groups.weights == 0, groups.sizes),
            np.zeros(len(grams[0])),
        )
        start[free] = np.linalg.solve(hessians[0][free][:, free], crossed[0, free])
        null = Solution(start, hessians[0] @ start - crossed[0], True)
        grid = penalty_grid(groups, null.gradient, rows)
        state = np.array([np.tile(start, (self._fits, 1)), hessians @ start - crossed])
        path, losses = (
            np.empty((len(grid), len(start))),
            np.empty((len(grid), self._fits)),
        )
        tolerance = 0.03 * PATH_TOLERANCE**2 * sums[0, -2] / sums[0, -1] / rows
        steps = _follow(
            (hessians, group_curvatures(hessians, groups), grams, sums),
            (groups.bounds, groups.weights, groups.l1_share, tolerance),
            grid,
            _WAIT if early_stop else len(grid),
            state,
            (path, losses),
        )
        path[:1] = start  # exactly null, whatever the tolerance
        columns = np.flatnonzero(path[:steps].any(axis=0))
        mean, se = self._curve(losses[:steps, 1:], sums[1:, -1])
        return Trace(grid, null, columns, path[:steps, columns], mean, se, 0 * se, True)

    def _curve(self, losses: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Return the mean and the standard error of the folds' summed losses."""
        curve = np.zeros((2, len(losses)))
        for repeat in range(len(self._left_out_by)):
            used = (self._repeat == repeat) & (weights > 0)
            shares, each = (
                weights[used] / weights[used].sum(),
                losses[:, used] / weights[used],
            )
            mean = each @ shares
            variance = (each - mean[:, None]) ** 2 @ shares / max(used.sum() - 1, 1)
            curve += mean, np.sqrt(variance)
        mean, se = curve / len(self._left_out_by)
        return mean, se


@kernel
def _sum_folds(
    matrix: Floats, response: Floats, weights: Floats, left_out_by: Ints, sums: Floats
) -> None:
    """Sum the response times each column and itself, and the weights, in each fold."""
    width = matrix.shape[1]
    for repeat in range(len(left_out_by)):
        for row in range(len(response)):
            if not np.isnan(response[row]):
                fit, value = left_out_by[repeat, row], weights[row] * response[row]
                for j in range(width):
                    sums[fit, j] += value * matrix[row, j]
                sums[fit, width] += value * response[row]
                sums[fit, width + 1] += weights[row]


@kernel
def _follow(
    moments: tuple[Floats, Floats, Floats, Floats],
    penalty: tuple[Ints, Floats, float, float],
    grid: Floats,
    wait: int,
    state: Floats,
    out: tuple[Floats, Floats],
) -> int:
    """Write fit 0's coefficients and the held-out losses; return how far it went."""
    hessians, curvatures, grams, sums = moments
    bounds, weights, l1_share, tolerance = penalty
    path, losses = out
    coefs, gradient = state[0], state[1]
    fits, width = coefs.shape
    lengths, product, before = np.empty(fits), np.empty(width), state.copy()
    lowest, best = np.inf, 0
    for step in range(len(grid)):
        # Between changes of support, coefficients and gradient are linear in the
        # penalty, so the last move foretells the next.
        rate = grid[step] / grid[step - 1] if step > 1 else 0.0
        for k in range(2):
            for fit in range(fits):
                for j in range(width):
                    now = state[k, fit, j]
                    state[k, fit, j] += rate * (now - before[k, fit, j])
                    before[k, fit, j] = now
        settings = grid[step] * l1_share, grid[step] * (1 - l1_share), tolerance
        descend_fits(
            hessians, curvatures, bounds, weights, settings, gradient, coefs, lengths
        )
        total = 0.0
        for fit in range(1, fits):
            for j in range(width):
                product[j] = -2 * sums[fit, j]
            for i in range(width):
                if coefs[fit, i] != 0.0:
                    for j in range(width):
                        product[j] += coefs[fit, i] * grams[fit, i, j]
            loss = sums[fit, width]
            for j in range(width):
                loss += coefs[fit, j] * product[j]
            losses[step, fit] = loss
            total += loss
        for j in range(width):
            path[step, j] = coefs[0, j]
        if total < lowest:
            lowest, best = total, step
        if step - best >= wait:
            return step + 1
    return len(grid)
