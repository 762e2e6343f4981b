"""Names for the array types, and helpers that take dense and sparse arrays alike."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def dense(values: Any) -> Floats:
    """Fill in a scipy sparse array; return any other as it is."""
    return values.toarray() if sparse.issparse(values) else values


def column_major(matrix: Any) -> Any:
    """Return a matrix of the same kind, dense or sparse, stored column by column."""
    if sparse.issparse(matrix):
        return sparse.csc_array(matrix)
    return np.asfortranarray(matrix)


def side_by_side(blocks: list[Any]) -> Any:
    """Join the columns of matrices; the result is sparse if any of them is."""
    if any(map(sparse.issparse, blocks)):
        return column_major(sparse.hstack([sparse.csc_array(b) for b in blocks]))
    return column_major(np.hstack(blocks))


def orthonormalizing(products: Floats, least: float = 1e-9) -> Floats:
    """Return what makes columns orthonormal, from their products with each other.

    Combinations whose squared length is at most `least` are left out.
    """
    squares, vectors = np.linalg.eigh(products)
    return vectors[:, squares > least] / np.sqrt(squares[squares > least])


def orthonormal(columns: Floats) -> Floats:
    """Return a basis of what the columns span."""
    lengths = np.linalg.norm(columns, axis=0)
    real = lengths > 1e-10 * lengths.max(initial=0.0)
    columns = columns[:, real] / lengths[real]
    return columns @ orthonormalizing(columns.T @ columns)


def beyond(columns: Floats, basis: Floats) -> Floats:
    """Return the part of the columns that an orthonormal basis does not span."""
    return columns - basis @ (basis.T @ columns)
