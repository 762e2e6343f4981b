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
    shape = len(blocks[0]), sum(block.shape[1] for block in blocks)
    joined = np.empty(shape, np.result_type(*{x.dtype for x in blocks}), order="F")
    return np.concatenate(blocks, axis=1, out=joined)
