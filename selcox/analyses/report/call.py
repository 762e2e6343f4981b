"""`study_report`: its sections in order, its methods, and the document."""

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Any

from selcox._util.batches import progress_bar
from selcox._util.labels import LabelMap, Labels
from selcox._util.notes import muted, tell
from selcox._util.storage import File, Rows, Shareable, write_bytes
from selcox._util.text import enumeration, printable
from selcox.analyses.report import diagnostics, estimates, participants, sensitivity
from selcox.analyses.report.context import (
    COMPLETE_ROWS,
    INTERACTIONS,
    Analyses,
    Context,
    Wishes,
)
from selcox.analyses.report.draft import Draft
from selcox.analyses.subgroups import read_subgroups
from selcox.design.design import Design
from selcox.design.plan import as_names
from selcox.errors import SelcoxError
from selcox.features.risks.flexible import FLEXIBLE
from selcox.features.risks.intervals import check_estimator, read_times
from selcox.features.style import per_year
from selcox.formula.expr.scope import caller_context
from selcox.render import markup, word
from selcox.render.document import Block
from selcox.render.table import Exportable
from selcox.request import Request
from selcox.results import TripleCoxResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
_ESTIMATORS = {
    "standardized": "by averaging the model's predictions over all subjects at each "
    "value of the exposure",
    FLEXIBLE: "by averaging predictions over all subjects at each value of the "
    "exposure, whose effect could change with time as the table's footnote says",
    "aipw": "by augmented inverse probability weighting",
}
_ALTERNATIVES = {
    INTERACTIONS: "added curves, products and rules to the candidates",
    COMPLETE_ROWS: "analysed the complete rows without imputation",
}


class StudyReport(Shareable):
    """What `study_report` returns. Write it to a file, or show it in a notebook.

    The files hold no rows of the data. Nor does a pickle, which therefore lacks
    `result` and `figures`, but still writes the files.

    Attributes
    ----------
    result : TripleCoxResults or PooledResults
        The main analysis.
    tables : dict
        Those that were made of ``"flow"``, ``"baseline"``, ``"main"``, ``"competing"``,
        ``"risks"``, ``"subgroups"``, ``"proportional_hazards"``, ``"sensitivity"``
        and ``"e_values"``. Each has the exports of a `SummaryTable`.
    figures : dict of matplotlib Figure
        Those of ``"risks"``, ``"dose_response"``, ``"subgroups"``, ``"balance"``,
        ``"overlap"`` and ``"proportional_hazards"``. Where a part comes once for each
        of several exposures, its key is as in ``"risks: chemo"``.
    notes : list of str
        What to check first.
    left_out : dict
        Why any part is not there.
    """

    result: Any = Rows(
        "A pickled report leaves out its result, which holds the rows of the data. To "
        "keep it, call report.result.save(path) before pickling."
    )
    figures: Any = Rows(
        "A pickled report leaves out its figures, which hold values of single rows. "
        "Their images are still in to_html and to_word."
    )

    def __init__(
        self,
        result: TripleCoxResults,
        tables: dict[str, Exportable],
        figures: "dict[str, Figure]",
        notes: list[str],
        left_out: dict[str, str],
        blocks: Sequence[Block],
    ) -> None:
        self.result, self.tables, self.figures = result, tables, figures
        self.notes, self.left_out, self._blocks = notes, left_out, tuple(blocks)

    def __repr__(self) -> str:
        parts = {"tables": list(self.tables), "figures": list(self.figures)}
        parts["left out"] = list(self.left_out)
        listed = "".join(f"  {k}: {', '.join(v) or 'none'}\n" for k, v in parts.items())
        return f"StudyReport, for to_word(path) or to_html(path)\n{listed}".rstrip()

    def _repr_html_(self) -> str:
        body = "\n".join(map(markup.block_html, self._blocks))
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'

    def to_word(self, path: File) -> None:
        """Write a Word document. Needs the extra ``word``.

        Parameters
        ----------
        path : path or binary file
        """
        word.write_document(self._blocks, path)

    def to_html(self, path: File) -> None:
        """Write one HTML file, which holds its figures and needs no network.

        Parameters
        ----------
        path : path or binary file
        """
        write_bytes(markup.as_page(self._blocks).encode(), path)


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
    estimator: str | None = None,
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
    estimator : {"standardized", "aipw"}, optional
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
            "study_report needs one table. Give it the table with its gaps, which it "
            "imputes."
        )
    # A slip in an argument must be an error now, and not a missing part later.
    check_estimator(estimator)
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


def describe_methods(study: Context, draft: Draft) -> list[str]:
    """Return the paragraphs on the analysis, and on the parts that were made."""
    text = study.result.methods_text(study.wishes.labels.given)
    first, *references = text.split("\n\n")
    made = {key.partition(":")[0] for key in (*draft.tables, *draft.figures)}
    if study.followed:
        made.add("follow_up")
    if not study.case_control:
        made.add("rates")
    alternatives = [
        name
        for name, _ in study.analyses.alternatives()
        if f"sensitivity: {name}" not in draft.left_out
    ]
    kinds = {x.kind for x in study.exposures}
    estimator = check_estimator(study.wishes.estimator)
    further = further_methods(made, study.design, kinds, estimator, alternatives)
    return [first, further, *(f"Reference: {each}" for each in references)]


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
