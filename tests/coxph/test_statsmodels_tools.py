"""statsmodels' own tools on a CoxPH: Mediation, and predictions of the elastic net."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.base.elastic_net import RegularizedResults
from statsmodels.stats.mediation import Mediation

import selcox

DATA = selcox.datasets.load_rotterdam()[::5].reset_index(drop=True)
SURV = "Surv(time, status) ~ "


def mediation(outcome):
    mediator = sm.OLS.from_formula("nodes ~ chemo + age", DATA)
    only = {"pred_only": True}
    analysis = Mediation(
        outcome, mediator, "chemo", "nodes", outcome_predict_kwargs=only
    )
    return analysis._get_outcome_exog(1, np.arange(len(DATA))).copy(), analysis.fit(
        n_rep=2
    )


def test_mediation_sets_the_columns_of_a_model_from_a_formula():
    model = selcox.CoxPH.from_formula(SURV + "chemo + log(age) + nodes", DATA)
    before = model.exog.copy()
    exog, fitted = mediation(model)
    assert_allclose(exog, np.c_[np.ones(len(DATA)), np.log(DATA.age), DATA.index])
    assert np.isfinite(fitted.summary()["Estimate"]).all()
    assert_allclose(model.exog, before)


def regularized(terms):
    result = selcox.CoxPH.from_formula(SURV + terms, DATA).fit_regularized(alpha=1e-3)
    columns = pd.DataFrame(result.model.exog, columns=result.model.exog_names)[10:14]
    return result, columns, columns.to_numpy() @ result.params.to_numpy()


def test_a_regularized_fit_takes_variables_or_columns():
    result, columns, expected = regularized("chemo + size + np.log(age)")
    unnamed = columns.set_axis(range(4), axis=1)
    for each in result, pickle.loads(pickle.dumps(result)):
        for rows in (
            DATA[10:14],
            columns,
            columns.iloc[:, ::-1],
            unnamed,
            columns.values,
        ):
            assert_allclose(each.predict(rows).predicted_values, expected)
    assert_allclose(result.predict(columns.iloc[0]).predicted_values, expected[:1])
    labelled = result.predict(DATA[10:14], pred_only=True)
    pd.testing.assert_series_equal(
        labelled, pd.Series(expected, columns.index), check_series_type=False
    )
    gaps = columns.assign(chemo=[np.nan, *columns.chemo[1:]])
    for rows in gaps.set_axis([0] * 4), gaps.values:
        assert_allclose(result.predict(rows).predicted_values, [np.nan, *expected[1:]])
    renamed = columns.set_axis(list("abcd"), axis=1)
    with pytest.raises(selcox.DataError, match="pass transform=False"):
        result.predict(renamed)
    assert_allclose(result.predict(renamed, transform=False).predicted_values, expected)


def test_a_regularized_fit_does_not_lose_the_offset():
    result, columns, expected = regularized("age + offset(meno)")
    offset = DATA.meno[10:14].to_numpy()
    assert_allclose(result.predict(DATA[10:14]), expected + offset)
    assert_allclose(result.predict(columns, offset=offset), expected + offset)
    with pytest.raises(selcox.SelcoxError, match="for a baseline, give zeros"):
        result.predict(columns)
    assert_allclose(result.predict(columns, offset=np.zeros(4)), expected)


def test_a_pickle_of_statsmodels_own_class_does_so_too():
    """Releases 1.0 and 1.1 pickled those."""
    result, columns, expected = regularized("chemo + size + np.log(age)")
    old = pickle.dumps(RegularizedResults(result.model, result.params.to_numpy()))
    for rows in DATA[10:14], columns:
        assert_allclose(pickle.loads(old).predict(rows).predicted_values, expected)
    other = pickle.loads(pickle.dumps(RegularizedResults(None, np.ones(1))))
    assert type(other) is RegularizedResults
