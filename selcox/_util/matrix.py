"""The matrix of the numerical layers: a numpy array, or a `Sparse` that acts like one.

Both kinds have ``shape``, ``size``, ``dtype`` and ``len``, and allow

- ``matrix @ dense`` and ``dense @ matrix``, which are dense;
- ``matrix[:, columns]``, which is of the same kind;
- ``matrix[rows]``, ``matrix[:, column]`` and ``np.asarray(matrix)``, which are dense.

`Sparse` is our own class because the solver needs products with a whole batch of
vectors, and centring within strata and risk sets. Its uses are these:

- The scaled design stores its columns and ones. ``mix`` centres them, and makes a
  factor's columns orthonormal. The final fit's basis is made in the same way.
- Centred within strata, it also stores the strata's means, which ``less`` subtracts.
- Schoenfeld residuals store the event rows, then risk-weighted sums of the rows that
  share a span of time. ``less`` accumulates those to each event's risk-set mean.

A column that is over half non-zero is stored centred, since its mean may be far above
its spread. A term of several columns is stored in full if it is over a quarter
non-zero, as a spline is, or if it is an interaction with a factor or the exposure.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from selcox._util.arrays import Floats, Ints, dense
from selcox._util.jit import kernel

# A larger entry of `mix` means that columns nearly cancel.
_LARGEST_PLAIN_MIX = 300.0


@dataclass(frozen=True, eq=False)
class Sparse:
    """The (n, p) matrix ``(stored[:n] - less @ stored[n:]) @ mix``, never formed.

    Attributes
    ----------
    stored : (n + t, q) csr_array
        Usually the data's columns and a column of ones, with t = 0.
    mix : (q, p) csc_array or array
        Combines those columns, and so centres or orthonormalizes them.
    less : (n, t) linear operator or None
        Turns t stored sums of rows into the mean that each row loses, such as that of
        its stratum or risk set.
    """

    stored: Any
    mix: Any
    less: Any = None

    ndim = 2
    __array_ufunc__ = None  # makes numpy leave ``dense @ matrix`` to this class

    @property
    def shape(self) -> tuple[int, int]:
        rows = self.stored if self.less is None else self.less
        return rows.shape[0], self.mix.shape[1]

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def dtype(self) -> Any:
        return self.stored.dtype

    def __len__(self) -> int:
        return self.shape[0]

    def __matmul__(self, coefs: Floats) -> Floats:
        return self.from_stored_rows(self.stored @ (self.mix @ coefs))

    def __rmatmul__(self, values: Floats) -> Floats:
        return (self.mix.T @ (self.stored.T @ self.to_stored_rows(values.T))).T

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, tuple):
            if self.less is not None:
                return np.asarray(self)[key]
            return dense(self.stored[key] @ self.mix)
        rows, columns = key
        if rows != slice(None):
            raise IndexError("Take rows or columns, not both at once.")
        if isinstance(columns, int | np.integer):
            return self @ np.eye(1, self.shape[1], int(columns))[0]
        mix = self.mix[:, columns]
        if not sparse.issparse(mix):
            return replace(self, mix=mix)
        used = np.unique(mix.indices)
        return Sparse(self.stored[:, used], mix[used], self.less)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Floats:
        return np.asarray(self.from_stored_rows(self.stored @ dense(self.mix)), dtype)

    def __array_function__(self, function: Any, _: Any, args: Any, kwargs: Any) -> Any:
        if function is np.dot:  # as statsmodels' elastic net multiplies
            return args[0] @ args[1]
        return function.__wrapped__(*args, **kwargs)

    def from_stored_rows(self, values: Floats) -> Floats:
        """Take values for the n + t stored rows to the matrix's n rows."""
        if self.less is None:
            return values
        return values[: len(self)] - self.less @ values[len(self) :]

    def to_stored_rows(self, values: Floats) -> Floats:
        """Apply the transpose of `from_stored_rows`."""
        if self.less is None:
            return values
        return np.concatenate([values, -(self.less.T @ values)], dtype=values.dtype)

    def squared(self) -> "Sparse":
        """Return about the squares of the cells: the parts are squared one by one."""
        return Sparse(self.stored[: len(self)].power(2), self.mix * self.mix)

    @property
    def is_plain(self) -> bool:
        """Whether one may sum the stored rows first and mix last, losing no digits."""
        entries = self.mix.data if sparse.issparse(self.mix) else self.mix
        return self.less is None and np.abs(entries).max(initial=0) < _LARGEST_PLAIN_MIX

    def gram(self, weights: Floats) -> Floats:
        """Return ``matrix.T @ diag(weights) @ matrix``, if `is_plain`."""
        stored, half = self.stored, np.zeros((self.stored.shape[1],) * 2)
        weights = np.array(weights, float)
        _add_products(stored.indptr, stored.indices, stored.data, weights, half)
        half = half.astype(self.dtype, copy=False)
        half = (self.mix.T @ half).T.copy()
        half = self.mix.T @ half
        return half + half.T


