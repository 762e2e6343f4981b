"""Small p-values and false discoveries in scans.

There are 20 correlated candidates, of which 8 affect the hazard and every exposure.
The hazard rises with time and has a bend that no model holds, and censoring depends on
a confounder. Each run draws one cohort and scans many exposures in it.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import selcox
from selcox.simulate.runner import Cell, run_cells
from studies.field import ON_EVENT, Random, covariates, effect
from studies.runs import CHECKPOINTS, PLAIN

FORMULA = "Surv(time, status) ~ ."
EXPOSURES, SCREEN, LEVELS = 500, 0.05, (1e-3, 1e-4)
# From the confounders' part and normal noise, both with a spread near 1.
KINDS: dict[str, Callable[[np.ndarray, Random], np.ndarray]] = {
    "Normal": lambda part, random: part + random.normal(size=part.shape),
    "Log-normal": lambda part, random: np.exp(
        0.6 * part + random.normal(size=part.shape)
    ),
    "Binary, 3%": lambda part, random: (
        1.0 * (random.random(part.shape) < expit(part - 3.7))
    ),
}


def draw_exposures(
    random: Random, data: pd.DataFrame, kind: str, count: int
) -> np.ndarray:
    coefs = random.normal(0.15, 0.2, (8, count))
    return KINDS[kind](data.filter(regex="^x").to_numpy()[:, :8] @ coefs, random)


def with_outcome(
    random: Random, data: pd.DataFrame, events: int, more: Any = 0.0
) -> pd.DataFrame:
    """Follow everyone until so many have had the event."""
    risk = effect(data, ON_EVENT) + 0.2 * np.abs(data["x9"].to_numpy()) + more
    time = random.exponential(np.exp(-risk)) ** 0.7
    leaving = random.exponential(2 * np.exp(-0.3 * data["x0"]))
    leaving = np.minimum(leaving, np.sort(time[time <= leaving])[events - 1])
    return data.assign(time=np.minimum(time, leaving), status=time <= leaving)


def null_run(
    kind: str, n: int, events: int, survey: bool, alone: bool, random: Random
) -> list[dict[str, Any]]:
    """Count the small p-values of a scan, or of `triple_cox` for each exposure `alone`.

    Only exposures that a quick test finds at `SCREEN` can get one, so the others are
    spared the selection. The column "Nearest" shows how safe that was.
    """
    data, options = covariates(random, n, 20), {"n_jobs": 1}
    exposures, frailty = draw_exposures(random, data, kind, EXPOSURES), 0.0
    if survey:  # The exposures and the hazard differ between 60 clusters.
        site = random.integers(60, size=n)
        exposures *= np.exp(random.normal(0, 0.3, (60, EXPOSURES)))[site]
        frailty = random.normal(0, 0.4, 60)[site]
        options |= {"cluster": site, "weights": 5 ** random.random(n)}
    data = with_outcome(random, data, events, frailty)
    quick = selcox.scan(
        FORMULA, data, exposures, method="full", cov_type="HC0", **options
    ).tidy()["p"]
    passed = (quick < SCREEN).to_numpy()
    if alone:
        found = pd.concat(_alone(data.assign(a=a)) for a in exposures.T[passed])
    else:
        found = selcox.scan(FORMULA, data, exposures[:, passed], **options).tidy()
    p, walds = found["p"].to_numpy(), quick.to_numpy()[passed]
    row = {"tests": int(quick.notna().sum())}
    for level in LEVELS:
        row[f"p < {level:g}"] = int((p < level).sum())
        row[f"Wald's p < {level:g}"] = int((walds < level).sum())
    return [row | {"Nearest": float(walds[p < LEVELS[0]].max(initial=0.0))}]


def _alone(data: pd.DataFrame) -> pd.DataFrame:
    try:
        return selcox.triple_cox(PLAIN, data, n_jobs=1).tidy()
    except selcox.SelcoxError:
        return pd.DataFrame({"p": [np.nan]})


# The kind, the rows, the events, and whether it is a survey and is fitted alone.
NULL = {
    **{f"{kind}, 100 events": (kind, 600, 100, False, False) for kind in KINDS},
    **{f"{kind}, 500 events": (kind, 1500, 500, False, False) for kind in KINDS},
    "Log-normal, weights and clusters": ("Log-normal", 1200, 300, True, False),
}
ALONE = {
    f"{kind}, 100 events": (kind, 600, 100, False, True) for kind in list(KINDS)[1:]
}


def tails(
    designs: dict[str, tuple[Any, ...]], runs: int, n_jobs: int, seed: int = 0
) -> pd.DataFrame:
    """Return how often small p-values come, as a multiple of how often they should."""
    cells = [
        Cell({"Exposures": name, "alone": setting[-1]}, partial(null_run, *setting))
        for name, setting in designs.items()
    ]
    checkpoint, rows = CHECKPOINTS / "tails.jsonl", {}
    found = run_cells(cells, runs, seed, selcox.__version__, checkpoint, n_jobs, None)
    for name, counts in pd.DataFrame(found).groupby("Exposures", sort=False):
        rows[name] = {"Tests": f"{counts['tests'].sum():,}"}
        for column in counts.filter(like="p <"):
            # A cohort's tests are not independent, so the error is that between runs.
            ratios = counts[column] / counts["tests"].mean() / float(column.split()[-1])
            rows[name][column] = f"{ratios.mean():.2f} ({ratios.sem():.2f})"
        rows[name]["Nearest"] = f"{counts['Nearest'].max():.3f}"
    return pd.DataFrame(rows).T.rename_axis("Exposures")


def discovery_run(kind: str, random: Random) -> list[dict[str, Any]]:
    """A tenth of 200 exposures affect the hazard, and no model holds them all."""
    data = covariates(random, 2000, 20)
    exposures = draw_exposures(random, data, kind, 200)
    true = exposures[:, :20]
    more = np.clip(true / true.std(axis=0), -4, 4) @ np.tile([0.17, -0.17], 10)
    data = with_outcome(random, data, 600, more)
    found = (
        selcox.scan(FORMULA, data, exposures, n_jobs=1).tidy()["q"].to_numpy() < 0.05
    )
    return [
        {
            "False discovery rate": found[20:].sum() / max(found.sum(), 1),
            "Power": found[:20].mean(),
        }
    ]


def discoveries(n_jobs: int, runs: int = 10, seed: int = 0) -> pd.DataFrame:
    """Return the false discovery rate and the power at q < 0.05, in percent."""
    cells = [Cell({"design": kind}, partial(discovery_run, kind)) for kind in KINDS]
    checkpoint = CHECKPOINTS / "discoveries.jsonl"
    found = run_cells(cells, runs, seed, selcox.__version__, checkpoint, n_jobs, None)
    table = pd.DataFrame(found).drop(columns="run").groupby("design", sort=False)
    return (
        (100 * table.agg(["mean", "sem"]))
        .round(1)
        .set_axis(["False discovery rate", "SE", "Power", "Its SE"], axis=1)
    )


# The rows, the candidates, and the confounder that the markers and the hazard follow.
CONFOUNDERS: dict[str, tuple[int, int, Callable[[np.ndarray], np.ndarray]]] = {
    "A U shape": (1000, 20, lambda x: np.abs(x[:, 0] - 0.3)),
    "Two limits at once": (1000, 20, lambda x: (x[:, 0] > 0.3) & (x[:, 1] > 0)),
    "Two of four limits": (1000, 20, lambda x: (x[:, :4] > 0.5).sum(axis=1) >= 2),
    "100 weak among 300": (1000, 300, lambda x: x[:, :100].sum(axis=1)),
    "50 weak among 60, 70 events": (2000, 60, lambda x: x[:, :50].sum(axis=1)),
}


def confounded_run(name: str, random: Random) -> list[dict[str, Any]]:
    n, p, confounder = CONFOUNDERS[name]
    data = covariates(random, n, p)
    if "weak" in name:  # Independent candidates leave a lasso no proxy to choose.
        data[:] = random.normal(size=(n, p))
    sick = 1.0 * confounder(data.to_numpy())
    sick = (sick - sick.mean()) / sick.std()
    time = random.exponential(np.exp(-0.7 * sick))
    end = np.quantile(time, 0.035 if "70 events" in name else 0.5)
    data = data.assign(time=np.minimum(time, end), status=time <= end)
    markers = 0.7 * sick[:, None] + random.normal(size=(n, 10))
    found = selcox.scan(FORMULA, data, markers, n_jobs=1).tidy()
    return [{"z": found["z"].mean(), "rejects": (found["p"] < 0.05).mean()}]


def confounded(n_jobs: int, runs: int = 40, seed: int = 1) -> pd.DataFrame:
    """Return the mean z-value of markers that only follow a confounder."""
    cells = [Cell({"Confounder": x}, partial(confounded_run, x)) for x in CONFOUNDERS]
    checkpoint = CHECKPOINTS / "confounded.jsonl"
    found = run_cells(cells, runs, seed, selcox.__version__, checkpoint, n_jobs, None)
    rows = pd.DataFrame(found).groupby("Confounder", sort=False)
    table = {"Mean z": rows["z"].mean(), "Its SE": rows["z"].sem()}
    return pd.DataFrame({**table, "Rejects, %": 100 * rows["rejects"].mean()}).round(2)
