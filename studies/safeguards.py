"""What the search for interactions, and the test for weak confounders, cost and gain.

Each data set is analysed by guarded selection, with the safeguard and without it.
"""

from collections.abc import Callable
from functools import partial
from typing import Any
from unittest.mock import patch

import pandas as pd

import selcox
from selcox.selection import guarded as analysis
from selcox.simulate import Study
from selcox.simulate.runner import Cell, run_cells
from studies.definitions import CHECKPOINTS
from studies.field import Drawn, Random, analysed, interacting, many_weak

_LARGE = partial(many_weak, n=1000, p=300)
# The draw, and the true log hazard ratio.
DESIGNS: dict[str, tuple[Callable[..., Drawn], float]] = {
    "Two thresholds at once": (partial(interacting, kind="thresholds"), 0.0),
    "A product of two confounders": (partial(interacting, kind="product"), 0.0),
    "No interaction, and an effect": (partial(interacting, kind="not at all"), 0.22),
    "100 weak among 300": (partial(_LARGE, count=100), 0.0),
    "100 weak among 300, and an effect": (partial(_LARGE, count=100), 0.4),
    "8 strong among 300, and an effect": (partial(_LARGE, count=8), 0.25),
}


def one_run(name: str, random: Random) -> list[dict[str, Any]]:
    draw, log_hr = DESIGNS[name]
    formula, data, options = draw(random, log_hr=log_hr)

    def rows(label: str, **given: Any) -> list[dict[str, Any]]:
        # The same folds each time.
        generator = Random(random.bit_generator.jumped())
        found = analysed((formula, data, given), generator, ["guarded"], log_hr)
        return [{**row, "method": label} for row in found]

    with patch.object(analysis, "weak_confounding_p", return_value=1.0):
        without = rows("without")
    # The field study has the false findings with it.
    return without + (rows("with", **options) if log_hr else [])


def safeguards(n_jobs: int, runs: int = 1000, seed: int = 0) -> pd.DataFrame:
    """Return the rejections and the coverage in percent, and the bias."""
    cells = [Cell({"design": name}, partial(one_run, name)) for name in DESIGNS]
    checkpoint, shared = CHECKPOINTS / "safeguards.jsonl", selcox.__version__
    rows = []
    for cell in cells:  # The cost in power needs the most runs.
        count = runs if cell.labels["design"].startswith("No ") else runs * 3 // 10
        rows += run_cells([cell], count, seed, shared, checkpoint, n_jobs, None)
    table = Study(pd.DataFrame(rows)).summary()[
        ["reject", "coverage", "bias", "failed"]
    ]
    return (table * [100, 100, 1, 1]).round(3).reset_index().set_index("design")
