"""What a summary, a footnote and the methods say of the terms of the default."""

import re

import pytest

import selcox

DATA = selcox.datasets.load_rotterdam()[::3]


def fit(terms="chemo + .", data=DATA, **options):
    return selcox.triple_cox(f"Surv(time, status) ~ {terms}", data, folds=3, **options)


def forms(result):
    """Read the summary's table: each variable's forms."""
    (table,) = (x for x in result.summary().tables if "Form" in x.columns)
    return table["Form"].to_dict()


@pytest.mark.parametrize(
    ("terms", "options", "by"),
    [
        ("chemo + .", {}, "none"),
        ("chemo + .", {"periods": [24]}, "period"),
        ("chemo * size + .", {}, "size"),
    ],
)
def test_a_star_marks_exactly_what_has_no_coefficient(terms, options, by):
    result = fit(terms, **options)
    # A modifier's own effect is in its levels' baseline hazards.
    own = {term.name for term in result._fit.design.terms} | {by}
    rows = {name: cell.split(", ") for name, cell in forms(result).items()}
    assert any("*" in form for cells in rows.values() for form in cells)
    for name in rows.keys() & set(DATA):
        cells = rows[name]
        assert len({cell.rstrip("*") for cell in cells}) == len(cells)
        assert ("curve" in cells) == (f"curve({name})" in own)
        assert bool({"plain", "curve"} & set(cells)) == (name in own)
        products = (re.match(rf"(curve\()?{name}\)?:{by}", term) for term in own)
        assert (f"by {by}" in cells) == any(products)


def test_footnotes_name_the_terms_with_coefficients_and_count_the_candidates():
    result = fit(keep="age", penalty=100)
    assert list(result.params.index) == ["chemo", "age", "exposure score"]
    notes = " ".join(selcox.summary_table(result).notes)
    assert "Adjusted for age and a score of all other candidates" in notes
    assert "none of 8 candidate terms" in notes
    assert "9 of 9 terms, 8 of them through the score" in str(result.summary())
    assert "The final model adjusted for age and a score." in result.methods_text()


def test_variables_that_have_no_room_in_the_table_are_named(monkeypatch):
    monkeypatch.setattr("selcox.features.summary._MAX_ROWS", 3)
    result = fit()
    listed = " ".join(str(result.summary()).split()).partition("Also chosen")[2]
    assert len(forms(result)) == 3
    assert all(
        name in listed for name in set(result.selected) & set(DATA) - {*forms(result)}
    )


def test_a_column_may_be_named_like_a_curve():
    result = fit(data=DATA.rename(columns={"nodes": "curve(year)"}))
    assert "of 9 terms" in str(result.summary())
    assert "curve" in forms(result)["curve(year)"]
    assert result.params["chemo"] == pytest.approx(fit().params["chemo"])


def test_without_candidates_no_search_is_claimed():
    assert "Curves" not in fit("chemo").methods_text()


def test_a_score_of_forms_alone_claims_no_other_candidates():
    data = selcox.datasets.load_rotterdam()
    res = selcox.triple_cox("Surv(time, status) ~ chemo + age", data)
    notes = " ".join(selcox.summary_table(res).notes)
    assert "exposure score" in res.params and "a score of their further forms" in notes
