"""Describe the analysed subjects: a paper's Table 1."""

from collections.abc import Collection, Sequence
from typing import Any

from selcox._util.arguments import check_count
from selcox._util.labels import LabelMap, Labels
from selcox._util.text import printable
from selcox.design.design import Design
from selcox.design.missing import count_missing
from selcox.design.plan import as_names
from selcox.estimands.characteristics import as_frame, characteristics
from selcox.formula.expr.scope import caller_context
from selcox.imputation.imputer import Imputer
from selcox.outputs.baseline_table import BaselineTable
from selcox.report.characteristics import arrange_characteristics
from selcox.request import Request


def baseline_table(
    formula: str,
    data: Any,
    *,
    median: str | Sequence[str] | bool = False,
    labels: LabelMap = None,
    title: str = "",
    decimals: int | None = None,
    **options: Any,
) -> BaselineTable:
    """Describe the analysed subjects by exposure level: a paper's Table 1.

    Parameters
    ----------
    formula, data
        As for `triple_cox`. The table shows the variables that the formula reads.
    median : str, list of str or bool
        Variables to give as median (IQR) rather than mean (SD); True for all.
    labels, title
        As for `summary_table`.
    decimals : int, optional
        Of means and medians; by default as their spread needs.
    **options
        Other arguments of `triple_cox`, such as `weights` and `subset`. With
        ``missing="impute"`` the table describes all the subjects of an imputed
        analysis, each variable by its observed values.

    Returns
    -------
    BaselineTable
    """
    if decimals is not None:
        decimals = check_count("decimals", decimals, 0)
    request = Request.read("baseline_table", options)
    words = Labels(labels), decimals, printable(str(title))
    return describe_subjects(request, formula, data, median, *words)


def describe_subjects(
    request: Request,
    formula: str,
    data: Any,
    median: str | Sequence[str] | bool,
    labels: Labels,
    decimals: int | None = None,
    title: str = "",
    design: Design | None = None,
    terms: Collection[str] | None = None,
) -> BaselineTable:
    """Make Table 1. An analysis can give its `design`, and the `terms` to show."""
    unknown, missing = {}, {}
    if request.options.imputes:
        imputer = Imputer(formula, data, request.options, caller_context())
        data, unknown = imputer.with_placeholders(), imputer.unknown()
    if design is None:
        design = request.design(formula, data)[0]
    if terms is not None:
        shown = (term for term in design.terms if term.name in terms)
        design = design.take_columns(
            design.column_names[j] for term in shown for j in term.columns
        )
    if design.n_missing and not request.options.imputes:
        missing = count_missing(data, request.options, design.id)
    medians = median if isinstance(median, bool) else as_names(median)
    numbers = characteristics(design, medians, missing, unknown)
    table = BaselineTable(
        arrange_characteristics(numbers, design, labels, decimals, title)
    )
    table.estimates = as_frame(numbers)
    return table
