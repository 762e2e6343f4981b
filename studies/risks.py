"""Coverage of the risk difference and the restricted mean after guarded selection.

Unless a design says otherwise there are 800 rows and 30 candidates, of which 8
confound, and the exposure lowers the hazard by 40%.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.integrate import trapezoid
from scipy.special import expit

import selcox
from selcox.features.risks.flexible import FLEXIBLE, origin_for
from selcox.simulate.runner import Cell, run_cells
from studies.field import ON_EVENT, ON_EXPOSURE, PLAIN, Random, covariates, effect
from studies.runs import CHECKPOINTS

HORIZON, CHANGE = 1.0, 0.3
QUANTITIES = "differences", "restricted_mean_differences"


@dataclass(frozen=True)
class Setting:
    """A design; the log hazard ratio is `early` up to CHANGE, and then `late`."""

    n: int = 800
    p: int = 30
    early: float = np.log(0.6)
    late: float = np.log(0.6)
    on_censoring: float = 0.5
    competing: float = 0.0
    on_exposure: float = 1.0
    #: A square of the strongest confounder in the hazard, which no model holds.
    bend: float = 0.0
    #: The log odds of exposure of an average subject.
    odds: float = 0.0
    #: The size of a stratum that is too small for a baseline hazard at each level.
    stratum: int = 0

    def hazards(self, data: pd.DataFrame, a: Any) -> list[np.ndarray]:
        """Return the event's early and late hazard, and that of the competing cause."""
        base = np.exp(
            effect(data, ON_EVENT) + self.bend * (data["x0"].to_numpy() ** 2 - 1)
        )
        other = self.competing * np.exp(0.3 * a + 0.5 * (data["x1"] + data["x9"]))
        early, late = (base * np.exp(x * a) for x in (self.early, self.late))
        return [early, late, other.to_numpy()]

    def draw(self, random: Random) -> pd.DataFrame:
        data = covariates(random, self.n, self.p)
        odds = self.odds + self.on_exposure * effect(data, ON_EXPOSURE)
        a = random.random(self.n) < expit(odds)
        early, late, other = self.hazards(data, a)
        clock, second, third = random.exponential(size=(3, self.n))
        event = np.minimum(clock / early, CHANGE)
        event += np.maximum(clock - CHANGE * early, 0) / late
        leaving = 0.4 * np.exp(self.on_censoring * (a + data["x0"] + data["x10"]))
        ends = np.array([third / leaving, event, second / np.maximum(other, 1e-300)])
        cause = ends.argmin(axis=0)
        return data.assign(
            a=1 * a, time=ends.min(axis=0), status=cause == 1, other=cause == 2
        )


DESIGNS = {
    "Confounding": Setting(on_censoring=0),
    "Covariate-dependent censoring": Setting(),
    "That and a competing cause": Setting(competing=0.4),
    "Crossing hazards": Setting(early=np.log(2), late=np.log(0.4)),
    "Poor overlap": Setting(on_exposure=2.5),
    "200 rows, 250 candidates": Setting(n=200, p=250),
}
# Written after the standard errors were settled. Tune nothing on these.
BLIND = {
    "300 rows, 15 candidates, a small bend": Setting(n=300, p=15, bend=0.1),
    "A fifth are exposed": Setting(n=600, p=15, odds=-1.8, bend=0.1),
    "A strong bend in a confounder": Setting(n=600, p=15, bend=0.35),
    "A fading effect, and a competing cause": Setting(
        n=600, p=15, early=np.log(0.4), late=0.0, competing=0.6, on_censoring=0.7
    ),
}

# For the default estimator. Nothing was tuned on these.
_CROSSING = Setting(p=11, early=np.log(2), late=np.log(0.4), bend=0.1)
CROSSING = {
    "Crossing hazards": _CROSSING,
    "The same, with a competing cause": replace(_CROSSING, competing=0.4),
    "The same, with a stratum of 35": replace(_CROSSING, stratum=35),
}


@cache
def truth(setting: Setting) -> tuple[float, float]:
    """Integrate the true hazards, and average over a large population."""
    people = covariates(np.random.default_rng(0), 400_000, 11)
    grid = np.linspace(0, HORIZON, 101)
    curves = np.zeros((2, len(grid)))
    for a, risks in enumerate(curves):
        early, late, other = setting.hazards(people, a)
        alive = np.ones(len(people))
        for k, width in enumerate(np.diff(grid)):
            own = early if grid[k] + width / 2 < CHANGE else late
            ending = alive * -np.expm1(-(own + other) * width)
            risks[k + 1] = risks[k] + np.mean(ending * own / (own + other))
            alive -= ending
    gap = curves[1] - curves[0]
    return gap[-1], -trapezoid(gap, grid)


def one_run(
    estimators: Sequence[str | None], setting: Setting, random: Random
) -> list[dict[str, Any]]:
    data = setting.draw(random)
    options = {"competing": "other"} if setting.competing else {}
    data = data if options else data.drop(columns="other")
    seed = int(random.integers(2**32))
    formula = PLAIN
    if setting.stratum:
        formula, data["site"] = f"{PLAIN} + strata(site)", data.index < setting.stratum
    result = selcox.triple_cox(formula, data, method="guarded", seed=seed, **options)
    rows = []
    for estimator in estimators:
        effects = result.absolute_effects(HORIZON, estimator=estimator)
        for name, true in zip(QUANTITIES, truth(setting), strict=True):
            found = getattr(effects, name).iloc[0]
            rows.append(
                {
                    "estimator": estimator or "default",
                    "quantity": name,
                    "error": found["estimate"] - true,
                    "covered": bool(found["lower"] <= true <= found["upper"]),
                }
            )
    return rows


