"""Rubin's rules: combine the fits of imputed data sets. One fit is taken as it is.

The fits share their reported columns, which come first. After selection each has
covariates of its own.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from selcox._util.arrays import Bools, Floats
from selcox._util.labels import quoted
from selcox._util.notes import Note, of_data_sets
from selcox.coxph.fitted import Fit
from selcox.coxph.inference import (
    Estimates,
    JointTest,
    bent_p,
    estimable,
    estimate_contrasts,
    joint_covariance,
    joint_test,
)
from selcox.coxph.prediction import Prediction, read_times
from selcox.coxph.wald import BENDS, ratio_table, wald_statistic
from selcox.errors import DataWarning, SelcoxError

# As in R's mice, so that identical imputations keep finite degrees of freedom.
_LEAST_MISSING_SHARE = 1e-4


def complete_df(fits: Sequence[Fit]) -> int:
    """Events, not rows, carry the information; the largest model sets the count."""
    return max(min(fit.nevents - len(fit.free().params) for fit in fits), 1)


def rubin(fits: Sequence[Fit], tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Pool tables of (estimate, error, df) to ``estimate, se, df, fmi``.

    If two further columns hold the `BENDS`, so do those of the result.
    """
    m = len(tables)
    stack = np.array([table.to_numpy(float) for table in tables])
    estimates, errors, own_df, *bends = np.moveaxis(stack, 2, 0)
    if m == 1:  # Nothing was missing.
        alone = {"estimate": estimates[0], "se": errors[0], "df": own_df[0], "fmi": 0.0}
        alone |= {name: own[0] for name, own in zip(BENDS, bends, strict=False)}
        return pd.DataFrame(alone, tables[0].index)
    between = (1 + 1 / m) * estimates.var(axis=0, ddof=1)
    total = np.mean(errors**2, axis=0) + between
    share = between / np.where(total > 0, total, np.nan)
    complete = np.fmin(complete_df(fits), own_df.min(axis=0))
    void, complete = complete == 0, np.where(complete == 0, np.nan, complete)
    floored = np.maximum(share, _LEAST_MISSING_SHARE)
    observed = (complete + 1) / (complete + 3) * complete * (1 - floored)
    df = np.maximum(1 / (floored**2 / (m - 1) + 1 / observed), 1.0)
    table = {"estimate": estimates.mean(axis=0), "se": np.sqrt(total), "df": df}
    table["fmi"] = share + (1 - share) * 2 / (df + 3)
    table["df"] = np.where(void, 0.0, df)
    # The variance between the data sets is not skewed, so it dilutes the bends.
    for name, own in zip(BENDS, bends, strict=False):
        table[name] = own.mean(axis=0) * np.nan_to_num(1 - share) ** 1.5
    return pd.DataFrame(table, tables[0].index)


class Coefficients(NamedTuple):
    """Those of one fit, or the reported ones of several."""

    params: Floats
    cov: Floats
    df: Floats
    bends: Floats
    unknown: Bools


def coefficients(fits: Sequence[Fit]) -> Coefficients:
    """Pool the coefficients and their covariance."""
    if len(fits) == 1:
        one = fits[0]
        return Coefficients(one.params, one.cov, one.df, one.bends, one.unknown)
    table, m, own = pooled_columns(fits), len(fits), fits[0].reported
    between = np.cov([fit.params[own] for fit in fits], rowvar=False)
    cov = np.mean([fit.cov[own, own] for fit in fits], axis=0) + (1 + 1 / m) * between
    params, df = table["estimate"].to_numpy(), table["df"].to_numpy()
    return Coefficients(params, cov, df, table[BENDS].to_numpy(), np.isnan(params))


def pooled_columns(fits: Sequence[Fit]) -> pd.DataFrame:
    """Return the `rubin` of the reported columns."""
    tables = []
    for fit in fits:
        table = fit.tidy(0.05)[["log_hr", "se"]].assign(df=fit.df[fit.reported])
        table[BENDS] = fit.bends[fit.reported]
        tables.append(table)
    return rubin(fits, tables)


def pooled_tidy(fits: Sequence[Fit], alpha: float, logs: bool = False) -> pd.DataFrame:
    """Pool the reported columns."""
    pooled = pooled_columns(fits)
    numbers = pooled["estimate"], pooled["se"], pooled["df"], pooled[BENDS]
    table = ratio_table(*numbers, alpha, logs)
    return table.rename(columns={"z": "t"}).join(pooled[["df", "fmi"]])


def in_each_fit(fits: Sequence[Fit], constraints: Floats) -> list[Floats]:
    """Write combinations of the reported columns in all the columns of each fit."""
    each = [np.zeros((len(constraints), len(fit.params))) for fit in fits]
    for fit, rows in zip(fits, each, strict=True):
        rows[:, fit.reported] = constraints[:, fit.reported]
    return each


def pooled_contrasts(fits: Sequence[Fit], weights: Floats) -> Estimates:
    """Estimate contrasts of the reported columns."""
    each = map(estimate_contrasts, fits, in_each_fit(fits, weights))
    pooled = rubin(fits, [pd.DataFrame(one._asdict()) for one in each])
    return Estimates(*pooled.drop(columns="fmi").to_numpy().T)


