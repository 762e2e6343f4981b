"""Constant, empty and tiny groups give a table or a clear refusal."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import selcox


def draw(seed):
    """Return data in which the exposure or the subgroups are odd in several ways."""
    rng = np.random.default_rng(seed)
    n = int(rng.choice([6, 25, 120]))
    i = np.arange(n)

    def groups():
        kinds = [
            np.zeros(n, int),
            1 * (i < 1),
            1 * (i < 3),
            i % 2,
            np.where(i < 2, 2, i % 2),
            np.where(i % 5 == 0, i, 0),
        ]
        codes = kinds[rng.choice(6, p=[0.06, 0.14, 0.15, 0.3, 0.25, 0.1])]
        codes = codes if rng.random() < 0.4 else rng.permutation(codes)
        forms = [codes, codes > 0, pd.Categorical(codes, np.unique([*codes, 99]))]
        values = pd.Series(forms[rng.integers(3)])
        return values.where(
            rng.random(n)
            > rng.choice([0, 0, 0, 0.5, 1], p=[0.3, 0.3, 0.25, 0.12, 0.03])
        )

    data = pd.DataFrame(
        {"a": groups(), "m": groups(), "x": rng.normal(size=n), "z": groups()}
    )
    data["time"] = np.ceil(rng.exponential(size=n) * rng.choice([2, 100]))
    data["cause"] = rng.choice(3, n, p=[0.3, 0.5, 0.2])
    if rng.random() < 0.3:
        data.loc[data[rng.choice(["a", "m"])] == 1, "cause"] = 0
    formula = "Surv(time, cause == 1) ~ a + x" + rng.choice(
        ["", " + z", " + m", " + strata(z)"]
    )
    options = [{}, {"weights": 10 ** rng.uniform(0, 3, n)}, {"cluster": i // 5}]
    competing = {"competing": "cause == 2" if rng.random() < 0.3 else False}
    return formula, data, options[rng.integers(3)] | competing, rng


def outputs(seed):
    formula, data, options, rng = draw(seed)
    fitting = {**options, "method": rng.choice(["full", "full", "guarded"]), "folds": 3}
    yield lambda: selcox.baseline_table(formula, data, median=bool(seed % 2), **options)
    yield lambda: selcox.subgroups(formula, data, "m", **fitting)
    estimator = rng.choice(["standardized", "aipw"])
    yield lambda: selcox.triple_cox(formula, data, **fitting).absolute_effects(
        [0, 1, 50], estimator=estimator
    )


def try_all(seeds):
    answered = np.zeros(3, int)
    for seed in seeds:
        for j, make in enumerate(outputs(seed)):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", selcox.SelcoxWarning)
                try:
                    text = make().as_text()
                except selcox.SelcoxError:
                    continue
            assert "nan" not in text.split(), (seed, text)
            answered[j] += 1
    return answered


def test_no_raw_traceback():
    assert (try_all(range(60)) >= 15).all()


@pytest.mark.parametrize(
    "name", ["summary_table", "baseline_table", "stability", "summary"]
)
def test_tables_hold_no_rows_unless_the_manual_says_so(name):
    def size(step):
        data = selcox.datasets.load_rotterdam()[::step]
        formula = "Surv(time, status) ~ chemo * meno + age"
        if name == "baseline_table":
            return len(pickle.dumps(selcox.baseline_table(formula, data)))
        result = selcox.triple_cox(formula, data, method="guarded", folds=3)
        made = {
            "summary_table": lambda: selcox.summary_table(result),
            "stability": lambda: result.stability(2),
            "summary": result.summary,
        }
        return len(pickle.dumps(made[name]()))

    assert size(1) < size(2) + 1000  # 1,491 more rows


def test_the_users_names_do_not_replace_the_whole_sample():
    data = selcox.datasets.load_rotterdam()[::3]
    formula = "Surv(time, status) ~ chemo + age"
    usual, named = (
        selcox.subgroups(formula, data.assign(**{x: data["meno"]}), x, method="full")
        for x in ("Stage", "Overall")
    )
    assert named.to_frame().to_numpy().tolist() == usual.to_frame().to_numpy().tolist()
    assert named.estimates.droplevel(0).equals(usual.estimates.droplevel(0))
    assert list(named.results) == ["Overall", "`Overall`"]
    data = data.assign(chemo=data["chemo"].map({0: "overall", 1: "missing"}))
    columns = selcox.baseline_table(formula, data).estimates.columns
    assert list(columns) == ["overall", "`missing`", "`overall`", "missing", "smd"]
