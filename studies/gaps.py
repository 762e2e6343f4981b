"""Gaps at random in a confounder that acts through a rule or a curve.

There are 6 correlated candidates and a further one, `z`. About 35% of its values are
missing, more often in the exposed and in those with the event. The hazard rises with
time and has a bend that no model holds.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

from studies.field import covariates
from studies.runs import PLAIN, Random, Trial, summarize

ROWS, LOG_HR = 600, np.log(0.6)
SHAPES: dict[str, Callable[[pd.DataFrame], pd.Series]] = {
    "Two limits at once": lambda d: (d["z"] > -0.2) & (d["x0"] > -0.2),
    "Two of four limits": lambda d: (d[["z", "x0", "x2", "x4"]] > 0.4).sum(axis=1) > 1,
    "A U shape": lambda d: (d["z"] - 0.3).abs(),
    "A product": lambda d: (d["z"] * d["x3"]).clip(-3, 3),
}


def cohort(random: Random, shape: str, log_hr: float, n: int = ROWS) -> pd.DataFrame:
    """Return the data without gaps."""
    data = covariates(random, n, 6)
    data["z"] = 0.5 * data["x1"] + 0.87 * random.normal(size=n)
    sick = 1.0 * SHAPES[shape](data)
    sick = (sick - sick.mean()) / sick.std()
    exposed = random.random(n) < expit(0.8 * sick + 0.4 * data["x1"])
    risk = 0.5 * sick + 0.3 * data["x1"] + 0.2 * data["x5"].abs() + log_hr * exposed
    time = random.exponential(np.exp(-risk)) ** 0.7
    leaving = random.exponential(1.5 * np.exp(-0.3 * exposed))
    return data.assign(
        a=1 * exposed, time=np.minimum(time, leaving), status=1 * (time <= leaving)
    )


def lose(random: Random, data: pd.DataFrame) -> pd.DataFrame:
    by = 0.8 * data["a"] * data["status"] + 0.5 * data["status"] + 0.4 * data["x5"]
    lost = random.random(len(data)) < expit(by - by.mean() - 0.68)
    return data.assign(z=data["z"].mask(lost))


def draw(random: Random, log_hr: float) -> Trial:
    """Each run takes one of the shapes."""
    shape = str(random.choice(list(SHAPES)))
    return Trial(PLAIN, lose(random, cohort(random, shape, log_hr)), log_hr=log_hr)


DESIGNS = {
    "No effect": partial(draw, log_hr=0.0),
    "Hazard ratio 0.6": partial(draw, log_hr=LOG_HR),
}


def gaps(n_jobs: int, runs: int = 500, seed: int = 0) -> pd.DataFrame:
    """Return how often the interval misses the truth, and the error of the estimate."""
    return summarize("gaps", DESIGNS, ["default"], runs, seed, n_jobs)
