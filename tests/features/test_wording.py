"""Summaries, the methods paragraph, and other packages' tables."""

import html

import maketables
import pytest
from statsmodels.iolib.summary2 import summary_col

import selcox
from selcox import SelcoxError


def prose(summary):
    return " ".join(str(summary).split())


@pytest.mark.parametrize(
    ("terms", "said", "not_said"),
    [
        ("chemo + age", "Reference level of chemo: 0", "per unit"),
        ("relevel(size, ref='>50')", "Reference level of size: >50", "per unit"),
        ("log(age)", "The hazard ratio of log(age) is per unit", "Reference"),
        ("grade", "The hazard ratio of grade is per unit", "Reference"),
        ("age + I(age^2)", "hazard_ratios() does", "per unit"),
        ("C(size, Sum)", "hazard_ratios() does", "Reference"),
        ("chemo * size", "holds only where size is <=20", "Reference level of size"),
        ("chemo * age", "holds only where age is 0", "per unit"),
        ("chemo * log(age)", "holds only where log(age) is 0", "per unit"),
        ("chemo * ns(age, 2)", "gives the effect of chemo by age", "is 0"),
    ],
)
def test_summary_says_what_is_compared(fit, terms, said, not_said):
    text = prose(fit(terms).summary())
    assert said in text
    assert not_said not in text


def test_infinite_exposure_has_no_interval_or_joint_test(data):
    frame = data.assign(status=data["status"] * (data["size"] != ">50"))
    with pytest.warns(selcox.ConvergenceWarning):
        both = selcox.compare(
            "Surv(time, status) ~ size + age", frame, ["crude", "full"]
        )
    assert "size[T.>50] 0 - - -inf - -" in prose(both["full"].summary())
    assert "Joint" not in prose(both["full"].summary())
    assert "full 0 - - -inf - - 1" in prose(both)
    assert both["full"].for_summary_col().pvalues.isna().tolist() == [False, True]


def test_summary_formats_with_hostile_and_long_names(fit, data, hostile):
    names = dict(zip(["chemo", "age", "nodes", "year", "meno"], hostile, strict=True))
    frame = data[["time", "status", *names, "size"]].rename(columns=names)
    frame = frame.rename(columns={"size": "tumour_size_" * 9})
    summary = fit(".", frame, "triple", exposure=hostile[0], penalty=0.001).summary()
    assert max(map(len, summary.as_text().splitlines())) <= 80
    for name in hostile:
        assert name in summary.as_text()
        assert f">{html.escape(name)}</td>" in summary.as_html()
    assert "<b>" not in summary.as_html()
    for escaped in (
        r"$<$b$>$",
        r"\_a\_ 5\% b",
        r"\$\textbackslash{}nosuch\$",
        r"$|$b \&",
    ):
        assert escaped in summary.as_latex()


def test_one_step_estimate_refuses_what_needs_the_covariates(compared, data, ax):
    result = compared["decorrelated"]
    for call in [
        result.predict,
        lambda: result.predict(data, pred_type="hr"),
        lambda: result.survival_curves(data),
        lambda: result.martingale_residuals,
        lambda: result.baseline_cumulative_hazard,
        lambda: result.model.predict(result.params),
        lambda: result.plot_schoenfeld(ax=ax),
        result.get_distribution,
        result.test_ph,
        result.adjusted_survival,
        result.model.fit,
        result.model.fit_regularized,
    ]:
        with pytest.raises(SelcoxError, match=r"decorrelated.*Use method='triple'"):
            call()


def test_methods_paragraph(res, data):
    text, reference = res.methods_text({"chemo": "chemotherapy"}).split("\n\n")
    for fact in [
        f"for chemotherapy from {len(data)} observations",
        f"{data['status'].sum()} events",
        "from 6 candidate terms by triple selection",
        "a linear lasso for the exposure's Schoenfeld residuals",
        "5-fold cross-validation with seed 0",
        f"adjusted for {', '.join(res.selected[:-1])} and {res.selected[-1]}.",
        "robust (HC0)",
        f"selcox {selcox.__version__}",
    ]:
        assert fact in text
    assert reference.startswith("Van Lancker K, Dukes O, Vansteelandt S. Ensuring")


