"""Plasmodes keep the user's design and draw outcomes with a known effect."""

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import selcox
from selcox.simulate import run_plasmode
from selcox.simulate.outcomes import Outcomes

DATA = selcox.datasets.load_rotterdam()[::4]
DATA = DATA.assign(entry=DATA["time"] / 5, site=DATA.index % 70, w=1.5 + DATA["meno"])
PLAIN = "Surv(time, status) ~ hormon + nodes + age + size"
RICH = PLAIN.replace("(time", "(entry, time") + " + strata(grade) + cluster(site)"


@pytest.mark.parametrize("log_hr", [0.0, -0.5])
@pytest.mark.parametrize(("formula", "weights"), [(PLAIN, None), (RICH, "w")])
def test_the_true_model_recovers_the_effect_and_the_crude_does_not(
    formula, weights, log_hr
):
    methods = ["oracle", "crude"]
    study = run_plasmode(formula, DATA, methods, 100, log_hr=log_hr, weights=weights)
    oracle, crude = (study.summary().loc[method] for method in methods)
    assert oracle["failed"] == 0
    assert abs(oracle["bias"]) < 3 * oracle["bias_mcse"]
    assert oracle["coverage"] > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 100)
    assert crude["bias"] > 5 * crude["bias_mcse"]


def test_only_the_outcome_is_drawn():
    design = selcox.TripleCox.from_formula(RICH, DATA, weights="w")._design
    columns = np.arange(design.matrix.shape[1])
    drawn = Outcomes(design, columns, np.zeros(1)).draw(np.random.default_rng(0))
    for name in "matrix", "strata", "cluster", "weights":
        assert getattr(drawn, name) is getattr(design, name)
    assert np.array_equal(drawn.outcome.start, design.outcome.start)
    assert (drawn.outcome.stop > drawn.outcome.start).all()
    assert drawn.outcome.event.mean() == pytest.approx(DATA["status"].mean(), abs=0.07)
    assert not np.array_equal(drawn.outcome.event, design.outcome.event)


def test_a_checkpoint_resumes_only_the_same_study(tmp_path):
    def run(runs, **options):
        return run_plasmode(PLAIN, DATA, "guarded", runs, folds=3, **options).runs

    run(2, checkpoint=tmp_path / "runs", log_hr=1.0)
    run(2, checkpoint=tmp_path / "runs")
    assert_frame_equal(run(4, checkpoint=tmp_path / "runs"), run(4))


@pytest.mark.parametrize(
    ("options", "message"),
    [({"log_hr": [1, 2]}, "one finite number"), ({"periods": [24]}, "leave out")],
)
def test_refusals(options, message):
    with pytest.raises(selcox.SelcoxError, match=message):
        run_plasmode(PLAIN, DATA, runs=2, **options)
