"""A report's sections on the exposure's effect."""

from functools import partial

import numpy as np

from selcox._util.notes import muted, tell
from selcox.analyses.report import findings
from selcox.analyses.report.context import Context
from selcox.analyses.report.draft import Draft
from selcox.analyses.subgroups import analyse_subgroups
from selcox.coxph.competing import OF_COMPETING
from selcox.features.risks.intervals import check_estimator
from selcox.features.summary_table import summary_table
from selcox.render.document import Heading

IMPUTED_ANEW = "For the subgroups, the data were imputed anew with their interactions."
DOSE_LEGEND = (
    "The curve has the shape that the model gives the exposure; only a spline or a "
    "polynomial lets the data choose the shape. The band holds pointwise 95% "
    "confidence intervals, the dot marks the reference value, and the grey bars show "
    "where the subjects lie."
)
FOREST_LEGEND = (
    "Squares are hazard ratios (HR), and lines their 95% confidence intervals "
    "(CI). Any arrow marks an interval that goes on past the axis. The p for "
    "interaction tests whether the subgroups differ."
)


def write_hazard_ratios(study: Context, draft: Draft) -> None:
    """Give the main table, and that of a competing event."""
    draft.write(Heading("Hazard ratios", 2))
    labels = study.labels.given
    rates, what = study.wishes.rates or True, "Event rates and hazard ratios"
    if study.case_control:
        rates, what = None, "Hazard ratios"
    with muted() as told:
        table = summary_table(study.result, labels=labels, rates=rates)
    draft.note([*told, *table._doubts])
    of = f" {study.of()}" if study.event else ""
    draft.table("main", table, f"{what}{of}, by {study.exposure}", study.trend_texts)
    draft.say(*findings.hazard_ratios(study, draft, draft.cite("main")))
    draft.say(*findings.crude(study, draft))
    if study.design.outcome.competing is None:
        return
    what_for = "hazard ratios for the competing event"
    with draft.part("competing", what_for, OF_COMPETING, asked=True):
        table = summary_table(study.result.competing, labels=labels, rates=rates)
        caption = f"{what} {study.of(competing=True)}, by {study.exposure}"
        tell(*table._doubts)
        draft.table("competing", table, caption)
        draft.say(*findings.competing(study, draft, draft.cite("competing")))


def write_risks(study: Context, draft: Draft) -> None:
    """Give the absolute risks and their curves."""
    draft.write(Heading("Absolute risks", 2))
    estimator, chosen = (
        check_estimator(study.wishes.estimator),
        study.wishes.times is not None,
    )
    robust, notes = (
        estimator == "aipw",
        study.trend_texts if estimator == "standardized" else [],
    )
    if not chosen:
        notes.append("The time was chosen from the length of follow-up.")
    for exposure in study.exposures:
        key, by = f"risks{exposure.suffix}", f"by {exposure.axis}"
        with draft.part(key, f"absolute risks {by}", asked=chosen or robust):
            table = study.result.absolute_effects(
                study.times,
                exposure=exposure.name,
                estimator=study.wishes.estimator,
                labels=study.labels.given,
            )
            caption = f"{study.adjusted} risks and restricted means, {by}"
            draft.table(key, table, caption, notes)
        if key in draft.tables:
            with draft.part(key, "the curves of risk"):
                counted = exposure.kind == "levels"
                rows = len(table.risks.index.unique("level")) if counted else 0
                draw = partial(study.curves, table.plot, rows, np.max(study.times))
                caption = f"{study.adjusted} risk {study.of()}, {by}"
                draft.figure(key, draw, caption, risk_legend(study, exposure.kind))
            draft.say(*findings.risks(study, draft, exposure, draft.cite(key)))


def write_dose_response(study: Context, draft: Draft) -> None:
    """Draw the hazard ratio along each continuous exposure."""
    what = "a dose-response curve"
    if not (continuous := [x for x in study.exposures if x.kind == "curve"]):
        draft.leave_out("dose_response", "The exposure is not continuous.")
        return
    draft.write(Heading("Dose and response", 2))
    for exposure in continuous:
        key = f"dose_response{exposure.suffix}"
        with draft.part(key, f"{what} of {exposure.axis}"):
            draw = study.plot(study.result.plot_dose_response, exposure)
            caption = f"{study.adjusted} hazard ratio along {exposure.axis}"
            draft.figure(key, draw, caption, DOSE_LEGEND)
            draft.say(
                f"We drew the hazard ratio over the range of {exposure.axis}"
                f"{draft.cite(key)}."
            )


def write_subgroups(study: Context, draft: Draft) -> None:
    """Give the subgroups' table and forest plot."""
    key, analyses, by = "subgroups", study.analyses, study.wishes.by
    if not by:
        draft.leave_out(key, "None were asked for; name their variables in by=.")
        return
    draft.write(Heading("Subgroups", 2))
    what = f"for {study.exposure}"
    if study.exposures[0].kind == "curve":
        what = " of ".join(study.labels.step(study.exposures[0].name)[::-1])
    caption = f"Hazard ratios {what} in subgroups"
    with draft.part(key, key, "In the subgroups: ", asked=True):
        table = analyse_subgroups(
            analyses.request,
            analyses.formula,
            analyses.data,
            by,
            study.style,
            "",
            study.result,
        )
        tell(*table._doubts)
        draft.table(key, table, caption, [IMPUTED_ANEW] if study.fits[1:] else [])
    if key in draft.tables:
        with draft.part(key, "the forest plot"):
            draft.figure(key, table.plot_forest, caption, FOREST_LEGEND)
        draft.say(*findings.subgroups(draft, draft.cite(key)))


def risk_legend(study: Context, kind: str) -> str:
    """Explain the curves of risk of an exposure of this kind."""
    design = study.design
    risk = "risk" if design.outcome.competing is None else "cumulative incidence"
    legend = (
        f"Each curve is the {risk} {study.of()}, if all subjects had that value of "
        "the exposure throughout. The bands hold pointwise 95% confidence intervals."
    )
    if design.recurrent:
        legend += (
            " As events can recur, the curves overstate the risk of a first event."
        )
    if kind == "levels":
        legend += " The numbers at risk are as observed, without weights."
    return legend
