"""The studies behind docs/validity.md. Each resumes from its checkpoint."""

import numpy as np
import pandas as pd

import selcox
from selcox.simulate import Scenario, Study, grid, run_study, run_subsampling
from studies.runs import CHECKPOINTS

SIZES = ((400, 30), (200, 250))
DESIGNS = {
    "(a)": {"design": "a", "rho": 0.5},
    "(b), c_A = 1": {"design": "b", "c_A": 1},
    "(b), c_A = 2": {"design": "b", "c_A": 2},
}
METHODS = ("crude", "post_lasso", "decorrelated", "double", "triple", "poor_man")
METHODS += ("full", "oracle")
FEW_CELLS = {"b": [0.25, 1], "g": [0, 2]}


def paper_grid(sizes: tuple[tuple[int, int], ...], **values: object) -> list[Scenario]:
    """Return the paper's three designs at each size, over b and g."""
    values = {"b": [0, 0.25, 0.5, 1, 2], "g": [0, 1, 2], **values}
    return [
        scenario
        for n, p in sizes
        for design in DESIGNS.values()
        for scenario in grid(n=n, p=p, **design, **values)
    ]


def size(n_jobs: int, runs: int = 1000) -> Study:
    """False rejections when the exposure has no effect."""
    # The decorrelated score's faults are plain in a tenth of the runs.
    groups = {
        tuple(method for method in METHODS if method != "decorrelated"): runs,
        ("decorrelated",): runs // 10,
    }
    cells, checkpoint = paper_grid(SIZES), CHECKPOINTS / "size.jsonl"
    parts = [
        run_study(cells, methods, count, checkpoint=checkpoint, n_jobs=n_jobs).runs
        for methods, count in groups.items()
    ]
    table = pd.concat(parts)
    settings = list(table.columns[: table.columns.get_loc("run")])
    cell = table.groupby(settings, sort=False, dropna=False).ngroup()
    order = np.lexsort([table["method"].map(METHODS.index), cell])
    return Study(table.iloc[order].reset_index(drop=True))


def paper(n_jobs: int, runs: int = 200) -> Study:
    """The default's false rejections in nine cells, with the other methods' worst."""
    cells = [
        cell
        for b, g in [(0.5, 1), (1, 0), (2, 0)]
        for cell in paper_grid(SIZES[1:], b=b, g=g)
    ]
    checkpoint = CHECKPOINTS / "paper.jsonl"
    return run_study(cells, "guarded", runs, checkpoint=checkpoint, n_jobs=n_jobs)


def power(n_jobs: int, runs: int = 10) -> Study:
    """Power, bias and coverage at a log hazard ratio of 0.3, under one covariance."""
    return run_study(
        paper_grid(SIZES, log_hr=0.3),
        ("guarded", "oracle"),
        runs,
        cov_type="HC2.5",
        checkpoint=CHECKPOINTS / "power.jsonl",
        n_jobs=n_jobs,
    )


def coverage(n_jobs: int, runs: int = 500) -> Study:
    """Coverage when a binary exposure doubles the hazard."""
    return run_study(
        paper_grid(SIZES, **FEW_CELLS, binary=True, log_hr=0.7),
        ("triple", "poor_man", "oracle"),
        runs,
        checkpoint=CHECKPOINTS / "coverage.jsonl",
        n_jobs=n_jobs,
    )


def unseen(n_jobs: int, runs: int = 200) -> Study:
    """False rejections with a binary exposure and the second censoring vector."""
    return run_study(
        paper_grid(SIZES, **FEW_CELLS, binary=True, censoring=2),
        ("post_lasso", "triple", "poor_man", "oracle"),
        runs,
        checkpoint=CHECKPOINTS / "unseen.jsonl",
        n_jobs=n_jobs,
    )


def threshold(n_jobs: int, runs: int = 200) -> Study:
    """False rejections as the events for each candidate grow."""
    return run_study(
        paper_grid(((150, 30), (300, 30), (600, 30), (1200, 30)), **FEW_CELLS),
        ("double", "triple", "poor_man", "oracle"),
        runs,
        checkpoint=CHECKPOINTS / "threshold.jsonl",
        n_jobs=n_jobs,
    )


def subsamples(n_jobs: int, runs: int = 1000) -> Study:
    """The paper's Table 1."""
    return run_subsampling(
        "Surv(time, status) ~ chemo + .",
        selcox.datasets.load_rotterdam(),
        [75, 150, 300, 450, 600],
        ("post_lasso", "poor_man", "triple"),
        runs,
        cov_type="HC0",
        checkpoint=CHECKPOINTS / "subsamples.jsonl",
        n_jobs=n_jobs,
    )
