"""Random analyses of sound data fit; those of odd data may be refused, with a reason.

Set SELCOX_FUZZ_SEEDS to a range such as ``1000:3000`` for a longer run.
"""

import os
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import selcox

SEEDS = range(*map(int, os.environ.get("SELCOX_FUZZ_SEEDS", "0:120").split(":")))
METHODS = [
    "triple", "poor_man", "guarded", "double", "post_lasso", "decorrelated", "full",
    "crude",
]  # fmt: skip
EXPOSURES = [
    "a", "a", "a", "dose", "arm", "ns(dose, 3)", "poly(dose, 2)", "a * x0", "a * g",
    "arm * x0", "dose + I(dose^2)", "C(arm, Sum)", "I(dose > 0)",
]  # fmt: skip
COVARIATES = [
    " + .", " + .", " + .", "", " + x0", " + x0 * g + .", " + bs(x0, 4) + .",
    " + (x0 + x1 + g)^2", " + x1:g + .",
]  # fmt: skip

# All that the random analyses give cause for.
REFUSALS = re.compile(
    "needs more events than columns|is a copy or a linear function|is constant: it is"
    "|There are no events|offset spans too wide|degree must be less|needs two values"
    "|cannot be estimated: it|is not after the start|lies too far|has no slope"
    "|A subgroup has no events"
    "|No complete rows|no rows to analyse|in one cluster|all rows in one fold"
    "|robust variance of the exposure|must lie between the boundary|too wide a range"
    "|too few distinct values|No likelihood here is free of that bias"
    # Some covariates are drawn close to the ranks of the times.
    "|is nearly the follow-up time|follows the follow-up time|tells who had the event"
)


def pick(rng, options):
    return options[rng.integers(len(options))]


def random_covariate(rng, n, signal):
    """Draw a column: ordinary, rare, skewed, in odd units, or close to `signal`."""
    normal = rng.normal(size=n)
    column = pick(
        rng,
        [
            normal, normal, normal, normal + signal, signal + 1e-6 * normal,
            normal > 0, normal > 1.8, np.exp(4 * normal), 1e8 * normal, 1e-8 * normal,
            1990 + rng.integers(0, 4, n), np.ones(n),
            np.where(np.arange(n) == 0, 1e6, normal),
        ],
    )  # fmt: skip
    series = pd.Series(column)
    if rng.random() < 0.1:
        series = series.where(rng.random(n) > 0.1)
    stores = [series] * 3 + [series.convert_dtypes(), series.astype(object)]
    return pick(rng, stores)


def sound_frame(rng):
    """Draw data in which nothing is odd, so that every analysis must fit."""
    n = 200
    frame = pd.DataFrame(rng.normal(size=(n, 4)), columns=["dose", "x0", "x1", "x2"])
    return frame.assign(
        time=rng.exponential(np.exp(-frame["x0"] / 2)),
        status=rng.random(n) < 0.8,
        a=frame["x0"] + rng.normal(size=n) > 0,
        arm=rng.choice(["p", "q", "r"], n),
        g=rng.choice(["u", "v", "w"], n),
    )


