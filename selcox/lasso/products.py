"""The two matrix products of an iteration, in the precision of their operands."""

import numpy as np

from selcox._util.arrays import Floats, Ints
from selcox._util.jit import kernel
from selcox._util.matrix import Matrix, Sparse
from selcox.cox.blocks import cut, map_blocks
from selcox.lasso.simd import LANES, aligned_zeros, load, rounded, store, zeros

# The work that one thread takes at a time.
_BLOCK_CELLS = 2**18
_SHORTEST_BLOCK = 512
_SPARSE_BLOCK = 32_768
_Entries = tuple[Ints, Ints, Floats]  # of a csr_array: row starts, columns, values


def predict(matrix: Matrix, coefs: Floats, out: Floats) -> None:
    """Write the (n, fits) predictors of (p, fits) coefficients."""
    if not isinstance(matrix, Sparse):
        _dense_product(matrix, coefs, out)
        return
    stored, width = matrix.stored, out.shape[1]
    entries = stored.indptr, stored.indices, stored.data
    mixed = aligned_zeros(stored.shape[1], width, out.dtype)
    mixed[:] = matrix.mix @ coefs
    sums = out if matrix.less is None else np.empty((stored.shape[0], width), out.dtype)
    map_blocks(
        lambda rows: _gather(entries, rows.start, rows.stop, mixed, sums),
        cut(len(sums), _SPARSE_BLOCK),
    )
    if sums is not out:
        out[:] = matrix.from_stored_rows(sums)


def gradients(matrix: Matrix, slopes: Floats) -> Floats:
    """Return the (p, fits) gradients of (n, fits) slopes in the predictor."""
    out = np.empty((matrix.shape[1], slopes.shape[1]), slopes.dtype)
    if not isinstance(matrix, Sparse):
        _dense_product(matrix.T, slopes, out)
        return out
    stored, slopes = matrix.stored, matrix.to_stored_rows(slopes)
    entries = stored.indptr, stored.indices, stored.data

    def partial_sum(rows: slice) -> Floats:
        # Many slopes are equal, so in single precision their errors would add up.
        sums = aligned_zeros(stored.shape[1], slopes.shape[1], np.float64)
        _scatter(entries, rows.start, rows.stop, slopes, sums)
        return sums

    sums = map_blocks(partial_sum, cut(len(slopes), _SPARSE_BLOCK))
    out[:] = matrix.mix.T @ sum(sums[1:], sums[0])
    return out


def _dense_product(left: Floats, right: Floats, out: Floats) -> None:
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
            lambda block: right[block].T @ left[:, block].T,  # BLAS is faster this way
            cut(terms, max(_BLOCK_CELLS // rows, _SHORTEST_BLOCK)),
        )
        out[:] = sum(sums, np.zeros(out.T.shape)).T


@kernel
def _gather(
    entries: _Entries, begin: int, end: int, coefs: Floats, out: Floats
) -> None:
    """Write some rows of a sparse matrix times the coefficients."""
    starts, columns, values = entries
    for lane in range(0, out.shape[1], LANES):
        for row in range(begin, end):
            total = zeros(out)
            for i in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                total += load(coefs, columns[i], lane) * values[i]
            store(out, row, lane, total)


@kernel
def _scatter(
    entries: _Entries, begin: int, end: int, slopes: Floats, out: Floats
) -> None:
    """Add the transpose of some rows of a sparse matrix times their slopes."""
    starts, columns, values = entries
    for lane in range(0, out.shape[1], LANES):
        for row in range(begin, end):
            slope = rounded(load(slopes, row, lane), out)
            for i in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                column = columns[i]
                store(out, column, lane, load(out, column, lane) + slope * values[i])