def pooled_test(
    fits: Sequence[Fit], constraints: Floats, values: Floats | float = 0.0
) -> JointTest:
    """Test constraints on the reported columns, unless any is not estimable.

    For several fits this is Li, Raghunathan and Rubin's test, D1 in R's mice, and its
    statistic is an F.
    """
    each = in_each_fit(fits, constraints)
    m, pairs = len(fits), list(zip(fits, each, strict=True))
    if not len(constraints) or not all(estimable(*pair).all() for pair in pairs):
        return JointTest()
    if m == 1:
        return joint_test(*pairs[0], values)
    estimates = np.array([rows @ fit.params - values for fit, rows in pairs])
    covs, own_df = zip(
        *(joint_covariance(fit, rows) for fit, rows in pairs), strict=True
    )
    within = np.mean(covs, axis=0)
    mean = estimates.mean(axis=0)
    chisq, k = wald_statistic(mean, within)
    between = sum(wald_statistic(one - mean, within)[0] for one in estimates) / (m - 1)
    increase = (1 + 1 / m) * between / k
    complete = min(complete_df(fits), *own_df)
    if not complete:
        return JointTest()
    ratio, df = chisq / k / (1 + increase), _reiter_df(k, m, increase, complete)
    p = float(stats.f.sf(ratio, k, df))
    if len(constraints) == 1:
        p = bent_p(p, pooled_contrasts(fits, constraints), values)
    return JointTest(ratio, k, df, p)


def _reiter_df(k: int, m: int, increase: float, complete: float) -> float:
    """Return Reiter's degrees of freedom; where they do not exist, a cautious value."""
    t, observed = k * (m - 1), (complete + 1) / (complete + 3) * complete
    a = increase * t / max(t - 2, 1)
    c1, c2 = observed - 2 * (1 + a), observed - 4 * (1 + a)
    if t <= 4 or c2 <= 0:
        share = increase / (1 + increase)
        return 1 / (share**2 / (m - 1) + (1 + increase) / observed)
    terms = (
        c1 / ((1 + a) ** 2 * c2)
        + 8 * c1 / ((1 + a) * c2**2)
        + 4 / ((1 + a) * c2)
        + 4 / (c1 * c2)
        + 16 * c1 / c2**3
        + 8 / c2**2
    )
    return 4 + 1 / (1 / c2 + a**2 * terms / (t - 4))


def pooled_prediction(each: Sequence[Prediction], pred_type: str) -> Prediction:
    """Average the fits' predictions; hazard ratios on the log scale."""
    if len(each) == 1:
        return each[0]
    index = each[0].predicted_values.index
    if not all(index.equals(one.predicted_values.index) for one in each):
        raise SelcoxError(
            "The data sets differ in their rows. Give new rows to predict."
        )
    values = np.array([one.predicted_values for one in each])
    if pred_type.lower() == "hr":
        return Prediction(pd.Series(np.prod(values ** (1 / len(each)), axis=0), index))
    mean = pd.Series(values.mean(axis=0), index)
    if each[0].standard_errors is None:
        return Prediction(mean)
    within = np.mean(np.square(np.array([one.standard_errors for one in each])), axis=0)
    total = within + (1 + 1 / len(each)) * values.var(axis=0, ddof=1)
    return Prediction(mean, pd.Series(np.sqrt(total), index))


def curve_times(fits: Sequence[Fit], times: Any) -> Any:
    """Return the times asked for; by default the event times of any data set."""
    each = (read_times(fit.design, None) for fit in fits)
    return np.unique(np.concatenate(list(each))) if times is None else times


def mean_curves(each: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Average the fits' survival curves."""
    return sum(each[1:], each[0]) / len(each)


def notes_of(fits: Sequence[Fit]) -> list[Note]:
    """Return the notes of one fit, or of imputed data sets without repeats."""
    notes = of_data_sets([fit.all_notes for fit in fits])
    return [*notes, *unlike_designs(fits)] if len(fits) > 1 else notes


def unlike_designs(fits: Sequence[Fit]) -> list[Note]:
    """Note differences that each data set's own matching or weighting may explain."""
    if rows := _unlike_rows(fits):
        return rows
    notes, designs = [], [fit.design for fit in fits]
    if len(names := sorted({d.strata.name for d in designs if d.strata})) > 1:
        note = Note(
            "unlike_strata",
            f"The results have different strata: {', '.join(map(quoted, names))}.",
            DataWarning,
            advice="Unless each data set was matched by itself, give all the same "
            "strata().",
        )
        notes.append(note)
    shares = [
        np.sort(d.weights / d.weights.mean()) for d in designs if d.weights is not None
    ]
    if not all(np.allclose(each, shares[0]) for each in shares):
        notes.append(Note("unlike_weights", "The data sets have different weights."))
    return notes


def _unlike_rows(fits: Sequence[Fit]) -> list[Note]:
    times = [np.sort(fit.design.outcome.stop) for fit in fits]
    same = [np.array_equal(each, times[0]) for each in times]
    if all(same):
        return []
    sizes = fits[0].nobs, fits[same.index(False)].nobs
    how = "their follow-up times are not the same"
    if sizes[0] != sizes[1]:
        how = f"one has {sizes[0]:,} and another {sizes[1]:,}"
    return [Note("unlike_rows", f"The results differ in their rows: {how}.")]
