"""The linear path on few rows and many columns, by linear solves on each support.

Late on such a path a fit has nearly as many non-zero columns as rows. Coordinate
descent then needs thousands of sweeps, and fit 0's Hessian says little about the
others'. So each fit keeps the Cholesky factor of its own non-zero columns, and updates
it as they come and go.

This exact solver is used if the columns are too many for `gram`, the rows are no more
than the columns and at most 1,000, and fits * rows**2 is at most 24 million. The
penalty must be a pure lasso, on terms of one column.
"""

import math

import numpy as np

from selcox._util.arrays import Floats, Ints
from selcox._util.jit import kernel
from selcox._util.matrix import in_single_precision
from selcox.lasso.losses import HeldOut, LinearLoss
from selcox.lasso.penalty import Groups
from selcox.lasso.products import gradients

_MAX_ROWS = 1000
_MAX_ROUNDS = 500
# Columns whose gradient is above this share of the penalty are watched for entry.
_WATCHED = 0.85
# A column that others determine gets this curvature, and soon drives one of them out.
_JITTER = 1e-10


class WidePath:
    """`Path` for a linear loss with a plain lasso penalty. It is exact."""

    @staticmethod
    def suits(loss: LinearLoss, matrix: Floats, groups: Groups) -> bool:
        """Return whether the rows are few, and the penalty is linear on a support."""
        n, p = matrix.shape
        plain = groups.l1_share == 1 and not groups.weights[groups.sizes > 1].any()
        return (
            plain and n <= min(p, _MAX_ROWS) and loss.fits * n**2 <= 24 * _MAX_ROWS**2
        )

    def __init__(
        self,
        loss: LinearLoss,
        matrix: Floats,
        groups: Groups,
        start: Floats,
        tolerance: float,
    ) -> None:
        self.converged = True
        self._loss, self._columns = loss, np.ascontiguousarray(matrix.T)
        self._rough = in_single_precision(matrix)
        self._weights = np.repeat(groups.weights, groups.sizes)
        pattern, table = loss.patterns
        self._shares = np.ascontiguousarray(table[pattern].T) * loss.weights
        self._coefs = np.tile(start, (loss.fits, 1))
        self._errors = np.tile(matrix @ start - loss.response, (loss.width, 1))
        room = len(matrix) + np.count_nonzero(self._weights == 0) + 8
        self._factors = np.zeros((loss.fits, room, room))
        self._members = np.zeros((loss.fits, room), np.int64)
        self._sizes = np.zeros(loss.fits, np.int64)
        self._pulls = self._all_pulls()

    def advance(self, penalty: float) -> Floats:
        """Move every fit to the next penalty, and return fit 0's coefficients."""
        self.converged = True
        thresholds = penalty * self._weights
        watched = np.zeros(self._coefs.shape, bool)
        pending = list(range(len(watched)))
        while pending:
            watched |= (self._pulls >= _WATCHED * thresholds) | (self._coefs != 0)
            for fit in pending:
                self._sizes[fit], converged = _solve(
                    self._columns,
                    self._loss.response,
                    self._shares[fit],
                    thresholds,
                    watched[fit].nonzero()[0],
                    (self._factors[fit], self._members[fit], self._sizes[fit]),
                    self._coefs[fit],
                    self._errors[fit],
                )
                self.converged &= converged
            self._pulls = self._all_pulls()
            missed = (self._pulls > thresholds) & ~watched
            pending = np.flatnonzero(missed.any(axis=1)).tolist()
        return self._coefs[0].copy()

    def held_out(self) -> list[HeldOut]:
        """Return the held-out losses at the current penalty."""
        left_out = np.where(self._shares == 0, self._errors, 0.0)
        return self._loss.held_out(left_out**2 @ self._loss.weights)

    def _all_pulls(self) -> Floats:
        """Return the size of each fit's gradient in each column."""
        slopes = (self._shares * self._errors).T.astype(self._rough.dtype, order="C")
        return np.abs(gradients(self._rough, slopes).T[: self._loss.fits].copy())


