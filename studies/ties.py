"""How far coarse times pull a hazard ratio towards 1.

An exposure doubles the hazard of 1,500 subjects, whose events are seen only at the next
of a few visits. The hazard rises with time, and has a bend that the model lacks.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import selcox
from selcox._util.notes import muted
from selcox.simulate.runner import Cell, run_cells
from studies.contrasts import fit
from studies.field import Random, covariates
from studies.runs import CHECKPOINTS, PLAIN, Trial, summarize

ROWS, LOG_HR, VISITS = 1500, np.log(2), (20, 10, 5, 3, 2)
# Its log hazard ratio for each standard deviation.
CONFOUNDERS = {"Weak": 0.5, "Strong": 1.5}


def _draw(random: Random, strength: float, visits: int, log_hr: float) -> pd.DataFrame:
    data = covariates(random, ROWS, 2)
    data["a"] = 1 * (random.random(ROWS) < expit(data["x0"]))
    risk = log_hr * data["a"] + strength * data["x0"] + 0.2 * data["x1"].abs() - 0.5
    seen = np.ceil(visits * random.exponential(np.exp(-risk)) ** 0.8)
    last = np.minimum(np.ceil(visits * random.exponential(2, ROWS)), visits)
    return data.assign(time=np.minimum(seen, last), status=seen <= last)


def one_run(strength: float, visits: int, random: Random) -> list[dict[str, Any]]:
    data, row = _draw(random, strength, visits, LOG_HR), {}
    for ties in "Efron", "Breslow":
        with muted() as notes:
            result = fit("a + x0 + x1", data, ties=ties.lower())
        lower, upper = result.conf_int().loc["a"]
        row[f"Bias, {ties}"] = float(result.params["a"] / LOG_HR - 1)
        row[f"Coverage, {ties}"] = bool(lower <= LOG_HR <= upper)
        row[f"Warns, {ties}"] = any(note.category for note in notes)
    return [{"Tied": result._fit.likelihood.tied_share, **row}]


def ties(n_jobs: int, runs: int = 500, seed: int = 0) -> pd.DataFrame:
    """Return the relative bias, the coverage and the warnings, in percent."""
    cells = [
        Cell({"Confounder": name, "Visits": count}, partial(one_run, strength, count))
        for name, strength in CONFOUNDERS.items()
        for count in VISITS
    ]
    checkpoint, shared = CHECKPOINTS / "ties.jsonl", selcox.__version__
    rows = pd.DataFrame(run_cells(cells, runs, seed, shared, checkpoint, n_jobs, None))
    means = (
        rows.drop(columns="run").groupby(["Confounder", "Visits"], sort=False).mean()
    )
    return (100 * means).round(1)


def _trial(random: Random, count: int, log_hr: float = LOG_HR, size: int = 0) -> Trial:
    data = _draw(random, CONFOUNDERS["Strong"], count, log_hr)
    if not size:
        return Trial(PLAIN, data, log_hr=log_hr)
    data["site"] = data.index // size
    return Trial(PLAIN + " + strata(site)", data, log_hr=log_hr)


def visits(n_jobs: int, runs: int = 500, seed: int = 0) -> pd.DataFrame:
    """Return how often the default's interval misses the truth, and its error."""
    designs = {
        "Three visits, no effect": partial(_trial, count=3, log_hr=0.0),
        "Three visits": partial(_trial, count=3),
        "Ten visits": partial(_trial, count=10),
        "Three visits, strata of 50": partial(_trial, count=3, size=50),
    }
    return summarize("visits", designs, ["default"], runs, seed, n_jobs)
