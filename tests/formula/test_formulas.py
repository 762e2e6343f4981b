import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from selcox.design.build import build_design, design_from_arrays
from selcox.design.design import lower_order
from selcox.design.options import DesignOptions
from selcox.errors import DataError, DataWarning, FormulaError
from selcox.formula.expr.scope import caller_context


def roles(design):
    """Write the terms in order, with ! after the exposure's and * after the kept."""
    return " ".join(
        term.name + "!" * (i < design.n_exposure_terms) + "*" * (i in design.kept)
        for i, term in enumerate(design.terms)
    )


@pytest.mark.parametrize(
    ("formula", "arguments", "expected"),
    [
        ("C(chemo) + .", {}, "C(chemo)! age meno size pgr"),
        ("chemo * meno + .", {}, "chemo! chemo:meno! meno* age size pgr"),
        (
            "chemo:meno + .",
            {"exposure": "chemo"},
            "chemo! chemo:meno! age meno* size pgr",
        ),
        ("age:meno + pgr + age", {"exposure": "pgr"}, "pgr! age age:meno"),
        (".", {"exposure": ["pgr", "meno"]}, "pgr! meno! chemo age size"),
        ("age", {"exposure": "log(pgr)"}, "log(pgr)! age"),
        ("age + meno + I(age^2)", {}, "age! I(age^2)! meno"),
        ("strata(size) + chemo + offset(age) + cluster(pgr) + .", {}, "chemo! meno"),
        ("chemo + . - age - size", {}, "chemo! meno pgr"),
        ("chemo + . - (age + size) + age", {}, "chemo! meno pgr age"),
        ("chemo + (. - size - pgr)^2", {}, "chemo! age meno age:meno"),
        ("chemo + age", {"keep": "pgr"}, "chemo! age pgr*"),
        ("chemo + log(age)", {"keep": "age"}, "chemo! log(age)*"),
        ("chemo + log(age)", {"keep": "log( age )"}, "chemo! log(age)*"),
        (
            "chemo + log(age) + . - size - pgr",
            {"keep": "age"},
            "chemo! log(age)* age* meno",
        ),
        ("chemo + age * pgr", {"keep": "pgr:age"}, "chemo! age* pgr* age:pgr*"),
        ("age:pgr + .", {"has_exposure": False}, "chemo age meno size pgr age:pgr"),
        ("1", {"has_exposure": False}, ""),
        ("chemo + # treatment\n + `age` + {pgr / 2}", {}, "chemo! age {pgr / 2}"),
    ],
)
def test_terms_and_their_roles(formula, arguments, expected, data, design):
    assert roles(design(formula, data, **arguments)) == expected


@pytest.mark.parametrize(
    "formula", ["0 + chemo + .", "chemo + . - 1", "-1 + chemo + .", "chemo + . + -1"]
)
def test_the_intercept_changes_nothing(formula, data, design, clean):
    assert_array_equal(design(formula, data).matrix, clean)


@pytest.mark.parametrize(
    ("formula", "arguments"),
    [
        ("chemo + agee", {}),
        ("chemo + . - agee", {}),
        ("chemo + ns(agee, 3)", {}),
        ("chemo + strata(Age)", {}),
        ("chemo + .", {"keep": "agee"}),
        ("chemo + .", {"exposure": "agee"}),
        ("chemo + .", {"weights": "agee"}),
    ],
)
def test_unknown_names(formula, arguments, data, design):
    with pytest.raises(FormulaError, match="Did you mean 'age'"):
        design(formula, data, {"agee": 3}, **arguments)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (".", r"no exposure.*Surv\(time, status\) ~"),
        (". + chemo", "no exposure"),
        ("chemo:meno + .", r"chemo \* meno"),
        ("chemo + log(age", r"unbalanced.*Surv\(time, status\) ~"),
        ("chemo + age)", "unbalanced"),
        ("chemo + `age", "never closed"),
        ("chemo +", "ends too early"),
        ("chemo age", "'age' is out of place"),
        ("chemo + age > 50", r"inside I\(\)"),
        ("chemo + age / 10", r"inside I\(\)"),
        ("chemo + age:1", "interaction"),
        ("chemo + I(1 < age < 50)", "two comparisons"),
        ("chemo + I(age == c(50, 60))", "%in%"),
        ("chemo + I(size > 'large')", "%in%"),
        ("chemo + age[1]", "indexing"),
        ("chemo + tt(age)", "not supported"),
        ("chemo + frailty(meno)", "not supported"),
        ("chemo + frailty.gamma(meno)", "not supported"),
        ("chemo + pspline(age)", "not supported"),
        ("chemo + (1 | meno)", "not supported"),
        ("chemo * cluster(meno)", "not supported"),
        ("chemo + I(offset(age))", "stand alone"),
        ("chemo + cluster(age) + cluster(meno)", "one cluster"),
        ("chemo + nonesuch(age)", "not built in"),
        ("chemo + ns(age, dof=3)", "unexpected keyword argument 'dof'"),
        ("chemo + poly(age, pgr)", "only its first"),
        ("C(size, Treatment('huge'))", "'huge'.*not among the levels"),
        ("relevel(size, ref='huge')", "'huge' is not among the levels"),
    ],
)
def test_what_is_refused(formula, message, data, design):
    with pytest.raises(FormulaError, match=message):
        design(formula, data)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("I(size %in% c('small', 'Large'))", "no row has the value 'Large'"),
        ("relevel(factor(meno + 2), ref=2)", "level number 2, which is 3"),
        ("factor(age, levels=31:89)", "30 are not among the levels"),
    ],
)
def test_rs_traps_warn(formula, message, data, design):
    with pytest.warns(DataWarning, match=message):
        design(formula, data)