@kernel
def _solve(
    columns: Floats,
    response: Floats,
    shares: Floats,
    thresholds: Floats,
    watched: Ints,
    support: tuple[Floats, Ints, int],
    coefs: Floats,
    errors: Floats,
) -> tuple[int, bool]:
    """Solve one fit on the watched columns; return its support's size, and success.

    `support` holds the upper Cholesky factor, its columns and their number. Each round
    takes in the columns that should enter, and steps to the minimum for their signs.
    A coefficient that reaches zero on the way leaves.
    """
    factor, members, size = support
    n, room = len(response), len(members)
    slopes, step = np.empty(n), np.empty(room)
    signs, pulls = np.empty(room), np.empty(room)
    for attempt in range(_MAX_ROUNDS):
        for i in range(n):
            slopes[i] = shares[i] * errors[i]
        before = size
        for a in range(size):
            j = members[a]
            signs[a] = math.copysign(1.0, coefs[j]) if thresholds[j] else 0.0
            pulls[a] = -np.dot(columns[j], slopes) - signs[a] * thresholds[j]
        for j in watched:
            # A start's columns enter first, and others once the old ones have moved.
            in_start = coefs[j] != 0 or thresholds[j] == 0
            starting = attempt == 0 and before == 0 and in_start
            waiting = attempt > 0 and thresholds[j] > 0 and coefs[j] == 0
            if size == room or not (starting or waiting):
                continue
            pull = -np.dot(columns[j], slopes)
            if starting or abs(pull) > thresholds[j] * (1 + 1e-9):
                sign = math.copysign(1.0, coefs[j] if starting else pull)
                signs[size] = sign if thresholds[j] else 0.0
                pulls[size], members[size] = pull - sign * thresholds[j], j
                _append(columns, shares, factor, members, size)
                size += 1
        if attempt and size == before:
            return size, size < room
        while True:
            for a in range(size):
                step[a] = pulls[a]
            _forward(factor, size, step)
            for a in range(size - 1, -1, -1):
                step[a] -= np.dot(factor[a][a + 1 : size], step[a + 1 : size])
                step[a] /= factor[a, a]
            share, leaving = 1.0, -1
            for a in range(size):
                coef = coefs[members[a]]
                if signs[a] != 0 and signs[a] * (coef + share * step[a]) <= 0:
                    share, leaving = (abs(coef / step[a]) if coef else 0.0), a
            for a in range(size):
                coefs[members[a]] += share * step[a]
                pulls[a] *= 1 - share
            if leaving < 0:
                break
            coefs[members[leaving]] = 0.0
            _remove(factor, size, leaving)
            size -= 1
            for a in range(leaving, size):
                members[a] = members[a + 1]
                signs[a], pulls[a] = signs[a + 1], pulls[a + 1]
        for i in range(n):
            errors[i] = -response[i]
        for a in range(size):
            column, coef = columns[members[a]], coefs[members[a]]
            for i in range(n):
                errors[i] += coef * column[i]
    return size, False


@kernel
def _forward(factor: Floats, size: int, values: Floats) -> None:
    """Solve in place with the transpose of the factor."""
    for a in range(size):
        values[a] = solved = values[a] / factor[a, a]
        rest, row = values[a + 1 : size], factor[a][a + 1 : size]
        for b in range(len(rest)):
            rest[b] -= solved * row[b]


@kernel
def _append(
    columns: Floats, shares: Floats, factor: Floats, members: Ints, size: int
) -> None:
    """Extend the factor by the column ``members[size]``."""
    weighted, products = np.empty(len(shares)), np.empty(size + 1)
    for i in range(len(shares)):
        weighted[i] = shares[i] * columns[members[size], i]
    for a in range(size + 1):
        products[a] = np.dot(columns[members[a]], weighted)
    _forward(factor, size, products)
    for a in range(size):
        factor[a, size] = products[a]
        products[size] -= products[a] ** 2
    factor[size, size] = math.sqrt(max(products[size], _JITTER))


@kernel
def _remove(factor: Floats, size: int, leaving: int) -> None:
    """Delete a column of the factor, and rotate its rows until it is triangular."""
    for a in range(size):
        row = factor[a][max(leaving, a - 1) : size]
        for b in range(len(row) - 1):
            row[b] = row[b + 1]
    for a in range(leaving, size - 1):
        upper, lower = factor[a][a : size - 1], factor[a + 1][a : size - 1]
        length = math.hypot(upper[0], lower[0])
        cos, sin = upper[0] / length, lower[0] / length
        for b in range(len(upper)):
            upper[b], lower[b] = (
                cos * upper[b] + sin * lower[b],
                cos * lower[b] - sin * upper[b],
            )
