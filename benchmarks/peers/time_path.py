"""Time one Cox lasso path with a Python peer, in the peer's own environment.

    python time_path.py PEER DATA PENALTY ...

DATA holds doubles: the numbers of rows, columns and sparse entries; time; status; then
either the scaled design column by column, or the entries' rows, columns and values.
Prints its version and the seconds on the given grid, then those on its default grid.
"""

import sys
import time
import warnings
from collections.abc import Callable
from importlib.metadata import version
from typing import Any

import numpy as np
from scipy import sparse

Fit = Callable[[np.ndarray | None], object]


def scikit_survival(t: np.ndarray, d: np.ndarray, x: Any) -> Fit:
    from sksurv.linear_model import CoxnetSurvivalAnalysis
    from sksurv.util import Surv

    y = Surv.from_arrays(d > 0, t)
    return lambda grid: CoxnetSurvivalAnalysis(l1_ratio=1.0, alphas=grid).fit(x, y)


def adelie(t: np.ndarray, d: np.ndarray, x: Any) -> Fit:
    import adelie as ad

    if sparse.issparse(x):
        x = ad.matrix.standardize(ad.matrix.sparse(x))

    def fit(grid: np.ndarray | None) -> object:
        glm = ad.glm.cox(start=np.zeros_like(t), stop=t, status=d, tie_method="breslow")
        return ad.grpnet(x, glm, lmda_path=grid, intercept=False, progress_bar=False)

    return fit


def read(path: str) -> tuple[np.ndarray, np.ndarray, Any]:
    numbers = np.fromfile(path)
    n, p, entries = numbers[:3].astype(int)
    t, d, rest = np.split(numbers[3:], [n, 2 * n])
    if not entries:
        return t, d, rest.reshape(p, n).T
    rows, columns, values = rest.reshape(3, -1)
    places = rows.astype(np.int32), columns.astype(np.int32)
    return t, d, sparse.csc_matrix((values, places), (n, p))


def seconds(fit: Fit, grid: np.ndarray | None) -> float:
    times: list[float] = []
    while sum(times) < 0.25:
        begin = time.perf_counter()
        fit(grid)
        times.append(time.perf_counter() - begin)
    return float(np.median(times))


def main(peer: str, path: str, *penalties: str) -> None:
    warnings.simplefilter("ignore")
    fit = globals()[peer.replace("-", "_")](*read(path))
    print(version(peer), seconds(fit, np.array(penalties, float)), flush=True)
    print(seconds(fit, None))


if __name__ == "__main__":
    main(*sys.argv[1:])
