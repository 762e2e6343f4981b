"""Estimate the exposure's effect within subgroups."""

from collections.abc import Sequence
from typing import Any

from selcox._util.arguments import check_alpha, check_count
from selcox._util.labels import LabelMap, Labels
from selcox._util.notes import collecting
from selcox._util.text import printable
from selcox.coxph.fitted import Fit
from selcox.design.parts import Term
from selcox.design.plan import as_names
from selcox.design.subgroups import interaction_formula
from selcox.errors import DataError, SelcoxError
from selcox.estimands.effects import Effects
from selcox.estimands.pooling import pooled_effects
from selcox.estimands.variables import Variables
from selcox.formula.expr.scope import caller_context
from selcox.outputs.selected import TripleCoxResults
from selcox.outputs.subgroup_table import Subgroups
from selcox.report.hazard_table import Style
from selcox.request import Request, run
from selcox.selection.record import record_of, subgroups_differ


def subgroups(
    formula: str,
    data: Any,
    by: str | Sequence[str],
    *,
    labels: LabelMap = None,
    title: str = "",
    alpha: float = 0.05,
    decimals: int = 2,
    **options: Any,
) -> Subgroups:
    """Estimate the exposure's effect within the levels of each variable in turn.

    Parameters
    ----------
    formula : str
        As for `triple_cox`, with one exposure and no interaction of it.
    data : DataFrame, or list of them
        A list holds imputed data sets, whose results are pooled.
    by : str or list of str
        Columns with few values, or expressions such as ``"age > 65"``.
    labels, title, alpha, decimals
        As for `summary_table`.
    **options
        Other arguments of `triple_cox`. With ``missing="impute"``, one imputation
        serves all the variables.

    Returns
    -------
    Subgroups
    """
    style = Style(
        Labels(labels), check_alpha(alpha), check_count("decimals", decimals, 1)
    )
    request = Request.read("subgroups", options)
    return analyse_subgroups(request, formula, data, by, style, printable(str(title)))


def analyse_subgroups(
    request: Request,
    formula: str,
    data: Any,
    by: str | Sequence[str],
    style: Style,
    title: str,
    whole: TripleCoxResults | None = None,
) -> Subgroups:
    """Fit each variable's model; and the one without, unless `whole` is that."""
    if not as_names(by):
        raise SelcoxError("subgroups needs one or more variables in by.")
    if request.options.periods is not None:
        raise SelcoxError(
            "subgroups takes no periods. For a subgroup's hazard ratio in each period, "
            "write the interaction in the formula."
        )
    sets = list(data) if isinstance(data, list | tuple) else [data]
    if len(sets) == 1:
        sets = request.data_sets(formula, sets[0], as_names(by))

    def analyse(text: str) -> TripleCoxResults:
        return run(request, text, sets)[request.method]

    # The models share their data, and so most of their notes.
    with collecting():
        results = {"Overall": analyse(formula) if whole is None else whole}
        overall = results["Overall"]._fits[0]
        term, context = _exposure_term(overall), caller_context()
        stratified = subgroups_differ(overall)
        candidates = record.candidates if (record := record_of(overall)) else ()
        formulas = {
            str(name): interaction_formula(
                formula, term, name, sets[0], context, stratified, candidates
            )
            for name in as_names(by)
        }
        models: dict[str, Effects | str] = {}
        for name, text in formulas.items():
            try:
                results[name] = analyse(text)
                models[name] = pooled_effects(results[name]._fits, None)
            except DataError as error:
                models[name] = str(error)
    return Subgroups(results, models, style, title)


def _exposure_term(fit: Fit) -> Term:
    variables = Variables(fit, None)
    group, *others = variables.exposures()
    if (
        others
        or variables.modifiers(group)
        or variables.values_of(group, True).kind not in ("levels", "slope")
    ):
        raise SelcoxError(
            "subgroups needs one exposure with levels or a straight line, and no "
            "interaction of it. For a curve by subgroup see plot_dose_response."
        )
    return fit.design.terms[0]
