"""Effect modification, where the confounders' effects may differ too.

There are 1,500 rows and 20 correlated candidates, of which 8 confound. The hazard also
depends on a bend in one of them, which no model holds.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import selcox
from selcox._util.notes import muted
from selcox.simulate.runner import Cell, run_cells
from studies.field import ON_EXPOSURE, PLAIN, Random, covariates, effect
from studies.runs import CHECKPOINTS

ROWS, CUT = 1500, 0.4


@dataclass(frozen=True)
class Setting:
    """Log hazard ratios in two groups, or before and after CUT.

    Attributes
    ----------
    by : {"subgroups", "formula", "number", "periods"}
        How the effect may differ. A number takes the two values at -1 and 1.
    confounders, exposure : (float, float)
    """

    by: str
    confounders: tuple[float, float]
    exposure: tuple[float, float] = (0.0, 0.0)

    def draw(self, random: Random) -> pd.DataFrame:
        data = covariates(random, ROWS, 20)
        a = random.random(ROWS) < expit(effect(data, ON_EXPOSURE))
        index = effect(data, np.ones(8))

        def hazard(second: Any) -> np.ndarray:
            on_index, on_a = (
                x + (y - x) * second for x, y in (self.confounders, self.exposure)
            )
            return np.exp(
                on_index * index + on_a * a + 0.2 * np.abs(data["x12"].to_numpy())
            )

        clock, leaving = random.exponential(size=ROWS), random.exponential(2, ROWS)
        if self.by == "periods":
            time = np.minimum(clock / hazard(0), CUT)
            time += np.maximum(clock - CUT * hazard(0), 0) / hazard(1)
        elif self.by == "number":
            data["m"] = 60 + 10 * (z := random.uniform(-1.7, 1.7, ROWS))
            time = clock / hazard((z + 1) / 2)
        else:
            data["m"] = np.where(women := random.random(ROWS) < 0.5, "women", "men")
            time = clock / hazard(women)
        return data.assign(
            a=1 * a, time=np.minimum(time, leaving), status=time <= leaving
        )

    def fit(self, data: pd.DataFrame, **options: Any) -> selcox.TripleCoxResults:
        if self.by == "subgroups":
            options = {**options, "by": "m"}
            return selcox.subgroups(PLAIN, data, **options).results["m"]
        if self.by == "periods":
            return selcox.triple_cox(PLAIN, data, periods=[CUT], **options)
        return selcox.triple_cox(PLAIN.replace("a +", "a * m +"), data, **options)


BY_SEX, FADING = Setting("subgroups", (0.25, 0.55)), Setting("periods", (0.6, 0.2))
DESIGNS = {
    "Confounders matter more in women; `subgroups`": BY_SEX,
    "The same; `a * m`": replace(BY_SEX, by="formula"),
    "Confounders matter more with age; `a * m`": replace(BY_SEX, by="number"),
    "Confounders fade; `periods`": FADING,
    "By sex, and the effect differs": replace(BY_SEX, exposure=(0.0, 0.4)),
    "Fading, and the effect differs": replace(FADING, exposure=(0.0, 0.4)),
    "Shared by both sexes, and the effect differs": Setting(
        "subgroups", (0.4, 0.4), (0.0, 0.4)
    ),
    "Constant in time, and the effect differs": Setting(
        "periods", (0.4, 0.4), (0.0, 0.4)
    ),
}


def one_run(setting: Setting, random: Random) -> list[dict[str, Any]]:
    result = setting.fit(setting.draw(random), n_jobs=1)
    at = {"m": [50, 70]} if setting.by == "number" else None
    table = result.hazard_ratios(at=at).xs("1", level="level")
    true = np.exp(setting.exposure)
    covered = (table["hr_lower"] <= true) & (true <= table["hr_upper"])
    return [
        {
            "Rejects": bool(table["p_interaction"].iloc[0] < 0.05),
            "Coverage, first": bool(covered.iloc[0]),
            "Coverage, second": bool(covered.iloc[1]),
        }
    ]


def modification(n_jobs: int, runs: int = 200, seed: int = 0) -> pd.DataFrame:
    """Return how often the interaction test rejects, and each group's coverage."""
    cells = [Cell({"Design": k}, partial(one_run, v)) for k, v in DESIGNS.items()]
    checkpoint, shared = CHECKPOINTS / "modification.jsonl", selcox.__version__
    rows = pd.DataFrame(run_cells(cells, runs, seed, shared, checkpoint, n_jobs, None))
    return (100 * rows.drop(columns="run").groupby("Design", sort=False).mean()).round(
        1
    )


def _blamed(setting: Setting, random: Random) -> list[dict[str, Any]]:
    result = selcox.triple_cox(PLAIN, setting.draw(random), method="guarded")
    with muted() as notes:
        fails = result.test_ph().loc["a", "p"] < 0.05
    blamed = any(note.kind == "hazard_ratio_changes" for note in notes)
    return [
        {"The test rejects": bool(fails), "The warning blames the exposure": blamed}
    ]


def blame(n_jobs: int, runs: int = 200, seed: int = 0) -> pd.DataFrame:
    """Return how often ``test_ph`` and its warning blame the exposure."""
    designs = {k: v for k, v in DESIGNS.items() if v.by == "periods"}
    cells = [Cell({"design": k}, partial(_blamed, v)) for k, v in designs.items()]
    checkpoint, shared = CHECKPOINTS / "blame.jsonl", selcox.__version__
    rows = pd.DataFrame(run_cells(cells, runs, seed, shared, checkpoint, n_jobs, None))
    means = rows.groupby("design", sort=False)[list(rows.filter(like="The"))].mean()
    return (100 * means).round(1).rename_axis("Design")
