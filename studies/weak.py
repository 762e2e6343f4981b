"""Many confounders that are each too weak for a lasso, among even more candidates."""

from functools import partial

import numpy as np
import pandas as pd

from studies.runs import PLAIN, Random, Trial, summarize


def many_weak(
    random: Random, n: int, p: int, count: int, related: bool, log_hr: float = 0.0
) -> Trial:
    """Of p candidates, `count` confound equally.

    Related ones are like genes or a panel of tests: each has a third of its variance
    from ten factors that all share, and a third from a block of ten neighbours.
    """
    values = random.normal(size=(n, p))
    if related:
        values += random.normal(size=(n, 10)) @ random.normal(size=(10, p)) / 10**0.5
        values += random.normal(size=(n, p))[:, np.arange(p) // 10]
    sick = values[:, random.choice(p, count, replace=False)].sum(axis=1)
    sick /= sick.std()
    exposed = random.logistic(size=n) < sick
    time = random.exponential(np.exp(-0.7 * sick - log_hr * exposed))
    leaving = random.exponential(2, n)
    data = pd.DataFrame(values).add_prefix("x")
    data = data.assign(
        a=1 * exposed, time=np.minimum(time, leaving), status=time <= leaving
    )
    return Trial(PLAIN, data, log_hr=log_hr, risk=sick)


# Rows, candidates, confounders, whether they are related, and the log hazard ratio.
SETTINGS = {
    "8 among 300, 1,000 rows": (1000, 300, 8, False, 0.0),
    "100 among 300, 1,000 rows": (1000, 300, 100, False, 0.0),
    "60 among 280, 400 rows": (400, 280, 60, False, 0.0),
    "60 among 450, 300 rows": (300, 450, 60, False, 0.0),
    "60 among 450 related, 300 rows": (300, 450, 60, True, 0.0),
    "90 among 900, 300 rows": (300, 900, 90, False, 0.0),
    "150 among 1,500 related, 500 rows": (500, 1500, 150, True, 0.0),
    "8 among 250 related, 200 rows, hazard ratio 2": (200, 250, 8, True, np.log(2)),
}
DESIGNS = {
    name: partial(many_weak, n=n, p=p, count=count, related=related, log_hr=log_hr)
    for name, (n, p, count, related, log_hr) in SETTINGS.items()
}


def weak(n_jobs: int, runs: int = 200, seed: int = 0) -> pd.DataFrame:
    """Return how often the interval misses the truth, and the error of the estimate."""
    return summarize("weak", DESIGNS, ["default", "true"], runs, seed, n_jobs)
