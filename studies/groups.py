"""Hospitals that confound, and an effect modifier whose baseline hazards differ."""

from functools import partial

import numpy as np
import pandas as pd

from studies.field import cohort, covariates
from studies.runs import PLAIN, Random, Trial, summarize

ROWS, LOG_HR = 2250, np.log(0.6)


def _cohort(random: Random, log_hr: float, **more: np.ndarray) -> pd.DataFrame:
    """The hazard has a bend in one candidate, which no model holds."""
    data = covariates(random, ROWS, 8)
    more["event"] = more.get("event", 0.0) + 0.2 * np.abs(data["x7"].to_numpy())
    return cohort(random, data, log_hr=log_hr, **more)


def hospitals(random: Random, count: int, log_hr: float) -> Trial:
    """Hospitals that treat more also have sicker patients."""
    sizes = np.exp(0.5 * random.normal(size=count))
    site = random.choice(count, ROWS, p=sizes / sizes.sum())
    level = random.normal(size=count)[site]
    data = _cohort(random, log_hr, exposure=level, event=0.5 * level)
    return Trial(PLAIN + " + cluster(site)", data.assign(site=site), log_hr=log_hr)


def own_baseline(random: Random, log_hr: float) -> Trial:
    """The hazard rises in one group and falls in the other. The first is judged."""
    data = _cohort(random, log_hr).assign(m=random.random(ROWS) < 0.5)
    data["time"] **= np.where(data["m"], 2.0, 0.5)
    return Trial(PLAIN.replace("a +", "a * m +"), data, log_hr=log_hr)


_DRAWS = {
    "15 hospitals": partial(hospitals, count=15),
    "150 hospitals": partial(hospitals, count=150),
    "A modifier with its own baseline": own_baseline,
}
DESIGNS = {
    f"{name}{words}": partial(draw, log_hr=log_hr)
    for name, draw in _DRAWS.items()
    for words, log_hr in (("", 0.0), (", hazard ratio 0.6", LOG_HR))
}


def groups(n_jobs: int, runs: int = 500, seed: int = 0) -> pd.DataFrame:
    """Return how often the interval misses the truth, and the error of the estimate."""
    return summarize("groups", DESIGNS, ["default"], runs, seed, n_jobs)
