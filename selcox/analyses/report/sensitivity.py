"""A report's section on other analyses, and on unmeasured confounding."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from selcox._util.notes import Note, footnotes
from selcox._util.text import enumeration
from selcox.analyses.report import findings
from selcox.analyses.report.context import Context
from selcox.analyses.report.draft import Draft
from selcox.analyses.report.follow_up import observed_risk
from selcox.coxph.fitted import Fit
from selcox.design.design import Design
from selcox.features.footnotes import doubt_footnotes
from selcox.features.forest import compared
from selcox.features.hazard_ratios import Effects, pooled_effects, shared_at
from selcox.features.style import NOT_ESTIMABLE, Style
from selcox.features.summary_table import PERSON_TIME, summary_table
from selcox.features.variables import Variables
from selcox.features.words import in_words
from selcox.render.document import Heading
from selcox.render.grid import Grid, Line
from selcox.render.table import Exportable

# With a smaller risk, a hazard ratio is close to a risk ratio.
_RARE = 0.15
MAIN = "Main analysis"
ASSUMED_RARE = "The outcome was assumed to be rare in the population"


def write_sensitivity(study: Context, draft: Draft) -> None:
    """Set other analyses beside the main one."""
    title, at = "Sensitivity analyses", _main_values(study.fits)
    draft.write(Heading(title, 2))
    main, moved = pooled_effects(study.fits, at), []
    for name, alternative in study.analyses.alternatives.items():
        with draft.part(f"sensitivity: {name}", name.lower(), prefix=None):
            result = alternative.analyse()
            other = pooled_effects(result._fits, at)
            if other.contrasts == main.contrasts and findings.moves(
                main.numbers, other.numbers
            ):
                moved.append(name)
            study.others[name] = result
    if not study.others:
        draft.leave_out("sensitivity", "There is no other analysis to compare with.")
        return
    models = {MAIN: study.result, **study.others}
    fits = [fit for result in models.values() for fit in result._fits]
    labels = in_words(fits, study.given)
    table = summary_table(models, labels=labels.given, at=at, crude=False)
    # The main table has the person-time, and may give it in another unit.
    table._grid = table._grid.without(PERSON_TIME)
    needless = []
    if study.fits[1:]:  # The footnote on the model has counted those rows.
        needless = footnotes(
            (x for x in fits[-1].design.notes if x.kind == "rows_dropped"), labels
        )
    draft.table("sensitivity", table, title, without=needless)
    draft.say(*findings.sensitivity(study, draft, draft.cite("sensitivity")))
    if moved:
        words = (
            "A hazard ratio moves by more than its standard error"
            f"{draft.cite('sensitivity')}, under: {enumeration(moved)}. The result "
            "depends on that choice, so report both."
        )
        draft.note([Note("estimate_moves", words)])


def _main_values(fits: Sequence[Fit]) -> dict[str, list[Any]]:
    """Return the values at which the main table compares continuous variables."""
    variables, at = Variables(fits[0], shared_at(fits, None, None, True)), {}
    exposures = variables.exposures()
    modifiers = [other for x in exposures for other in variables.modifiers(x)]
    for group in exposures + modifiers:
        found = variables.values_of(group, slope=group in exposures)
        if found.kind == "curve":
            at[found.name] = values = [value.label for value in found.values]
            if group in exposures:
                values.insert(0, values.pop(found.reference))
    return at


def write_e_values(study: Context, draft: Draft) -> None:
    """Give the E-values of the main table's hazard ratios."""
    draft.write(Heading("Unmeasured confounding", 2))
    rare, reason = True, ASSUMED_RARE
    if not study.case_control:
        risk, begin, time = observed_risk(study.design)
        rare = risk < _RARE
        reason = risk_clause(study.design, risk, begin, time, study.wishes.rates)
    with draft.part("e_values", "the E-values"):
        values, effects = (
            study.result.e_values(rare=rare),
            pooled_effects(study.fits, None),
        )
        table = Exportable(arrange_e_values(values, effects, rare, reason, study.style))
        draft.table("e_values", table, "E-values for unmeasured confounding")


def risk_clause(
    design: Design, risk: float, begin: float, time: float, rates: Any
) -> str:
    """Give the observed risk by that time, in the unit that `rates` may name."""
    weighted = "" if design.weights is None else "weighted "

    def when(value: float) -> str:
        shown = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
        return f"{shown} {rates.lower()}" if isinstance(rates, str) else f"time {shown}"

    clause = (
        f"The {weighted}Kaplan-Meier risk of the event was {risk:.1%} at {when(time)}"
    )
    if begin > 0:
        clause += f" on the model's time scale, for those free of it at {when(begin)}"
    if design.outcome.competing is not None:
        clause += " (with competing events as censoring)"
    return clause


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
