"""A report's section on balance, overlap and proportional hazards."""

from collections import Counter
from functools import partial

import numpy as np
import pandas as pd

from selcox._util.labels import Labels
from selcox._util.text import format_p
from selcox.analyses.report.context import Context
from selcox.analyses.report.draft import Draft
from selcox.coxph.fitted import Fit
from selcox.coxph.sandwich import has_dependence
from selcox.design.design import Design
from selcox.errors import SelcoxError
from selcox.features.style import NOT_ESTIMABLE
from selcox.render.document import Heading
from selcox.render.grid import Grid, Line
from selcox.render.table import Exportable

_MOST_RESIDUAL_PLOTS = 4
_NO_RESIDUALS = (
    f"The report draws up to {_MOST_RESIDUAL_PLOTS}, and none for a spline, for "
    "periods or for an exposure in an interaction, as no one coefficient is then its "
    "effect."
)
_OF_BALANCE = "In the figures of balance and overlap: "
OVERLAP_LEGEND = (
    "The probabilities come from a logistic model of the exposure on the adjustment "
    "terms. Where one group has no subjects, the comparison rests on the model's form."
)
RESIDUAL_LEGEND = (
    "Dots are the scaled Schoenfeld residuals of the events. If hazards are "
    "proportional, the spline through them differs from a flat line only by chance."
)


def write_balance(study: Context, draft: Draft) -> None:
    """Draw the balance and the overlap of each exposure."""
    grouped = any(exposure.kind == "levels" for exposure in study.exposures)
    draft.write(Heading("Balance and overlap" if grouped else "Balance", 2))
    if not study.has_candidates:
        for key in "balance", "overlap":
            draft.leave_out(key, "The formula has no candidates.")
        return
    for exposure in study.exposures:
        key, label = f"balance{exposure.suffix}", exposure.axis
        with draft.part(key, f"the balance by {label}", _OF_BALANCE):
            draw = study.plot(study.result.plot_balance, exposure)
            caption = f"Balance of the candidates, by {label}"
            draft.figure(key, draw, caption, balance_legend(exposure.kind))
        key, what = f"overlap{exposure.suffix}", f"the plot of overlap for {label}"
        if exposure.kind != "levels":
            draft.leave_out(key, "It needs an exposure with levels.")
            continue
        with draft.part(key, what, _OF_BALANCE):
            draw = study.plot(study.result.plot_overlap, exposure)
            draft.figure(key, draw, f"Overlap of the groups of {label}", OVERLAP_LEGEND)


def write_proportional_hazards(study: Context, draft: Draft) -> None:
    """Give the tests, and draw the exposure's residuals."""
    key, labels = "proportional_hazards", study.labels
    if isinstance(study.trends, SelcoxError):
        draft.leave_out(key, str(study.trends))
        return
    draft.write(Heading("Proportional hazards", 2))
    table = Exportable(arrange_trends(study.trends, study.fits[0], labels))
    draft.table(key, table, "Tests of proportional hazards", study.trend_texts)
    columns = _readable_columns(study.design)[:_MOST_RESIDUAL_PLOTS]
    for column in columns:
        own, name = f"{key}: {column}" if columns[1:] else key, labels.column(column)
        with draft.part(own, f"the plot of the residuals of {name}"):
            draw = partial(study.result.plot_schoenfeld, column, labels=labels.given)
            caption = f"The log hazard ratio of {name} over time"
            draft.figure(own, draw, caption, RESIDUAL_LEGEND)
    if len(columns) < study.design.n_exposure_columns:
        draft.leave_out("residuals", _NO_RESIDUALS)


def _readable_columns(design: Design) -> list[str]:
    """Leave out those of splines and interactions, which mean nothing one by one."""
    terms = design.terms[: design.n_exposure_terms]
    uses = Counter(name for term in terms for name in term.variables)
    return [
        design.column_names[j]
        for term in terms
        if len(term.factors) == 1 and (term.categorical or len(term.columns) == 1)
        if all(uses[name] == 1 for name in term.variables)
        for j in term.columns
    ]


def balance_legend(kind: str) -> str:
    """Explain the plot of balance for an exposure of this kind."""
    how = (
        "the largest differences between two of the exposure's groups, before and "
        "after overlap weighting"
        if kind == "levels"
        else "correlations with the exposure, before and after its linear regression"
    )
    return (
        f"The marks are {how} on the adjustment terms. A chosen candidate is one that "
        "a lasso took, with or without a coefficient of its own. Values below the "
        "dashed line are usually taken as negligible. With few subjects, chance "
        "alone gives larger values."
    )


def arrange_trends(table: pd.DataFrame, fit: Fit, labels: Labels) -> Grid:
    """Give the test of proportional hazards of each exposure term, and of all terms."""
    pooled = "F" in table
    terms = [term.name for term in fit.design.terms[: fit.design.n_exposure_terms]]
    names = {name: labels.term(name) for name in terms if name in table.index}
    lines = []
    for name, text in (names | {"GLOBAL": labels("All terms together")}).items():
        statistic, df, p = table.loc[name, ["F" if pooled else "chisq", "df", "p"]]
        cells = [f"{statistic:.2f}", f"{df:.0f}", format_p(p)]
        lines.append(Line([text, *([NOT_ESTIMABLE, "", ""] if np.isnan(p) else cells)]))
    note = (
        "df, degrees of freedom. A small p-value says that a hazard ratio changes with "
        "time. These are score tests of a trend in the Schoenfeld residuals, with time "
        "on the Kaplan-Meier scale"
    )
    note += ", pooled over the imputed data sets." if pooled else "."
    if (
        not pooled
        and fit.cov_type != "nonrobust"
        and (fit.design.weights is not None or has_dependence(fit.design))
    ):
        note += (
            " They allow for the design. With few independent units, a p-value is "
            "larger than the chi-square distribution would give."
        )
    header = ["Term", "F" if pooled else "Chi-square", "df", "p"]
    return Grid("", list(map(labels, header)), [True, *[False] * 3], lines, [note])
