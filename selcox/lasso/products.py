"""The two matrix products of an iteration, in single precision if the matrix is."""

import numpy as np

from selcox._util.arrays import Floats

# Sums in single precision run over this many rows at most, so their error stays small.
_BLOCK = 32_768


def predict(matrix: Floats, coefs: Floats, out: Floats) -> None:
    """Write the (n, fits) predictors of (fits, p) coefficients."""
    if matrix.dtype == coefs.dtype:
        np.matmul(matrix, coefs.T, out=out)
        return
    with np.errstate(over="ignore", invalid="ignore"):  # a diverging fit falls back
        rounded = coefs.T.astype(matrix.dtype)
        for begin in range(0, len(matrix), _BLOCK):
            out[begin : begin + _BLOCK] = matrix[begin : begin + _BLOCK] @ rounded


def gradients(matrix: Floats, slopes: Floats) -> Floats:
    """Return the (fits, p) gradients of (n, fits) slopes in the predictor."""
    if matrix.dtype == slopes.dtype:
        return slopes.T @ matrix
    total = np.zeros((slopes.shape[1], matrix.shape[1]))
    with np.errstate(over="ignore", invalid="ignore"):
        for begin in range(0, len(matrix), _BLOCK):
            rows = slice(begin, begin + _BLOCK)
            total += (matrix[rows].T @ slopes[rows].astype(matrix.dtype)).T
    return total
