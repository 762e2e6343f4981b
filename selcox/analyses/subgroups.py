"""`subgroups`: the exposure's effect within subgroups, as a table and a forest plot."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from selcox._util.arguments import check_alpha, check_count
from selcox._util.labels import LabelMap, Labels
from selcox._util.notes import Notes, collecting
from selcox._util.storage import Rows, Shareable
from selcox._util.text import enumeration, format_p, printable, spelled
from selcox.coxph.fitted import Fit
from selcox.data.column import Column, as_factor
from selcox.data.table import Table
from selcox.design.parts import Term
from selcox.design.plan import as_names
from selcox.errors import DataError, SelcoxError
from selcox.features.footnotes import (
    adjustment_note,
    doubt_footnotes,
    each_once,
    effect_notes,
    model_note,
)
from selcox.features.forest import Entry, Forest, compared, draw_forest, entry_of
from selcox.features.hazard_ratios import Effects, pooled_effects
from selcox.features.style import (
    NOT_ESTIMABLE,
    Style,
    column_title,
    count_title,
    lacks_a_number,
)
from selcox.features.variables import Variables
from selcox.formula.expr.evaluate import Evaluator, variables
from selcox.formula.expr.scope import caller_context
from selcox.formula.expr.syntax import Node, parse_expression
from selcox.imputation.sets import DataSets
from selcox.render.grid import Grid, Line
from selcox.render.table import Exportable
from selcox.request import Request, run
from selcox.results import TripleCoxResults
from selcox.selection.record import record_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_SUBGROUPS = 20
#: By variable, the model of its interaction, or why it could not be fitted.
Models = Mapping[str, Effects | str]


class Subgroups(Shareable, Exportable):
    """A table from `subgroups`. Print it, export it, or draw it.

    Attributes
    ----------
    estimates : DataFrame
        The numbers, not rounded, by variable, subgroup and level of the exposure.
    results : dict
        The results of each variable's model, and under ``"Overall"`` those without.
        A variable of that name has the key ``"`Overall`"``, here and in `estimates`.
        The results hold the rows of the data, so a pickle leaves them out.
    """

    _numbers: tuple[Effects, Models, str]
    results: Any = Rows(
        "A pickled table of subgroups leaves out its results, which hold the rows of "
        "the data. To keep one, call its save(path) before pickling."
    )

    def __init__(
        self,
        results: dict[str, Any],
        models: dict[str, Effects | str],
        style: Style,
        title: str,
    ) -> None:
        overall = pooled_effects(results["Overall"]._fits, None)
        self._keep(overall, models)
        grid, self._forest = arrange_subgroups(*self._numbers, style, title)
        super().__init__(
            replace(grid, notes=_notes(overall, models, style, grid.lines))
        )
        fitted = (model for model in models.values() if not isinstance(model, str))
        self._doubts = [x for e in fitted for x in effect_notes(e, style.labels)]
        self.estimates = stack_subgroups(overall, models, style.alpha)
        self.results, self._style = results, style

    def _keep(self, overall: Effects, models: Models) -> None:
        """Keep what `arrange_subgroups` needs, without the fits and their rows."""
        bare = {
            name: model if isinstance(model, str) else replace(model, fits=())
            for name, model in models.items()
        }
        counted = count_title([overall.fits[0].design])
        self._numbers = replace(overall, fits=()), bare, counted

    def plot_forest(
        self, ax: "Axes | None" = None, *, labels: LabelMap = None
    ) -> "Axes":
        """Draw the hazard ratios beside the counts and tests, and return the axes.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        labels : mapping, optional
            By default those of the table.
        """
        if labels is None:
            return draw_forest(self._forest, ax)
        style = replace(self._style, labels=Labels(labels))
        forest = arrange_subgroups(*self._numbers, style, self._grid.title)[1]
        return draw_forest(forest, ax)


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
        Other arguments of `triple_cox`. One imputation serves all the variables.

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
    given = list(data) if isinstance(data, list | tuple) else [data]
    sets = DataSets(given, pooled=True)
    if len(given) == 1:
        sets = request.data_sets(formula, given[0], as_names(by))

    def analyse(text: str) -> TripleCoxResults:
        return run(request, text, sets, complete=text == formula)[request.method]

    # The models share their data, and so most of their notes.
    with collecting():
        results = {"Overall": analyse(formula) if whole is None else whole}
        overall = results["Overall"]._fits[0]
        term, context = _exposure_term(overall), caller_context()
        formulas = {
            str(name): interaction_formula(formula, term, name, sets[0], context)
            for name in as_names(by)
        }
        models: dict[str, Effects | str] = {}
        for name, text in formulas.items():
            try:
                results[_key(name)] = result = analyse(text)
                models[name] = pooled_effects(result._fits, None)
            except DataError as error:
                models[name] = str(error)
    return Subgroups(results, models, style, title)


def _key(variable: str) -> str:
    """Keep a variable apart from the analysis of the whole sample."""
    return "`Overall`" if variable == "Overall" else variable


def _with_overall(overall: Effects, models: Models) -> dict[str, Effects]:
    """Return the models that could be fitted, by their keys."""
    fitted = {_key(k): v for k, v in models.items() if isinstance(v, Effects)}
    return {"Overall": overall, **fitted}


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


def read_subgroups(
    by: Any, data: Any, context: Mapping[str, Any]
) -> tuple[str, str | None, Column, Node]:
    """Return a variable's code, its name if it is a column, its values and its tree."""
    table = Table.from_data(data)
    found = table.find(by)
    text = str(by) if found is None else spelled(found)
    with np.errstate(all="ignore"):
        column, tree = Evaluator(table, context, Notes()).column(
            parse_expression(text), text
        )
    count = len(as_factor(column, text).without_unused().labels)
    if not 2 <= count <= _MAX_SUBGROUPS:
        advice = f'Cut a number into groups, as in "{text} > median({text})".'
        if count < 2:
            advice = "Leave it out of by, or choose a cut within the data."
        elif column.kind != "number":
            advice = "Merge some of its levels."
        raise SelcoxError(
            f"by needs from 2 to {_MAX_SUBGROUPS} subgroups, but {text} has {count:,} "
            f"value(s). {advice}"
        )
    return text, found, column, tree


