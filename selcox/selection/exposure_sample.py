"""Regress the exposure on covariates: on which rows, and by least squares."""

import numpy as np
from scipy import sparse

from selcox._util.arrays import Floats, Ints, side_by_side
from selcox._util.columns import least_squares, standardize
from selcox._util.matrix import Matrix, sum_rows
from selcox.cox.blocks import gram
from selcox.cox.units import cross
from selcox.coxph.estimate import design_likelihood
from selcox.design.design import Design
from selcox.design.subjects import Subjects


def exposure_strata(design: Design) -> Ints | None:
    """Return the groups within which exposures are compared: strata and periods."""
    strata = None if design.strata is None else design.strata.codes
    period = design.piece_period
    if strata is None or period is None:
        return period if strata is None else strata
    return cross(strata, period)


def _members(design: Design) -> Subjects:
    """Return the subjects, who count anew in each period that they enter."""
    if (period := design.piece_period) is None:
        return design.subjects
    codes = cross(design.subjects.codes, period)
    return Subjects.of(codes, design.outcome.start, design.outcome.stop)


def exposure_changes(design: Design) -> bool:
    """Tell whether the exposure changes during follow-up, other than by period."""
    return design.subjects.split and _members(design).changes(design.exposure)


def exposure_sample(design: Design, values: Floats) -> tuple[Ints, Floats, Floats]:
    """Return rows, their shares of their subjects, and their (n, k) exposure values.

    A baseline exposure is read from each subject's first row. One that changes is
    compared with the mean of those at risk at the same time. Without that, the frail
    would not look more exposed, since they also leave before many others start.
    """
    subjects = _members(design)
    if not subjects.changes(design.exposure):
        return subjects.first, np.ones(len(subjects)), values[subjects.first]
    point = design_likelihood(design, "breslow").at(np.zeros(len(values)))
    # Time runs on the scale of the cumulative hazard, and each subject weighs 1.
    time, rows = point.expected, np.flatnonzero(point.expected > 0)
    shares = time[rows] / np.bincount(subjects.codes, time)[subjects.codes[rows]]
    means = point.integrate(point.means(values))[rows] / time[rows, None]
    return rows, shares, values[rows] - means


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
