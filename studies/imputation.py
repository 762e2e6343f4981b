"""False findings and coverage after imputation, beside the complete rows and R's mice.

Unless a design says otherwise there are 800 rows and 10 correlated candidates, of which
8 confound, and a further strong confounder. About 35% of its values are missing, more
often in the exposed and in those with the event. The hazard rises with time and has a
bend that no model holds, and censoring depends on the exposure and the confounder.
"""

import shutil
import subprocess
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import selcox
from selcox.simulate.runner import Cell, run_cells
from studies.field import (
    ON_EVENT,
    ON_EXPOSURE,
    PLAIN,
    Drawn,
    Random,
    covariates,
    effect,
)
from studies.runs import CHECKPOINTS

ROWS, LOG_HR = 800, 0.4
# Fewer than the default of 20, for the study's sake.
DATA_SETS = 5
MEASURES = ["failed", "rejects", "covers", "error", "ph"]


def cohort(
    random: Random,
    data: pd.DataFrame,
    confounder: Any,
    log_hr: float,
    on_event: Any = 0.0,
    on_exposure: Any = 0.0,
) -> pd.DataFrame:
    """Add the exposure and the outcome. The confounder has a spread of about 1."""
    n = len(data)
    odds = effect(data, ON_EXPOSURE) + 0.8 * confounder + on_exposure
    exposed = random.random(n) < expit(odds)
    risk = (
        effect(data, ON_EVENT) + 0.5 * confounder + 0.2 * np.abs(data["x9"].to_numpy())
    )
    time = random.exponential(np.exp(-risk - on_event - log_hr * exposed)) ** 0.7
    leaving = random.exponential(1.5 * np.exp(-0.3 * exposed - 0.2 * confounder))
    return data.assign(
        a=1 * exposed, time=np.minimum(time, leaving), status=1 * (time <= leaving)
    )


def lose(
    random: Random, data: pd.DataFrame, *names: str, by: Any = None
) -> pd.DataFrame:
    """Take the named values from 35% of the rows."""
    if by is None:
        by = 0.8 * data["a"] * data["status"] + 0.5 * data["status"] + 0.4 * data["x8"]
    lost = random.random(len(data)) < expit(by - np.mean(by) - 0.68)
    return data.assign(**{name: data[name].mask(lost) for name in names})


def start(
    random: Random, n: int = ROWS, p: int = 10
) -> tuple[pd.DataFrame, np.ndarray]:
    data = covariates(random, n, p)
    return data, 0.5 * data["x1"].to_numpy() + 0.87 * random.normal(size=n)


def numeric(random: Random, log_hr: float) -> Drawn:
    data, z = start(random)
    return PLAIN, lose(random, cohort(random, data.assign(z=z), z, log_hr), "z"), {}


def skewed(random: Random, log_hr: float) -> Drawn:
    data, z = start(random)
    z = np.exp(0.7 * z)
    data = cohort(random, data.assign(z=z), z - 1.3, log_hr)
    return PLAIN, lose(random, data, "z"), {}


def binary(random: Random, log_hr: float) -> Drawn:
    data, z = start(random)
    data = cohort(random, data.assign(z=1.0 * (z > 0.4)), 2 * (z > 0.4) - 0.7, log_hr)
    return PLAIN, lose(random, data, "z"), {}


def unordered(random: Random, log_hr: float) -> Drawn:
    """A covariate predicts the order A, B, C, D, but A and D are the risky levels."""
    data, z = start(random)
    level = np.digitize(z, [-0.7, 0, 0.7])
    data["z"] = np.array(list("ABCD"), object)[level]
    data = cohort(random, data, np.array([1, -1, -0.6, 0.6])[level], log_hr)
    return PLAIN, lose(random, data, "z"), {}


def together(random: Random, log_hr: float) -> Drawn:
    data, z = start(random)
    bmi, height = 27 + 4 * z, random.normal(1.7, 0.09, ROWS)
    data = data.assign(bmi=bmi, height=height, weight=bmi * height**2)
    return PLAIN, lose(random, cohort(random, data, z, log_hr), "bmi", "weight"), {}


