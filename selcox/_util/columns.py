"""Standardize columns, make them orthonormal, and regress on them."""

from typing import Any

import numpy as np
from scipy import sparse

from selcox._util.arrays import Floats, Ints
from selcox._util.matrix import Sparse

# A spread this small beside the mean is rounding alone.
_CONSTANT = 1e-14


def standardize(
    matrix: Any, shares: Floats | None = None, overwrite: bool = False
) -> tuple[Any, Floats]:
    """Return columns with mean 0 and variance 1, and their standard deviations.

    A constant column becomes 0, and a scipy sparse matrix becomes a `Sparse`. The (n,)
    shares of the rows sum to 1, and are equal by default.
    """
    n = matrix.shape[0]
    shares = np.full(n, 1 / n) if shares is None else shares
    if sparse.issparse(matrix):
        return _standardize_sparse(sparse.csc_array(matrix), shares)
    means = shares @ matrix
    columns = np.subtract(matrix, means, out=matrix if overwrite else None)
    spread = np.sqrt(np.einsum("i,ij,ij->j", shares, columns, columns))
    columns /= np.where(spread > _CONSTANT * np.abs(means), spread, np.inf)
    return columns, spread


def _standardize_sparse(columns: Any, shares: Floats) -> tuple[Sparse, Floats]:
    n, p = columns.shape
    means = shares @ columns
    # A mostly filled column may have a mean far above its spread. Centring it now
    # saves the digits that centring in `mix` would lose.
    filled = shares @ (columns != 0) > 0.5
    ones = sparse.csc_array(np.ones((n, 1)))
    columns = columns - ones @ sparse.csc_array((means * filled)[None])
    rest = shares @ columns
    spread = np.sqrt(np.maximum(shares @ columns.power(2) - rest**2, 0.0))
    factors = 1 / np.where(spread > _CONSTANT * np.abs(means), spread, np.inf)
    columns.data *= np.repeat(factors, np.diff(columns.indptr))
    stored = sparse.csr_array(sparse.hstack([columns, ones], format="csc"))
    mix = sparse.vstack([sparse.identity(p), sparse.csr_array(-(rest * factors)[None])])
    return Sparse(stored, sparse.csc_array(mix)), spread


class StratumMeans:
    """Call it to give each row the weighted means of its stratum.

    Attributes
    ----------
    averaging : (strata, n) array or csr_array
    """

    def __init__(self, strata: Ints, weights: Floats) -> None:
        self._strata, shares = strata, weights / np.bincount(strata, weights)[strata]
        self.averaging: Any = shares[None]
        if strata.any():
            self.averaging = sparse.csr_array(
                (shares, (strata, np.arange(len(shares))))
            )

    def __call__(self, values: Floats) -> Floats:
        means = self.averaging @ values
        return means[self._strata] if len(means) > 1 else means


def orthonormalizing(
    products: Floats, least: float = 1e-9, pad: bool = False
) -> Floats:
    """Return what makes columns orthonormal, from their products with each other.

    Combinations whose squared length is at most `least` are left out; with `pad` they
    become columns of zeros, and `products` may be a stack. The longest combination
    comes last.
    """
    squares, vectors = np.linalg.eigh(products)
    turn = vectors / np.sqrt(np.where(squares > least, squares, np.inf))[..., None, :]
    return turn if pad else turn[:, squares > least]


def orthonormal(columns: Floats) -> Floats:
    """Return a basis of what the columns span."""
    lengths = np.linalg.norm(columns, axis=0)
    real = lengths > 1e-10 * lengths.max(initial=0.0)
    columns = columns[:, real] / lengths[real]
    return columns @ orthonormalizing(columns.T @ columns)


def beyond(columns: Floats, basis: Floats) -> Floats:
    """Return the part of the columns that an orthonormal basis does not span."""
    fitted = (columns.T @ basis @ basis.T).T
    return np.subtract(columns, fitted, out=fitted)


def least_squares(products: Floats, with_responses: Floats) -> Floats:
    """Return the shortest coefficients that fit best, for columns in standard units.

    `products` are the columns' with each other, and `with_responses` those with the
    responses.
    """
    turn = orthonormalizing(products, 1e-10)
    return turn @ (turn.T @ with_responses)
