"""exp and log of whole arrays, to 14 digits, in loops that LLVM vectorizes.

numpy's own are scalar on processors without AVX-512, and would take half the time of
a Cox path. Both take flat arrays, which may not overlap.
"""

import numpy as np

from selcox._util.arrays import Floats
from selcox._util.jit import kernel

_LOG_2 = 0.6931471805599453
_LOG_2_HEAD, _LOG_2_TAIL = 0.6931471803691238, 1.9082149292705877e-10
# Adding this leaves the nearest integer in the low bits of a float.
_ROUNDER = 1.5 * 2.0**52
_ROUNDER_BITS = 0x4338000000000000
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD


@kernel
def exp(values: Floats, out: Floats) -> None:
    """Write exp of the values, which are first clipped to +-300."""
    for i in range(len(values)):
        x = values[i]
        x = 300.0 if x > 300.0 else x
        x = -300.0 if x < -300.0 else x
        shifted = x * (1 / _LOG_2) + _ROUNDER
        doublings = shifted - _ROUNDER
        r = x - doublings * _LOG_2_HEAD - doublings * _LOG_2_TAIL
        series = 1 / 362880 + r * (1 / 3628800 + r * (1 / 39916800))
        series = 1 / 720 + r * (1 / 5040 + r * (1 / 40320 + r * series))
        series = 1 / 6 + r * (1 / 24 + r * (1 / 120 + r * series))
        series = 1.0 + r * (1.0 + r * (0.5 + r * series))
        power = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52)
        out[i] = series * power.view(np.float64)


@kernel
def log(values: Floats, out: Floats) -> None:
    """Write log of the values, which must be positive and not subnormal."""
    for i in range(len(values)):
        bits = np.float64(values[i]).view(np.int64)
        doublings = (bits - _ROOT_HALF_BITS) >> 52
        x = np.int64(bits - (doublings << 52)).view(np.float64)
        s = (x - 1.0) / (x + 1.0)
        r = s * s
        series = 1 / 11 + r * (1 / 13 + r * (1 / 15 + r * (1 / 17)))
        series = 1 + r * (1 / 3 + r * (1 / 5 + r * (1 / 7 + r * (1 / 9 + r * series))))
        whole = np.int64(doublings + _ROUNDER_BITS).view(np.float64) - _ROUNDER
        out[i] = whole * _LOG_2 + 2 * s * series