def exposure(random: Random, log_hr: float) -> Drawn:
    data, z = start(random)
    data = cohort(random, data.assign(z=z), z, log_hr)
    return PLAIN, lose(random, data, "a", by=0.8 * data["status"] + 0.5 * z), {}


def subgroups(random: Random, log_hr: float, lost: str) -> Drawn:
    """The confounders matter more in women, and the exposure's effect is the same."""
    data, z = start(random, 1000)
    women = random.random(len(z)) < 0.5
    more = women * (0.5 * effect(data, ON_EVENT) + 0.3 * z)
    data = data.assign(z=z, sex=np.where(women, "women", "men").astype(object))
    data = cohort(random, data, z, log_hr, on_event=more)
    return PLAIN, lose(random, data, lost), {"by": "sex"}


def wide(random: Random, log_hr: float) -> Drawn:
    data, z = start(random, 600, 199)
    data = cohort(random, data.assign(z=z), z, log_hr)
    for name in "z", "x0", "x3", "x20", "x21":
        data = lose(random, data, name)
    return PLAIN, data, {}


def hospitals(random: Random, log_hr: float) -> Drawn:
    """40 hospitals differ in the confounder, in their treatment and in their hazard."""
    data, z = start(random)
    site = random.integers(40, size=ROWS)
    level, habit, frailty = random.normal(size=(3, 40))[:, site]
    z = 0.8 * z + 0.6 * level
    data = cohort(random, data.assign(z=z, site=site), z, log_hr, frailty / 2, habit)
    return PLAIN + " + strata(site)", lose(random, data, "z"), {}


def case_control(random: Random, log_hr: float) -> Drawn:
    """400 matched pairs, whose members have like values of the confounder."""
    data, z = start(random)
    pair = np.arange(ROWS) // 2
    z = z + random.normal(size=ROWS)[pair]
    data = cohort(random, data.assign(z=z), z, log_hr)
    odds = effect(data, ON_EVENT) + 0.5 * z + log_hr * data["a"].to_numpy()
    luck = (odds + random.gumbel(size=ROWS)).reshape(-1, 2)
    case = (luck == luck.max(axis=1, keepdims=True)).ravel()
    data = data.assign(time=1.0, status=1 * case, pair=pair)
    return PLAIN + " + strata(pair)", lose(random, data, "z"), {}


def curved(random: Random, log_hr: float) -> Drawn:
    data, z = start(random)
    data = cohort(random, data.assign(z=z), 0.6 * (z**2 - 1), log_hr)
    return PLAIN, lose(random, data, "z"), {"nonlinear": True}


def not_at_random(random: Random, log_hr: float) -> Drawn:
    """High values go missing among the exposed, and low ones among the others."""
    data, z = start(random)
    data = cohort(random, data.assign(z=z), z, log_hr)
    return PLAIN, lose(random, data, "z", by=z * (2 * data["a"] - 1)), {}


DESIGNS: dict[str, Callable[[Random, float], Drawn]] = {
    "A numeric confounder": numeric,
    "A binary confounder": binary,
    "An unordered confounder": unordered,
    "BMI and weight missing together": together,
    "The exposure": exposure,
    "A confounder, in a subgroup test": partial(subgroups, lost="z"),
    "The subgroup, in its test": partial(subgroups, lost="sex"),
    "5 of 200 candidates, 600 rows": wide,
}
# These have fewer runs, and only without an effect.
FURTHER: dict[str, Callable[[Random, float], Drawn]] = {
    "A skewed confounder": skewed,
    "A confounder, in 40 strata": hospitals,
    "A confounder, in matched pairs": case_control,
    "A U-shaped confounder": curved,
    "Not missing at random": not_at_random,
}


def by_selcox(drawn: Drawn, seed: int) -> list[pd.DataFrame]:
    formula, data, options = drawn
    return selcox.impute(formula, data, DATA_SETS, seed=seed, n_jobs=1, **options)


def complete_rows(drawn: Drawn, seed: int) -> list[pd.DataFrame]:
    return [drawn[1]]


@cache
def _r() -> Any:
    script = Path(__file__).with_name("imputation.R")
    pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen(["Rscript", script], text=True, **pipes)