def interaction_formula(
    formula: str,
    exposure: Term,
    by: Any,
    data: Any,
    context: Mapping[str, Any],
) -> str:
    """Add the exposure's interaction with a column or an expression."""
    text, found, column, tree = read_subgroups(by, data, context)
    if not set(variables(tree)).isdisjoint(exposure.variables):
        raise SelcoxError(f"{text} depends on the exposure, so it makes no subgroups.")
    own = (
        spelled(exposure.name)
        if exposure.variables == (exposure.name,)
        else exposure.name
    )
    if (
        column.kind == "number"
        and len(as_factor(column, text).without_unused().labels) > 2
    ):
        # As a number it would be a second copy of the same variable.
        without = f" - {text}" if found else ""
        return f"{formula}\n{without} + {own} * factor({text})"
    if found is None and tree[0] in ("fold", "unary"):
        text = f"I({text})"
    return f"{formula}\n + {own} * {text}"


def arrange_subgroups(
    overall: Effects, models: Models, unit: str, style: Style, title: str
) -> tuple[Grid, Forest]:
    """Give the whole sample's line, then each variable's heading and levels.

    `unit` is the `count_title`. The table has no notes yet.
    """
    labels = style.labels
    contrasts = [c for c in overall.contrasts if not c.is_reference]
    first, several = contrasts[0], len(contrasts) > 1
    counted = short = [labels(f"Events/{unit}")]
    if first.kind == "levels" and not several:
        sides = [
            labels.level(first.exposure, x) for x in (first.reference, first.level)
        ]
        counted = [f"{labels(first.exposure)}: {side}\n{short[0]}" for side in sides]
        short = [f"{short[0]}\n({side})" for side in sides]
    blank = ("",) * len(counted)
    rows = list(_estimates(overall, style, several))
    for name, model in models.items():
        heading, test, own = labels(name), NOT_ESTIMABLE, []
        if not isinstance(model, str):
            if not np.isnan(p := model.numbers["p_interaction"].iloc[0]):
                test = format_p(p)
            heading = _heading(name, model, labels)
            own = list(_estimates(model, style, several))
        rows += [(0, Entry(heading, further=(*blank, test))), *own]
    lines = [
        Line([e.label, *e.further[:-1], e.text, e.further[-1]], indent, not indent)
        for indent, e in rows
    ]
    ratio, test = (
        f"{labels('HR')}\n{style.interval}",
        column_title("p for interaction", labels),
    )
    header = [labels("Subgroup"), *counted, ratio, test]
    left = [True, *[False] * (len(header) - 1)]
    grid = Grid(title, header, left, lines)
    axis = labels("Hazard ratio")
    axis += f", {labels(first.exposure) if several else compared(first, labels)}"
    entries = [replace(entry, indent=indent) for indent, entry in rows]
    return grid, Forest(entries, ratio.replace("\n", " "), axis, title, (*short, test))


