"""A straight line fitted to a skewed exposure, whose true effect may be a curve.

The target is the slope that the same model finds in a very large sample.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import selcox
from selcox._util.notes import muted
from selcox.simulate.runner import Cell, run_cells
from studies.contrasts import fit, follow
from studies.field import Random, covariates
from studies.runs import CHECKPOINTS

TERMS, POPULATION = "a + x0 + x1", 1_000_000
Curve = Callable[[np.ndarray], np.ndarray]
# Each makes doses from their quantiles. Half of the "pack-years" are 0.
DOSES: dict[str, Curve] = {
    "Weibull": stats.weibull_min(0.7).ppf,
    "Pack-years": lambda u: stats.gamma(1.5).ppf(np.maximum(2 * u - 1, 0)),
    "Log-logistic": stats.fisk(3.5).ppf,
}
EFFECTS: dict[str, Curve] = {
    "a line": lambda dose: 0.15 * dose,
    "a root": lambda dose: 0.5 * np.sqrt(dose),
    "a plateau": lambda dose: 0.4 * np.minimum(dose, 1.5),
}


@dataclass(frozen=True)
class Setting:
    """The dose is confounded, and the hazard has a bend in x1 that the model lacks."""

    dose: str
    effect: str
    sample: str = ""

    def draw(self, random: Random, n: int) -> tuple[pd.DataFrame, dict[str, Any]]:
        data, site, options = covariates(random, n, 2), None, {}
        noise = random.normal(size=n)
        if self.sample == "hospitals":
            options = {"cluster": (site := random.integers(n // 25, size=n))}
            noise = 0.8 * noise + 0.6 * random.normal(size=n)[site]
        elif self.sample == "weights":
            options = {"weights": 10 ** random.random(n)}
        data["a"] = dose = DOSES[self.dose](
            stats.norm.cdf(0.6 * data["x0"] + 0.8 * noise)
        )
        risk = EFFECTS[self.effect](dose) + 0.5 * data["x0"] + 0.3 * data["x1"].abs()
        return follow(random, data, risk - 1, site), options


DESIGNS = {
    **{f"{d}, {e}": Setting(d, e) for e in EFFECTS for d in DOSES},
    "Weibull, a line, in hospitals of 25": Setting("Weibull", "a line", "hospitals"),
    "Weibull, a line, weights from 1 to 10": Setting("Weibull", "a line", "weights"),
}


@cache
def truth(setting: Setting) -> float:
    data = setting.draw(np.random.default_rng(0), POPULATION)[0]
    model = selcox.CoxPH.from_formula(f"Surv(time, status) ~ {TERMS}", data)
    return float(model.fit(cov_type="nonrobust").params["a"])


def one_run(setting: Setting, n: int, random: Random) -> list[dict[str, Any]]:
    data, options = setting.draw(random, n)
    with muted() as notes:
        lower, upper = fit(TERMS, data, **options).conf_int().loc["a"]
    warns = any(note.category for note in notes)
    misses = not lower <= truth(setting) <= upper
    return [{"Warns": warns, "Misses": misses, "Unwarned": misses and not warns}]


def lines(n_jobs: int, runs: int = 500, seed: int = 0) -> pd.DataFrame:
    """Return how often the fit warns, and its interval misses, in percent."""
    cells = [
        Cell({"Design": name, "n": n}, partial(one_run, setting, n))
        for name, setting in DESIGNS.items()
        for n in (400, 2500)
    ]
    checkpoint, shared = CHECKPOINTS / "lines.jsonl", selcox.__version__
    rows = pd.DataFrame(run_cells(cells, runs, seed, shared, checkpoint, n_jobs, None))
    parts = [
        part.groupby("Design", sort=False)[["Warns", "Misses", "Unwarned"]]
        .mean()
        .add_suffix(f", {n:,} rows")
        for n, part in rows.groupby("n")
    ]
    return (100 * pd.concat(parts, axis=1)).round(1)
