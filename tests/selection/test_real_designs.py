"""Counts, curves, competing events and crowded models; and when a choice warns."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from statsmodels.duration.hazard_regression import PHReg

import selcox
from selcox import DataError, DataWarning, ValidityWarning

FORMULA = "Surv(time, status) ~ a + ."


def cohort(n, exposure, event, p=6, seed=0):
    """Draw normal covariates; the two functions give their effects."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, p))).add_prefix("x")
    data["a"] = 1 * (rng.random(n) < expit(exposure(data)))
    time, leaving = rng.exponential(np.exp(-event(data))), rng.exponential(2, n)
    return data.assign(time=np.minimum(time, leaving), status=1 * (time < leaving))


def reopened(result):
    file = io.BytesIO()
    result.save(file)
    file.seek(0)
    return type(result).load(file)


@pytest.fixture(scope="module")
def collapsed():
    data = cohort(3000, lambda d: 1.5 * (d.x0 > 0), lambda d: 1.0 * (d.x0 > 0), p=2)
    data[["x0", "x1"]] = 1 * (data[["x0", "x1"]] > 0)
    data["time"] = 1 + (data["time"] > 0.4)
    return data, data.value_counts().rename("n").reset_index()


@pytest.mark.filterwarnings("ignore:The times are coarse")
def test_counts_give_the_answer_of_the_subjects(collapsed):
    subjects, table = collapsed
    expected = selcox.triple_cox(FORMULA, subjects)
    result = selcox.triple_cox(FORMULA, table, freq_weights="n")
    assert len(table) <= 32
    assert result.selected == expected.selected
    assert "x0" in result.selected
    assert_allclose(result.tidy(), expected.tidy())
    assert_allclose(
        reopened(result).absolute_effects(1).risks, expected.absolute_effects(1).risks
    )
    assert "3,000 subjects, counted by n" in str(result.summary())
    plain = selcox.CoxPH.from_formula(FORMULA, table, freq_weights="n").fit()
    assert_allclose(plain.bse, selcox.CoxPH.from_formula(FORMULA, subjects).fit().bse)


@pytest.mark.parametrize("name", ["n", "size"])
def test_weights_that_look_like_counts_are_refused(collapsed, name):
    table = collapsed[1].rename(columns={"n": name})
    with pytest.raises(DataError, match="freq_weights="):
        selcox.TripleCox.from_formula(FORMULA, table, weights=name)
    counted = selcox.TripleCox.from_formula(FORMULA, table, freq_weights=name)
    assert len(counted.exog) == len(collapsed[0])
    shares = table.assign(**{name: table[name] / table[name].sum()})
    sampled = selcox.TripleCox.from_formula(FORMULA, shares, weights=name)
    assert len(sampled.exog) == len(table)


def test_whole_sampling_weights_do_not_warn(collapsed):
    data = collapsed[0].assign(w=lambda d: 1 + 9 * (d.status == 0))
    assert selcox.TripleCox.from_formula(FORMULA, data, weights="w")._design.notes == ()


@pytest.mark.parametrize("bad", [0.5, -1, np.nan, np.inf])
def test_counts_must_be_whole(collapsed, bad):
    table = collapsed[1].astype({"n": float})
    table.loc[3, "n"] = bad
    with pytest.raises(DataError, match=r"whole numbers.*position 3"):
        selcox.triple_cox(FORMULA, table, freq_weights="n")


def test_nonlinear_finds_a_squared_confounder():
    data = cohort(1500, lambda d: d.x1**2 - 1, lambda d: 0.5 * d.x1**2)
    assert selcox.triple_cox(FORMULA, data, nonlinear=False).tidy()["z"].iloc[0] > 3
    result = selcox.triple_cox(FORMULA, data, nonlinear=True)
    assert {"x1", "curve(x1)"} <= set(result.selected)
    true = PHReg(data["time"], np.c_[data["a"], data["x1"] ** 2], data["status"]).fit()
    assert abs(result.params["a"] - true.params[0]) < true.bse[0] / 2
    assert_allclose(
        reopened(result).predict(data[:5]).predicted_values,
        result.predict().predicted_values[:5],
    )


