"""The small tables that only a whole report has."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from selcox._util.labels import Labels
from selcox._util.numbers import format_p
from selcox._util.text import count, enumeration
from selcox.coxph.fitted import Fit
from selcox.coxph.sandwich import has_dependence
from selcox.design.checks.subjects import subjects_known
from selcox.design.design import Design
from selcox.design.flow import Losses
from selcox.estimands.effects import Effects
from selcox.estimands.follow_up import FollowUp, is_case_control
from selcox.render.grid import Grid, Line
from selcox.report.footnotes import doubt_footnotes
from selcox.report.hazard_table import NOT_ESTIMABLE, Style
from selcox.report.plots.forest import compared

_MOST_NAMED = 12


def arrange_flow(
    losses: Losses, design: Design, ends: FollowUp, labels: Labels
) -> Grid:
    """Go from the table's rows to those analysed, and on to how follow-up ended."""
    unit = "Subjects" if design.freq_weights and not design.subjects.split else "Rows"
    analysed = len(design.whole_rows)
    rows = [(0, f"{unit} in the data", losses.rows)]
    reasons = {
        "Left out: outside the subset": losses.outside,
        "Left out: a sampling weight of 0": losses.weightless,
        "Left out: a missing value": losses.incomplete,
    }
    rows += [(1, reason, number) for reason, number in reasons.items() if number]
    rows += _by_variable(losses.missing, labels)
    rows.append((0, f"{unit} analysed", analysed))
    split = bool(design.id) and losses.subjects < losses.rows
    if len(design.subjects) < analysed or split:
        rows.append((0, "Subjects analysed", len(design.subjects)))
    if design.cluster is not None:
        clusters = len(np.unique(design.cluster.codes))
        if clusters < len(design.subjects):
            rows.append((1, f"Clusters of {labels(design.cluster.name)}", clusters))
    imputed = design.imputation.missing if design.imputation else {}
    if design.imputation and imputed:
        rows.append((1, "With an imputed value", design.imputation.incomplete))
        rows += _by_variable(imputed, labels)
    rows += [(1, text, number) for text, number in _endings(design, ends).items()]
    notes = []
    if len(losses.missing) > 1 or len(imputed) > 1:
        notes.append("A row that lacks several variables is counted under each.")
    if losses.events:
        events = count(losses.events, "event")
        notes.append(f"The rows left out for a missing value held {events}.")
    if split and analysed < losses.rows:
        notes.append(_lost_subjects(losses, design))
    if not subjects_known(design):
        notes.append("Each row is an interval of follow-up, and counts as a subject.")
    if design.freq_weights and design.subjects.split:
        notes.append("Each row is counted as often as its frequency weight says.")
    if design.weights is not None:
        notes.append("The counts are not weighted.")
    lines = [
        Line([labels(text), f"{number:,}"], indent, bold=not indent)
        for indent, text, number in rows
    ]
    return Grid("", [labels("Stage"), labels("N")], [True, False], lines, notes, (1,))


def _lost_subjects(losses: Losses, design: Design) -> str:
    wholly, partly = design.subjects_missing
    ways = {
        "had no row inside the subset": losses.subjects_outside,
        "had only weights of 0": losses.subjects_weightless,
        "lost all their rows to missing values": wholly,
        "lost some of their rows to the subset or to weights of 0": losses.shortened,
        "lost some of their rows to missing values": partly,
    }
    lost = enumeration([f"{number:,} {way}" for way, number in ways.items() if number])
    subjects = f"The data held {count(losses.subjects, 'subject')}"
    return f"{subjects}, of whom {lost}." if lost else f"{subjects}."


def _endings(design: Design, ends: FollowUp) -> dict[str, int]:
    if is_case_control(design):
        return {"Cases": ends.event, "Controls": ends.censored + ends.competing}
    if design.recurrent:
        return {
            "With one or more events": ends.with_event,
            "Without an event": len(design.subjects) - ends.with_event,
            "Events in all": int(design.outcome.event.sum()),
        }
    endings = {"Follow-up ended with the event": ends.event}
    if design.outcome.competing is not None:
        endings["Follow-up ended with a competing event"] = ends.competing
    return endings | {"Censored": ends.censored}


def _by_variable(
    missing: dict[str, int], labels: Labels
) -> Iterator[tuple[int, str, int]]:
    ranked = sorted(missing.items(), key=lambda item: -item[1])
    for name, number in ranked[:_MOST_NAMED]:
        yield 2, f"Lacking {labels.term(name)}", number
    if rest := ranked[_MOST_NAMED:]:
        yield 2, f"Gaps in {len(rest):,} other variables", sum(n for _, n in rest)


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


def arrange_e_values(
    table: pd.DataFrame, effects: Effects, rare: bool, reason: str, style: Style
) -> Grid:
    """Give each hazard ratio's E-values, and the `reason` for the value of `rare`."""
    labels, ratios = style.labels, effects.intervals(style.alpha)
    rows = [i for i, x in enumerate(effects.contrasts) if not x.is_reference]
    lines = []
    for i, values in zip(rows, table.iloc[:, -2:].to_numpy(), strict=True):
        contrast = effects.contrasts[i]
        parts = compared(contrast, labels), labels.subgroup(contrast.within)
        cells = [NOT_ESTIMABLE if np.isnan(x) else f"{x:.2f}" for x in values]
        name = "; ".join(filter(None, parts))
        lines.append(Line([name, style.ratio(ratios.loc[i]), *cells]))
    notes = [
        "An E-value is the least risk ratio that an unmeasured confounder must have "
        "with both the exposure and the outcome to explain the estimate away. The "
        "second E-value is that of the confidence limit nearer to 1, and is 1 if the "
        f"interval includes 1. {reason}, so the hazard ratio was "
        f"{'taken as' if rare else 'converted to'} a risk ratio.",
        *doubt_footnotes(effects, labels),
    ]
    header = [labels("Comparison"), f"{labels('HR')}\n{style.interval}"]
    header += [labels("E-value"), labels("E-value of the limit")]
    return Grid("", header, [True, *[False] * 3], lines, notes)
