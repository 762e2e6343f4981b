"""`study_report`: its sections in order, its methods, and the document."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from selcox._util.batches import progress_bar
from selcox._util.labels import LabelMap, Labels
from selcox._util.notes import muted, tell
from selcox._util.storage import File, Rows, Shareable, write_bytes
from selcox._util.text import printable
from selcox.analyses.report import (
    candidates,
    diagnostics,
    estimates,
    observed,
    participants,
    sensitivity,
)
from selcox.analyses.report.context import Analyses, Context, Wishes
from selcox.analyses.report.draft import Draft
from selcox.analyses.report.methods import describe_methods, limitations
from selcox.analyses.report.summary import summarize
from selcox.analyses.subgroups import read_subgroups
from selcox.design.plan import as_names
from selcox.errors import SelcoxError
from selcox.features.methods_text import PAPER, REFERENCE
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
_PAPER = {
    "Participants": participants.write_participants,
    "Observed curves": observed.write_observed,
    "Hazard ratios": estimates.write_hazard_ratios,
    "Absolute risks": estimates.write_risks,
    "Dose and response": estimates.write_dose_response,
    "Subgroups": estimates.write_subgroups,
    "Sensitivity analyses": sensitivity.write_sensitivity,
}
_SUPPLEMENT = {
    "Candidates": candidates.write_candidates,
    "Flow": participants.write_flow,
    "Balance": diagnostics.write_balance,
    "Proportional hazards": diagnostics.write_proportional_hazards,
    "E-values": sensitivity.write_e_values,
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
        Those that were made of ``"baseline"``, ``"main"``, ``"competing"``,
        ``"risks"``, ``"subgroups"``, ``"sensitivity"``, ``"candidates"``, ``"flow"``,
        ``"proportional_hazards"`` and ``"e_values"``. Each has the exports of a
        `SummaryTable`.
    figures : dict of matplotlib Figure
        Those of ``"flow"``, ``"observed"``, ``"observed_competing"``, ``"risks"``,
        ``"dose_response"``, ``"subgroups"``, ``"balance"``, ``"overlap"`` and
        ``"proportional_hazards"``. Where a part comes once for each of several
        exposures, its key is as in ``"risks: chemo"``. Changes that you make to a
        figure do not reach the document.
    notes : list of str
        What to check first, with the advice that the document leaves out.
    left_out : dict
        Why any part is not there. The document does not mention such parts.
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
    """Analyse a study, and write it up as a paper with a supplement.

    Every number equals that of the separate call. A part that the design does not
    allow is left out, and `left_out` has the reason. The figures need the extra
    ``plot``.

    Parameters
    ----------
    formula, data
        As for `triple_cox`.
    times : float or array_like, optional
        Of the absolute risks. By default a round time at which a tenth of the
        subjects, ten subjects of each level of the exposure, and every stratum are
        still observed.
    by : str or list of str, optional
        The variables of subgroups, as for `subgroups`.
    labels : mapping, optional
        As for `summary_table`; they serve the whole report.
    title : str
    rates : {"days", "weeks", "months", "years"} or float, optional
        The unit of the follow-up time, or how many of them make a year. With it, the
        rates are per 1,000 person-years, and a median follow-up of over a year is in
        years. Without it, the rates are per 1,000 of the formula's unit.
    median : str, list of str or bool
        The variables that Table 1 gives as medians, as for `baseline_table`.
    estimator : {"standardized", "aipw"}, optional
        Of the absolute risks, as for `TripleCoxResults.absolute_effects`.
    **options
        Other arguments of `triple_cox`, such as `method`, `weights` and `missing`.

    Returns
    -------
    StudyReport

    Notes
    -----
    The median follow-up is that of R's ``survfit(Surv(time, status == 0) ~ 1)``,
    without weights. A competing event counts like the event. With entry times, a
    subject's follow-up runs from their first entry, and includes any gaps.

    For the E-values, the outcome counts as rare in a matched case-control study, and
    if its risk is under 15%. That is the weighted Kaplan-Meier risk of a first event,
    on the model's time scale, with competing events as censoring. It covers the times
    at which the risk set has at least a tenth of its largest size, and the footnote
    gives the last event time among them. On the gap-time scale all episodes count, and
    on the scale of age it is the risk over the whole range of ages.

    With more than 100 candidates, Table 1 shows only the terms of the final model.
    With more than 200, Table S1 names up to 200 that were chosen, and counts the rest.
    Of a factor with over 12 levels, Table 1 adds up all but the 11 most common.

    The main analysis shares its lassos with the other methods where it can. The search
    for interactions and each subgroup variable need one further analysis each. With
    gaps they also get imputations of their own, because the imputation models must hold
    every interaction that the analysis tests.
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
    steps = len(_PAPER) + len(_SUPPLEMENT) + 1
    every = {"mininterval": 0, "miniters": 1}  # or a quick part's name would stay
    bar = progress_bar(request.progress, total=steps, desc="Main analysis", **every)
    with bar, muted():
        study = Context(Analyses(request, formula, data), wishes)
        draft.note([*study.analyses.notes, *study.trend_notes])
        for sections in _PAPER, _SUPPLEMENT:
            if sections is _SUPPLEMENT:
                draft.begin_supplement()
            for name, write in sections.items():
                bar.set_description(name, refresh=False)
                bar.update()
                write(study, draft)
    methods = describe_methods(study, draft)
    blocks = draft.document(
        printable(str(title)),
        summarize(study, draft),
        methods,
        limitations(study, draft),
        [REFERENCE] if any(PAPER in text for text in methods) else [],
        study.labels,
    )
    tell(*draft.notes)
    parts = draft.tables, draft.figures, draft.listed(study.labels), draft.left_out
    return StudyReport(study.result, *parts, blocks)
