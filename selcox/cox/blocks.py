"""Work through a large matrix in blocks, which idle threads may share.

The blocks depend on the matrix's shape alone, and their results are combined in
order. So the number of threads changes no digit.
"""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any, TypeVar

import numpy as np

from selcox._util.arrays import Floats
from selcox._util.matrix import Matrix, Sparse

_Result = TypeVar("_Result")
FEW_CELLS = 2**20  # a temporary of this size does no harm
_CACHED_ROWS = 2048
_team = threading.local()


def join_team(pool: Executor, size: int) -> None:
    """Let the calling thread offer its blocks to the other threads of its pool."""
    _team.pool, _team.others = pool, size - 1


def map_blocks(
    function: Callable[[slice], _Result], blocks: Sequence[slice]
) -> list[_Result]:
    """Return the function's result for each block."""
    others = min(getattr(_team, "others", 0), len(blocks) - 1)
    if others < 1:
        return [function(block) for block in blocks]
    results: list[Any] = [None] * len(blocks)
    waiting, lock = iter(range(len(blocks))), threading.Lock()
    errors: Any = np.geterr()  # each thread has settings of its own

    def work() -> None:
        while True:
            with lock:
                position = next(waiting, None)
            if position is None:
                return
            with np.errstate(**errors):
                results[position] = function(blocks[position])

    offers = [_team.pool.submit(work) for _ in range(others)]
    work()
    for offer in offers:
        # Never wait for a thread that is still busy with a lasso of its own.
        if not offer.cancel():
            offer.result()
    return results


def cut(length: int, step: int) -> list[slice]:
    """Cut a range into blocks of `step`."""
    return [slice(begin, min(begin + step, length)) for begin in range(0, length, step)]


def column_blocks(matrix: Matrix) -> list[slice]:
    """Cut the columns into blocks, so that temporaries of a large matrix stay small."""
    n, k = matrix.shape
    return cut(k, max(FEW_CELLS // n, k // 25, 3))


def row_blocks(matrix: Matrix) -> list[slice]:
    """Cut the rows into blocks that fit in the processor's cache."""
    return cut(matrix.shape[0], _CACHED_ROWS)


def quadratic_form(matrix: Matrix, operator: Callable[[Floats], Floats]) -> Floats:
    """Return ``matrix.T @ operator(matrix)``, for a symmetric operator on columns."""
    blocks = map_blocks(
        lambda block: operator(np.asarray(matrix[:, block])).T @ matrix,
        column_blocks(matrix),
    )
    form = np.concatenate([np.empty((0, matrix.shape[1])), *blocks])
    return (form + form.T) / 2


def gram(matrix: Matrix, weights: Floats) -> Floats:
    """Return ``matrix.T @ diag(weights) @ matrix`` without a full-size temporary."""
    if isinstance(matrix, Sparse):
        if matrix.is_plain:
            return matrix.gram(weights)
        scales = weights.astype(matrix.dtype)[:, None]
        return quadratic_form(matrix, lambda columns: scales * columns)
    n, k = matrix.shape
    roots = np.sqrt(np.maximum(weights, 0.0)).astype(matrix.dtype, copy=False)[:, None]
    if n <= _CACHED_ROWS:
        block = matrix * roots
        return block.T @ block

    def partial_sum(rows: slice) -> Floats:
        total = np.zeros((k, k))
        for inner in row_blocks(matrix[rows]):
            block = matrix[rows][inner] * roots[rows][inner]
            total += block.T @ block
        return total

    # Blocks are long enough for the partial sums to take less room than the matrix.
    sums = map_blocks(partial_sum, cut(n, max(2 * _CACHED_ROWS, 16 * k)))
    return sum(sums[1:], sums[0])
