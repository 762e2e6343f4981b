"""Unpenalized models of the exposure on the adjustment terms."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse, special

from selcox._util.arrays import Floats, Ints
from selcox._util.matrix import Matrix, standardize, sum_rows
from selcox._util.text import abridged
from selcox.cox.blocks import gram
from selcox.design.design import Design
from selcox.errors import Caution, DataWarning

# The share of the exposure's variance that covariates may explain without a warning.
_NEARLY_ALL, _NEARLY_ALL_OF_A_NUMBER = 0.9, 0.98
# Keeps the coefficients finite where a covariate separates the levels.
_RIDGE = 1e-8


def in_standard_units(matrix: Any, shares: Floats) -> tuple[Matrix, Floats]:
    """Return dense or sparse columns with mean 0 and variance 1, and their spread."""
    if sparse.issparse(matrix):
        return standardize(sparse.csc_array(matrix), shares)
    columns = matrix - shares @ matrix
    spread = np.sqrt(np.einsum("i,ij,ij->j", shares, columns, columns))
    columns /= np.where(spread > 0, spread, np.inf)
    return columns, spread


def shares_of(design: Design) -> Floats:
    """Return the rows' weights, with sum 1."""
    weights = np.ones(len(design.rows)) if design.weights is None else design.weights
    return weights / weights.sum()


def least_squares(design: Design) -> tuple[Floats, Floats, Floats]:
    """Regress each exposure column on the covariates, within strata.

    Returns the coefficients in standard units, the share of each exposure column's
    variance that they explain, and the standard deviations of all columns.
    """
    shares, k = shares_of(design), design.n_exposure_columns
    columns, spread = in_standard_units(design.matrix, shares)
    products = gram(columns, shares)
    if design.strata is not None:
        codes = design.strata.codes
        roots = shares / np.sqrt(np.bincount(codes, shares))[codes]
        sums = sum_rows(
            sparse.csr_array((roots, (codes, np.arange(len(codes))))), columns
        )
        products -= sums.T @ sums
    others = products[k:, k:] + 1e-10 * np.eye(len(products) - k)
    coefs: Any = np.linalg.solve(others, products[k:, :k])
    explained = np.sum(coefs * products[k:, :k], axis=0)
    return coefs, explained / np.maximum(np.diag(products)[:k], 1e-300), spread


def overlap_cautions(design: Design) -> list[Caution]:
    """Warn if the covariates of a final model nearly determine its exposure."""
    k, names = design.n_exposure_columns, design.column_names
    if len(names) == k:
        return []
    coefs, explained, _ = least_squares(design)
    # An interaction is close to its margins by construction.
    for term in design.terms[: design.n_exposure_terms]:
        for j in term.columns if len(term.factors) == 1 else ():
            if explained[j] < _NEARLY_ALL:
                continue
            values = design.column(j)
            if len(np.unique(values)) > 2 and explained[j] < _NEARLY_ALL_OF_A_NUMBER:
                continue
            sizes = np.abs(coefs[:, j])
            strong = [
                names[k + i] for i in np.argsort(-sizes) if 3 * sizes[i] > sizes.max()
            ]
            message = (
                f"There is little overlap: {abridged(strong, 5)} and the other terms "
                f"explain {explained[j]:.0%} of the variation in {names[j]}. The "
                "estimate rests on few comparable rows and on the model's form; see "
                "plot_overlap(). Leave out a column only if it cannot affect the "
                "outcome."
            )
            return [(message, DataWarning)]
    return []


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
