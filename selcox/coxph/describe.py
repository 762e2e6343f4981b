"""What the summary of a Cox fit says."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from selcox._util.arrays import Floats
from selcox._util.notes import texts
from selcox._util.text import abridged, format_number, format_p, format_ratio
from selcox.coxph.fitted import Fit
from selcox.errors import SelcoxError
from selcox.render.summary import Summary

FEW_UNITS = "few independent units or events"

_COVARIANCES = {
    "HC0": "robust (HC0)",
    "HC2": "robust, corrected for leverage (HC2)",
    "HC2.5": "robust, corrected for leverage (HC2.5)",
    "HC3": "robust, corrected for leverage (HC3)",
    "nonrobust": "model-based",
}


def summarize_plain(
    fit: Fit,
    loglike: float,
    yname: str | None,
    xname: Sequence[str] | None,
    title: str | None,
    alpha: float,
) -> Summary:
    """Return the summary of a plain Cox fit."""
    table = fit_table(fit, alpha)
    if xname is not None:
        if len(xname) != len(table):
            raise SelcoxError(f"xname must hold {len(table)} names, not {len(xname)}.")
        table.index = list(xname)
    summary = Summary(title or "Cox proportional hazards model")
    if len(table):
        summary.add_df(table)
    facts = fit_facts(fit, yname)
    # With sampling weights it is no likelihood, and grows with their scale.
    if fit.design.weights is None or fit.cov_type == "nonrobust":
        facts["Log likelihood"] = format_number(loglike)
    summary.add_facts(facts)
    for note in texts(fit.all_notes):
        summary.add_text(note)
    return summary


def fit_table(fit: Fit, alpha: float) -> pd.DataFrame:
    """Format the reported columns of a fit."""
    use_t = bool(np.isfinite(fit.df[fit.reported]).any())
    text = hazard_ratio_table(fit.tidy(alpha, logs=True), alpha, use_t)
    # Where Newton's method stopped means nothing, but its direction does.
    infinite = fit.infinite[fit.reported]
    rising = fit.params[fit.reported][infinite] > 0
    text.loc[infinite, "HR"] = np.where(rising, "inf", "0")
    text.loc[infinite, "log HR"] = np.where(rising, "inf", "-inf")
    return text


def hazard_ratio_table(tidy: pd.DataFrame, alpha: float, use_t: bool) -> pd.DataFrame:
    """Format ``tidy(alpha, logs=True)`` as text, blanking those not estimated."""
    void = tidy["lower"].isna().to_numpy()
    blank, tidy = ~(tidy["se"].to_numpy() > 0), tidy.fillna(0.0)
    logs = tidy[["log_hr", "lower", "upper"]].to_numpy()
    ratios = [format_ratio(row, 3) for row in logs]
    table = {
        "HR": [ratio for ratio, _, _ in ratios],
        f"{100 * (1 - alpha):g}% CI": [f"{low} to {high}" for _, low, high in ratios],
        "p": [format_p(x) for x in tidy["p"]],
        "log HR": [format_number(x, 4) for x in tidy["log_hr"]],
        "SE": [format_number(x, 4) for x in tidy["se"]],
        "t" if use_t else "z": [f"{x:.2f}" for x in tidy["z"]],
    }
    text = pd.DataFrame(table, tidy.index)
    text.iloc[void, [1, 2]] = "NE"
    text.iloc[blank] = "-"
    return text


def degrees_of_freedom(df: Floats) -> str:
    """Write the range of those that are finite; nothing for the normal distribution."""
    if not len(df := df[np.isfinite(df) & (df > 0)]):
        return ""
    ends = (f"{x:,.1f}".removesuffix(".0") for x in (df.min(), df.max()))
    span = " to ".join(dict.fromkeys(ends))
    return f"{span} {'degree' if span == '1' else 'degrees'} of freedom"


def count_excluded(fit: Fit) -> int:
    """Count the rows, or counted subjects, that `subset` or a weight of 0 left out."""
    design = fit.design
    if design.freq_weights and not design.n_counted:  # The count is not known.
        return 0
    return (design.n_counted or design.n_data) - design.n_missing - fit.nobs


def fit_facts(fit: Fit, yname: str | None = None) -> dict[str, str]:
    """Return the outcome, the counts of rows and events, and the settings."""
    design = fit.design
    rows = f"{fit.nobs:,}"
    if design.freq_weights:
        rows += f" subjects, counted by {design.freq_weights}"
    if design.n_missing:
        rows += f"; {design.n_missing:,} dropped for missing values"
    if excluded := count_excluded(fit):
        rows += f"; {excluded:,} left out by subset or zero weight"
    facts = {
        "Outcome": yname or design.outcome.name,
        "Rows": rows,
    }
    if len(design.subjects) < fit.nobs:
        named = f" ({design.id})" if design.id else ""
        facts["Subjects"] = f"{len(design.subjects):,}{named}"
    facts["Events"] = f"{fit.nevents:,} ({design.outcome.coding})"
    if design.outcome.competing is not None:
        facts["Competing events"] = (
            f"{design.outcome.competing.sum():,} ({design.outcome.competing_name})"
        )
    if design.outcome.cause_specific:
        facts["Hazard ratio"] = "cause-specific"
    for name, levels in ("Strata", design.strata), ("Clusters", design.cluster):
        if levels is not None:
            facts[name] = f"{len(levels.labels):,} ({levels.name})"
    if design.survey is not None:
        facts["Survey strata"] = f"{len(design.survey.sizes):,} ({design.survey.name})"
    if design.weights is not None:
        facts["Sampling weights"] = "yes"
    if design.offset is not None:
        facts["Offset"] = "yes"
    facts["Ties"] = fit.ties.capitalize()
    facts["Standard errors"] = _COVARIANCES[fit.cov_type]
    if fit.errors.by_strata:
        facts["Standard errors"] += "; each stratum counts as a unit"
    df = fit.df[fit.reported]
    if degrees := degrees_of_freedom(df):
        reason = f", as there are {FEW_UNITS}" if fit.few_units else ""
        facts["Tests"] = f"t distribution, {degrees}{reason}"
        if np.isinf(df).any():
            few = np.array(design.column_names[fit.reported])[np.isfinite(df)]
            facts["Tests"] += f" for {abridged(few.tolist(), 5)}"
            if fit.cov_type != fit.errors.asked:
                facts["Standard errors"] += f"; {fit.errors.asked} with many units"
    if (bent := fit.bends[fit.reported].any(axis=1)).any():
        names = np.array(design.column_names[fit.reported])[bent].tolist()
        facts["Skewed likelihood"] = f"saddlepoint test (r*) for {abridged(names, 5)}"
    return facts
