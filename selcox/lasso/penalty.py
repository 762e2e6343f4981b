"""The elastic-net penalty on groups of columns, and descent on a quadratic model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from selcox._arrays import Bools, Floats, Ints
from selcox._jit import kernel

# Keeps a column that carries no information from dividing rounding error by itself.
_JITTER = 1e-11


@dataclass(frozen=True)
class Groups:
    """Runs of adjacent columns, each penalized as one.

    A group with coefficients b costs
    ``penalty * weight * (l1_share * |b| + (1 - l1_share) * |b|**2 / 2)``.

    Attributes
    ----------
    bounds : (g + 1,) int array
        Group i holds columns ``bounds[i]`` to ``bounds[i + 1] - 1``; none is empty.
    weights : (g,) array
        0 leaves a group unpenalized.
    l1_share : float
    """

    bounds: Ints
    weights: Floats
    l1_share: float = 1.0

    @cached_property
    def sizes(self) -> Ints:
        """Columns in each group."""
        return np.diff(self.bounds)

    def norms(self, values: Floats) -> Floats:
        """Return each group's Euclidean length along the last axis."""
        if len(self.weights) == self.bounds[-1]:
            return np.abs(values)
        return np.sqrt(np.add.reduceat(values**2, self.bounds[:-1], axis=-1))

    def entry_penalties(self, gradient: Floats) -> Floats:
        """Return the penalty below which each group, if at zero, enters some fit."""
        norms = self.norms(gradient).max(axis=0)
        free = self.weights == 0
        return np.where(free, np.inf, norms / (self.l1_share * self.weights + free))

    def cost(self, coefs: Floats) -> float:
        """Return the penalty term of one fit, for a penalty of 1."""
        norms = self.norms(coefs)
        mixed = self.l1_share * norms + (1 - self.l1_share) * norms**2 / 2
        return float(self.weights @ mixed)

    def take(self, chosen: Bools) -> tuple["Groups", Ints]:
        """Return the chosen groups and their columns."""
        bounds = np.concatenate([[0], np.cumsum(self.sizes[chosen])])
        columns = np.flatnonzero(np.repeat(chosen, self.sizes))
        return Groups(bounds, self.weights[chosen], self.l1_share), columns


class QuadraticModel:
    """A Hessian with which any number of fits take proximal Newton steps."""

    def __init__(self, hessian: Floats, groups: Groups) -> None:
        self.hessian = np.ascontiguousarray(hessian)
        diagonal = np.einsum("ii->i", self.hessian)
        diagonal[:] = np.maximum(diagonal, 0.0) + _JITTER
        self._groups = groups
        self._curvature = diagonal[groups.bounds[:-1]]
        for group in np.flatnonzero(groups.sizes > 1):
            block = slice(*groups.bounds[group : group + 2])
            self._curvature[group] = np.linalg.eigvalsh(self.hessian[block, block])[-1]

    def minimize(
        self,
        coefs: Floats,
        gradient: Floats,
        penalty: float,
        tolerance: float,
        max_sweeps: int = 100,
    ) -> tuple[Floats, Floats, bool]:
        """Step from each row of the (fits, w) `coefs` towards its model's minimum.

        Returns the new coefficients, each step's squared length in the Hessian's
        metric, and whether every fit got there within `max_sweeps`.
        """
        groups = self._groups
        coefs, lengths = coefs.copy(), np.empty(len(coefs))
        finished = _descend(
            self.hessian,
            self._curvature,
            groups.bounds,
            groups.weights,
            penalty * groups.l1_share,
            penalty * (1 - groups.l1_share),
            tolerance,
            max_sweeps,
            np.ascontiguousarray(gradient),
            coefs,
            lengths,
        )
        return coefs, lengths, finished


@kernel
def _descend(
    hessian: Floats,
    curvature: Floats,
    bounds: Ints,
    weights: Floats,
    l1: float,
    l2: float,
    tolerance: float,
    max_sweeps: int,
    gradient: Floats,
    coefs: Floats,
    lengths: Floats,
) -> bool:
    """Cyclic descent, a group at a time; overwrites `coefs` and `lengths`."""
    width = len(hessian)
    slope, origin = np.empty(width), np.empty(width)
    target = np.empty(width)
    finished = True
    for fit in range(len(coefs)):
        for j in range(width):
            slope[j] = gradient[fit, j]
            origin[j] = coefs[fit, j]
        total = 0.0
        for _ in range(max_sweeps):
            moved = 0.0
            for group in range(len(weights)):
                norm = 0.0
                for j in range(bounds[group], bounds[group + 1]):
                    target[j] = curvature[group] * coefs[fit, j] - slope[j]
                    norm += target[j] * target[j]
                shrink, threshold = 0.0, l1 * weights[group]
                if norm > threshold * threshold:
                    norm = np.sqrt(norm)
                    scale = curvature[group] + l2 * weights[group]
                    shrink = (norm - threshold) / (norm * scale)
                for j in range(bounds[group], bounds[group + 1]):
                    change = shrink * target[j] - coefs[fit, j]
                    if change != 0.0:
                        coefs[fit, j] = shrink * target[j]
                        moved += curvature[group] * change * change
                        for k in range(width):
                            slope[k] += change * hessian[j, k]
            total += moved
            # A long step is followed by another, so it need not be exact.
            if not moved > 0.01 * tolerance + 1e-4 * total:
                break
        else:
            finished = False
        length = 0.0
        for j in range(width):
            length += (coefs[fit, j] - origin[j]) * (slope[j] - gradient[fit, j])
        # Steps along a flat direction of the Hessian still count.
        lengths[fit] = length + 0.01 * total
    return finished
