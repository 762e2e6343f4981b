"""Store what a release saves and pickles, and the numbers that it gives for them.

Run it once for each format, with that release and the oldest dependencies installed:

    python tests/saved/reference/make.py version_3

Newer pandas and numpy read the pickles of older ones, but not the other way round.
A folder that has been released is never written again. So the kinds of `more`, which
version_2 lacks, are in version_2_more; release 1.1.0 made both.

If a later release corrects what a stored result gives, store its numbers beside the
first ones. Release 1.2.0 did so for infinite coefficients and tied competing events:

    python tests/saved/reference/make.py version_2 periods
"""

import gzip
import json
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.base import clone
from statsmodels.iolib.summary2 import summary_col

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
UNTIDY = "Surv(time, cause == 1) ~ chemo + age + nodes + same"
SMALL = DATA.iloc[::2]
# Up to release 1.2, this was the default. Leave it out to run such a release.
AS_FITTED = {"estimator": "standardized"}
FILES = (
    *("triple", "plain", "comparison", "pooled", "periods", "crowded", "sparse"),
    *("matched", "few_clusters", "split", "noted", "refit", "competing"),
    *("use_t", "infinite", "arrays", "survey", "empty_cell", "imputed", "scan"),
)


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
    return (
        {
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
        }
        | since_format_2()
        | more()
        | since_format_3()
    )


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


