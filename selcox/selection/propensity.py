"""A multinomial logistic model of the exposure's level."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg, special

from selcox._util.arrays import Floats, Ints
from selcox._util.columns import standardize
from selcox._util.matrix import Matrix
from selcox.cox.blocks import gram

# Keeps the coefficients finite where a covariate separates the levels.
_RIDGE = 1e-8


@dataclass(frozen=True)
class Propensity:
    """A multinomial logistic model of the exposure's level; level 0 is the base.

    Attributes
    ----------
    chances : (n, levels) array
        The probability of each level.
    ridge : square array
        The penalty on the flat coefficients.
    """

    columns: Matrix
    observed: Floats
    shares: Floats
    chances: Floats
    ridge: Floats

    def _times(self, values: Floats) -> Floats:
        """Multiply (n, j) values by the columns and the intercept."""
        return np.column_stack([values.T @ self.columns, values.sum(axis=0)])

    def predictor(self, coefs: Floats) -> Floats:
        """Return the (n, levels - 1) log odds of flat coefficients."""
        table = coefs.reshape(self.chances.shape[1] - 1, -1)
        return self.columns @ table[:, :-1].T + table[:, -1]

    def score(self, values: Floats) -> Floats:
        """Return the flat gradient of a sum whose slopes in the log odds are given."""
        return self._times(values[:, 1:]).ravel()

    def information(self) -> Floats:
        """Return minus the Hessian of the mean log-likelihood, with a tiny ridge."""
        chances, others = self.chances, range(1, self.chances.shape[1])

        def block(a: int, b: int) -> Floats:
            weights = (
                self.shares
                * chances[:, a]
                * (1 - chances[:, a] if a == b else chances[:, b])
            )
            edge = self._times(weights[:, None])
            whole = np.block([[gram(self.columns, weights), edge[:, :-1].T], [edge]])
            return whole if a == b else -whole

        return np.block([[block(a, b) for b in others] for a in others]) + self.ridge


def fit_propensity(covariates: Any, level: Ints, shares: Floats) -> Propensity:
    """Fit the levels, numbered from 0, by Newton's method with halved steps."""
    columns = standardize(covariates, shares)[0]
    observed = 1.0 * (level[:, None] == np.arange(level.max() + 1))
    # On the spread of the log odds, so that neither the base nor a coding matters.
    levels, spread = observed.shape[1], linalg.block_diag(gram(columns, shares), 1.0)
    spread += 1e-4 * np.eye(len(spread))  # for aliased columns
    ridge = 2 * _RIDGE * np.kron(np.eye(levels - 1) - 1 / levels, spread)
    model = Propensity(
        columns, observed, shares, np.ones_like(observed) / levels, ridge
    )
    coefs, best = np.zeros((observed.shape[1] - 1) * (columns.shape[1] + 1)), -np.inf
    for _ in range(100):
        gradient = (
            model.score(shares[:, None] * (observed - model.chances)) - ridge @ coefs
        )
        step = np.linalg.solve(model.information(), gradient)
        for _ in range(40):
            odds = np.pad(model.predictor(coefs + step), ((0, 0), (1, 0)))
            logs = special.log_softmax(odds, axis=1)
            value = (
                shares @ np.sum(logs * observed, axis=1)
                - (coefs + step) @ ridge @ (coefs + step) / 2
            )
            if value >= best - 1e-14:
                break
            step /= 2
        coefs, best = coefs + step, value
        model = replace(model, chances=np.exp(logs))
        if gradient @ step < 1e-13:
            break
    return model
