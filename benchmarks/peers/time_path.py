"""Time one Cox lasso path with a Python peer, in the peer's own environment.

    python time_path.py PEER DATA ROWS [PENALTY ...]

DATA holds doubles, column by column: time, status, then the scaled design. Without
penalties the peer uses its default grid. Prints seconds and the peer's version.
"""

import sys
import time
import warnings
from collections.abc import Callable
from importlib.metadata import version

import numpy as np

Fit = Callable[[], object]
Grid = np.ndarray | None


def scikit_survival(t: np.ndarray, d: np.ndarray, x: np.ndarray, grid: Grid) -> Fit:
    from sksurv.linear_model import CoxnetSurvivalAnalysis
    from sksurv.util import Surv

    y = Surv.from_arrays(d > 0, t)
    return lambda: CoxnetSurvivalAnalysis(l1_ratio=1.0, alphas=grid).fit(x, y)


def adelie(t: np.ndarray, d: np.ndarray, x: np.ndarray, grid: Grid) -> Fit:
    import adelie as ad

    def fit() -> object:
        glm = ad.glm.cox(start=np.zeros_like(t), stop=t, status=d, tie_method="breslow")
        return ad.grpnet(x, glm, lmda_path=grid, intercept=False, progress_bar=False)

    return fit


def statsmodels(t: np.ndarray, d: np.ndarray, x: np.ndarray, grid: Grid) -> Fit:
    from statsmodels.duration.hazard_regression import PHReg

    def fit() -> None:
        model, start = PHReg(t, x, d), None
        for penalty in grid:
            start = model.fit_regularized(alpha=penalty, start_params=start).params

    return fit


def main(peer: str, path: str, rows: str, *penalties: str) -> None:
    warnings.simplefilter("ignore")
    columns = np.fromfile(path).reshape(-1, int(rows))
    grid = np.array(penalties, float) if penalties else None
    fit = globals()[peer.replace("-", "_")](*columns[:2], columns[2:].T, grid)
    times: list[float] = []
    while sum(times) < 0.5:
        begin = time.perf_counter()
        fit()
        times.append(time.perf_counter() - begin)
    print(np.median(times), version(peer))


if __name__ == "__main__":
    main(*sys.argv[1:])
