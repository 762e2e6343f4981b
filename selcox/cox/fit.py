"""The unpenalized Cox fit, by Newton's method on orthonormal columns."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from selcox._util.arrays import Bools, Floats, Ints
from selcox._util.columns import standardize
from selcox._util.matrix import Matrix, Sparse, mix_columns
from selcox.cox.blocks import gram, row_blocks
from selcox.cox.likelihood import Evaluation, Likelihood

# A column is aliased if the earlier ones leave less than this share of its length,
# or of the information that a column of its spread would usually carry.
_LENGTH_TOLERANCE = 1e-8
_INFORMATION_TOLERANCE = 1e-11
# If the earlier columns leave more than this share of each, cross-products suffice.
_CLEARLY_INDEPENDENT = 0.03
_LOGLIKE_TOLERANCE = 1e-10
_MAX_HALVINGS = 40


@dataclass(frozen=True)
class Basis:
    """The k estimable columns of a matrix, centred and made orthonormal.

    Attributes
    ----------
    columns : (k,) int array
        The estimable columns. Each other one is determined, within the risk sets,
        by columns before it.
    matrix : (n, k) array or Sparse
        Equal to ``(original[:, columns] - means) @ transform``, with variance 1.
    transform : (k, k) array
        Also takes coefficients of `matrix` to coefficients of the original columns.
    spread : (k,) array
        Standard deviations of the original columns.
    """

    columns: Ints
    matrix: Any
    transform: Floats
    spread: Floats


@dataclass(frozen=True)
class CoxFit:
    """A maximum of the partial likelihood.

    Attributes
    ----------
    basis : Basis
    params : (k,) array
        Coefficients of ``basis.columns`` in their original units.
    evaluation : Evaluation
        The likelihood there, with centred columns.
    inverse_information : (k, k) array
        For the columns of ``basis.matrix``.
    converged : bool
    infinite : (k,) bool array
        Coefficients that still grew after the likelihood had stopped rising.
    whole : CoxFit or None
        Set by `first_alone`.
    """

    basis: Basis
    params: Floats
    evaluation: Evaluation
    inverse_information: Floats
    converged: bool
    infinite: Bools
    whole: "CoxFit | None" = None

    def first_alone(self) -> "CoxFit":
        """Return a fit of one column that has the variances of the first coefficient.

        That column is the first less what the others explain. It saves the work of
        the others' covariances.
        """
        direction = self.inverse_information @ self.basis.transform[0]
        variance = self.basis.transform[:1] @ direction
        column = self.basis.matrix @ (direction / np.sqrt(variance))
        basis = Basis(
            self.basis.columns[:1],
            column[:, None],
            np.sqrt(variance)[None],
            self.basis.spread[:1],
        )
        return replace(
            self,
            basis=basis,
            params=self.params[:1],
            inverse_information=np.ones((1, 1)),
            infinite=self.infinite[:1],
            whole=self,
        )


def find_basis(
    likelihood: Likelihood, matrix: Any, columns: Ints | None = None
) -> Basis:
    """Drop the aliased columns of an (n, p) matrix and orthonormalize the rest.

    The matrix is an array, a csc_array, or a `Sparse` in standard units. With
    `columns`, only those are looked at, in the order given.
    """
    n = matrix.shape[0]
    columns = np.arange(matrix.shape[1]) if columns is None else columns
    work, spread = _standardized(matrix, columns)
    triangle, failed = np.empty((0, 0)), 0
    if len(columns):
        triangle, failed = lapack.dpotrf(gram(work, np.full(n, 1 / n)))
    kept = np.arange(len(columns))
    if failed or not (np.diag(triangle) > _CLEARLY_INDEPENDENT).all():
        kept, triangle = _independent(_triangle(work) / np.sqrt(n), _LENGTH_TOLERANCE)
    inverse = _invert_triangle(triangle)
    if isinstance(work, Sparse):
        work = mix_columns(work[:, kept], inverse)
    else:
        for rows in row_blocks(work):
            work[rows, : len(kept)] = _take(work[rows], kept) @ inverse
        work = np.ascontiguousarray(work[:, : len(kept)])
    columns, spread = columns[kept], spread[kept]

    # Strata and risk sets can take away what variation a column has among all rows.
    information = likelihood.at(np.zeros(n)).information(work)
    values, vectors = np.linalg.eigh(information / likelihood.event_weights.sum())
    informative = values > _INFORMATION_TOLERANCE
    if not informative.all():
        root = vectors[:, informative].T @ triangle
        kept = _independent(root, np.sqrt(_INFORMATION_TOLERANCE))[0]
        if len(kept) < len(columns):
            del work
            return find_basis(likelihood, matrix, columns[kept])
    return Basis(columns, work, inverse / spread[:, None], spread)


def fit_cox(
    likelihood: Likelihood,
    basis: Basis,
    offset: Floats | None = None,
    max_iterations: int = 60,
) -> CoxFit:
    """Maximize the partial likelihood, starting from zero and halving bad steps.

    Towards an infinite coefficient, each Newton step moves it by 1 and gains 1/e of the
    step before. The fit notices that ratio, and takes the remaining steps at once if
    that raises the likelihood.
    """
    matrix = basis.matrix
    offset = np.zeros(len(matrix)) if offset is None else offset
    params = np.zeros(matrix.shape[1])
    point = likelihood.at(offset)
    inverse = _invert_information(point.information(matrix))
    # In units of events, so that the size of the weights does not matter.
    tolerance = _LOGLIKE_TOLERANCE * likelihood.event_weights.sum()
    converged, gain = False, np.inf
    for _ in range(max_iterations):
        score = point.score(matrix)
        step = inverse @ score
        gain_before, gain = gain, float(score @ step)
        converged = bool(gain <= tolerance)
        # Where the likelihood is flat the step is huge, and needs more halvings.
        doublings = np.frexp(np.abs(step).max(initial=1.0))[1]
        for halvings in range(_MAX_HALVINGS + doublings):
            trial = params + np.ldexp(step, -halvings)
            candidate = likelihood.at(matrix @ trial + offset)
            if candidate.loglike >= point.loglike - tolerance:
                break
        else:
            break
        # Towards infinity each step gains 1/e of the last, for dozens of steps. Try
        # to take at once those that lead to the tolerance.
        if abs(gain / gain_before * np.e - 1) < 0.05 and gain > 100 * tolerance:
            far = params + step * np.floor(np.log(gain / tolerance) - 1)
            leap = likelihood.at(matrix @ far + offset)
            if leap.loglike > candidate.loglike:
                trial, candidate = far, leap
        params, point = trial, candidate
        inverse = _invert_information(point.information(matrix))
        if converged:
            break
    # At a finite maximum the next step vanishes; towards infinity it keeps its size.
    drift = basis.transform @ (inverse @ point.score(matrix)) * basis.spread
    threshold = max(1e-4, 1e-3 * np.abs(drift).max(initial=0.0))
    infinite = converged & (np.abs(drift) > threshold)
    return CoxFit(basis, basis.transform @ params, point, inverse, converged, infinite)


def fit_at(
    likelihood: Likelihood, basis: Basis, params: Floats, predictor: Floats
) -> CoxFit:
    """Describe known coefficients of a basis's columns as a fit, with none infinite."""
    point = likelihood.at(predictor)
    inverse = _invert_information(point.information(basis.matrix))
    return CoxFit(basis, params, point, inverse, True, np.zeros(len(params), bool))


