"""A report's section on balance, overlap and proportional hazards."""

from collections import Counter
from functools import partial

from selcox.design.design import Design
from selcox.errors import SelcoxError
from selcox.render.document import Heading
from selcox.render.table import Exportable
from selcox.report.study_tables import arrange_trends
from selcox.report.study_text import OVERLAP_LEGEND, RESIDUAL_LEGEND, balance_legend
from selcox.study.context import Context
from selcox.study.draft import Draft

_MOST_RESIDUAL_PLOTS = 4
_NO_RESIDUALS = (
    f"The report draws up to {_MOST_RESIDUAL_PLOTS}, and none for a spline, for "
    "periods or for an exposure in an interaction, as no one coefficient is then its "
    "effect."
)
_OF_BALANCE = "In the figures of balance and overlap: "


def write_balance(study: Context, draft: Draft) -> None:
    """Draw the balance and the overlap of each exposure."""
    draft.write(Heading("Diagnostics"))
    for exposure in study.exposures:
        key, label = f"balance{exposure.suffix}", exposure.label
        with draft.part(key, f"the balance by {label}", _OF_BALANCE):
            draw = study.plot(study.result.plot_balance, exposure)
            caption = f"Balance of the candidates, by {label}"
            draft.figure(key, draw, caption, balance_legend(exposure.kind))
        key, what = f"overlap{exposure.suffix}", f"the plot of overlap for {label}"
        if exposure.kind != "levels":
            draft.leave_out(key, what, "It needs an exposure with levels.")
            continue
        with draft.part(key, what, _OF_BALANCE):
            draw = study.plot(study.result.plot_overlap, exposure)
            draft.figure(key, draw, f"Overlap of the groups of {label}", OVERLAP_LEGEND)


def write_proportional_hazards(study: Context, draft: Draft) -> None:
    """Give the tests, and draw the exposure's residuals."""
    key, labels = "proportional_hazards", study.labels
    if isinstance(study.trends, SelcoxError):
        draft.leave_out(key, "the check of proportional hazards", str(study.trends))
        return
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
        what = f"{'further ' if columns else ''}plots of the Schoenfeld residuals"
        draft.leave_out("residuals", what, _NO_RESIDUALS)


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