def since_format_3():
    rows = np.arange(len(SMALL))
    whole = SMALL.assign(id=rows, start=0.0, stratum=rows % 6, psu=rows // 6 % 2)
    first = whole.assign(time=whole["time"] / 2, status=0)
    split = pd.concat([first, whole.assign(start=first["time"])], ignore_index=True)
    formula = "Surv(start, time, status) ~ size + age"
    design = {"id": "id", "cluster": "psu", "survey_strata": "stratum", "weights": "w"}
    lacking = DATA.assign(chemo=DATA["chemo"].mask(DATA["size"] == "<=20", 0))
    risky = (DATA["age"] > 55) & (DATA["nodes"] > 2)
    ruled = DATA.assign(
        chemo=risky ^ (np.arange(len(DATA)) % 8 == 0),
        cause=DATA["status"] * (1 + DATA["year"] % 2),
    )
    gaps = SMALL.assign(age=SMALL["age"].mask(rows % 4 == 0))
    imputed = selcox.impute("Surv(time, status) ~ chemo + age", gaps, 2)
    searched = selcox.triple_cox(
        "Surv(time, cause == 1) ~ chemo + age + nodes + size",
        ruled,
        method="guarded",
        nonlinear="interactions",
        competing="cause == 2",
        folds=3,
    )
    scan = selcox.scan(
        "Surv(time, status) ~ size + nodes", gaps.assign(one=1), ["age", "er", "one"]
    )
    return {
        "imputed": selcox.pool([full("chemo + age", one) for one in imputed]),
        "scan": scan,
        "searched": searched.competing,
        "survey": full(formula, split, subset=split["age"] > 40, **design),
        "survey_model": selcox.TripleCox.from_formula(formula, split, **design),
        "empty_cell": full("chemo * size + age", lacking),
    } | documents(scan, gaps)


def documents(scan, gaps):
    report = selcox.study_report(
        SIMPLE, gaps.assign(old=SMALL["old"]), by="old", method="full", rates="months"
    )
    report.figures.clear()  # matplotlib opens only the pickles of its own version.
    model = selcox.CoxPH.from_formula("Surv(time, status) ~ chemo + log(age)", SMALL)
    return {
        "report": report,
        "scan_table": scan.summary(),
        "summary_col": report.result.for_summary_col(),
        "formula_lasso": model.fit_regularized(alpha=1e-3),
    }


def more():
    return rare_results() | unfitted_models() | reports()


def full(terms, data=SMALL, **options):
    formula = terms if "~" in terms else f"Surv(time, status) ~ {terms}"
    return selcox.triple_cox(formula, data, method="full", **options)


def untidy():
    """Return rows with a gap, a constant column, a second cause and a second index."""
    data = SMALL[["time", "chemo", "age", "nodes"]].assign(
        age=SMALL["age"].mask(np.arange(len(SMALL)) % 4 == 0),
        same=1.0,
        cause=SMALL["status"] * (1 + SMALL["year"] % 2),
    )
    days = pd.date_range("2001-01-01", periods=len(data), tz="UTC", name="day")
    return data.set_index([days, SMALL["size"].astype(str)])


def with_competing():
    other = (SMALL["status"] == 1) & (SMALL["age"] % 2 == 0)
    return SMALL.assign(other=other, status=SMALL["status"] - other)


def rare_results():
    rows = np.arange(len(SMALL))
    whole = SMALL.assign(id=rows, start=0.0)
    first = whole.assign(time=whole["time"] / 2, status=0)
    split = pd.concat([first, whole.assign(start=first["time"])])
    use_t = full("chemo + age")
    use_t.use_t, use_t.df_resid_inference = True, 9
    spared = SMALL.assign(spared=(SMALL["status"] == 0) & (rows % 5 == 0))
    columns = SMALL[["chemo", "age", "nodes"]].to_numpy(float)
    model = selcox.CoxPH(SMALL["time"].to_numpy(), columns, SMALL["status"].to_numpy())
    penalty = np.array([0.5, 0.01, 0.01])
    return {
        "matched": full("nodes + age + strata(pair)", SMALL.assign(pair=rows // 2)),
        "few_clusters": selcox.triple_cox(
            "Surv(time, status) ~ size + age + nodes", SMALL, cluster=rows % 12, folds=3
        ),
        "split": full("Surv(start, time, status) ~ chemo + age + cluster(id)", split),
        "noted": full(UNTIDY, untidy()),
        "lasso": model.fit_regularized(alpha=penalty),
        "refit": model.fit_regularized(alpha=penalty, refit=True),
        "competing": full("chemo + age", with_competing(), competing="other").competing,
        "use_t": use_t,
        "infinite": full("chemo + age + spared", spared),
        "arrays": model.fit(groups=rows // 2),
        "array_prediction": model.predict(np.full(3, 0.1), columns[:5]),
    }


def unfitted_models():
    codes = np.random.default_rng(0).random((len(SMALL), 12)) < 0.1
    codes = pd.DataFrame(codes, SMALL.index).add_prefix("code").astype("Sparse[bool]")
    codes = SMALL[["time", "status", "chemo"]].join(codes)
    options = {"competing": "other", "periods": [40], "nonlinear": True}
    build = selcox.TripleCox.from_formula
    return {
        "noted_model": build(UNTIDY, untidy()),
        "periods_model": build(
            "Surv(time, status) ~ meno + age", with_competing(), **options
        ),
        "sparse_model": build("Surv(time, status) ~ chemo + .", codes),
        "array_model": selcox.TripleCox(
            SMALL["time"], SMALL[["age", "chemo"]], SMALL["status"], exposure="chemo"
        ),
        "plain_model": selcox.CoxPH.from_formula(
            "Surv(entry, time, status) ~ chemo + size + strata(meno)",
            SMALL,
            ties="breslow",
            weights="w",
            cluster="family",
        ),
        "unfitted_selector": selcox.TripleSelector("chemo", method="full", seed=7),
        "scenario": selcox.simulate.Scenario(design="a", n=50, b=0.5, binary=True),
    }


def reports():
    imputed = [SMALL.assign(age=np.roll(SMALL["age"], k)) for k in range(2)]
    pooled = selcox.pool([full("chemo + age", data) for data in imputed])
    adjusted, labels = full("chemo + age + nodes"), {"chemo": "Chemotherapy"}
    formula = "Surv(time, status) ~ chemo + age"
    return {
        "aipw": adjusted.absolute_effects([30, 60], estimator="aipw", labels=labels),
        "pooled_risks": pooled.absolute_effects([30, 60], labels=labels),
        "pooled_subgroups": selcox.subgroups(
            formula, imputed, "nodes > 2", method="full", labels=labels
        ),
        "rates": selcox.summary_table(
            {"Complete": adjusted, "Imputed": pooled}, rates="months", labels=labels
        ),
        "maketables": adjusted.for_maketables(),
        "step_with_parts": selcox.triple_cox(
            "Surv(time, status) ~ size + age + nodes", SMALL, folds=3
        ).steps["exposure"],
    }


def of_a_fit(fit):
    curves = fit.survival_curves(DATA.head(20), [30, 60])
    return [fit.tidy(), fit.cov_params(), fit.llf, curves, fit.martingale_residuals]


def of_estimates(fit):
    return [fit.params, fit.cov_params(), fit.df, fit.tidy()]


def of_a_model(model):
    fit = model.fit("full", cov_type="HC0")
    return [fit.params, fit.tidy()]


def of_risks(x):
    means = x.restricted_means, x.restricted_mean_differences
    return [x.risks, x.differences, x.ratios, *means]


NUMBERS = {
    "triple": lambda x: [*of_a_fit(x), x.hazard_ratios(), x.selection],
    "plain": of_a_fit,
    "comparison": lambda x: [
        x.tidy(),
        x["crude"].adjusted_survival([30, 60], **AS_FITTED),
    ],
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
        x.absolute_effects(60, **AS_FITTED).risks,
    ],
    "crowded": lambda x: [x.tidy(), x.params, x.test_ph()],
    "sparse": lambda x: [x.tidy(), x.df, x.martingale_residuals],
    "risks": lambda x: [x.risks, x.restricted_mean_differences],
    "baseline": lambda x: [x.estimates],
    "subgroups": lambda x: [x.estimates],
    "survey": lambda x: [
        x.tidy(),
        x.hazard_ratios(at={"size": [">50", "20-50"]}),
        x.test_ph(),
    ],
    "imputed": lambda x: [
        x.tidy(),
        x.test_ph(),
        [x.methods_text().count("25 (25.0%)")],
    ],
    "scan": lambda x: [x.tidy().drop(columns="note"), x.selection, [len(x.notes)]],
    "survey_model": of_a_model,
    "searched": lambda x: [
        *of_estimates(x),
        x.selection,
        x.predict(exog=DATA.head(20)).predicted_values,
        [sum(" & " in name for name in x.selected), x.methods_text().count("trees")],
    ],
    "empty_cell": lambda x: [x.bse, x.hazard_ratios(), x.joint_test()],
    "report": lambda x: [
        x.result.tidy(),
        x.tables["main"].estimates,
        x.tables["flow"].to_frame()["N"].astype(float),
        [len(x.notes), x._repr_html_().count("<tr>"), x._repr_html_().count("<img")],
    ],
    "scan_table": lambda x: [x.estimates.drop(columns="note"), [len(x.notes)]],
    "summary_col": lambda x: [x.params, x.conf_int(), [len(summary_col([x]).tables)]],
    "formula_lasso": lambda x: [x.params, x.predict(DATA.head()).predicted_values],
    "matched": of_estimates,
    "few_clusters": of_estimates,
    "split": of_estimates,
    "noted": of_estimates,
    "lasso": lambda x: [x.params],
    "refit": lambda x: [x.params, x.cov_params()],
    "competing": of_estimates,
    "use_t": of_estimates,
    "infinite": lambda x: [x.params[:2], x.cov_params().iloc[:2, :2], x.tidy()],
    "arrays": lambda x: [*of_estimates(x), x.predict(exog=np.eye(3)).predicted_values],
    "array_prediction": lambda x: [x.predicted_values],
    "noted_model": of_a_model,
    "periods_model": lambda x: [*of_a_model(x), x.fit("full").competing.params],
    "sparse_model": of_a_model,
    "array_model": of_a_model,
    "plain_model": lambda x: of_estimates(x.fit(cov_type="HC0")),
    "unfitted_selector": lambda x: [
        x.seed,
        clone(x)
        .fit(SMALL[["age", "chemo"]], SMALL[["time", "status"]])
        .results_.params,
    ],
    "scenario": lambda x: [x.n, x.p, x.b, x.binary, x.sample(0).shape],
    "aipw": of_risks,
    "pooled_risks": of_risks,
    "pooled_subgroups": lambda x: [x.estimates, x.results["Overall"].tidy()],
    "rates": lambda x: [x.estimates],
    "maketables": lambda x: [x.__maketables_coef_table__, x.__maketables_stat__("N")],
    "step_with_parts": lambda x: [[part.penalty for part in x.parts], x.parts[1].cv],
}


def numbers(name, value):
    """Return the numbers that a user reads from an object, in one list."""
    parts = NUMBERS[name](value)
    return np.concatenate([np.asarray(part, float).ravel() for part in parts]).tolist()


if __name__ == "__main__":
    warnings.simplefilter("ignore", selcox.SelcoxWarning)
    folder = Path(__file__).parent / sys.argv[1]
    if corrected := sys.argv[2:]:
        stored = {x: (folder / f"{x}.pickle.gz").read_bytes() for x in corrected}
        new = {
            k: numbers(k, pickle.loads(gzip.decompress(v))) for k, v in stored.items()
        }
        (folder / "corrected.json").write_text(json.dumps(new))
        sys.exit()
    folder.mkdir()
    kept = more() if folder.name == "version_2_more" else analyses()
    for name, value in kept.items():
        (folder / f"{name}.pickle.gz").write_bytes(gzip.compress(pickle.dumps(value)))
        if name in FILES:
            value.save(folder / f"{name}.selcox")
    expected = {name: numbers(name, value) for name, value in kept.items()}
    (folder / "numbers.json").write_text(json.dumps(expected))