def _standardized(matrix: Any, columns: Ints) -> tuple[Matrix, Floats]:
    """Return a centred and scaled copy of some columns, and their spread."""
    n = matrix.shape[0]
    if isinstance(matrix, Sparse):
        return matrix[:, columns], np.ones(len(columns))
    if sparse.issparse(matrix):
        return standardize(matrix[:, columns])
    # The one copy of the matrix, which every later step changes in place.
    work = np.empty((n, len(columns)))
    for rows in row_blocks(matrix):
        work[rows] = matrix[rows, columns]
    return standardize(work, overwrite=True)


def _take(matrix: Floats, columns: Ints) -> Floats:
    return matrix if len(columns) == matrix.shape[1] else matrix[:, columns]


def _triangle(matrix: Matrix) -> Floats:
    """Return R of the QR decomposition, taking tall matrices a block at a time."""
    block = max(2048, 8 * matrix.shape[1])
    triangle: Any = matrix[:0]
    for begin in range(0, len(matrix), block):
        stacked = np.vstack([triangle, matrix[begin : begin + block]])
        triangle = np.linalg.qr(stacked, mode="r")
    return triangle


def _independent(root: Floats, tolerance: float) -> tuple[Ints, Floats]:
    """Return the columns that add to those before them, and their triangular factor."""
    columns = np.arange(root.shape[1])
    while True:
        triangle = _triangle(root[:, columns])
        weak = np.flatnonzero(np.abs(np.diag(triangle)) <= tolerance)
        if not len(weak):
            rank = min(triangle.shape)
            return columns[:rank], triangle[:rank, :rank]
        columns = np.delete(columns, weak[0])


def _invert_triangle(triangle: Floats) -> Floats:
    return lapack.dtrtri(triangle)[0] if len(triangle) else triangle


def _invert_information(information: Floats) -> Floats:
    if not len(information):
        return information
    triangle, failed = lapack.dpotrf(information)
    if not failed:
        root = _invert_triangle(triangle)
        return root @ root.T
    # Rounding has swamped the direction of a coefficient on its way to infinity.
    values, vectors = np.linalg.eigh(information)
    return (vectors / np.maximum(values, 1e-14 * max(values[-1], 1.0))) @ vectors.T
