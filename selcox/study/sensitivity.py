"""A report's section on other analyses, and on unmeasured confounding."""

from collections.abc import Sequence
from typing import Any

from selcox._util.notes import Note, texts
from selcox.coxph.fitted import Fit
from selcox.estimands.effects import Effects
from selcox.estimands.follow_up import observed_risk
from selcox.estimands.pooling import pooled_effects, shared_at
from selcox.estimands.variables import Variables
from selcox.outputs.hazard_table import summary_table
from selcox.render.document import Heading
from selcox.render.table import Exportable
from selcox.report.hazard_table import PERSON_TIME
from selcox.report.study_tables import arrange_e_values
from selcox.report.study_text import ASSUMED_RARE, moved_note, risk_clause
from selcox.report.words import in_words
from selcox.study.context import Context
from selcox.study.draft import Draft

# With a smaller risk, a hazard ratio is close to a risk ratio.
_RARE = 0.15


def write_sensitivity(study: Context, draft: Draft) -> None:
    """Set other analyses beside the main one."""
    title, at = "Sensitivity analyses", _main_values(study.fits)
    draft.write(Heading(title))
    main, moved = pooled_effects(study.fits, at), []
    models = {"Main analysis": study.result}
    for name, analyse in study.analyses.alternatives():
        with draft.part(f"sensitivity: {name}", name.lower(), prefix=None):
            result = analyse()
            if _moves(main, pooled_effects(result._fits, at)):
                moved.append(name)
            models[name] = result
    fits = [fit for result in models.values() for fit in result._fits]
    labels = in_words(fits, study.given)
    table = summary_table(models, labels=labels.given, at=at, crude=False)
    # The main table has the person-time, and may give it in another unit.
    table._grid = table._grid.without(PERSON_TIME)
    needless = []
    if study.fits[1:]:  # Whoever has imputed needs no advice to impute.
        needless = texts(
            (x for x in fits[-1].design.notes if x.kind == "rows_dropped"), labels
        )
    number = draft.table("sensitivity", table, title, without=needless)
    if moved:
        draft.note([Note("estimate_moves", moved_note(moved, number))])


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


def _moves(main: Effects, other: Effects) -> bool:
    """Tell whether any estimate differs by more than the main standard error."""
    if other.contrasts != main.contrasts:
        return False
    gaps = (other.numbers["log_hr"] - main.numbers["log_hr"]).abs()
    return bool((gaps > main.numbers["se"]).any())


def write_e_values(study: Context, draft: Draft) -> None:
    """Give the E-values of the main table's hazard ratios."""
    rare, reason = True, ASSUMED_RARE
    if not study.case_control:
        risk, time = observed_risk(study.design)
        rare = risk < _RARE
        reason = risk_clause(study.design, risk, time, study.wishes.rates)
    with draft.part("e_values", "the E-values"):
        values, effects = (
            study.result.e_values(rare=rare),
            pooled_effects(study.fits, None),
        )
        table = Exportable(arrange_e_values(values, effects, rare, reason, study.style))
        draft.table("e_values", table, "E-values for unmeasured confounding")
