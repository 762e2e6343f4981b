"""Store what a release saves and pickles, and the numbers that it gives for them.

Run it once for each format, with that release and the oldest dependencies installed:

    python tests/saved/reference/make.py version_2

Newer pandas and numpy read the pickles of older ones, but not the other way round.
A folder that has been released is never written again.
"""

import gzip
import json
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import selcox

DATA = selcox.datasets.load_rotterdam().iloc[::15]
DATA = DATA.assign(
    entry=DATA["time"] / 4,
    w=1 + DATA["age"] % 3 / 2,
    family=np.arange(len(DATA)) // 2,
    old=DATA["age"] > 60,
)
RICH = (
    "Surv(entry, time, status) ~ chemo * size + ns(age, 3) + C(grade, Sum) * log(year)"
    " + old:nodes + cut(er, c(-1, 10, 5000)) + strata(meno) + offset(hormon / 4)"
)
SIMPLE = "Surv(time, status) ~ chemo + size + age + nodes"
FILES = ("triple", "plain", "comparison", "pooled", "periods", "crowded", "sparse")


def analyses():
    """Return one of everything that a user may have kept."""
    options = {"weights": "w", "cluster": "family"}
    triple = selcox.triple_cox(RICH, DATA, folds=3, keep="age", **options)
    plain = selcox.CoxPH.from_formula(RICH, DATA, **options).fit(cov_type="HC2")
    methods = ["crude", "guarded", "decorrelated"]
    comparison = selcox.compare(SIMPLE, DATA, methods, folds=3)
    imputed = [DATA.assign(age=np.roll(DATA["age"], k)) for k in range(3)]
    pooled = selcox.pool([selcox.triple_cox(SIMPLE, d, method="full") for d in imputed])
    columns = DATA[["chemo", "age", "nodes"]]
    return {
        "triple": triple,
        "plain": plain,
        "comparison": comparison,
        "pooled": pooled,
        "table": selcox.summary_table(comparison, labels={"chemo": "Chemotherapy"}),
        "summary": comparison["crude"].summary(),
        "step": triple.steps["outcome"],
        "prediction": plain.predict(DATA.head()),
        "hazard": plain.baseline_cumulative_hazard_function[0],
        "stability": comparison["guarded"].stability(2),
        "model": selcox.TripleCox.from_formula(RICH, DATA, **options),
        "selector": selcox.TripleSelector(folds=3).fit(
            columns, DATA[["time", "status"]]
        ),
        "study": selcox.simulate.run_study(selcox.simulate.Scenario(), "crude", 5),
    } | since_format_2()


def since_format_2():
    other = (DATA["status"] == 0) & (DATA["age"] % 2 == 0)
    options = {"competing": other, "freq_weights": 1 + DATA["meno"]}
    periods = selcox.triple_cox(
        SIMPLE, DATA, method="full", periods=[40], nonlinear=True, **options
    )
    wide = selcox.simulate.Scenario(n=120, p=150, c_A=2, g=0).sample(0)
    codes = np.random.default_rng(0).random((len(DATA), 40)) < 0.05
    codes = pd.DataFrame(codes, DATA.index).add_prefix("code")
    codes = DATA[["time", "status", "chemo"]].join(codes.astype("Sparse[bool]"))
    sparse = selcox.triple_cox(
        "Surv(time, status) ~ chemo + .", codes, method="full", cluster=DATA["year"]
    )
    return {
        "periods": periods,
        "crowded": selcox.triple_cox(
            "Surv(time, status) ~ A + .", wide, method="guarded"
        ),
        "sparse": sparse,
        "risks": periods.absolute_effects([30, 60]),
        "baseline": selcox.baseline_table(SIMPLE, DATA),
        "subgroups": selcox.subgroups(SIMPLE, DATA, "old", method="full"),
    }


def of_a_fit(fit):
    curves = fit.survival_curves(DATA.head(20), [30, 60])
    return [fit.tidy(), fit.cov_params(), fit.llf, curves, fit.martingale_residuals]


NUMBERS = {
    "triple": lambda x: [*of_a_fit(x), x.hazard_ratios(), x.selection],
    "plain": of_a_fit,
    "comparison": lambda x: [x.tidy(), x["crude"].adjusted_survival([30, 60])],
    "pooled": lambda x: [x.tidy(), x.hazard_ratios()],
    "table": lambda x: [x.estimates],
    "summary": lambda x: [x.as_text().count("chemo"), x.as_html().count("<tr>")],
    "step": lambda x: [x.cv, x.path, x.folds, x.penalty],
    "prediction": lambda x: [x.predicted_values, x.standard_errors],
    "hazard": lambda x: [x([30, 60])],
    "stability": lambda x: [x.estimates, x.selection],
    "model": lambda x: of_a_fit(x.fit("full", cov_type="HC0")),
    "selector": lambda x: [x.get_support(), x.results_.tidy()],
    "study": lambda x: [x.summary()[["reject", "bias", "coverage", "mean_se"]]],
    "periods": lambda x: [
        x.hazard_ratios(),
        x.competing.tidy(),
        x.absolute_effects(60).risks,
    ],
    "crowded": lambda x: [x.tidy(), x.params, x.test_ph()],
    "sparse": lambda x: [x.tidy(), x.df, x.martingale_residuals],
    "risks": lambda x: [x.risks, x.restricted_mean_differences],
    "baseline": lambda x: [x.estimates],
    "subgroups": lambda x: [x.estimates],
}


def numbers(name, value):
    """Return the numbers that a user reads from an object, in one list."""
    parts = NUMBERS[name](value)
    return np.concatenate([np.asarray(part, float).ravel() for part in parts]).tolist()


if __name__ == "__main__":
    warnings.simplefilter("ignore", selcox.SelcoxWarning)
    folder = Path(__file__).parent / sys.argv[1]
    folder.mkdir()
    kept = analyses()
    for name, value in kept.items():
        (folder / f"{name}.pickle.gz").write_bytes(gzip.compress(pickle.dumps(value)))
        if name in FILES:
            value.save(folder / f"{name}.selcox")
    expected = {name: numbers(name, value) for name, value in kept.items()}
    (folder / "numbers.json").write_text(json.dumps(expected))
