"""Each plot draws the result's own numbers, and its labels as text."""

import io

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import selcox
from selcox import SelcoxError
from selcox.features.forest import Entry, Forest, draw_forest


def texts(items):
    return [item.get_text() for item in items]


def test_forest_of_methods(compared, ax):
    assert compared.plot_forest(ax=ax, alpha=0.1) is ax
    tidy = compared.tidy(0.1)
    assert_allclose([x.get_xdata() for x in ax.lines[1::2]], tidy.iloc[:, 3:5])
    assert_allclose([x.get_xdata()[0] for x in ax.lines[2::2]], tidy["hr"])
    assert [x.get_ydata()[0] for x in ax.lines[2::2]] == [1, 2, 3, 4]
    assert texts(ax.get_yticklabels())[:3] == [
        *["chemo: 1 vs 0", "Crude", "Post-lasso selection (not valid)"]
    ]
    assert ax.get_xscale() == "log"


def test_forest_of_subgroups(fit, r, ax):
    fit("chemo * size + age + nodes", shared_effects=True).plot_forest(ax=ax)
    drawn = [line.get_xdata()[0] for line in ax.lines[2::2]]
    assert_allclose(drawn, r["modifier"]["adjusted"]["hr"], 1e-6)
    assert texts(ax.get_yticklabels())[-1] == "size: >50"


def test_forest_cuts_intervals_that_would_dwarf_the_others(fit, ax):
    result = fit("I(er / 1e6) + age")
    assert result.tidy()["hr_upper"].item() > 1e6
    result.plot_forest(ax=ax)
    assert ax.lines[1].get_xdata().tolist() == [0.001, 1000]
    assert {"<", ">"} <= {line.get_marker() for line in ax.lines}


@pytest.mark.parametrize("name", ["outcome", "censoring", "exposure"])
def test_cv_and_path(res, name):
    step, (left, right) = res.steps[name], Figure().subplots(1, 2)
    assert res.plot_cv(name, ax=left) is left
    assert_allclose(left.lines[0].get_xydata(), step.cv["mean"].reset_index())
    assert res.plot_path(name, ax=right) is right
    for ax in left, right:
        assert ax.lines[-1].get_xdata()[0] == step.penalty
    named = texts(right.get_legend().get_texts())
    assert set(named) - {"Other terms", "Chosen penalty", "chemo"} == set(step.selected)
    assert len(right.lines) == step.path.shape[1] + 2
    assert_allclose(
        right.lines[-2].get_ydata(), step.path[named[len(step.selected) - 1]]
    )


def test_selection(res, ax):
    res.plot_selection(ax=ax)
    terms = np.array(texts(ax.get_yticklabels()))
    drawn = [
        terms[dots.get_offsets()[:, 1].astype(int)].tolist()
        for dots in ax.collections[::2]
    ]
    assert drawn == [*(list(s.selected) for s in res.steps.values()), res.selected]


def test_survival(res, ax):
    res.plot_survival(ax=ax)
    for level, line in enumerate(ax.lines):
        assert_allclose(
            line.get_ydata(), res.adjusted_survival(line.get_xdata())[level]
        )
    assert ax.lines[1].get_xydata()[0].tolist() == [0, 1]


def test_schoenfeld(res, ax):
    res.plot_schoenfeld("nodes", "identity", ax=ax)
    residuals = res.scaled_schoenfeld_residuals("identity")["nodes"]
    times = residuals.index.get_level_values("time")
    assert_allclose(ax.collections[0].get_offsets(), np.c_[times, residuals])
    # A least-squares spline has the mean of its points, which is the estimate.
    smooth = np.interp(times, *ax.lines[0].get_xydata().T)
    assert smooth.mean() == pytest.approx(res.params["nodes"], abs=1e-4)
    assert [float(x) for x in texts(ax.get_xticklabels())] == ax.get_xticks().tolist()


def test_lassos_that_are_fixed_skipped_or_several(fit, data, compared, ax):
    result = fit("size + age + nodes", data.assign(status=1), "triple", penalty=0.01)
    result.plot_path("exposure", 1, ax=ax)
    assert result.steps["exposure"].parts[1].target in ax.get_title()
    for draw, message in [
        (lambda: result.plot_cv("outcome"), "fixed penalty"),
        (lambda: result.plot_path("censoring"), "skipped"),
        (lambda: result.plot_path("exposure", 9), "part must be"),
        (lambda: result.plot_cv("final"), "step must be one of"),
        (lambda: result.plot_schoenfeld("size"), "column of size must be one of"),
        (lambda: result.plot_forest(ax=ax.figure), "one matplotlib Axes"),
        (fit("chemo + age", method="triple", penalty=9).plot_path, "no term enters"),
        (compared["crude"].plot_selection, "runs no lasso"),
    ]:
        with pytest.raises(SelcoxError, match=message):
            draw()


@pytest.mark.parametrize(
    "plot", ["forest", "cv", "path", "selection", "survival", "schoenfeld"]
)
def test_hostile_labels_are_drawn_as_they_are(res, ax, plot):
    name = r"_$\nosuch$ 5%"
    labels = dict.fromkeys(["chemo", ("chemo", 1), *res.selected], name)
    step = ["exposure"] * (plot == "cv")
    getattr(res, f"plot_{plot}")(*step, labels=labels, ax=ax)
    svg = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg, format="svg")
    assert name in svg.getvalue()


def test_new_figure(res):
    matplotlib.use("Agg")
    ax = selcox.summary_table(res, title="Relapse").plot_forest()
    assert ax.get_title() == "Relapse"
    matplotlib.pyplot.close(ax.figure)


def test_schoenfeld_plot_takes_a_factors_name(fit, ax):
    result = fit("chemo + factor(grade)")
    assert "grade" in result.plot_schoenfeld("grade", ax=ax).get_ylabel()


def test_a_short_path_has_several_ticks(fit, ax):
    result = fit("chemo + nodes", method="post_lasso", penalty=0.1)
    result.plot_path("outcome", ax=ax)
    high, low = ax.get_xlim()
    assert high < 5 * low
    assert sum(low <= tick <= high for tick in ax.get_xticks()) >= 3


def test_one_vague_interval_does_not_flatten_a_forest(ax):
    clear, vague = [(0.7, 0.9, 1.2), (0.8, 1.1, 1.5)], (0.01, 0.05, 300.0)
    entries = [Entry("", limits) for limits in (*clear, vague)]
    draw_forest(Forest(entries, "", "", ""), ax)
    low, high = ax.get_xlim()
    assert np.log(1.5 / 0.7) > np.log(high / low) / 3
    assert [x.get_marker() for x in ax.lines[-3:]] == ["None", "<", ">"]
    assert_allclose([x.get_xdata() for x in ax.lines[1:5:2]], [[0.7, 1.2], [0.8, 1.5]])


def test_intervals_that_are_all_wide_are_drawn_whole(ax):
    entries = [Entry("", (0.05, 1.0, 20.0)), Entry("", (0.02, 1.0, 50.0))]
    draw_forest(Forest(entries, "", "", ""), ax)
    assert_allclose([x.get_xdata() for x in ax.lines[1::2]], [[0.05, 20], [0.02, 50]])