Matrix = Floats | Sparse


def mix_columns(matrix: Matrix, mix: Any) -> Matrix:
    """Return ``matrix @ mix`` in the matrix's kind; a dense one is column-major."""
    if isinstance(matrix, Sparse):
        return replace(matrix, mix=matrix.mix @ mix)
    return (mix.T @ matrix.T).T


def sum_rows(weights: Any, matrix: Matrix) -> Floats:
    """Return the dense product of sparse (m, n) weights and a dense or plain matrix."""
    if isinstance(matrix, Sparse):
        return np.ascontiguousarray(dense(weights @ matrix.stored) @ matrix.mix)
    return weights @ matrix


def take_columns(matrix: Matrix, columns: Ints) -> Matrix:
    """Return a copy of some columns; a dense one keeps its layout."""
    if isinstance(matrix, Sparse):
        return matrix[:, columns]
    if matrix.flags.c_contiguous:
        return matrix.take(columns, axis=1)
    return matrix.T[columns].T


def take_rows(matrix: Matrix, rows: Ints) -> Matrix:
    """Return a copy of some rows of a column-major matrix, or of a plain sparse one."""
    if isinstance(matrix, Sparse):
        return Sparse(matrix.stored[rows], matrix.mix)
    return matrix.T.take(rows, axis=1).T


def row_products(matrix: Any, values: Floats) -> Any:
    """Multiply each column by each of (n, j) values in turn, in the matrix's kind.

    The matrix is an array, a csc_array or a plain `Sparse`.
    """
    (n, p), j = matrix.shape, values.shape[1]
    if isinstance(matrix, np.ndarray):
        return (matrix.T[:, None] * values.T).reshape(p * j, n).T
    in_turn = np.arange(p * j).reshape(j, p).T.ravel()
    stored = matrix.stored if isinstance(matrix, Sparse) else matrix
    products = sparse.hstack([sparse.diags(own) @ stored for own in values.T])
    if not isinstance(matrix, Sparse):
        return sparse.csc_array(products)[:, in_turn]
    mix = sparse.csc_array(sparse.block_diag([matrix.mix] * j))
    return Sparse(sparse.csr_array(products), mix[:, in_turn])


def joined_columns(blocks: list[Any]) -> Matrix:
    """Set dense matrices side by side, column-major; or plain sparse ones."""
    if not isinstance(blocks[0], Sparse):
        return np.vstack([block.T for block in blocks]).T
    stored = sparse.csr_array(sparse.hstack([block.stored for block in blocks]))
    return Sparse(stored, sparse.csc_array(sparse.block_diag([b.mix for b in blocks])))


def in_single_precision(matrix: Matrix) -> Any:
    """Return a rounded copy, in the layout that products with it read fastest."""
    if isinstance(matrix, Sparse):
        old = matrix.stored
        parts = old.data.astype(np.float32), old.indices, old.indptr
        stored = sparse.csr_array(parts, old.shape)
        return Sparse(stored, matrix.mix.astype(np.float32), matrix.less)
    n, p = matrix.shape
    if p > n:
        return matrix.astype(np.float32, order="F")
    copy = np.empty((n, p), np.float32)
    for begin in range(0, n, 512):  # a block is transposed within the cache
        copy[begin : begin + 512] = matrix[begin : begin + 512]
    return copy


@kernel
def _add_products(
    starts: Ints, columns: Ints, values: Floats, weights: Floats, half: Floats
) -> None:
    """Add each pair of a row's entries once, so that the sum is ``half + half.T``."""
    for row in range(len(weights)):
        for a in range(starts[row], starts[row + 1]):
            i, weighted = np.uint64(columns[a]), weights[row] * values[a]
            half[i, i] += weighted * values[a] / 2
            for b in range(np.uint64(a + 1), np.uint64(starts[row + 1])):
                half[i, np.uint64(columns[b])] += weighted * values[b]
