"""The elastic-net penalty on groups of columns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from selcox._util.arrays import Bools, Floats, Ints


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

    @cached_property
    def by_size(self) -> list[tuple[Ints, Ints]]:
        """For each size above 1, its g groups and their (g, size) columns."""
        sizes = np.unique(self.sizes[self.sizes > 1])
        members = (np.flatnonzero(self.sizes == size) for size in sizes)
        return [
            (x, self.bounds[x, None] + np.arange(self.sizes[x[0]])) for x in members
        ]

    def norms(self, values: Floats) -> Floats:
        """Return each group's Euclidean length along the last axis."""
        if len(self.weights) == self.bounds[-1]:
            return np.abs(values)
        norms = np.abs(values.T.take(self.bounds[:-1], axis=0))
        for members, columns in self.by_size:
            norms[members] = np.sqrt(
                (values.T.take(columns.T, axis=0) ** 2).sum(axis=0)
            )
        return norms.T

    def entry_penalties(self, gradient: Floats) -> Floats:
        """Return the penalty below which each group, if at zero, enters some fit.

        The gradient has a row for each fit. Unpenalized groups get 0.
        """
        return self.norms(gradient).max(axis=0) * self._entry_factors

    @cached_property
    def _entry_factors(self) -> Floats:
        return 1 / np.where(self.weights == 0, np.inf, self.l1_share * self.weights)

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
