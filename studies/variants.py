"""Which test should follow guarded selection, on designs that are not the paper's."""

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special, stats

import selcox
from selcox.errors import muted
from studies.tables import spread

SIZES = ((150, 20), (350, 45), (160, 200), (260, 300))
# Effects of the first covariates on the exposure and on survival.
EFFECTS = {
    "equal": ([0.5] * 5, [0.4] * 5),
    "decaying": (0.9 * 0.7 ** np.arange(12), 0.8 * 0.7 ** np.arange(12)),
    "crossed": (np.linspace(0.8, 0.1, 6), np.linspace(0.1, 0.8, 6)),
    "mixed signs": ([0.6, -0.6, 0.4, 0.4, 0, 0, 0.2], [0.3, -0.3, -0.5, 0, 1, -1, 0.5]),
}
COV_TYPES = ("HC0", "HC2", "HC3")


def draw(n: int, p: int, effects: str, run: int) -> pd.DataFrame:
    """Draw correlated covariates, a third binary, and Weibull times free of A."""
    generator = np.random.default_rng([2, n, list(EFFECTS).index(effects), run])
    shared = generator.standard_normal((n, 4))[:, np.arange(p) % 4]
    columns = 0.5 * shared + 0.75**0.5 * generator.standard_normal((n, p))
    columns[:, 2::3] = np.where(columns[:, 2::3] > 0.5, 1.5, -0.7)
    propensity, risk = (columns[:, : len(b)] @ b for b in EFFECTS[effects])
    if effects in ("equal", "mixed signs"):
        exposure = 1.0 * (generator.random(n) < special.expit(propensity - 0.4))
    else:
        exposure = propensity + generator.standard_normal(n)
    survival = (generator.standard_exponential(n) / np.exp(risk)) ** (1 / 1.5)
    dropout = generator.exponential(3, n) / np.exp(0.5 * (exposure + columns[:, 3]))
    censoring = np.minimum(dropout, generator.uniform(0.5, 3, n))
    return (
        pd.DataFrame(columns)
        .add_prefix("L")
        .assign(
            A=exposure,
            time=np.minimum(survival, censoring),
            status=survival <= censoring,
        )
    )


def p_values(n: int, p: int, effects: str, run: int) -> dict[str, float]:
    """Test the exposure in each way, after one guarded selection."""
    data, outcome = draw(n, p, effects, run), "Surv(time, status) ~ A"
    with muted():
        guarded = selcox.triple_cox(f"{outcome} + .", data, method="guarded", seed=run)
        terms = guarded.selected
        model = selcox.CoxPH.from_formula(" + ".join([outcome, *terms]), data)
        z = {kind: abs(model.fit(cov_type=kind).tvalues["A"]) for kind in COV_TYPES}
    values = {kind: 2 * stats.norm.sf(z[kind]) for kind in COV_TYPES}
    freedom = data["status"].sum() - len(terms) - 1
    return values | {"HC2, t quantiles": 2 * stats.t.sf(z["HC2"], freedom)}


def variants(n_jobs: int, runs: int = 500) -> pd.DataFrame:
    """Give each test's false rejections, as the mean and the worst design."""
    keys = [(*size, e, run) for size in SIZES for e in EFFECTS for run in range(runs)]
    rows = Parallel(n_jobs)(delayed(p_values)(*key) for key in keys)
    index = pd.MultiIndex.from_tuples(keys, names=["n", "p", "effects", "run"])
    rates = (pd.DataFrame(rows, index) < 0.05).groupby(["n", "p", "effects"]).mean()
    shape = np.where(rates.eval("p > n"), "More", "Fewer")
    table = rates.groupby(shape).agg(spread).T.sort_index()
    return table.add_suffix(" columns than rows").rename_axis("Test")
