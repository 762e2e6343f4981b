"""The exposure's least-squares fit on the adjustment terms."""

import numpy as np
from scipy import sparse

from selcox._util.arrays import Floats, Ints, side_by_side
from selcox._util.columns import least_squares, standardize
from selcox._util.matrix import Matrix, sum_rows
from selcox.cox.blocks import gram
from selcox.design.design import Design
from selcox.selection.exposure_sample import (
    exposure_sample,
    exposure_strata,
)


def products_within(columns: Matrix, shares: Floats, strata: Ints | None) -> Floats:
    """Return the covariances of centred columns within strata; the shares sum to 1."""
    products = gram(columns, shares)
    if strata is not None and strata.any():
        roots = shares / np.sqrt(np.bincount(strata, shares))[strata]
        each = sparse.csr_array((roots, (strata, np.arange(len(strata)))))
        sums = sum_rows(each, columns)
        products -= sums.T @ sums
    return products


def regress_exposure(design: Design) -> tuple[Floats, Floats, Floats]:
    """Regress each exposure column on the subjects' covariates, within strata.

    Returns the coefficients in standard units, the share of each exposure column's
    variance that they explain, and the standard deviations of all columns.
    """
    k, matrix = design.n_exposure_columns, design.matrix
    rows, shares, exposure = exposure_sample(design, design.exposure)
    shares = shares * (1.0 if design.weights is None else design.weights[rows])
    shares /= shares.sum()
    if design.subjects.split:
        matrix = side_by_side([exposure, matrix[:, k:][rows]])
    columns, spread = standardize(matrix, shares)
    strata = exposure_strata(design)
    products = products_within(
        columns, shares, None if strata is None else strata[rows]
    )
    coefs = least_squares(products[k:, k:], products[k:, :k])
    explained = np.sum(coefs * products[k:, :k], axis=0)
    return coefs, explained / np.maximum(np.diag(products)[:k], 1e-300), spread
