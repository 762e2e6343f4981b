"""A note is warned once, carried by the result, and printed once by each table."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import selcox

FORMULA = "Surv(time, cause == 1) ~ a + ."
FEW_EVENTS, DROPPED = "too many false findings", "are dropped"


def cohort(seed=0, n=200):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 12))).add_prefix("x")
    groups = {name: rng.integers(2, size=n) for name in ("a", "sex", "old")}
    ends = {"time": rng.exponential(size=n), "cause": rng.integers(3, size=n)}
    return data.assign(**groups, **ends, patient_id=np.arange(n))


def with_gaps():
    data = cohort()
    return data.assign(x0=data["x0"].mask(data.index % 4 == 0))


def heard(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        value = function(*arguments, **options)
    assert {warning.filename for warning in caught} <= {__file__}
    return value, " ".join(str(warning.message) for warning in caught)


def words(printable):
    return " ".join(str(printable).split())


def test_a_warning_reaches_every_summary_and_table_once(tmp_path):
    result, said = heard(
        selcox.triple_cox,
        FORMULA,
        with_gaps(),
        missing="drop",
        method="triple",
        competing=False,
    )
    assert said.count(FEW_EVENTS) == said.count(DROPPED) == 1
    result.save(tmp_path / "fit")
    for each in (
        result,
        type(result).load(tmp_path / "fit"),
        pickle.loads(pickle.dumps(result)),
    ):
        table, said = heard(selcox.summary_table, each)
        assert not said
        risks, said = heard(each.absolute_effects, 1e-9)
        assert said.count("with a: 1 has had the event") == 1
        assert FEW_EVENTS not in said
        assert words(risks).count("with a: 1 has had the event") == 1
        pooled = selcox.PooledResults([each] * 3)
        tables = (
            table,
            risks,
            selcox.summary_table(pooled),
            selcox.summary_table([each, each]),
        )
        for printed in *tables, each.summary(), risks.summary(), pooled.summary():
            assert words(printed).count(FEW_EVENTS) == 1
            assert words(printed).count(DROPPED) == 1


def test_subgroups_and_table_one_warn_and_print_once():
    for function, more in (
        (selcox.subgroups, [["sex", "old"]]),
        (selcox.baseline_table, []),
    ):
        table, said = heard(function, FORMULA, with_gaps(), *more, missing="drop")
        assert said.count(DROPPED) == words(table).count(DROPPED) == 1


def test_a_note_of_some_models_names_them():
    data = cohort().drop(columns="patient_id")
    compared, _ = heard(selcox.compare, FORMULA, data, ["triple", "guarded", "full"])
    notes = selcox.summary_table(compared).notes
    (warned,) = (note for note in notes if FEW_EVENTS in note)
    (remarked,) = (note for note in notes if "rests on simulation" in note)
    assert warned.startswith("Triple selection: ")
    assert remarked.startswith("Guarded selection: ")


def test_notes_that_differ_in_their_figures_are_pooled_into_one():
    results = [
        heard(selcox.triple_cox, FORMULA, cohort()[start:], method="triple")[0]
        for start in (0, 10, 20)
    ]
    pooled, said = heard(selcox.pool, results)
    text = words(selcox.summary_table(pooled))
    assert text.count(FEW_EVENTS) == 1
    assert "holds in 3 of 3 data sets" in text
    assert not said and text.count("differ in their rows") == 1


def test_a_detail_stays_in_the_summary():
    data = cohort().drop(columns="patient_id").assign(one=1.0)
    result = selcox.triple_cox(FORMULA, data, method="full")
    assert "being constant" in words(result.summary())
    assert "being constant" not in words(selcox.summary_table(result))


def test_an_error_is_not_preceded_by_warnings():
    with pytest.raises(selcox.SelcoxError, match="periods"):
        selcox.triple_cox(FORMULA, cohort(), periods=[-1])


def test_risks_on_the_age_scale_name_their_origin():
    data = cohort().assign(entry=43 + np.arange(200) % 5)
    formula = "Surv(entry, entry + time, cause > 0) ~ a + x0"
    notes = selcox.triple_cox(formula, data, method="full").absolute_effects(46).notes
    assert any("first entry at 43" in note for note in notes)
