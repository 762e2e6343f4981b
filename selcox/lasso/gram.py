"""The linear path on Gram matrices, which takes the rows out of the iterations.

Each fit's Gram matrix is that of all rows minus that of its fold. This solver and
`wide` need a dense matrix, folds of at least three rows on average, and all fits in one
batch. This one is used if fits * columns**2 is at most `MAX_GRAM_CELLS`.
"""

import numpy as np

from selcox._util.arrays import Floats
from selcox.cox.blocks import gram
from selcox.lasso.losses import HeldOut, LinearLoss
from selcox.lasso.newton import solve_alone
from selcox.lasso.path import extrapolate
from selcox.lasso.penalty import Groups
from selcox.lasso.quadratic import QuadraticModel

# Fits times columns squared. Beyond it, the matrices cost more than they save.
MAX_GRAM_CELLS = 6_000_000


class GramPath:
    """`Path` for a loss that is its own quadratic model."""

    @staticmethod
    def suits(loss: LinearLoss, matrix: Floats, groups: Groups) -> bool:
        """Return whether the matrices are small enough."""
        return loss.fits * matrix.shape[1] ** 2 <= MAX_GRAM_CELLS

    def __init__(
        self,
        loss: LinearLoss,
        matrix: Floats,
        groups: Groups,
        start: Floats,
        tolerance: float,
    ) -> None:
        self.converged = True
        self._loss, self._matrix, self._groups = loss, matrix, groups
        self._tolerance, self._noise = tolerance, loss.noise
        hessians, self._crossed = _moments(loss, matrix)
        self._model = QuadraticModel(hessians, groups)
        self._squares = loss.sum_held_out(loss.weights * loss.response**2)[: loss.fits]
        # Coefficients and gradient; the latter is linear in the former.
        gradient = hessians @ start - self._crossed
        self._points = [np.array([np.tile(start, (loss.fits, 1)), gradient])]
        self._penalties: list[float] = []

    def advance(self, penalty: float) -> Floats:
        """Move every fit to the next penalty, and return fit 0's coefficients."""
        self.converged = True
        guess = extrapolate(self._penalties, self._points, penalty)
        self._penalties = [*self._penalties[-1:], penalty]
        self._points = [self._points[-1], guess][-len(self._penalties) :]
        coefs, gradient = guess
        tolerance = 0.03 * self._tolerance**2 * self._noise
        lengths = self._model.descend(coefs, gradient, penalty, tolerance)
        for fit in np.isinf(lengths).nonzero()[0].tolist():  # nearly collinear columns
            solution = solve_alone(
                self._loss.alone(fit),
                self._matrix,
                self._groups,
                penalty,
                coefs[fit],
                self._tolerance,
            )
            coefs[fit], gradient[fit] = solution.coefs, solution.gradient
            self.converged &= solution.converged
        return coefs[0]

    def held_out(self) -> list[HeldOut]:
        """Return the squared errors of all rows less those of each fit's own."""
        coefs, gradient = self._points[-1]
        totals = self._loss.totals[: len(coefs)]
        used = coefs.any(axis=0).nonzero()[0]
        whole = coefs.take(used, axis=1) @ self._model.hessians[0, used]
        whole = totals[0] * (whole - 2 * self._crossed[0])
        whole -= totals[:, None] * (gradient - self._crossed)
        return self._loss.held_out(self._squares + np.einsum("kj,kj->k", whole, coefs))


def _moments(loss: LinearLoss, matrix: Floats) -> tuple[Floats, Floats]:
    """Return each fit's mean products of the columns with themselves and the response.

    They are those of all rows less those of the fit's fold.
    """
    p, totals = matrix.shape[1], loss.totals
    hessians, crossed = np.empty((loss.fits, p, p)), np.empty((loss.fits, p))
    weighted = loss.weights * loss.response
    whole, crossed[0] = gram(matrix, loss.weights), weighted @ matrix
    hessians[0] = whole
    for fits in loss.left_out_by:
        for fit in range(fits.min(), fits.max() + 1):
            rows = np.flatnonzero(fits == fit)
            fold = matrix.T.take(rows, axis=1)
            np.matmul(fold * -loss.weights[rows], fold.T, out=hessians[fit])
            hessians[fit] += whole
            hessians[fit] *= 1 / totals[fit]
            crossed[fit] = crossed[0] - fold @ weighted[rows]
    hessians[0] /= totals[0]
    return hessians, crossed / totals[: loss.fits, None]
