"""The two matrix products of an iteration, in the precision of their operands."""

from typing import Any

import numpy as np

from selcox._util.arrays import Floats, Ints
from selcox.cox.blocks import cut, map_blocks

# The work that one thread takes at a time.
_BLOCK_CELLS = 2**18
_SHORTEST_BLOCK = 512


def in_single_precision(matrix: Floats) -> Any:
    """Return a copy in the layout that the products read fastest."""
    n, p = matrix.shape
    if p > n:
        return matrix.astype(np.float32, order="F")
    copy = np.empty((n, p), np.float32)
    for rows in cut(n, 512):
        copy[rows] = matrix[rows]
    return copy


def take_columns(matrix: Floats, columns: Ints) -> Floats:
    """Return a copy of some columns, in the same layout."""
    if matrix.flags.c_contiguous:
        return matrix.take(columns, axis=1)
    return matrix.T[columns].T


def predict(matrix: Floats, coefs: Floats, out: Floats) -> None:
    """Write the (n, fits) predictors of (p, fits) coefficients."""
    _product(matrix, coefs, out)


def gradients(matrix: Floats, slopes: Floats) -> Floats:
    """Return the (p, fits) gradients of (n, fits) slopes in the predictor."""
    out = np.empty((matrix.shape[1], slopes.shape[1]), slopes.dtype)
    _product(matrix.T, slopes, out)
    return out


def _product(left: Floats, right: Floats, out: Floats) -> None:
    """Write ``left @ right``, cutting the longer side of `left` into blocks."""
    rows, terms = left.shape
    if left.size <= _BLOCK_CELLS:
        np.matmul(left, right, out=out)
    elif rows >= terms:
        map_blocks(
            lambda block: np.matmul(left[block], right, out=out[block]),
            cut(rows, max(_BLOCK_CELLS // terms, _SHORTEST_BLOCK)),
        )
    else:
        sums = map_blocks(
            lambda block: left[:, block] @ right[block],
            cut(terms, max(_BLOCK_CELLS // rows, _SHORTEST_BLOCK)),
        )
        out[:] = np.sum(sums, axis=0, dtype=np.float64)
