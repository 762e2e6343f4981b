"""Describe the analysed subjects: a paper's Table 1."""

from collections.abc import Sequence
from typing import Any

from selcox._util.arguments import check_count
from selcox._util.labels import LabelMap, Labels
from selcox._util.text import printable
from selcox.api import read_request
from selcox.design.missing import count_missing
from selcox.design.plan import as_names
from selcox.estimands.characteristics import as_frame, characteristics
from selcox.formula.expr.scope import caller_context
from selcox.imputation.imputer import Imputer
from selcox.outputs.baseline_table import BaselineTable
from selcox.report.characteristics import arrange_characteristics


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
    request, unknown, missing = read_request("baseline_table", options), {}, {}
    if request.options.imputes:
        imputer = Imputer(formula, data, request.options, caller_context())
        data, unknown = imputer.with_placeholders(), imputer.unknown()
    design = request.model(formula, data)._design
    if design.n_missing and not request.options.imputes:
        missing = count_missing(data, request.options, design.id)
    medians = median if isinstance(median, bool) else as_names(median)
    numbers = characteristics(design, medians, missing, unknown)
    words = Labels(labels), decimals, printable(str(title))
    table = BaselineTable(arrange_characteristics(numbers, design, *words))
    table.estimates = as_frame(numbers)
    return table