def by_mice(drawn: Drawn, seed: int) -> list[pd.DataFrame]:
    with tempfile.TemporaryDirectory() as folder:
        drawn[1].to_csv(path := Path(folder) / "data.csv", index=False)
        print(path, DATA_SETS, seed, sep="\t", file=_r().stdin, flush=True)
        _r().stdout.readline()
        stacked = pd.read_csv(path)
    return [one.drop(columns=[".imp", ".id"]) for _, one in stacked.groupby(".imp")]


TOOLS = {"selcox": by_selcox, "Complete rows": complete_rows, "mice": by_mice}


def one_run(
    name: str, tool: str, log_hr: float, random: Random, method: str = "guarded"
) -> list[dict[str, Any]]:
    drawn = formula, _, options = (DESIGNS | FURTHER)[name](random, log_hr)
    seed, options = int(random.integers(2**31)), dict(options)
    if by := options.pop("by", None):
        formula += f" + strata({by}) + a * {by}"
    try:
        fits = [
            selcox.triple_cox(
                formula, one, method=method, seed=seed, n_jobs=1, **options
            )
            for one in TOOLS[tool](drawn, seed)
        ]
    except selcox.SelcoxError:
        return [{"failed": 1.0}]
    result: Any = selcox.pool(fits) if fits[1:] else fits[0]
    row = result.hazard_ratios().xs("1", level="level").iloc[-1]
    checked = tool == "selcox" and DESIGNS.get(name) in (numeric, exposure)
    covers = row["hr_lower"] <= np.exp(log_hr) <= row["hr_upper"]
    return [
        {
            "failed": 0.0,
            "rejects": float(row["p_interaction" if by else "p"] < 0.05),
            "covers": float(covers),
            "ph": float(result.test_ph().loc["a", "p"] < 0.05) if checked else np.nan,
            "error": float(row["log_hr"] - log_hr),
        }
    ]


def _cells(tool: str, runs: int) -> Iterator[tuple[str, float, int]]:
    """Yield the designs that a tool gets, with their effects and numbers of runs."""
    fewer = runs // 5 if tool == "mice" else runs * 2 // 5
    for name, draw in DESIGNS.items():
        # The test of interaction has nothing to find, whatever the common effect.
        effects = [LOG_HR] if "subgroup" in name else [0.0, LOG_HR]
        if tool == "mice":  # It is slow, and too slow on wide data.
            effects = [] if draw is wide else effects[:1]
        yield from ((name, x, runs if tool == "selcox" else fewer) for x in effects)
    if tool != "mice":
        yield from ((name, 0.0, fewer) for name in FURTHER)


def imputation(n_jobs: int, runs: int = 500, seed: int = 0) -> pd.DataFrame:
    """Return false findings and coverage in percent, and the error under an effect."""
    checkpoint, rows = CHECKPOINTS / "imputation.jsonl", defaultdict(dict)
    for tool in TOOLS if shutil.which("Rscript") else list(TOOLS)[:2]:
        for name, log_hr, count in _cells(tool, runs):
            labels, shared = (
                {"design": name, "log_hr": log_hr},
                [selcox.__version__, tool],
            )
            cell = Cell(labels, partial(one_run, name, tool, log_hr))
            found = run_cells([cell], count, seed, shared, checkpoint, n_jobs, None)
            table = pd.DataFrame(found).reindex(columns=MEASURES)
            own, percent = rows[name], 100 * table.mean()
            own.setdefault(f"False findings, {tool}", percent["rejects"])
            own.setdefault(f"Failed, {tool}", percent["failed"])
            if tool == "selcox":
                own.setdefault("Rejections of test_ph", percent["ph"])
            if log_hr and tool != "mice":
                own[f"Coverage, {tool}"] = percent["covers"]
                own[f"RMSE, {tool}"] = np.sqrt(np.mean(table["error"] ** 2))
    table = pd.DataFrame(rows).T.rename_axis("What is missing")
    table = table[sorted(table, key=lambda name: name.split(",")[0])]
    return table.round({name: 3 if "RMSE" in name else 1 for name in table})
