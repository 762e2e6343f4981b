"""Coverage of the intervals of event rates.

Hazards fall with time and differ between subjects, so the counts are not Poisson. The
true rate is that of many samples together.
"""

from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import selcox
from selcox.simulate.runner import Cell, run_cells
from studies.contrasts import follow, sample
from studies.field import Random, covariates
from studies.runs import CHECKPOINTS

# The kind of sample, and the share who are exposed.
DESIGNS = {
    "Independent rows": ("", 0.5),
    "A group of about 15": ("", 15 / 900),
    "Weights from 1 to 30": ("Weights", 0.5),
    "15 hospitals": ("15 hospitals", 0.5),
    "100 hospitals": ("100 hospitals", 0.5),
    "Survey, 16 strata": ("Survey, 16 strata", 0.5),
    "Weights, a group of about 30": ("Weights", 30 / 900),
    "Case-cohort": ("Case-cohort", 0.5),
}


def case_cohort(random: Random, share: float) -> pd.DataFrame:
    """Keep all the cases of a rare outcome, and a tenth of the other subjects."""
    data = covariates(random, 5000, 6).assign(a=1 * (random.random(5000) < share))
    data = follow(random, data, 0.5 * data["a"] + data["x0"] - data["x1"] - 3.5)
    data = data.assign(time=data["time"] ** 1.3, w=np.where(data["status"], 1.0, 10.0))
    return data[random.random(5000) < 1 / data["w"]]


def draw(name: str, random: Random) -> tuple[pd.DataFrame, dict[str, Any]]:
    kind, share = DESIGNS[name]
    if kind == "Case-cohort":
        return case_cohort(random, share), {"weights": "w"}
    data, unit, options = covariates(random, 900, 6), None, {}
    if kind:
        data, unit, options = sample(random, kind)
    data["a"] = 1 * (random.random(len(data)) < share)
    data = follow(random, data, 0.5 * data["a"] + data["x0"] - data["x1"], unit)
    return data.assign(time=data["time"] ** 1.3), options


@cache
def truth(name: str) -> float:
    random, totals = np.random.default_rng(1), np.zeros(2)
    for _ in range(2000):
        data, options = draw(name, random)
        weights = data["a"] * data.get(options.get("weights"), 1.0)
        totals += weights @ data[["status", "time"]].to_numpy(float)
    return 1000 * totals[0] / totals[1]


def one_run(name: str, random: Random) -> list[dict[str, Any]]:
    data, options = draw(name, random)
    result = selcox.triple_cox(
        "Surv(time, status) ~ a", data, method="crude", **options
    )
    row = selcox.summary_table(result, rates=True).estimates.iloc[1]
    # The exact Poisson interval of the count, around the same rate.
    poisson = stats.gamma.ppf([0.025, 0.975], row["events"] + np.array([0, 1]))
    low, high = row["rate"] * poisson / row["events"]
    return [
        {
            "selcox": bool(row["rate_lower"] <= truth(name) <= row["rate_upper"]),
            "Poisson": bool(low <= truth(name) <= high),
        }
    ]


def rates(n_jobs: int, runs: int = 1000, seed: int = 0) -> pd.DataFrame:
    """Return the coverage of the exposed group's 95% interval, in percent."""
    cells = [Cell({"design": name}, partial(one_run, name)) for name in DESIGNS]
    checkpoint, shared = CHECKPOINTS / "rates.jsonl", selcox.__version__
    rows = pd.DataFrame(run_cells(cells, runs, seed, shared, checkpoint, n_jobs, None))
    means = rows.drop(columns="run").groupby("design", sort=False).mean()
    return (100 * means).round(1).rename_axis("Design")
