"""Choose the recipe of guarded selection, on designs that are not the paper's."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special, stats

from selcox.cox.covariance import covariance
from selcox.cox.fit import fit_cox
from selcox.coxph.estimate import estimable_basis
from selcox.design.build import design_from_arrays
from selcox.design.design import Design
from selcox.errors import muted
from selcox.selection.analysis import adjustment_set, choose, selection_run
from selcox.selection.methods import RECIPES
from selcox.selection.selector import Selector
from selcox.selection.settings import check_settings

SIZES = ((150, 20), (350, 45), (160, 200), (260, 300))
FOURTH = [0, 0, 0, 0.5]
# Effects of the first covariates on the exposure, on survival and on censoring.
EFFECTS = {
    "equal": ([0.5] * 5, [0.4] * 5, FOURTH),
    "decaying": (0.9 * 0.7 ** np.arange(12), 0.8 * 0.7 ** np.arange(12), FOURTH),
    "crossed": (np.linspace(0.8, 0.1, 6), np.linspace(0.1, 0.8, 6), FOURTH),
    "mixed signs": (
        [0.6, -0.6, 0.4, 0.4, 0, 0, 0.2],
        [0.3, -0.3, -0.5, 0, 1, -1, 0.5],
        FOURTH,
    ),
    "prognostic": ([0.2] * 7, np.linspace(1.3, 0.25, 7), [0]),
    "long tail": (0.7 * 0.8 ** np.arange(14), 1.3 * 0.8 ** np.arange(14), [0]),
    "indication": (1.4 * 0.8 ** np.arange(9), [0.15] * 9, FOURTH),
    "dropout": ([0.4] * 4, [0.3] * 6, [0, 0, *[0.8, -0.8] * 4]),
}
BINARY = ("equal", "mixed signs", "dropout")
OUTCOME_STEPS = {
    "With the exposure": ("outcome", "1se"),
    "Without": ("prognostic", "1se"),
    'Without, at `"min"`': ("prognostic", "min"),
}
EVENTS_PER_COLUMN = (4, 3, 2)
COV_TYPES = ("HC2", "HC2.5", "HC3")
RECIPE = ["Outcome step", "Events a column"]


def draw(n: int, p: int, effects: str, run: int) -> Design:
    """Draw correlated covariates, a third binary, and Weibull times free of A."""
    generator = np.random.default_rng([3, n, list(EFFECTS).index(effects), run])
    shared = generator.standard_normal((n, 4))[:, np.arange(p) % 4]
    columns = 0.5 * shared + 0.75**0.5 * generator.standard_normal((n, p))
    columns[:, 2::3] = np.where(columns[:, 2::3] > 0.5, 1.5, -0.7)
    propensity, risk, loss = (columns[:, : len(b)] @ b for b in EFFECTS[effects])
    if effects in BINARY:
        exposure = 1.0 * (generator.random(n) < special.expit(propensity - 0.4))
    else:
        exposure = propensity + generator.standard_normal(n)
    survival = (generator.standard_exponential(n) / np.exp(risk)) ** (1 / 1.5)
    dropout = generator.exponential(3, n) / np.exp(0.5 * exposure + loss)
    censoring = np.minimum(dropout, generator.uniform(0.5, 3, n))
    time, status = np.minimum(survival, censoring), survival <= censoring
    exog = np.column_stack([exposure, columns])
    return design_from_arrays(time, exog, status=status)[0]


def final_fit(selector: Selector, covariates: frozenset[int]) -> list[float]:
    """Return the exposure's estimate and its standard errors, or NaN for no fit."""
    design, likelihood = selector.design, selector.likelihood
    if len(covariates) + 1 < design.outcome.event.sum():
        basis = estimable_basis(design, likelihood, selector.columns(covariates))
        fit = fit_cox(likelihood, basis)  # its last column is the exposure
        if fit.converged and not fit.infinite[-1]:
            errors = [covariance(fit, kind)[-1, -1] ** 0.5 for kind in COV_TYPES]
            return [fit.params[-1], *errors]
    return [np.nan] * (1 + len(COV_TYPES))


def one_run(n: int, p: int, effects: str, run: int) -> list[list[object]]:
    """Apply every recipe to one data set."""
    rows, fits = [], {}
    with muted():
        design = draw(n, p, effects, run)
    with selection_run(design, check_settings(seed=run), []) as selector:
        for step, events in itertools.product(OUTCOME_STEPS, EVENTS_PER_COLUMN):
            kind, rule = OUTCOME_STEPS[step]
            recipe = replace(
                RECIPES["guarded"],
                kinds=(kind, "censoring", "baseline"),
                penalties={"outcome": rule, "exposure": "min"},
                events_per_column=events,
            )
            covariates = adjustment_set(design, recipe, choose(selector, recipe))
            if covariates not in fits:
                fits[covariates] = final_fit(selector, covariates)
            rows.append([step, events, n, effects, *fits[covariates]])
    return rows


def simulate(n_jobs: int, runs: int) -> pd.DataFrame:
    """Return a row for each data set and recipe."""
    keys = [(*size, e, run) for run in range(runs) for size in SIZES for e in EFFECTS]
    results = Parallel(n_jobs)(delayed(one_run)(*key) for key in keys)
    columns = [*RECIPE, "n", "effects", "estimate", *COV_TYPES]
    return pd.DataFrame(itertools.chain(*results), columns=columns)


def tabulate(runs: pd.DataFrame) -> pd.DataFrame:
    """Give false rejections, over all designs and the worst four, and median errors."""
    fitted = runs.dropna().set_index([*RECIPE, "n", "effects"])
    errors = fitted[list(COV_TYPES)]
    rejected = errors.rdiv(fitted["estimate"].abs(), axis=0) > stats.norm.isf(0.025)
    rates = 100 * rejected.groupby(fitted.index.names, sort=False).mean()
    sizes = rates.groupby(RECIPE, sort=False).agg(
        lambda rate: f"{rate.mean():.1f} / {rate.nlargest(4).mean():.1f}"
    )
    widths = errors.groupby(RECIPE, sort=False).median().map(" ({:.3f})".format)
    failed = runs.set_index(RECIPE)["estimate"].isna().groupby(RECIPE, sort=False)
    return (sizes + widths).assign(Failed=failed.sum())


def variants(n_jobs: int, runs: int = 500) -> pd.DataFrame:
    """Compare the recipes that `"guarded"` was chosen from."""
    return tabulate(simulate(n_jobs, runs))