def risks(
    designs: dict[str, Setting],
    estimators: Sequence[str | None],
    n_jobs: int,
    runs: int = 500,
    seed: int = 0,
) -> pd.DataFrame:
    """Return the coverage in percent and, in brackets, the bias."""
    cells = [
        Cell({"design": k}, partial(one_run, estimators, v)) for k, v in designs.items()
    ]
    checkpoint, shared = CHECKPOINTS / "risks.jsonl", [selcox.__version__, estimators]
    rows = pd.DataFrame(run_cells(cells, runs, seed, shared, checkpoint, n_jobs, None))
    means = rows.groupby(["design", "estimator", "quantity"], sort=False).mean()
    text = means.apply(lambda x: f"{100 * x['covered']:.1f} ({x['error']:.3f})", axis=1)
    table = {
        title: text.xs(name, level="quantity")
        for title, name in zip(
            ["Risk difference", "Restricted mean difference"], QUANTITIES, strict=True
        )
    }
    return pd.DataFrame(table).rename_axis(["Design", "Estimator"])


def _rare_cause(random: Random) -> list[dict[str, Any]]:
    setting = Setting(n=600, competing=0.04, bend=0.1)
    result = selcox.triple_cox(PLAIN, setting.draw(random), competing="other", n_jobs=1)
    ratio = result.competing.tidy().iloc[0]
    risk, true = result.absolute_effects(HORIZON).differences.iloc[0], truth(setting)[0]
    return [
        {
            "Competing events": result.competing.nevents,
            "Misses of their ratio, %": 100.0
            * (ratio.hr_lower > np.exp(0.3) or ratio.hr_upper < np.exp(0.3)),
            "Misses of the risk difference, %": 100.0
            * (risk.lower > true or risk.upper < true),
        }
    ]


def rare_cause(n_jobs: int, runs: int = 300, seed: int = 0) -> pd.DataFrame:
    """Return how often intervals miss if the competing events are few."""
    cells, checkpoint = [Cell({}, _rare_cause)], CHECKPOINTS / "rare_cause.jsonl"
    found = run_cells(cells, runs, seed, selcox.__version__, checkpoint, n_jobs, None)
    return pd.DataFrame(found).drop(columns="run").agg(["mean"]).round(1)


def _age_scale(n: int, random: Random) -> list[dict[str, Any]]:
    """Subjects enter at about 65, few before 45, and the hazard grows with age."""

    def cumulative(age: Any) -> Any:
        return 0.8 * np.exp(0.04 * (age - 65))

    setting, data = Setting(bend=0.1), covariates(random, n, 11)
    a = random.random(n) < expit(effect(data, ON_EXPOSURE))
    entry = random.normal(65, 11, n).clip(min=18)
    reached = cumulative(entry) + random.exponential(1 / setting.hazards(data, a)[0])
    death, leaving = 65 + np.log(reached / 0.8) / 0.04, entry + random.uniform(2, 15, n)
    data = data.assign(
        a=1 * a, entry=entry, time=np.minimum(death, leaving), status=death <= leaving
    )
    result = selcox.triple_cox("Surv(entry, time, status) ~ a + .", data, n_jobs=1)
    people, rows = covariates(np.random.default_rng(0), 100_000, 11), []
    for estimator in FLEXIBLE, "standardized":
        hazard = cumulative(75) - cumulative(origin_for(result._fit.design, estimator))
        risks = [
            np.mean(-np.expm1(-hazard * setting.hazards(people, x)[0])) for x in (0, 1)
        ]
        effects = result.absolute_effects(
            75, estimator=None if estimator == FLEXIBLE else estimator
        )
        found = {
            "Risk": effects.risks.iloc[1],
            "Difference": effects.differences.iloc[0],
        }
        for (name, x), true in zip(
            found.items(), [risks[1], risks[1] - risks[0]], strict=True
        ):
            covered = 100.0 * (x["lower"] <= true <= x["upper"])
            rows.append(
                {
                    "Estimator": estimator,
                    "Quantity": name,
                    "Coverage": covered,
                    "Bias": x["estimate"] - true,
                }
            )
    return rows


def age_scale(n_jobs: int, runs: int = 300, seed: int = 0) -> pd.DataFrame:
    """Return the coverage of the risks at 75, from each estimator's own origin."""
    cells = [Cell({"Subjects": n}, partial(_age_scale, n)) for n in (400, 1500)]
    checkpoint = CHECKPOINTS / "age_scale.jsonl"
    found = run_cells(cells, runs, seed, selcox.__version__, checkpoint, n_jobs, None)
    by = pd.DataFrame(found).groupby(["Subjects", "Estimator", "Quantity"], sort=False)
    return by[["Coverage", "Bias"]].mean().round({"Coverage": 1, "Bias": 3})
