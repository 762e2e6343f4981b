"""The independent units of a sample, and the variance of a sum over them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from selcox._util.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Units:
    """The u groups of rows that were drawn independently, perhaps within strata.

    Attributes
    ----------
    codes : (n,) int array or None
        Each row's unit, from 0; None if each row is one.
    strata : (u,) int array or None
        Each unit's survey stratum.
    sizes : int array or None
        The units that each stratum drew. Those without a row have totals of 0.
    """

    codes: Ints | None = None
    strata: Ints | None = None
    sizes: Ints | None = None

    def totals(self, values: Floats) -> Floats:
        """Sum (n,) or (n, k) values within each unit."""
        return values if self.codes is None else _sum_by(self.codes, values)

    def centred(self, totals: Floats) -> Floats:
        """Return (u, k) values whose cross-product is the variance of the totals' sum.

        In a survey that is n / (n - 1) times the squares around each stratum's mean.
        """
        if self.strata is None or self.sizes is None:
            return totals
        present, drawn = np.bincount(self.strata)[self.strata], self.sizes[self.strata]
        # Less than the mean is taken off, so as to stand in for the absent units too.
        part = (1 - np.sqrt(1 - present / drawn)) / present
        sums = _sum_by(self.strata, totals)[self.strata]
        return (totals - part[:, None] * sums) * np.sqrt(drawn / (drawn - 1))[:, None]

    def count(self, shares: Floats) -> Floats:
        """Count the units behind variances, from their (u, k) expected shares v.

        This is Satterthwaite's count, ``sum(v)**2 / sum(v**2)``: their number if the
        shares are equal. Each survey stratum's mean costs one, beyond the first.
        """
        v = shares / np.maximum(shares.max(axis=0), 1e-300)
        if self.strata is None or self.sizes is None:
            return v.sum(axis=0) ** 2 / np.maximum((v**2).sum(axis=0), 1e-300)
        sums, squares = _sum_by(self.strata, v), _sum_by(self.strata, v**2)
        n = self.sizes[: len(sums), None]
        spread = ((n * (n - 2) * squares + sums**2) / (n - 1) ** 2).sum(axis=0)
        return 1 + v.sum(axis=0) ** 2 / np.maximum(spread, 1e-300)


#: Each row by itself.
ROWS = Units()


def _sum_by(codes: Ints, values: Floats) -> Floats:
    n = len(codes)
    return sparse.csr_array((np.ones(n), (codes, np.arange(n)))) @ values
