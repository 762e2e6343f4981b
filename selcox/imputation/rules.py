"""The products and rules of the analysis, as predictors in the imputation models."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from selcox._util.arrays import Floats, Ints


class Rule(NamedTuple):
    """At least `needed` of some limits hold; with 0, the product of two columns.

    Attributes
    ----------
    columns : int array
        Of centred values, which are 0 in a gap that has not been filled yet.
    needed : int
    own : int
        How many further limits or factors are those of the variable to impute.
    """

    columns: Ints
    needed: int
    own: int = 0

    def _lead(self, values: Floats) -> Floats:
        """Return by how much the other limits exceed the count that leaves it open."""
        held = np.sum(np.sign(np.round(values[:, self.columns], 9)) + 1, axis=1) / 2
        return held - self.needed + (self.own + 1) / 2

    def opening(self, values: Floats) -> Floats:
        """Return how far the variable to impute can change the term."""
        if not self.needed:
            return values[:, self.columns].prod(axis=1)
        return np.clip((self.own + 1) / 2 - np.abs(self._lead(values)), 0.0, 1.0)

    def predictors(self, values: Floats) -> Iterator[Floats]:
        """Yield what the other variables say of the term."""
        opening = self.opening(values)
        if self.own or not self.needed:
            yield opening
        if self.needed:
            yield np.sign(self._lead(values)) * (1 - opening) / 2
