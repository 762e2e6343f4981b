"""The model of the exposure's level on a fit's adjustment terms and strata."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from selcox._util.arrays import Floats, Ints, side_by_side
from selcox._util.matrix import Matrix
from selcox.cox.blocks import gram
from selcox.coxph.fitted import Fit
from selcox.errors import SelcoxError
from selcox.estimands.variables import Group, Variables
from selcox.selection.least_squares import in_standard_units

# With more strata than this, they are taken for matched sets and left out.
MAX_STRATA = 50
# Keeps the coefficients finite where a covariate separates the levels.
_RIDGE = 1e-8


def exposure_levels(variables: Variables, group: Group, purpose: str) -> Ints:
    """Return each row's level, or refuse an exposure that has none."""
    if variables.levels(group) is None:
        raise SelcoxError(
            f"{purpose} needs an exposure with levels, but {variables.name(group)} is "
            "continuous. Cut it into groups with cut()."
        )
    return np.unique(variables.own_values(group), return_inverse=True)[1]


@dataclass(frozen=True)
class Propensity:
    """A multinomial logistic model of the exposure's level; level 0 is the base.

    Attributes
    ----------
    chances : (n, levels) array
        The probability of each level.
    """

    columns: Matrix
    observed: Floats
    shares: Floats
    chances: Floats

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
            return whole + _RIDGE * np.eye(len(whole)) if a == b else -whole

        return np.block([[block(a, b) for b in others] for a in others])


def fit_propensity(covariates: Any, level: Ints, shares: Floats) -> Propensity:
    """Fit the levels, numbered from 0, by Newton's method with halved steps."""
    columns = in_standard_units(covariates, shares)[0]
    observed = 1.0 * (level[:, None] == np.arange(level.max() + 1))
    model = Propensity(
        columns, observed, shares, np.ones_like(observed) / observed.shape[1]
    )
    coefs, best = np.zeros((observed.shape[1] - 1) * (columns.shape[1] + 1)), -np.inf
    for _ in range(100):
        gradient = (
            model.score(shares[:, None] * (observed - model.chances)) - _RIDGE * coefs
        )
        step = np.linalg.solve(model.information(), gradient)
        for _ in range(40):
            odds = np.pad(model.predictor(coefs + step), ((0, 0), (1, 0)))
            logs = special.log_softmax(odds, axis=1)
            value = (
                shares @ np.sum(logs * observed, axis=1)
                - _RIDGE * np.sum((coefs + step) ** 2) / 2
            )
            if value >= best - 1e-14:
                break
            step /= 2
        coefs, best = coefs + step, value
        model = Propensity(columns, observed, shares, np.exp(logs))
        if gradient @ step < 1e-13:
            break
    return model


def propensity_of(fit: Fit, level: Ints) -> Propensity:
    """Fit the levels, on the rows that `Design.standing_for` gives for them."""
    design = fit.free().design
    rows, shares = design.standing_for(level)
    columns = design.matrix[:, design.n_exposure_columns :][rows]
    if design.strata is not None and len(design.strata.labels) <= MAX_STRATA:
        codes = design.strata.codes[rows]
        dummies = 1.0 * (codes[:, None] == np.arange(1, codes.max() + 1))
        columns = side_by_side([columns, dummies])
    return fit_propensity(columns, level[rows], shares)
