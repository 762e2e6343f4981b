"""The people behind the rows: the one view that counts, scales and quartiles read."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from selcox._util.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Subjects:
    """The s subjects of n rows. If each has one row, they are in the rows' order.

    Attributes
    ----------
    codes : (n,) int array
        Each row's subject, from 0.
    first, last : (s,) int arrays
        Each subject's earliest and latest row.
    shares : (n,) array
        Each row's share of its subject's time at risk.
    successor : (n,) int array
        The subject's row that starts where this one stops, or -1.
    """

    codes: Ints
    first: Ints
    last: Ints
    shares: Floats
    successor: Ints

    @classmethod
    def of(cls, codes: Ints | None, start: Floats | None, stop: Floats) -> Self:
        """Describe rows whose subjects have these codes, from 0 without gaps."""
        n = len(stop)
        successor = np.full(n, -1)
        if codes is None or start is None or codes.max() + 1 == n:
            rows = np.arange(n)
            return cls(rows, rows, rows, np.ones(n), successor)
        order = np.lexsort([start, codes])
        earlier, later = order[:-1], order[1:]
        same = codes[earlier] == codes[later]
        touching = same & (stop[earlier] == start[later])
        successor[earlier[touching]] = later[touching]
        first, last = order[np.append(True, ~same)], order[np.append(~same, True)]
        shares = (stop - start) / np.bincount(codes, stop - start)[codes]
        return cls(codes, first, last, shares, successor)

    def __len__(self) -> int:
        return len(self.first)

    @property
    def split(self) -> bool:
        """Whether any subject has several rows."""
        return len(self.first) < len(self.codes)

    def count(self, rows: Bools) -> int:
        """Count the subjects who have any of these rows."""
        return int(np.count_nonzero(np.bincount(self.codes, rows)))

    def changes(self, values: np.ndarray) -> bool:
        """Tell whether (n,) or (n, k) values change within any subject."""
        return self.split and not same(values, values[self.first[self.codes]]).all()

    def standing_for(self, values: np.ndarray) -> tuple[Ints, Floats]:
        """Return the rows that describe the subjects' values, and their weights.

        Each subject weighs 1, however long they survived. Values that never change are
        read from the first rows, beside what was known at baseline. Values that change
        are read from all rows, each by its share of the subject's time.
        """
        if self.changes(values):
            return np.arange(len(self.codes)), self.shares
        return self.first, np.ones(len(self.first))


def same(a: np.ndarray, b: np.ndarray) -> Bools:
    """Compare values, allowing for the rounding of a spline's or polynomial's sums."""
    if a.dtype.kind != "f":
        return a == b
    return np.abs(a - b) <= 1e-14 * np.abs(a).max(axis=0, initial=0.0)


def overlapping(codes: Ints, start: Floats | None, stop: Floats) -> Ints:
    """Return the rows that start before an earlier row of their group has stopped."""
    if codes.max() + 1 == len(codes):
        return codes[:0]
    start = np.full(len(stop), -np.inf) if start is None else start
    order = np.lexsort([start, codes])
    earlier, later = order[:-1], order[1:]
    return later[(codes[earlier] == codes[later]) & (start[later] < stop[earlier])]


def quantile_rows(values: Floats, weights: Floats, probabilities: Floats) -> Ints:
    """Find the smallest values that have those shares of the weight up to them."""
    order = np.argsort(values)
    below = np.cumsum(weights[order])
    # A share that is met exactly must not hang on the rounding of the sum.
    return order[np.searchsorted(below / below[-1], probabilities - 1e-10)]


def quantiles(values: Floats, weights: Floats, probabilities: Floats) -> Floats:
    """Return the values of `quantile_rows`."""
    return values[quantile_rows(values, weights, probabilities)]
