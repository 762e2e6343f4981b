"""Coordinate descent for all fits at once, on a Hessian that they share."""

import math

import numpy as np

from selcox._util.arrays import Floats, Ints
from selcox._util.jit import kernel
from selcox.lasso.penalty import Groups
from selcox.lasso.quadratic import group_curvatures
from selcox.lasso.simd import LANES, any_positive, load, maximum, minimum, store, zeros

_MAX_SWEEPS = 200
_MAX_RATIO = 50.0
# A long step is followed by another, so sweeps may end at this share of its square.
_RELATIVE = 3e-4


class SharedModel:
    """Penalized quadratic models whose Hessians differ only in the columns' scales.

    Parameters
    ----------
    hessian : (w, w) array
        In the precision of the batch.
    groups : Groups
    width : int
        The columns of the batch.
    """

    def __init__(self, hessian: Floats, groups: Groups, width: int) -> None:
        self._hessian, self._groups = np.ascontiguousarray(hessian), groups
        self._rounding = float(np.finfo(hessian.dtype).eps)
        # Rounding must not leave a column, or a combination, without curvature.
        diagonal = np.einsum("ii->i", self._hessian)
        diagonal[:] = np.maximum(diagonal, 0.0) * (1 + 50 * self._rounding)
        diagonal += max(1e-11, self._rounding / 10)
        self._own = group_curvatures(self._hessian[None], groups).T
        self._scales = np.ones((len(hessian), width), hessian.dtype)
        self._curvatures = self._own.repeat(width, axis=1)

    def rescale(self, ratios: Floats) -> None:
        """Multiply each fit's curvature in each column by its (w, width) ratio."""
        ratios = np.clip(np.nan_to_num(ratios, nan=1.0), 1 / _MAX_RATIO, _MAX_RATIO)
        self._scales[:] = np.sqrt(ratios)
        largest = np.maximum.reduceat(ratios, self._groups.bounds[:-1])
        self._curvatures[:] = self._own * largest

    def descend(
        self, coefs: Floats, gradient: Floats, penalty: float, tolerance: float
    ) -> tuple[Floats, Floats, Floats]:
        """Go from (w, width) coefficients, with that gradient, to the models' minima.

        Sweeps end once one moves by less than `tolerance`. Returns the minima, the
        change in the gradient, and the steps' squared lengths in the Hessian's metric.
        Those are infinite for a fit that ran out of sweeps.
        """
        groups, l1 = self._groups, penalty * self._groups.l1_share
        minima, change = coefs.copy(), np.empty(coefs.shape, coefs.dtype)
        lengths = np.empty((1, coefs.shape[1]))
        _descend(
            (self._hessian, self._scales, self._curvatures),
            groups.bounds,
            groups.weights,
            (l1, penalty - l1, tolerance, 16 * self._rounding**2),
            gradient,
            minima,
            change,
            lengths,
        )
        return minima, change, lengths[0]


@kernel
def _descend(
    model: tuple[Floats, Floats, Floats],
    bounds: Ints,
    weights: Floats,
    settings: tuple[float, float, float, float],
    gradient: Floats,
    coefs: Floats,
    change: Floats,
    lengths: Floats,
) -> None:
    """Sweep the groups that have moved in any fit, then try the others, and so on."""
    hessian, scales, curvatures = model
    l1, l2, tolerance, rounding = settings
    width = len(coefs)
    # The columns that have moved, and by how much in the shared Hessian's scale.
    columns = np.empty(width + 1, np.uint64)
    moves = np.empty((width + 1, LANES), coefs.dtype)
    place = np.empty(len(weights), np.int64)
    pulls = np.empty((width + 1, LANES), coefs.dtype)
    for lane in range(0, coefs.shape[1], LANES):
        for j in range(width + 1):
            columns[j] = 0
            store(moves, j, 0, 0)
        for group in range(len(weights)):
            place[group] = -1
        count, inside = 0, False
        total = excess = zeros(coefs)
        for _ in range(_MAX_SWEEPS):
            moved = size = zeros(coefs)
            for group in range(len(weights)):
                if (place[group] >= 0) != inside:
                    continue
                begin, end = bounds[group], bounds[group + 1]
                curvature = load(curvatures, group, lane)
                norm = zeros(coefs)
                for j in range(begin, end):
                    even = odd = zeros(
                        coefs
                    )  # two sums, which do not wait on each other
                    for half in range((count + 1) // 2):
                        k = np.uint64(2 * half)
                        m = np.uint64(2 * half + 1)
                        even += load(moves, k, 0) * hessian[np.uint64(j), columns[k]]
                        odd += load(moves, m, 0) * hessian[np.uint64(j), columns[m]]
                    push = (even + odd) * load(scales, j, lane)
                    store(change, j, lane, push)
                    pull = curvature * load(coefs, j, lane) - load(gradient, j, lane)
                    store(pulls, j, 0, pull - push)
                    norm += (pull - push) * (pull - push)
                threshold = l1 * weights[group]
                if not inside:
                    wanted = any_positive(norm - threshold * threshold)
                    for j in range(begin, end):
                        old = load(coefs, j, lane)
                        wanted |= any_positive(old * old)
                    if not wanted:
                        continue
                    place[group] = count
                    for j in range(begin, end):
                        columns[count] = j
                        count += 1
                reach = 1 / (curvature + l2 * weights[group])
                for j in range(begin, end):
                    pull = load(pulls, j, 0)
                    if end - begin == 1:
                        new = pull - minimum(maximum(pull, -threshold), threshold)
                    else:
                        new = pull * maximum(1 - threshold / math.sqrt(norm + 1e-36), 0)
                    new *= reach
                    step = new - load(coefs, j, lane)
                    store(coefs, j, lane, new)
                    k = np.uint64(place[group] + j - begin)
                    store(moves, k, 0, load(moves, k, 0) + step * load(scales, j, lane))
                    store(change, j, lane, load(change, j, lane) + curvature * step)
                    moved += curvature * step * step
                    size += curvature * new * new
            total += moved
            excess = moved - total * _RELATIVE - size * rounding - tolerance
            if not (inside or any_positive(excess)):
                break
            inside = any_positive(excess)
        squares = zeros(coefs)
        for i in range(count):
            step = load(moves, i, 0) / load(scales, columns[i], lane)
            squares += step * load(change, columns[i], lane)
        store(lengths, 0, lane, excess)
        # Steps along a flat direction of the Hessian still count.
        store(pulls, 0, 0, maximum(squares, 0) + total * 0.01)
        for i in range(LANES):
            unsettled = lengths[0, lane + i] > 0
            lengths[0, lane + i] = np.inf if unsettled else pulls[0, i]
