"""How far the early stop and the seed affect what is chosen."""

from collections import Counter

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import selcox
from selcox._util.notes import muted
from selcox.design.build import build_design
from selcox.design.design import Design
from selcox.design.options import DesignOptions
from selcox.selection.analysis import selection_run
from selcox.selection.settings import check_settings
from selcox.simulate import Scenario

PAPER_STEPS = ("outcome", "censoring", "schoenfeld", "baseline")
SIZES = [(100, 15), (150, 40), (400, 30), (1000, 20), (2000, 50), (60, 80)]
SIZES_SHARE = [0.25, 0.2, 0.25, 0.2, 0.05, 0.05]  # a wide full grid takes seconds


def varied_data(seed: int) -> pd.DataFrame:
    """Draw a scenario, and data from it; a third have heavily tied times."""
    generator = np.random.default_rng([1, seed])
    n, p = generator.choice(SIZES, p=SIZES_SHARE)
    data = Scenario(
        design=str(generator.choice(["a", "b"])),
        n=n,
        p=p,
        rho=generator.uniform(0, 0.9),
        c_A=generator.uniform(0, 2),
        b=generator.choice([0, 0.2, 0.5, 1, 2]),
        g=generator.choice([0, 0.5, 1, 2]),
        censoring=generator.choice([1, 2]),
        log_hr=generator.choice([0, 0.5]),
        binary=generator.random() < 0.5,
    ).sample(generator)
    if generator.random() < 1 / 3:
        data["time"] = np.ceil(20 * data["time"].rank(pct=True))
    return data


def penalties(design: Design, early_stop: bool) -> dict[str, list[float]]:
    """Return what each rule chooses in each of the paper's steps.

    It skips the final fit, which the smallest data sets cannot always carry.
    """
    settings = check_settings(early_stop=early_stop)
    with selection_run(design, settings, ["triple", "poor_man"]) as selectors:
        selector = selectors.as_written
        refitted = selector.lassos("outcome")[0].choose("1se").terms
        lassos = [selector.lassos(kind, refitted)[0] for kind in PAPER_STEPS]
        return {
            rule: [lasso.choose(rule).step.penalty for lasso in lassos]
            for rule in ("1se", "min")
        }


def same_penalties(seed: int) -> dict[str, bool]:
    """Compare the choices on one data set with the full grid's."""
    with muted():
        data = varied_data(seed)
        design, _ = build_design(
            "Surv(time, status) ~ A + .", data, DesignOptions(), {}
        )
        short, full = penalties(design, True), penalties(design, False)
    return {
        rule: np.array_equal(short[rule], full[rule], equal_nan=True) for rule in short
    }


def early_stop(n_jobs: int, runs: int = 500) -> pd.DataFrame:
    """Count the data sets on which every step chose as it does on the full grid."""
    rows = Parallel(n_jobs)(delayed(same_penalties)(seed) for seed in range(runs))
    same = pd.DataFrame(rows).sum().rename_axis("Rule")
    return same.to_frame(f"Same in every step, of {runs}")


def seeds(n_jobs: int, count: int = 20) -> pd.DataFrame:
    """Count the adjustment sets that different seeds give on the Rotterdam data."""
    data, sets = selcox.datasets.load_rotterdam(), Counter()
    for seed in range(count):
        methods = ["post_lasso", "poor_man", "triple"]
        results = selcox.compare(
            "Surv(time, status) ~ chemo + .", data, methods, seed=seed, n_jobs=n_jobs
        )
        for method, result in results.items():
            sets[
                method, ", ".join(result.selected), f"{result.params['chemo']:.4f}"
            ] += 1
    counts = pd.Series(sets).sort_index().rename_axis(["Method", "Terms", "log HR"])
    return counts.to_frame(f"Seeds, of {count}")