def test_a_competing_event_has_a_lasso_of_its_own():
    data = cohort(1500, lambda d: d.x0, lambda d: d.x0)
    rng = np.random.default_rng(1)
    other = rng.exponential(2 * np.exp(-1.2 * data["x3"]))
    leaving = rng.exponential(2 * np.exp(-1.2 * data["x4"]))
    ends = np.array([leaving, data["time"], other])
    cause = ends.argmin(axis=0)
    cause[(cause == 1) & (data["status"] == 0)] = 0
    data = data.drop(columns="status").assign(time=ends.min(axis=0), cause=cause)
    formula = "Surv(time, cause == 1) ~ a + ."
    result = selcox.triple_cox(formula, data, method="triple", competing="cause == 2")
    chosen = {name: list(step.selected) for name, step in result.steps.items()}
    assert (chosen["competing"], chosen["censoring"]) == (["x3"], ["x4"])
    assert result.selected == result.competing.selected == ["x0", "x3", "x4"]
    for text in str(result.summary()), reopened(result).methods_text():
        assert "cause-specific" in text


@pytest.mark.parametrize("seed", range(3))
def test_guarded_fits_when_its_union_outgrows_the_events(seed):
    data = cohort(300, lambda d: 0, lambda d: 0 * d.x0 - 3, p=40, seed=seed)
    data["a"] = data.filter(like="x").sum(axis=1) + 4 * data["a"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        result = selcox.triple_cox(FORMULA, data, method="guarded")
    assert len(result.selected) > result.nevents
    assert np.isfinite(result.tidy()).all(axis=None)


def test_triple_says_how_far_a_smaller_penalty_moves_it(rotterdam):
    formula = "Surv(time, status) ~ chemo + meno + size + nodes + age + year"
    data, smaller = (
        rotterdam[::15],
        {"method": "triple", "penalty": {"exposure": "min"}},
    )
    wider = selcox.triple_cox(formula, data, folds=3, **smaller).params["chemo"]
    with pytest.warns(ValidityWarning, match=f"to {wider:.3g}, .*method='guarded'"):
        result = selcox.triple_cox(formula, data, folds=3, method="triple")
    assert abs(result.params["chemo"] - wider) > 0.5 * result.bse["chemo"]
    selcox.triple_cox(formula, data, folds=3, method="guarded")


@pytest.mark.parametrize("exposure", ["chemo", "hormon"])
def test_rotterdam_does_not_warn(rotterdam, exposure):
    result = selcox.triple_cox(
        f"Surv(time, status) ~ {exposure} + .", rotterdam, method="triple"
    )
    assert "guarded" not in str(result.summary())


def test_a_batch_that_nearly_determines_the_exposure_is_named():
    data = cohort(600, lambda d: d.x0, lambda d: d.x0)
    data["batch"] = np.where(data.index % 60, data["a"], 1 - data["a"])
    result = selcox.triple_cox(FORMULA, data, method="guarded")
    assert "little overlap: batch" in " ".join(str(result.summary()).split())


def test_rare_codes_without_events_cost_one_note():
    data = cohort(800, lambda d: d.x0, lambda d: d.x0)
    for k, rows in enumerate(np.split(data.index[data["status"] == 0][:12], 3)):
        data[f"code{k}"] = 1 * data.index.isin(rows)
    result = selcox.triple_cox(FORMULA, data, method="full")
    assert str(result.summary()).count("Rare codes") == 1
    without = data[data.filter(like="code").sum(axis=1) == 0].iloc[:, :-3]
    expected = selcox.triple_cox(FORMULA, without, method="full")
    assert_allclose(result.tidy(), expected.tidy(), 1e-5)


def test_an_event_in_a_pair_counts_half():
    data = cohort(200, lambda d: d.x0, lambda d: d.x0)
    data["status"] = 1
    selcox.triple_cox(FORMULA, data, method="triple", penalty=0.1)
    with pytest.warns(ValidityWarning, match="200 events, .* worth 50, for 6 "):
        selcox.triple_cox(
            FORMULA + " + strata(pair)",
            data.assign(pair=data.index // 2),
            method="triple",
        )
