"""The checks of proportional hazards, as labelled tables."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from selcox._util.arguments import check_choice
from selcox._util.arrays import Floats, dense
from selcox._util.labels import blank
from selcox._util.notes import Note, muted, tell, told_once
from selcox._util.text import p_clause
from selcox.cox import proportional
from selcox.cox.units import Shares
from selcox.coxph.fitted import Fit
from selcox.coxph.sandwich import has_dependence, sampling_units
from selcox.design.cuts import only_cut
from selcox.errors import DataError, DataWarning, SelcoxError, ValidityWarning


def _transformed_times(fit: Fit, transform: str) -> Floats:
    if not len(fit.params) or not np.diag(fit.cov).all():
        raise SelcoxError(
            "Proportional hazards can be checked only in a model with at least one "
            "column, all of them estimated."
        )
    transform = check_choice("transform", transform, proportional.TRANSFORMS)
    outcome = fit.design.outcome
    if transform == "log" and outcome.stop[outcome.event].min() <= 0:
        raise DataError('transform="log" needs event times above 0; use "km".')
    rows = fit.likelihood.risk.event_rows
    ends = ~only_cut(fit.design)
    return proportional.transform_times(
        outcome.start, outcome.stop, rows, transform, ends
    )


def _unit_weight(fit: Fit) -> float:
    """Return the weight that counts as 1; a model-based fit takes them as given."""
    nonrobust = fit.cov_type == "nonrobust"
    return 1.0 if nonrobust else float(fit.likelihood.event_weights.mean())


def _design_shares(fit: Fit) -> Shares | None:
    """Return the units' shares, unless the events are independent and weigh alike."""
    design, unequal = fit.design, np.ptp(fit.likelihood.weights) > 0
    if fit.cov_type == "nonrobust" or not (unequal or has_dependence(design)):
        return None
    return Shares(fit.point, sampling_units(design), design.subject)


def trend_table(fit: Fit, transform: str, others_vary: bool = False) -> pd.DataFrame:
    """Return the table of R's ``cox.zph``, but allow for weights and clusters.

    With `others_vary`, the other terms' effects may change with time in each test.
    """
    fit = fit.without_aliased()
    times, terms = _transformed_times(fit, transform), fit.design.terms
    groups = [*(term.columns for term in terms), range(len(fit.params))]
    shares, matrix = _design_shares(fit), fit.design.matrix
    chisq, df, p = proportional.trend_tests(
        fit.point, matrix, times, groups, bool(fit.infinite.any()), shares, others_vary
    )
    if shares is None:
        chisq /= _unit_weight(fit)
        p = stats.chi2.sf(chisq, df)
    if not df.all():
        tell(
            Note(
                "untested_trends",
                "Some terms have too few event times for the test of proportional "
                "hazards, so that test gives them no p-value.",
                DataWarning,
            )
        )
    table = {"chisq": chisq, "df": df, "p": p}
    return pd.DataFrame(table, [*(term.name for term in terms), "GLOBAL"])


def pooled_trends(
    fits: Sequence[Fit], transform: str, others_vary: bool = False
) -> pd.DataFrame:
    """Pool the tests of the terms that all fits hold. One fit's are as they are."""
    tables = [trend_table(fit, transform, others_vary) for fit in fits]
    if len(tables) == 1:
        return tables[0]
    stacked = pd.concat(tables, axis=1, join="inner")
    rows = map(_pooled_test, stacked["p"].to_numpy(), stacked["df"].to_numpy())
    return pd.DataFrame(rows, stacked.index, ["F", "df", "df_denom", "p"])


def _pooled_test(p: Floats, df: Floats) -> tuple[float, int, float, float]:
    """Make Li, Meng, Raghunathan and Rubin's test, D2 in R's mice.

    It starts from the p-values, as the models' sizes and corrections may differ.
    """
    m, k = len(p), round(df.mean())
    chisq = stats.chi2.isf(np.maximum(p, 1e-300), k)
    increase = max((1 + 1 / m) * np.sqrt(chisq).var(ddof=1), 1e-6)
    ratio = np.maximum(chisq.mean() / max(k, 1) - (m + 1) / (m - 1) * increase, 0.0)
    ratio /= 1 + increase
    left = max(k, 1) ** (-3 / m) * (m - 1) * (1 + 1 / increase) ** 2
    # More degrees of freedom change nothing, and older scipy loses digits on them.
    return ratio, k, left, stats.f.sf(ratio, k, min(left, 1e7))


def residual_table(fit: Fit, transform: str, by_term: bool) -> pd.DataFrame:
    """Return ``y`` of R's ``cox.zph``."""
    fit = fit.without_aliased()
    times, design = _transformed_times(fit, transform), fit.design
    values = proportional.scaled_schoenfeld(
        fit.point,
        dense(design.matrix) - design.matrix.mean(axis=0),
        fit.params,
        None if design.strata is None else design.strata.codes,
        [term.columns for term in design.terms],
        by_term,
        _unit_weight(fit),
    )
    axes = [design.outcome.stop[fit.likelihood.risk.event_rows], times]
    index = pd.MultiIndex.from_arrays(axes, names=["time", "transformed_time"])
    labels = [term.name for term in design.terms] if by_term else design.column_names
    return pd.DataFrame(values, index, list(labels))


def test_trends(fits: Sequence[Fit], transform: str) -> pd.DataFrame:
    """Test proportional hazards, and say what to do if the exposure's test fails."""
    trends = partial(pooled_trends, fits, transform)
    with told_once():
        table = trends(others_vary=False)
        _advise(fits[0], table, trends)
    return table


def _advise(fit: Fit, table: pd.DataFrame, trends: Callable[..., pd.DataFrame]) -> None:
    exposure = table["p"].iloc[: fit.design.n_exposure_terms]
    if not (exposure < 0.05).any():
        return
    # Confounders whose effects fade make the exposure's seem to change.
    with muted():
        own = trends(others_vary=True)["p"][exposure.index]
    name = exposure.idxmin()
    if not (own < 0.05).any():
        note = Note(
            "trend_of_others",
            f"The test of {blank(name)} fails ({p_clause(exposure[name])}), but not "
            "once the other terms' effects may change with time too "
            f"({p_clause(own[name])}). So those terms may be the cause.",
            ValidityWarning,
            advice="A fit with periods= allows for both.",
        )
        tell(note)
        return
    advice = "Cut follow-up with periods="
    if fit.design.periods is not None:
        advice = "Give periods= more cut points"
    note = Note(
        "hazard_ratio_changes",
        f"The hazard ratio of {blank(name)} changes with time "
        f"({p_clause(exposure.min())}), so the estimate is an average over follow-up.",
        ValidityWarning,
        advice=f"{advice}, or report absolute risks.",
    )
    tell(note)
