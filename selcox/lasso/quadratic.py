"""Coordinate descent on penalized quadratic models, one fit after the other."""

import math

import numpy as np

from selcox._util.arrays import Floats, Ints
from selcox._util.jit import kernel
from selcox.lasso.penalty import Groups

# Keeps a column that carries no information from dividing rounding error by itself.
_JITTER = 1e-11
_MAX_SWEEPS = 200


def group_curvatures(hessians: Floats, groups: Groups) -> Floats:
    """Return the (h, g) curvatures that bound each group's block of h Hessians.

    A group moves as if its block were this multiple of the identity.
    """
    curvatures = np.einsum("hii->hi", hessians).take(groups.bounds[:-1], axis=1)
    for members, columns in groups.by_size:
        blocks = hessians[:, columns[:, :, None], columns[:, None, :]]
        curvatures[:, members] = np.linalg.eigvalsh(blocks)[..., -1]
    return curvatures


class QuadraticModel:
    """The (fits, w, w) Hessians of some fits."""

    def __init__(self, hessians: Floats, groups: Groups) -> None:
        self.hessians = np.ascontiguousarray(hessians)
        diagonals = np.einsum("hii->hi", self.hessians)
        diagonals[:] = np.maximum(diagonals, 0.0) + _JITTER
        self._groups = groups
        self._curvature = group_curvatures(self.hessians, groups)

    def descend(
        self, coefs: Floats, gradient: Floats, penalty: float, tolerance: float
    ) -> Floats:
        """Move the (fits, w) `coefs`, and `gradient` with them, to the minimum.

        Sweeps end once one moves by less than `tolerance`. Returns the steps' squared
        lengths in the Hessian's metric, and infinity for a fit that ran out of sweeps.
        """
        groups = self._groups
        lengths = np.empty(len(coefs))
        l1, l2 = penalty * groups.l1_share, penalty * (1 - groups.l1_share)
        descend_fits(
            self.hessians,
            self._curvature,
            groups.bounds,
            groups.weights,
            (l1, l2, tolerance),
            gradient,
            coefs,
            lengths,
        )
        return lengths


_Settings = tuple[float, float, float]  # l1, l2, tolerance


@kernel
def descend_fits(
    hessians: Floats,
    curvatures: Floats,
    bounds: Ints,
    weights: Floats,
    settings: _Settings,
    gradient: Floats,
    coefs: Floats,
    lengths: Floats,
) -> None:
    """Sweep a packed copy of each fit's non-zero groups until no other would enter."""
    width, count = coefs.shape[1], len(weights)
    packed, start = np.empty(width * width), np.empty(2 * width)
    # Rows: coefficients, gradient, scratch, curvature, group weights.
    state = np.empty(5 * width).reshape(5, width)
    columns, edges = np.empty(width, np.int64), np.empty(count + 1, np.int64)
    for fit in range(len(coefs)):
        hessian = hessians[fit]
        for j in range(width):
            start[j], start[width + j] = coefs[fit, j], gradient[fit, j]
        total = 0.0
        for attempt in range(_MAX_SWEEPS):
            size = taken = edges[0] = 0
            entering = False
            for group in range(count):
                norm = active = 0.0
                for j in range(bounds[group], bounds[group + 1]):
                    norm += gradient[fit, j] * gradient[fit, j]
                    active += abs(coefs[fit, j])
                threshold = settings[0] * weights[group]
                if active == 0.0 and norm <= threshold * threshold:
                    continue
                entering |= active == 0.0
                for j in range(bounds[group], bounds[group + 1]):
                    columns[size] = j
                    state[0, size], state[1, size] = coefs[fit, j], gradient[fit, j]
                    size += 1
                state[3, taken] = curvatures[fit, group]
                state[4, taken] = weights[group]
                taken += 1
                edges[taken] = size
            if attempt > 0 and not entering:
                break
            for a in range(size):
                row, base = np.uint64(columns[a]), np.uint64(a * size)
                for b in range(size):
                    packed[base + np.uint64(b)] = hessian[row, np.uint64(columns[b])]
            moved = _sweep(packed, edges, taken, state, settings)
            for a in range(size):
                j = columns[a]
                change = state[0, a] - coefs[fit, j]
                coefs[fit, j] = state[0, a]
                for k in range(width):
                    gradient[fit, k] += change * hessian[j, k]
            total += moved
            if not settings[2] < moved < np.inf:
                break
        # Steps along a flat direction of the Hessian still count.
        lengths[fit] = 0.01 * total
        for j in range(width):
            change = coefs[fit, j] - start[j]
            lengths[fit] += change * (gradient[fit, j] - start[width + j])


@kernel
def _sweep(
    packed: Floats, edges: Ints, count: int, state: Floats, settings: _Settings
) -> float:
    """Update the groups in turn; return the distance moved, or infinity."""
    l1, l2, tolerance = settings
    size = edges[count]
    total = 0.0
    for _ in range(_MAX_SWEEPS):
        moved = 0.0
        for group in range(count):
            begin, end = np.uint64(edges[group]), np.uint64(edges[group + 1])
            curvature, threshold = state[3, group], l1 * state[4, group]
            reach = 1.0 / (curvature + l2 * state[4, group])
            if end - begin == 1:
                pull = curvature * state[0, begin] - state[1, begin]
                excess = abs(pull) - threshold
                excess = 0.0 if excess < 0.0 else excess
                state[2, begin] = math.copysign(excess * reach, pull)
            else:
                norm = 1e-300
                for j in range(begin, end):
                    state[2, j] = curvature * state[0, j] - state[1, j]
                    norm += state[2, j] * state[2, j]
                excess = 1.0 - threshold / math.sqrt(norm)
                for j in range(begin, end):
                    state[2, j] *= 0.0 if excess < 0.0 else excess * reach
            for j in range(begin, end):
                change = state[2, j] - state[0, j]
                state[0, j] = state[2, j]
                moved += curvature * change * change
                base = j * np.uint64(size)
                for k in range(size):
                    state[1, k] += change * packed[base + np.uint64(k)]
        total += moved
        if not moved > tolerance:
            return total
    return np.inf
