"""The sentences and figure legends that only a whole report has."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from selcox._util.labels import Labels
from selcox._util.text import count, enumeration
from selcox.design.design import Design
from selcox.estimands.follow_up import FollowUp
from selcox.estimands.risks.intervals import read_times

INTERACTIONS, COMPLETE_ROWS = "Curves and interactions", "Complete rows"
ASSUMED_RARE = "The outcome was assumed to be rare in the population"
IMPUTED_ANEW = (
    "The data were imputed anew with the subgroups' interactions, so the overall "
    "estimate can differ a little from that of the main table."
)
DOSE_LEGEND = (
    "The curve has the shape that the model gives the exposure; only a spline or a "
    "polynomial lets the data choose the shape. The band holds pointwise 95% "
    "confidence intervals, the dot marks the reference value, and the grey bars show "
    "where the subjects lie."
)
FOREST_LEGEND = (
    "Squares are hazard ratios (HR), and lines their 95% confidence intervals "
    "(CI). Judge a difference between subgroups by the p for interaction."
)
OVERLAP_LEGEND = (
    "The probabilities come from a logistic model of the exposure on the adjustment "
    "terms. Where one group has no subjects, the comparison rests on the model's form."
)
RESIDUAL_LEGEND = (
    "Dots are the scaled Schoenfeld residuals of the events. If hazards are "
    "proportional, the spline through them differs from a flat line only by chance."
)
_ESTIMATORS = {
    "standardized": "by averaging the model's predictions over all subjects at each "
    "value of the exposure",
    "aipw": "by augmented inverse probability weighting",
}
_ALTERNATIVES = {
    INTERACTIONS: "added curves, products and rules to the candidates",
    COMPLETE_ROWS: "analysed the complete rows without imputation",
}


def risk_legend(design: Design, kind: str) -> str:
    """Explain the curves of risk of an exposure of this kind."""
    risk = "risk" if design.outcome.competing is None else "cumulative incidence"
    legend = (
        f"Each curve is the {risk} of the event, if all subjects had that value of "
        "the exposure throughout. The bands hold pointwise 95% confidence intervals."
    )
    if design.recurrent:
        legend += (
            " As events can recur, the curves overstate the risk of a first event."
        )
    if kind == "levels":
        legend += " The numbers at risk are as observed, without weights."
    return legend


def balance_legend(kind: str) -> str:
    """Explain the plot of balance for an exposure of this kind."""
    how = (
        "differences between the exposure's groups, before and after overlap weighting"
        if kind == "levels"
        else "correlations with the exposure, before and after its linear regression"
    )
    return (
        f"The marks are {how} on the adjustment terms. The candidates that have no "
        "coefficient are the test: values below the dashed line are usually taken as "
        "negligible. With few subjects, chance alone gives larger values."
    )


def with_unit(labels: Labels, times: Any, rates: Any, per_year: float | None) -> Labels:
    """Give the times and their axis the unit that `rates` names."""
    if not isinstance(rates, str) or per_year is None:
        return labels
    unit = rates.lower()
    named: dict[Any, str] = {"Time": f"Time ({unit})"}
    named["Restricted mean to"] = f"Restricted mean ({unit}) to"
    for time in read_times(times).tolist():
        years = time / per_year
        # No whole number of days or weeks makes a year.
        number, name = (
            (years, "years") if time % 1 and not years % 0.5 else (time, unit)
        )
        named["Time", time] = f"{number:,.10g} {name[:-1] if number == 1 else name}"
    return labels.with_defaults(named)


def follow_up_sentence(
    ends: FollowUp, rates: Any, per_year: float | None, labels: Labels
) -> str:
    """Give the median follow-up and its quartiles; in years, unless it is under one."""
    values = ends.quartiles
    if np.isnan(values[1]):
        return (
            "The reverse Kaplan-Meier method gives no median follow-up, as too few "
            "subjects were censored."
        )
    unit = f" ({labels('Time')})" if labels("Time") != "Time" else ""
    if isinstance(rates, str):
        unit = f" {rates.lower()}"
    if per_year and values[1] >= per_year:
        values, unit = values / per_year, " years"
    places = max(0, 2 - int(np.floor(np.log10(values[1])))) if values[1] > 0 else 0
    lower, median, upper = (
        "not reached" if np.isnan(x) else f"{x:,.{places}f}" for x in values
    )
    sentence = (
        f"Median follow-up, by the reverse Kaplan-Meier method, was {median}{unit} "
        f"(lower quartile {lower}, upper quartile {upper})."
    )
    if ends.with_gaps:
        sentence += (
            f" The follow-up of {count(ends.with_gaps, 'subject')} had gaps, which "
            "count in this median but not in the person-time."
        )
    return sentence


def risk_clause(design: Design, risk: float, time: float, rates: Any) -> str:
    """Give the observed risk by that time, in the unit that `rates` may name."""
    weighted = "" if design.weights is None else "weighted "

    def when(value: float) -> str:
        shown = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
        return f"{shown} {rates.lower()}" if isinstance(rates, str) else f"time {shown}"

    clause = (
        f"The {weighted}Kaplan-Meier risk of the event was {risk:.1%} at {when(time)}"
    )
    if design.origin > 0:
        clause += (
            f" on the model's time scale, for those free of it at {when(design.origin)}"
        )
    if design.outcome.competing is not None:
        clause += " (with competing events as censoring)"
    return clause


def moved_note(names: Sequence[str], table: str) -> str:
    """Say which sensitivity analyses disagree with the main one."""
    return (
        f"A hazard ratio moves by more than its standard error in {table}, under: "
        f"{enumeration(names)}. The result depends on that choice, so report both."
    )


def further_methods(
    made: Collection[str],
    design: Design,
    kinds: Collection[str],
    estimator: str,
    alternatives: Sequence[str],
) -> str:
    """Describe the parts that were made; `kinds` are those of the exposures."""
    risks = "Risks" if design.outcome.competing is None else "Cumulative incidences"
    balance = {
        "levels": "standardized differences before and after overlap weighting",
        "curve": "their correlations with the exposure and with its residual",
    }
    ways = [text for kind, text in balance.items() if kind in kinds]
    others = [_ALTERNATIVES.get(x, f"used {x.lower()}") for x in alternatives]
    if others[1:]:
        others = [f"({number}) {text}" for number, text in enumerate(others, 1)]
    sentences = {
        "follow_up": "Follow-up was described by the reverse Kaplan-Meier method.",
        "rates": "Event rates have exact Poisson intervals, widened where their robust "
        "variance was larger.",
        "risks": f"{risks} and restricted means were estimated "
        f"{_ESTIMATORS[estimator]}.",
        "subgroups": "Each subgroup variable had a model of its own, with a Wald test "
        "of its interaction with the exposure.",
        "balance": f"The candidates' balance was judged by {enumeration(ways)}.",
        "proportional_hazards": "Proportional hazards were tested with the Schoenfeld "
        "residuals.",
        "sensitivity": f"In separate sensitivity analyses we {enumeration(others)}."
        if others
        else "",
        "e_values": "E-values tell how strong unmeasured confounding would have to be.",
    }
    return " ".join(text for key, text in sentences.items() if key in made and text)