def _heading(name: str, model: Effects, labels: Labels) -> str:
    """Name a variable; "age > 60" is headed "age", as its subgroups give the cut."""
    ((variable, _),) = within = model.contrasts[0].within or ((name, None),)
    worded = labels.for_levels(within)(variable)
    return labels(name) if worded == variable or labels(name) != name else worded


def _estimates(
    effects: Effects, style: Style, several: bool
) -> Iterator[tuple[int, Entry]]:
    """Yield each subgroup's line; with `several` levels, a line for each below it."""
    labels, contrasts = style.labels, effects.contrasts
    table = effects.intervals(style.alpha)
    counts = [
        "" if np.isnan(n) else f"{events:,.0f}/{n:,.0f}"
        for n, events in effects.numbers[["n", "events"]].to_numpy()
    ]
    for within, members in groupby(
        range(len(contrasts)), lambda i: contrasts[i].within
    ):
        indent, label = 0, labels("Overall")
        if within:
            indent, label = 1, labels.for_levels(within).level(*within[0])
        rows = sorted(members, key=lambda i: not contrasts[i].is_reference)
        if not several:
            entry = entry_of(label, table.loc[rows[-1]], style)
            yield indent, replace(entry, further=(*(counts[i] for i in rows), ""))
            continue
        yield indent, Entry(label, further=("", ""))
        for i in sorted(rows):
            level = labels.within(((contrasts[i].exposure, contrasts[i].level),))
            entry = entry_of(level, table.loc[i], style)
            yield indent + 1, replace(entry, further=(counts[i], ""))


def _notes(
    overall: Effects, models: Models, style: Style, lines: list[Line]
) -> list[str]:
    labels, key = style.labels, "HR, hazard ratio; CI, confidence interval"
    if any(lacks_a_number(line.cells[1:]) for line in lines):
        key += f"; {NOT_ESTIMABLE}, not estimable"
    fitted = _with_overall(overall, models)
    record, own = record_of(overall.fits[0]), "its interaction"
    if record is not None and record.steps:
        own += " and its own choice of covariates"
    designs = [model.fits[0].design for model in fitted.values()]
    if len({design.strata and design.strata.name for design in designs}) > 1:
        own += ". Its subgroups have their own baseline hazards"
        if record is not None and record.method != "crude":
            own += ", and the covariates' effects may differ between them"
    notes = [
        f"{key}. Each variable has a model of its own, with {own}. "
        "The p-values are not corrected for multiple tests.",
        f"{labels('Overall')}: {adjustment_note(overall.fits, labels, '')}",
        model_note(
            overall.fits, labels, np.concatenate([m.df for m in fitted.values()])
        ),
    ]
    fewer = []
    for name, model in models.items():
        if isinstance(model, str):
            # The error's advice is about a formula that the user did not write.
            notes.append(
                f"{labels(name)}: its model could not be fitted. "
                f"{model.partition('. ')[0].removesuffix('.')}."
            )
            continue
        if model.fits[0].nobs != overall.fits[0].nobs:
            fewer.append(f"{labels(name)} ({model.fits[0].nobs:,})")
    if fewer:
        notes.append(f"Missing values leave fewer rows for {enumeration(fewer)}.")
    return notes + each_once(
        {labels(name): doubt_footnotes(m, labels) for name, m in fitted.items()}
    )


def stack_subgroups(overall: Effects, models: Models, alpha: float) -> pd.DataFrame:
    """Return the numbers, indexed by variable, subgroup and level of the exposure."""
    frames = []
    for name, model in _with_overall(overall, models).items():
        frame = model.frame(alpha).drop(columns="p_joint", errors="ignore")
        subgroups = [str(c.within[0][1]) if c.within else "" for c in model.contrasts]
        keys = [[name] * len(frame), subgroups, frame.index.get_level_values("level")]
        index = pd.MultiIndex.from_arrays(keys, names=["variable", "subgroup", "level"])
        frames.append(frame.set_axis(index))
    table = pd.concat(frames)
    return table if "p_interaction" in table else table.assign(p_interaction=np.nan)
