"""Names that a reviewer can read: terms, comparisons and subgroups."""

import pickle

import pytest

import selcox

TERMS = {
    "ns(age, 3)": "Age (natural spline, 3 degrees of freedom)",
    "poly(age, degree=2)": "Age (polynomial, degree 2)",
    "log(pgr + 1)": "logarithm of (pgr + 1)",
    "I(age^2)": "Age²",
    "I(age/10)": "Age / 10",
    "scale(log(age))": "logarithm of Age (standardized)",
    "cut(age, c(0, 50, 100))": "Age (in groups)",
    "factor(grade)": "grade",
    "I(age>=60)": "Age ≥ 60",
    "I(size == '>50')": "size = Large",
    "I(age > 60 & nodes == 0)": "Age > 60 and nodes = 0",
    "age*nodes": "Age \N{MULTIPLICATION SIGN} nodes",
    "`dose (mg/day)`": "dose (mg/day)",
    "`ICD:I10`": "ICD:I10",
    "sqrt(`dose (mg/day)`)": "square root of dose (mg/day)",
}
LABELS = {"age": "Age", ("size", ">50"): "Large"}


@pytest.mark.parametrize(("term", "words"), TERMS.items())
def test_the_paragraph_names_a_term_in_words(fit, data, term, words):
    data = data.assign(**{"dose (mg/day)": data["er"], "ICD:I10": data["meno"]})
    text = fit(f"chemo + {term}", data).methods_text(LABELS)
    assert f"{words}. It was a Cox model" in text


def test_the_paragraph_names_the_events_in_words(fit, data):
    data = data.assign(cause=data["status"] * (1 + data["id"] % 2))
    result = fit("Surv(time, cause == 1) ~ chemo + age", data, competing="cause==2")
    text = result.methods_text({("cause", 2): "Death"})
    assert "the event (recorded as the value 1 of cause)" in text
    assert "events (recorded as the value Death of cause)" in text


def subgroups(data, exposure, by, **options):
    formula = f"Surv(time, status) ~ {exposure} + year"
    return selcox.subgroups(formula, data, by, method="full", **options)


@pytest.mark.parametrize(
    ("by", "rows"),
    [
        ("age > 50", ["Age", "Age ≤ 50", "Age > 50"]),
        ("age<=50", ["Age", "Age > 50", "Age ≤ 50"]),
        ("size == '>50'", ["size", "size ≠ Large", "size = Large"]),
        ("age > 45 & nodes > 1", ["age > 45 & nodes > 1", "No", "Yes"]),
        ("old", ["old", "No", "Yes"]),
    ],
)
def test_subgroups_are_never_false_and_true(data, by, rows):
    table = subgroups(data.assign(old=data["age"] > 50), "chemo", by, labels=LABELS)
    assert table.to_frame().index.str.strip().tolist() == ["Overall", *rows]
    assert set(table.estimates.loc[by].index.get_level_values(0)) == {"False", "True"}


def test_a_modifier_that_is_a_comparison_is_named_once(fit):
    table = selcox.summary_table(fit("chemo * I(age > 50)"))
    assert "  age ≤ 50" in table.to_frame().index


def test_each_of_three_levels_has_a_row_with_its_own_counts(data):
    frame = subgroups(data, "size", "meno").to_frame()
    assert list(frame) == ["Events/N", "HR (95% CI)", "p for interaction"]
    counts = data.groupby(["meno", "size"], observed=True)["status"].agg(
        ["sum", "size"]
    )
    found = frame.loc[frame.index.str.startswith("    size: "), "Events/N"]
    assert found.tolist() == [f"{a}/{b}" for a, b in counts.to_numpy()]


def test_the_subgroups_forest_takes_labels(data, ax):
    table = pickle.loads(pickle.dumps(subgroups(data, "chemo", "age > 50", alpha=0.1)))
    table.plot_forest(ax, labels=LABELS)
    assert [x.get_text() for x in ax.get_yticklabels()][-1] == "Age > 50"
    assert "HR (90% CI)" in [x.get_text() for x in ax.texts]


def test_curves_are_in_percent_as_the_tables_are(fit, ax):
    fit("chemo + age").absolute_effects(60).plot(ax=ax).figure.draw_without_rendering()
    assert "20%" in [x.get_text() for x in ax.get_yticklabels()]


def test_a_comparison_takes_labels_as_it_was_written(data):
    labels = {"age>50": "Group", ("age>50", True): "Old"}
    frame = subgroups(data, "chemo", "age>50", labels=labels).to_frame()
    assert frame.index.tolist() == ["Overall", "Group", "  age ≤ 50", "  Old"]
