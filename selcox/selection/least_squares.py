"""The exposure's least-squares fit on the adjustment terms."""

from typing import Any

import numpy as np
from scipy import sparse

from selcox._util.arrays import Floats, Ints, side_by_side
from selcox._util.matrix import Matrix, standardize, sum_rows
from selcox.cox.blocks import gram
from selcox.design.design import Design
from selcox.selection.exposure_sample import (
    exposure_sample,
    exposure_strata,
    stratum_means,
)


def in_standard_units(matrix: Any, shares: Floats) -> tuple[Matrix, Floats]:
    """Return dense or sparse columns with mean 0 and variance 1, and their spread."""
    if sparse.issparse(matrix):
        return standardize(sparse.csc_array(matrix), shares)
    columns = matrix - shares @ matrix
    spread = np.sqrt(np.einsum("i,ij,ij->j", shares, columns, columns))
    columns /= np.where(spread > 0, spread, np.inf)
    return columns, spread


def _weighted_sample(design: Design) -> tuple[Ints, Floats, Floats]:
    rows, shares, exposure = exposure_sample(design, design.exposure)
    if design.weights is not None:
        shares = shares * design.weights[rows]
    return rows, shares / shares.sum(), exposure


def least_squares(design: Design) -> tuple[Floats, Floats, Floats]:
    """Regress each exposure column on the subjects' covariates, within strata.

    Returns the coefficients in standard units, the share of each exposure column's
    variance that they explain, and the standard deviations of all columns.
    """
    k, matrix = design.n_exposure_columns, design.matrix
    rows, shares, exposure = _weighted_sample(design)
    if design.subjects.split:
        matrix = side_by_side([exposure, matrix[:, k:][rows]])
    columns, spread = in_standard_units(matrix, shares)
    products = gram(columns, shares)
    if (strata := exposure_strata(design)) is not None:
        codes = strata[rows]
        roots = shares / np.sqrt(np.bincount(codes, shares))[codes]
        sums = sum_rows(
            sparse.csr_array((roots, (codes, np.arange(len(codes))))), columns
        )
        products -= sums.T @ sums
    others = products[k:, k:] + 1e-10 * np.eye(len(products) - k)
    coefs: Any = np.linalg.solve(others, products[k:, :k])
    explained = np.sum(coefs * products[k:, :k], axis=0)
    return coefs, explained / np.maximum(np.diag(products)[:k], 1e-300), spread


def exposure_residuals(design: Design) -> Floats:
    """Return that regression's (n, k) residuals in standard units, times the weights.

    A row that the regression does not use gets 0.
    """
    k, (coefs, _, spread) = design.n_exposure_columns, least_squares(design)
    rows, shares, exposure = _weighted_sample(design)
    spread = np.where(spread > 0, spread, np.inf)
    fitted = design.matrix[:, k:] @ (coefs / spread[k:, None])
    strata = exposure_strata(design)
    codes = np.zeros(len(rows), int) if strata is None else strata[rows]
    residuals = np.zeros_like(fitted)
    for j, values in enumerate((exposure / spread[:k] - fitted[rows]).T):
        residuals[rows, j] = shares * (values - stratum_means(values, codes, shares))
    return residuals