def test_methods_paragraph_follows_the_fit(fit, data, compared):
    frame = data.assign(status=1, er=data["er"].mask(data["id"] <= 7))
    penalty = {"outcome": 0.02, "exposure": "min"}
    options = {"keep": "age", "L1_wt": 0.5, "folds": 3, "repeats": 2, "missing": "drop"}
    result = fit("chemo + er + meno", frame, "poor_man", penalty=penalty, **options)
    for fact in [
        "excluding 7 with missing values",
        "a logistic elastic net for the exposure,",
        "There was no censoring",
        "All models included age",
        "repeated 2 times",
        "In the outcome step the penalty was fixed at 0.02",
        "In the exposure step the penalty was that of minimum loss",
    ]:
        assert fact in result.methods_text()
    assert "lasso" not in compared["crude"].methods_text()
    assert "not valid" in compared["post_lasso"].methods_text()
    assert "one Newton step" in compared["decorrelated"].methods_text()


def test_methods_paragraph_names_the_design(fit, data, long):
    late = fit("Surv(age, age + time / 12, status) ~ chemo * meno").methods_text()
    assert f"from {len(data)} observations" in late
    assert "(delayed entry)" in late
    assert "The effect of chemo was allowed to vary with meno" in late
    split = fit("Surv(start, time, status) ~ chemo", long, cluster="id").methods_text()
    assert (
        f"from {long['id'].nunique()} subjects ({len(long):,} follow-up intervals)"
        in split
    )
    assert "delayed" not in split


def test_methods_paragraph_of_pooled_results(fit, data):
    fits = [
        fit("size + nodes + er", method="poor_man", folds=3, keep="nodes", seed=seed)
        for seed in range(2)
    ]
    text = selcox.PooledResults(fits).methods_text({"nodes": "positive nodes"})
    for fact in [
        "each of 2 imputed data sets",
        "3 in all, one for each term or level",
        "with seeds 0 and 1",
        "adjusted for positive nodes",
        "Rubin's rules",
    ]:
        assert fact in text
    plain = selcox.CoxPH.from_formula("Surv(time, status) ~ chemo", data).fit()
    with pytest.raises(SelcoxError, match="plain Cox model"):
        selcox.PooledResults([plain, plain]).methods_text()


@pytest.mark.parametrize(
    "term", ['relevel(factor(grade), ref="3")', "relevel(as.factor(grade), 3)"]
)
def test_labels_reach_a_variable_inside_nested_calls(fit, term):
    result = fit(f"{term} + age")
    labels = {"grade": "Differentiation", ("grade", 3): "Poor"}
    cells = selcox.summary_table(result, labels=labels, exposure="grade").as_text()
    for text in cells, result.methods_text(labels):
        assert "Differentiation" in text
        assert "relevel" not in text
    assert "Poor" in cells


def test_summary_col_shows_the_exposure_alone(compared, res):
    views = [result.for_summary_col() for result in compared.values()]
    table = summary_col(views, model_names=list(compared)).tables[0]
    facts = {"N", "Events", "Method", "Adjustment terms"}
    assert set(table.index) == {"chemo", "", *facts}
    assert table.loc[["chemo", "", "N", "Events"], "triple"].tolist() == [
        f"{res.params['chemo']:.4f}",
        f"({res.bse['chemo']:.4f})",
        str(res.nobs),
        str(res.nevents),
    ]


def test_maketables_uses_the_hooks(res):
    form = "hr:.3f (hr_ci95l:.3f, hr_ci95u:.3f)"
    table = maketables.ETable([res.for_maketables()], coef_fmt=form).df.iloc[:, 0]
    cell = "{hr:.3f} ({hr_lower:.3f}, {hr_upper:.3f})".format(**res.tidy().iloc[0])
    assert table["coef"].to_dict() == {"chemo": cell}
    assert table["stats"]["Events"] == str(res.nevents)


def test_whole_results_also_work_in_both(compared, res):
    table = summary_col(list(compared.values())).tables[0]
    assert set(res.params.index) <= set(table.index)
    assert len(maketables.ETable([res]).df.loc["coef"]) == len(res.params)
