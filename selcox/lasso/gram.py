"""The linear path on Gram matrices, which takes the rows out of the iterations."""

import numpy as np

from selcox._util.arrays import Floats
from selcox.lasso.losses import HeldOut, LinearLoss
from selcox.lasso.newton import solve_alone
from selcox.lasso.path import extrapolation
from selcox.lasso.penalty import Groups
from selcox.lasso.quadratic import QuadraticModel

# Fits times columns squared. Beyond it, the matrices cost more than they save.
MAX_GRAM_CELLS = 6_000_000


class GramPath:
    """`Path` for a loss that is its own quadratic model."""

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
        self._tolerance = tolerance**2 * loss.noise
        self._model = QuadraticModel(loss.hessians(matrix), groups)
        residuals = matrix @ start - loss.response
        gradient = (loss.shares * residuals[:, None]).T @ matrix
        # Coefficients and gradient; the latter is linear in the former.
        self._now = self._before = np.array(
            [np.tile(start, (len(gradient), 1)), gradient]
        )
        self._penalties = np.inf, np.inf

    def advance(self, penalty: float) -> Floats:
        """Move every fit to the next penalty, and return fit 0's coefficients."""
        self.converged = True
        ahead = extrapolation(*self._penalties, penalty)
        guess = self._now + ahead * (self._now - self._before)
        self._before, self._now = self._now, guess
        self._penalties = self._penalties[1], penalty
        coefs, gradient = guess
        lengths = self._model.descend(coefs, gradient, penalty, 0.03 * self._tolerance)
        for fit in np.isinf(lengths).nonzero()[0].tolist():  # nearly collinear columns
            solved, converged = solve_alone(
                self._loss.alone(fit),
                self._matrix,
                self._groups,
                penalty,
                coefs[fit],
                self._tolerance,
            )
            gradient[fit] += self._model.hessians[fit] @ (solved - coefs[fit])
            coefs[fit] = solved
            self.converged &= converged
        return coefs[0]

    def held_out(self) -> list[HeldOut]:
        """Return the held-out losses at the current penalty."""
        coefs, matrix = self._now[0], self._matrix
        used = coefs.any(axis=0).nonzero()[0]
        if 3 * len(used) < matrix.shape[1]:
            coefs, matrix = coefs.take(used, axis=1), matrix.T[used].T
        return self._loss.held_out(matrix @ coefs.T)
