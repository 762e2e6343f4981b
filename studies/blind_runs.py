"""Run the designs of `blind`, which were written before the tuning, and not seen."""

from functools import partial
from typing import Any

import pandas as pd

import selcox
from selcox._util.notes import muted
from selcox.simulate.runner import Cell, run_cells
from studies.blind import DESIGNS
from studies.definitions import CHECKPOINTS
from studies.field import Random


def one_run(name: str, random: Random) -> list[dict[str, Any]]:
    trial, seed, row = DESIGNS[name](random), int(random.integers(2**32)), {}
    for method in "guarded", "triple":
        options = {**trial.options, "method": method, "seed": seed}
        try:
            with muted() as notes:
                if trial.by:
                    parts = selcox.subgroups(
                        trial.formula, trial.data, trial.by, **options
                    )
                    result = parts.results[trial.by]
                else:
                    result = selcox.triple_cox(trial.formula, trial.data, **options)
            if trial.test == "main":
                p = result.tidy()["p"].iloc[0]
            else:
                p = result.hazard_ratios()["p_interaction"].dropna().min()
        except selcox.SelcoxError:
            p = float("nan")
        warned = any(note.category is selcox.ValidityWarning for note in notes)
        row[method] = bool(p < 0.05)
        row[f"{method}, unwarned"] = bool(p < 0.05) and not warned
        row[f"{method}, no answer"] = bool(pd.isna(p))
    return [row]


def blind(n_jobs: int, runs: int = 200, seed: int = 0) -> pd.DataFrame:
    """Return the false findings in percent."""
    cells = [Cell({"Design": name}, partial(one_run, name)) for name in DESIGNS]
    checkpoint, shared = CHECKPOINTS / "blind.jsonl", selcox.__version__
    rows = pd.DataFrame(run_cells(cells, runs, seed, shared, checkpoint, n_jobs, None))
    return (100 * rows.drop(columns="run").groupby("Design", sort=False).mean()).round(
        1
    )