def test_the_numbers_of_a_factor_are_refused(data, design):
    with pytest.raises(DataError, match=r"into 1, 2.*as.numeric\(as.character\(x"):
        design("as.numeric(factor(meno))", data)
    result = design("as.numeric(as.character(factor(meno)))", data)
    assert_array_equal(result.matrix[:, 0], data.meno)


def test_values_outside_the_breaks_are_refused(data, design):
    formula, inside = "cut(age, c(30, 60, 90))", data.age > 30
    with pytest.raises(DataError, match=f"{(~inside).sum()} rows.*outside the breaks"):
        design(formula, data)
    for mended in "cut(age, c(0, 60, 90))", f"{formula[:-1]}, include.lowest=TRUE)":
        assert_array_equal(design(mended, data).matrix[:, 0], data.age > 60)
    assert_array_equal(design(formula, data, subset=inside).rows, data.index[inside])


def test_strata_and_offsets(data, design):
    formula = "chemo + strata(size) + survival::strata(age > 60) + offset(log(pgr))"
    result = design(formula, data, offset=data.meno.to_numpy())
    labels = [result.strata.labels[code] for code in result.strata.codes]
    assert labels == list(zip(data["size"], data.age > 60, strict=True))
    assert_allclose(result.offset, np.log(data.pgr) + data.meno)


def test_the_callers_scope(data):
    limit, age, dose = 60, 0, data.pgr[::-1]  # noqa: F841
    C, log, poly = 1.0, math.log, np.poly  # noqa: F841

    def sqrt(x):
        return -x

    formula = "Surv(time, status) ~ I(age > limit) + C(meno) + log(dose) + sqrt(age)"
    result, _ = build_design(
        formula, data, DesignOptions(has_exposure=False), caller_context()
    )
    expected = [data.age > 60, data.meno, np.log(data.pgr), -data.age]
    assert_allclose(result.matrix, np.column_stack(expected))
    result, _ = build_design(
        "Surv(time) ~ poly(age)", data, DesignOptions(), caller_context()
    )
    assert_allclose(np.linalg.norm(result.matrix), 1)


def test_lower_order(data, design):
    result = design("chemo + age * meno * pgr", data)
    names = [term.name for term in result.terms]
    assert [names[i] for i in lower_order(result, names.index("age:pgr"))] == [
        "age",
        "pgr",
    ]
    assert lower_order(result, 7) == (1, 2, 3, 4, 5, 6)
    assert lower_order(result, 1) == ()


def test_arrays(data, clean):
    clean[0, 1] = np.nan
    result, encoder = design_from_arrays(
        data.time,
        clean,
        DesignOptions(status=data.status, strata=data.meno, exposure=5, keep="x2"),
    )
    assert roles(result) == "x6! x1 x2* x3 x4 x5"
    assert_array_equal(result.matrix, clean[1:, [5, 0, 1, 2, 3, 4]])
    assert result.matrix.flags.f_contiguous
    assert_array_equal(result.strata.codes, data.meno[1:])
    new = encoder.take_columns(["x6", "x2"]).transform(clean[1])
    assert_array_equal(new.matrix, clean[[1]][:, [5, 1]])
    assert new.strata is None
    with pytest.raises(DataError, match="6 columns"):
        encoder.transform(clean[:, :2])
    with pytest.raises(DataError, match="120 rows"):
        design_from_arrays(data.time[1:].to_numpy(), clean, DesignOptions())


def test_a_frame_as_exog_keeps_every_column(data, clean):
    exog = data.drop(columns=["time", "status"])
    result, _ = design_from_arrays(
        data.time, exog, DesignOptions(status=data.status, weights=data.age)
    )
    assert_array_equal(result.matrix, clean)
    assert roles(result) == "chemo! age meno size pgr"
