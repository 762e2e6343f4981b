"""An analysis written another way, its twin, must give the same numbers.

The options, twins and outputs are the tables of support/twin_tables.py. To search
further, set the number of trials: ``SELCOX_TWINS=300 pytest tests/test_twins.py``.
To narrow a failure down, give `twins.run` the printed `Trial` with fewer options.
"""

import inspect
import os
from dataclasses import replace
from functools import cache

import pytest
import twins
from scipy import sparse
from twin_cases import assign
from twin_tables import EXEMPT, OPTIONS, OUTPUTS, TWINS, Output, Twin

import selcox

TRIALS = twins.draw_trials(int(os.environ.get("SELCOX_TWINS", len(TWINS))))
run = cache(twins.run)

# What longer searches have found: the cohort's seed, options, twin and output.
FOUND = [
    (0, "factor_by_factor full periods", "exposure_levels", "hazard_ratios"),
    (26, "many_clusters", "split", "test_ph"),
    (
        15,
        "counts crowded factor_by_factor shared_effects subset",
        "covariate_levels",
        "test_ph",
    ),
    (90, "full spline", "basis", "pool"),
    (70, "nonrobust", "split", "summary_table"),
    (18, "breslow entry missing slope_by_factor", "modifier_levels", "summary_table"),
    (37, "crude", "pickled", "PooledResults.absolute_effects"),
    (24, "late_entry periods competing", "split", "absolute_effects"),
    (60, "binary_by_factor crowded periods", "modifier_levels", "hazard_ratios"),
    (60, "crowded factor periods", "exposure_levels", "selected"),
    (46, "counts matched slope_by_factor", "modifier_levels", "hazard_ratios"),
]


def check(trial):
    if faults := run(trial).faults:
        pytest.fail("\n".join([repr(trial), *faults]), pytrace=False)


@pytest.mark.parametrize("trial", TRIALS, ids=lambda t: f"{t.seed}-{'-'.join(t.twins)}")
def test_twins_agree(trial):
    check(trial)


@pytest.mark.parametrize(("seed", "options", "twin", "output"), FOUND)
def test_twins_that_once_differed(seed, options, twin, output):
    trial = twins.Trial(seed, tuple(options.split()), (twin,), (output,))
    check(trial)
    assert run(trial).compared


def test_every_option_twin_and_output_was_compared():
    """What refusals have left out gets further trials, until it has had numbers."""
    options, rewritings, outputs = set(OPTIONS), set(TWINS), set(OUTPUTS)
    for trial in twins.draw_trials(len(TRIALS) + 40):
        if trial not in TRIALS:
            due = options & set(trial.options) or rewritings & set(trial.twins)
            if not (due or outputs):
                continue
            if not due:
                trial = replace(trial, outputs=tuple(sorted(outputs)))
            check(trial)
        for twin, output in run(trial).compared:
            outputs.discard(output)
            if output == "hazard_ratios":
                options -= set(trial.options)
                rewritings.discard(twin)
    assert not options | rewritings | outputs


def test_every_public_name_is_in_a_table_or_exempt():
    listed = {name.split()[0] for name in OUTPUTS}
    listed |= {name for option in OPTIONS.values() for name in option.arguments}
    exempt = {name for names in EXEMPT.values() for name in names.split()}
    public = {k for k in selcox.__all__ if inspect.isfunction(getattr(selcox, k))}
    public |= set(inspect.getfullargspec(selcox.triple_cox).kwonlyargs)
    public |= {k for k in dir(selcox.TripleCoxResults) if k[0] != "_"}
    public |= {k for k in dir(selcox.PooledResults) if k[0] != "_"}
    own = [k for k in dir(selcox.Comparison) if k[0] != "_"]
    public |= {f"Comparison.{k}" if k in vars(selcox.Comparison) else k for k in own}
    assert not public - listed - exempt
    assert not exempt - public


def test_the_sparse_option_keeps_the_design_sparse():
    case = twins.Trial(0, ("sparse",), ()).case
    for one, expected in (case, True), (TWINS["dense"].rewrite(case), False):
        model = selcox.TripleCox.from_formula(one.formula, one.data)
        assert sparse.issparse(model._design.matrix) is expected


def test_a_false_twin_is_caught(monkeypatch):
    def nudge(case):
        return assign(case, x1=case.data.x1 + 1e-3 * case.data.guess)

    def refuse(case):
        return assign(case, time=-case.data.time * float("nan"))

    monkeypatch.setitem(TWINS, "nudged", Twin(nudge))
    monkeypatch.setitem(TWINS, "refused", Twin(refuse))
    monkeypatch.setitem(OUTPUTS, "crash", Output(lambda result, case: 1 / 0))
    trial = twins.Trial(0, ("full",), ("nudged", "refused"), ("tidy", "crash"))
    nudged, crashed, refused = twins.run(trial).faults
    assert nudged.startswith("nudged, tidy: ('log_hr', 'a') is")
    assert "ZeroDivisionError" in crashed
    assert "only the twin refuses" in refused


def test_twins_must_refuse_for_the_same_reason(monkeypatch):
    def refuses(result, case):
        return result.hazard_ratios(alpha=5) if case.handle is same else result.tidy(0)

    def refuses_otherwise(result, case):
        return result.plot_cv() if case.handle is same else result.tidy(0)

    def same(result):
        return result

    monkeypatch.setitem(TWINS, "marked", Twin(lambda case: replace(case, handle=same)))
    monkeypatch.setitem(OUTPUTS, "alike", Output(refuses))
    monkeypatch.setitem(OUTPUTS, "unlike", Output(refuses_otherwise))
    trial = twins.Trial(0, ("full",), ("marked",), ("alike", "unlike"))
    (fault,) = twins.run(trial).faults
    assert fault.startswith("marked, unlike: they refuse for different reasons")
