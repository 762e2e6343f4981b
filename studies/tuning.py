"""How far the early stop and the seed affect what is chosen."""

import warnings
from collections import Counter

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import selcox
from selcox.simulate import Scenario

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


def same_penalties(seed: int) -> dict[str, bool]:
    """Compare the choices of all four kinds of step with the full grid's."""
    model = selcox.TripleCox.from_formula(
        "Surv(time, status) ~ A + .", varied_data(seed)
    )
    same = {"1se": True, "min": True}
    # Fixed penalties skip the cross-validation of steps that were already compared.
    shared = {"outcome": 1e3, "censoring": 1e3}
    with warnings.catch_warnings(action="ignore", category=selcox.SelcoxWarning):
        for method, penalty in ("triple", None), ("poor_man", shared):
            short, full = (
                model.fit(method, penalty=penalty, early_stop=early, n_jobs=1).steps
                for early in (True, False)
            )
            for name, step in short.items():
                if step.rule == "1se":
                    same["1se"] &= step.penalty == full[name].penalty
                    same["min"] &= (
                        step.cv["mean"].idxmin() == full[name].cv["mean"].idxmin()
                    )
    return same


def early_stop(n_jobs: int, runs: int = 500) -> pd.DataFrame:
    """Count the data sets on which every step chose as it does on the full grid."""
    rows = Parallel(n_jobs)(delayed(same_penalties)(seed) for seed in range(runs))
    return pd.DataFrame(rows).sum().to_frame(f"Same in every step, of {runs}")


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
