"""Match the times that users ask for to those of the data."""

import numpy as np

from selcox._util.arrays import Floats

#: Times that differ by less than this share of their size are rounding errors.
ROUNDING = 1e-10


def as_observed(times: Floats, seen: Floats) -> Floats:
    """Replace each time by one of the ascending `seen`, if only rounding parts them."""
    if not len(seen):
        return times
    nearest = np.asarray(seen[np.searchsorted((seen[1:] + seen[:-1]) / 2, times)])
    gaps = np.abs(nearest - times)
    same = np.array(gaps <= ROUNDING * seen.mean())
    # Stata stores 0.3 in single precision, where it still prints as 0.3.
    close = ~same & (gaps <= 1e-7 * nearest)
    with np.errstate(over="ignore"):
        single = nearest[close].astype(np.float32)
    printed = single.astype(str).astype(float)
    same[close] = (single == nearest[close]) & np.isclose(
        printed, times[close], ROUNDING, 0
    )
    return np.where(same, nearest, times)
