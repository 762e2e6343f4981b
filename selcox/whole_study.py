"""One report for a whole study."""

from collections.abc import Sequence
from typing import Any

from selcox._util.arguments import check_choice
from selcox._util.batches import progress_bar
from selcox._util.labels import LabelMap, Labels
from selcox._util.notes import muted, tell
from selcox._util.text import printable
from selcox.design.plan import as_names
from selcox.design.subgroups import read_subgroups
from selcox.errors import SelcoxError
from selcox.estimands.risks.intervals import ESTIMATORS, read_times
from selcox.formula.expr.scope import caller_context
from selcox.outputs.hazard_table import per_year
from selcox.outputs.study import StudyReport
from selcox.request import Request
from selcox.study import diagnostics, estimates, participants, sensitivity
from selcox.study.analyses import Analyses
from selcox.study.context import Context, Wishes
from selcox.study.draft import Draft
from selcox.study.methods import describe_methods

# In a paper's order, by their names on the progress bar.
_STEPS = {
    "Participants": participants.write_flow,
    "Table 1": participants.write_table_one,
    "Hazard ratios": estimates.write_hazard_ratios,
    "Absolute risks": estimates.write_risks,
    "Dose and response": estimates.write_dose_response,
    "Subgroups": estimates.write_subgroups,
    "Balance": diagnostics.write_balance,
    "Proportional hazards": diagnostics.write_proportional_hazards,
    "Sensitivity analyses": sensitivity.write_sensitivity,
    "E-values": sensitivity.write_e_values,
}


def study_report(
    formula: str,
    data: Any,
    *,
    times: Any = None,
    by: str | Sequence[str] | None = None,
    labels: LabelMap = None,
    title: str = "Study report",
    rates: str | float | None = None,
    median: str | Sequence[str] | bool = False,
    estimator: str = "standardized",
    **options: Any,
) -> StudyReport:
    """Analyse a study, and gather its notes, methods, tables and figures.

    Every number equals that of the separate call. A part that the design does not
    allow is left out with its reason. The figures need the extra ``plot``.

    Parameters
    ----------
    formula, data
        As for `triple_cox`.
    times : float or array_like, optional
        Of the absolute risks. By default a round time at which a tenth of the
        subjects are still observed.
    by : str or list of str, optional
        The variables of subgroups, as for `subgroups`.
    labels : mapping, optional
        As for `summary_table`; they serve the whole report.
    title : str
    rates : {"days", "weeks", "months", "years"} or float, optional
        The unit of the follow-up time, or how many of them make a year. With it, the
        rates are per 1,000 person-years; without, per 1,000 of the formula's unit.
    median : str, list of str or bool
        The variables that Table 1 gives as medians, as for `baseline_table`.
    estimator : {"standardized", "aipw"}
        Of the absolute risks, as for `TripleCoxResults.absolute_effects`.
    **options
        Other arguments of `triple_cox`, such as `method`, `weights` and `missing`.

    Returns
    -------
    StudyReport
    """
    request = Request.read("study_report", options)
    if isinstance(data, list | tuple):
        raise SelcoxError(
            "study_report needs one table. To impute, give it the table with its gaps, "
            'and missing="impute".'
        )
    # A slip in an argument must be an error now, and not a missing part later.
    estimator = check_choice("estimator", estimator, ESTIMATORS)
    times = None if times is None else read_times(times)
    wishes = Wishes(times, as_names(by), Labels(labels), rates, median, estimator)
    per_year(rates)
    for name in wishes.by:
        read_subgroups(name, data, caller_context())

    draft = Draft()
    bar = progress_bar(request.progress, total=len(_STEPS) + 1, desc="Main analysis")
    with bar, muted():
        study = Context(Analyses(request, formula, data), wishes)
        draft.note([*study.analyses.notes, *study.trend_notes])
        for name, write in _STEPS.items():
            bar.set_description(name, refresh=False)
            bar.update()
            write(study, draft)
    blocks = draft.document(
        printable(str(title)), describe_methods(study, draft), study.labels
    )
    tell(*draft.notes)
    notes = list(draft.listed(study.labels).values())
    parts = draft.tables, draft.figures, notes, draft.left_out
    return StudyReport(study.result, *parts, blocks)
