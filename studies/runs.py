"""Apply the call without options, and others beside it, to drawn data sets."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import selcox
from selcox.simulate.runner import Cell, run_cells

CHECKPOINTS = Path(os.environ.get("SELCOX_RUNS", Path(__file__).parent / ".runs"))
PLAIN = "Surv(time, status) ~ a + ."
Random = np.random.Generator


@dataclass(frozen=True)
class Trial:
    """A drawn data set, whose exposure is `a`.

    Attributes
    ----------
    options : dict
        The arguments that the design itself needs, such as its weights.
    log_hr : float
        The truth.
    risk : array or None
        The covariates' true share of the log hazard.
    """

    formula: str
    data: pd.DataFrame
    options: dict[str, Any] = field(default_factory=dict)
    log_hr: float = 0.0
    risk: Any = None

    def fit(self, name: str) -> selcox.TripleCoxResults:
        """Fit "default", a named method, or "true": the model that knows the risk."""
        formula, data, options = self.formula, self.data, {**self.options, "n_jobs": 1}
        if name == "true":
            formula, data = formula.replace(".", "risk"), data.assign(risk=self.risk)
        if name != "default":
            options["method"] = "full" if name == "true" else name
        return selcox.triple_cox(formula, data, **options)


def one_run(
    draw: Callable[[Random], Trial], fits: Sequence[str], random: Random
) -> list[dict[str, Any]]:
    trial, rows = draw(random), []
    for name in fits:
        try:
            found = trial.fit(name).tidy().iloc[0]
        except selcox.SelcoxError:
            found = pd.Series(np.nan, ["log_hr", "se", "p", "hr_lower", "hr_upper"])
        truth = np.exp(trial.log_hr)
        rows.append(
            {
                "fit": name,
                "misses": bool(found.hr_lower > truth or found.hr_upper < truth),
                "rejects": bool(found.p < 0.05),
                "error": float(found.log_hr - trial.log_hr),
                "se": float(found.se),
            }
        )
    return rows


def summarize(
    study: str,
    designs: Mapping[str, Callable[[Random], Trial]],
    fits: Sequence[str],
    runs: int,
    seed: int,
    n_jobs: int,
) -> pd.DataFrame:
    """Return a row for each design and fit. Runs that warn count like any other."""
    cells = [Cell({"Design": k}, partial(one_run, v, fits)) for k, v in designs.items()]
    checkpoint, shared = CHECKPOINTS / f"{study}.jsonl", [selcox.__version__, fits]
    rows = pd.DataFrame(run_cells(cells, runs, seed, shared, checkpoint, n_jobs, None))
    answered = rows.dropna().groupby(["Design", "fit"], sort=False)
    return pd.DataFrame(
        {
            "Runs with an answer": answered.size(),
            "Misses, %": (100 * answered["misses"].mean()).round(1),
            "Rejects, %": (100 * answered["rejects"].mean()).round(1),
            "Bias": answered["error"].mean().round(3),
            "RMSE": answered["error"].agg(lambda x: np.mean(x**2) ** 0.5).round(3),
            "Median SE": answered["se"].median().round(3),
        }
    )
