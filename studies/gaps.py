"""Gaps at random in a confounder that acts through a rule or a curve.

There are 6 correlated candidates and a further one, `z`. About 35% of its values are
missing, more often in the exposed and in those with the event. The hazard rises with
time and has a bend that no model holds.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import selcox
from selcox.simulate.runner import Cell, run_cells
from studies.field import covariates
from studies.runs import CHECKPOINTS, PLAIN, Random, Trial, summarize

ROWS, LOG_HR = 600, np.log(0.6)
Shape = Callable[[pd.DataFrame], pd.Series]
SHAPES: dict[str, Shape] = {
    "Two limits at once": lambda d: (d["z"] > -0.2) & (d["x0"] > -0.2),
    "Two of four limits": lambda d: (d[["z", "x0", "x2", "x4"]] > 0.4).sum(axis=1) > 1,
    "A U shape": lambda d: (d["z"] - 0.3).abs(),
    "A product": lambda d: (d["z"] * d["x3"]).clip(-3, 3),
}


def cohort(random: Random, shape: Shape, log_hr: float, n: int = ROWS) -> pd.DataFrame:
    """Return the data without gaps."""
    data = covariates(random, n, 6)
    data["z"] = 0.5 * data["x1"] + 0.87 * random.normal(size=n)
    sick = 1.0 * shape(data)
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
    shape = SHAPES[str(random.choice(list(SHAPES)))]
    return Trial(PLAIN, lose(random, cohort(random, shape, log_hr)), log_hr=log_hr)


DESIGNS = {
    "No effect": partial(draw, log_hr=0.0),
    "Hazard ratio 0.6": partial(draw, log_hr=LOG_HR),
}


def gaps(n_jobs: int, runs: int = 500, seed: int = 0) -> pd.DataFrame:
    """Return how often the interval misses the truth, and the error of the estimate."""
    return summarize("gaps", DESIGNS, ["default"], runs, seed, n_jobs)


def scan_run(random: Random) -> list[dict[str, Any]]:
    """Markers have no effect, and follow the incomplete confounder more or less."""
    data = cohort(random, lambda d: d["z"], 0.0)
    loadings = np.linspace(0, 0.3, 20)
    markers = data[["z"]].to_numpy() * loadings + random.normal(size=(ROWS, 20))
    found = selcox.scan("Surv(time, status) ~ .", lose(random, data), markers, n_jobs=1)
    table = found.tidy()
    shares = {"Rejects, %": table["p"] < 0.05, "Own imputation, %": table["note"] != ""}
    return [
        {"Mean z": table["z"].mean(), **{k: 100 * v.mean() for k, v in shares.items()}}
    ]


def scan_gaps(n_jobs: int, runs: int = 20, seed: int = 0) -> pd.DataFrame:
    """Return the means over the cohorts, and their Monte Carlo errors."""
    cells, checkpoint = [Cell({}, scan_run)], CHECKPOINTS / "scan_gaps.jsonl"
    found = run_cells(cells, runs, seed, selcox.__version__, checkpoint, n_jobs, None)
    return pd.DataFrame(found).drop(columns="run").agg(["mean", "sem"]).round(2)