def random_frame(rng):
    n = pick(rng, [2, 3, 5, 8, 12, 20, 20, 40, 40, 40, 80, 80, 80])
    dose, x0 = rng.normal(size=(2, n))
    a = x0 * pick(rng, [0, 1, 1, 50]) + rng.normal(size=n) > pick(rng, [0, 0, 1.3])
    hazard = np.exp(pick(rng, [0, 0.5, 0.5, 3, 30]) * (a + x0 - dose / 2))
    time = rng.exponential(size=n) / hazard
    ranks = time.argsort().argsort()
    frame = pd.DataFrame(
        {
            "time": pick(rng, [ranks + 1.0, ranks + 1.0, 1 + 3 * ranks // n, time]),
            "status": rng.random(n) < pick(rng, [0.1, 0.5, 0.7, 0.7, 0.95, 1]),
            "a": pd.Series(a).astype(pick(rng, [int, bool, "Int8", "category", str])),
            "dose": dose * pick(rng, [1, 1, 1, 1e-6, 1e6]),
            "arm": rng.choice(["p", "q", "r"], n, p=[0.5, 0.4, 0.1]),
            "g": pd.Categorical(rng.choice(["u", "v", "w"], n, p=[0.6, 0.35, 0.05])),
            "x0": x0,
        }
    )
    for j in range(1, pick(rng, [2, 2, 4, 8, 30])):
        frame[f"x{j}"] = random_covariate(rng, n, pick(rng, [x0, dose, a, ranks]))
    frame.index = pick(rng, [frame.index, rng.integers(0, n, n)])
    return frame


def random_analysis(seed, sound=False):
    """Return the formula, the data and the options of one call."""
    rng = np.random.default_rng(seed)
    frame = sound_frame(rng) if sound else random_frame(rng)
    n = len(frame)
    response, terms = "time, status", pick(rng, EXPOSURES) + pick(rng, COVARIATES)
    if rng.random() < 0.25:
        frame["entry"] = frame["time"] * rng.random(n) * pick(rng, [0.5, 0.99])
        response = "entry, time, status"
    if rng.random() < 0.25:
        frame["site"] = rng.integers(0, pick(rng, [2, 3, 20 if sound else n]), n)
        terms += " + strata(site)"
    if rng.random() < 0.15:
        frame["known"] = rng.normal(size=n) * pick(
            rng, [1] if sound else [1, 1, 20, 500]
        )
        terms += " + offset(known)"
    weights = [rng.random(n), rng.integers(0, 3, n), np.exp(5 * rng.normal(size=n))]
    choices = {
        "weights": [*weights, 1e9 * weights[0], 1e-9 * weights[0]],
        "cluster": [np.arange(n) // 2, rng.integers(0, 3, n), np.arange(n)],
        "subset": [rng.random(n) < 0.8],
        "keep": ["x1", "g", ["x0", "x1"]],
        "penalty": ["min", 0.05, 1e-4, 0, 100, {"exposure": "min", "outcome": 0.1}],
        "L1_wt": [0.5, 0.01],
        "repeats": [2],
        "exposure_family": ["gaussian", "binomial"],
        "ties": ["breslow"],
        "cov_type": ["HC0", "HC2", "HC2.5", "HC3", "nonrobust"],
    }
    options = {k: pick(rng, v) for k, v in choices.items() if rng.random() < 0.25}
    if sound and options.get("exposure_family") == "binomial":
        del options["exposure_family"]
    given_folds = [] if "repeats" in options else [rng.integers(0, 4, n)]
    options["folds"] = pick(rng, [2, 3, 5, 5, 20, *given_folds])
    options["method"] = METHODS[seed % len(METHODS)]
    return f"Surv({response}) ~ {terms}", frame, options


def analyse(seed, sound):
    formula, frame, options = random_analysis(seed, sound)
    before = frame.copy()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", selcox.SelcoxWarning)
        try:
            result = selcox.triple_cox(formula, frame, **options)
        except selcox.SelcoxError as error:
            if sound or not REFUSALS.search(str(error)):
                raise
            result = None
        else:
            of_the_fit = [str(warning.message) for warning in caught]
            tidy, summary = result.tidy(), str(result.summary())
    pd.testing.assert_frame_equal(frame, before)
    assert all(warning.filename == __file__ for warning in caught)
    if result is None:
        return
    for one in result.results:
        assert np.isfinite(one.params).all()
        assert np.isfinite(one.cov_params()).all(axis=None)
        assert np.isfinite(one.llf)
    if not caught:
        assert (tidy["se"] > 0).all()
        assert tidy.notna().all(axis=None)
    assert max(map(len, summary.splitlines())) <= 80
    for message in of_the_fit:
        # The summary joins notes that differ only in the name at their start.
        if not re.search(
            rf"Likewise\sfor\s[^.]*{re.escape(message.split()[0])}", summary
        ):
            assert "".join(message.split()) in "".join(summary.split())


@pytest.mark.parametrize("sound", [False, True])
def test_random_analyses(sound):
    for seed in SEEDS[: len(SEEDS) // 2] if sound else SEEDS:
        try:
            analyse(seed, sound)
        except Exception as error:
            error.add_note(f"In random_analysis({seed}, {sound}).")
            raise
