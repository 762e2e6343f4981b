"""`summary_table`: the table of hazard ratios for a paper."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from selcox._util.arguments import check_alpha, check_count
from selcox._util.labels import LabelMap, Labels
from selcox._util.text import format_p, p_clause, printable
from selcox.coxph.fitted import Fit
from selcox.coxph.results import CoxPHResults
from selcox.design.design import Design
from selcox.errors import SelcoxError
from selcox.features.contrasts import Counts
from selcox.features.footnotes import (
    adjustment_note,
    doubt_footnotes,
    each_once,
    effect_notes,
    model_note,
)
from selcox.features.forest import draw_forest, estimates_to_draw, forest_of
from selcox.features.hazard_ratios import COUNTS, Effects, pooled_effects, stack_effects
from selcox.features.style import (
    NOT_ESTIMABLE,
    Style,
    column_title,
    count_title,
    heading,
    lacks_a_number,
    per_year,
)
from selcox.features.variables import At, Variables
from selcox.render.grid import Grid, Line
from selcox.render.table import Exportable
from selcox.selection.methods import METHODS
from selcox.selection.record import record_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The column of the person-time, in every table that `arrange` makes.
PERSON_TIME = 3
_LONGEST_LIFE = 150
Cells = list[list[list[str]]]  # By contrast and line, the cells after the counts.


def summary_table(
    results: CoxPHResults | Iterable[CoxPHResults] | Mapping[Any, CoxPHResults],
    *,
    labels: LabelMap = None,
    title: str = "",
    exposure: str | Sequence[str] | None = None,
    at: At = None,
    crude: bool = True,
    alpha: float = 0.05,
    decimals: int = 2,
    rates: str | float | bool | None = None,
) -> "SummaryTable":
    """Tabulate the counts and the crude and adjusted hazard ratios by exposure level.

    Parameters
    ----------
    results : results, a list or dict of them, or a Comparison
        From `triple_cox`, `CoxPH` or `pool`. A dict's keys name the models.
    labels : mapping, optional
        Your own text for variables, headings and ``(variable, level)`` pairs, as in
        ``{"chemo": "Chemotherapy", ("chemo", 1): "Yes", "Person-time": "Months"}``.
    title : str
    exposure : str or list of str, optional
        The variables to show. By default the exposure, or all of a plain Cox model's.
    at : mapping, optional
        Values of the exposure or its effect modifiers, as in ``{"age": [50, 40, 60]}``.
        The exposure's first is its reference. Curves default to their quartiles.
    crude : bool
        Also show the exposure alone, fitted with the same rows, ties, strata, offset,
        weights, clusters and `cov_type`.
    alpha : float
        One minus the confidence level.
    decimals : int
        Of the hazard ratios; one whose limits would look equal to it gets more.
    rates : {"days", "weeks", "months", "years"}, float or True, optional
        The unit of the follow-up time, or how many of them make a year. It adds the
        events per 1,000 person-years, with intervals, weighted if there are sampling
        weights. True gives them per 1,000 of the formula's own unit of time.

    Returns
    -------
    SummaryTable

    Notes
    -----
    The rows depend on the kind of exposure.

    - A factor, or a number with two values: each level against the reference.
    - A straight line, such as ``log(age)``: one row, per unit of the term. For
      ``log2(x)`` the row says "per doubling", and for ``log10(x)`` "per tenfold rise".
    - A curve: the lower and the upper quartile against the median. If the three are
      equal, as for a dose that is mostly 0, the rows are the quartiles of the other
      values. If there are at most three other values, each gets a row.
    - Several variables: the rows of each in turn. The crude model holds them all, but
      in a plain `CoxPH` result each variable has a crude model of its own.
    - An interaction: the same rows within each level of the effect modifier.
    - Terms that mix variables, such as ``chemo + I(chemo * age)``, or over 60
      subgroups: one row for each coefficient.

    A named unit in `rates` that makes the follow-up span over 150 years is an error.
    These texts are also keys of `labels`: "Exposure", "N", "Rows", "Events",
    "Person-time", "Model", "HR", "Crude HR", "Adjusted HR", "p", "1 (reference)" and
    "per unit"; and of plots "Time", "Hazard ratio", "Adjusted risk", "Observed risk"
    and "Adjusted survival".

    Examples
    --------
    >>> import selcox
    >>> data = selcox.datasets.load_rotterdam()
    >>> res = selcox.triple_cox("Surv(time, status) ~ chemo + .", data)
    >>> selcox.summary_table(res).to_frame()["Adjusted HR (95% CI)"].tolist()
    ['', '1 (reference)', '0.62 (0.48, 0.80)']
    """
    decimals, in_own_unit = check_count("decimals", decimals, 1), rates is True
    unit = None if in_own_unit else per_year(rates)
    style = Style(Labels(labels), check_alpha(alpha), decimals, unit, in_own_unit)
    named = _name_models(results, style.labels)
    if all(_method(fits) == "crude" for fits in named.values()):
        crude = False
    models = {
        name: pooled_effects(fits, at, exposure, crude) for name, fits in named.items()
    }
    check_unit([fits[0].design for fits in named.values()], rates)
    return SummaryTable(models, style, printable(str(title)))


def _method(fits: Sequence[Fit]) -> str | None:
    record = record_of(fits[0])
    return record.method if record else None


def _exposure(fit: Fit) -> str:
    """Name the exposure, if there is just one."""
    variables = Variables(fit, None)
    names = [variables.name(group) for group in variables.exposures()]
    return names[0] if len(names) == 1 else ""


def _name_models(results: Any, labels: Labels) -> dict[str, list[Fit]]:
    if isinstance(results, Mapping):
        keys, models = [str(key) for key in results], list(results.values())
    else:
        keys, models = [], list(results) if isinstance(results, Iterable) else [results]
    if not models or not all(isinstance(model, CoxPHResults) for model in models):
        raise SelcoxError(
            "summary_table needs the results of triple_cox, CoxPH or pool, or a list "
            f"or dict of them. It was given a {type(results).__name__} without those."
        )
    fits = [model._fits for model in models]
    methods = [_method(model) for model in fits]
    if not keys:
        distinct = None not in methods and len(set(methods)) == len(methods)
        numbered = [f"Model {number + 1}" for number in range(len(models))]
        keys = list(map(str, methods)) if distinct else numbered
        exposures = [_exposure(model[0]) for model in fits]
        if len(fits) > 1 and all(exposures) and len(set(exposures)) == len(fits):
            keys = exposures
    names = []
    for key, method in zip(keys, methods, strict=True):
        if key == method and labels(key) == key:
            key = "Crude" if key == "crude" else METHODS[key].title.capitalize()
        names.append(labels(key))
    if len(set(names)) < len(names):
        raise SelcoxError(f"Each model needs a name of its own, but they are {names}.")
    return dict(zip(names, fits, strict=True))


class SummaryTable(Exportable):
    """A table from `summary_table`. Print it, show it in a notebook, or export it."""

    def __init__(self, models: Mapping[str, Effects], style: Style, title: str) -> None:
        super().__init__(arrange(models, style, title))
        self._doubts = [
            x for e in models.values() for x in effect_notes(e, style.labels)
        ]
        self._estimates = stack_effects(models, style.alpha)
        if style.has_rates:
            rates = pd.concat([style.rates_of(x.numbers) for x in models.values()])
            self._estimates[list(rates)] = rates.to_numpy()
        self._drawn, self._style = estimates_to_draw(models, style.alpha), style

    @property
    def estimates(self) -> pd.DataFrame:
        """The numbers behind the table, not rounded; by model if there are several."""
        return self._estimates.copy()

    def plot_forest(
        self, ax: "Axes | None" = None, *, labels: LabelMap = None
    ) -> "Axes":
        """Draw the adjusted hazard ratios and their intervals, and return the axes.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        labels : mapping, optional
            By default those of the table.
        """
        style = (
            self._style
            if labels is None
            else replace(self._style, labels=Labels(labels))
        )
        return draw_forest(forest_of(self._drawn, style, self._grid.title), ax)


def arrange(models: Mapping[str, Effects], style: Style, title: str) -> Grid:
    """Lay out models of the same rows and exposure together, and others in turn."""
    labels, each = style.labels, list(models.values())
    crude = any(effects.numbers["crude_df"].notna().any() for effects in each)
    merged = len(each) > 1 and all(_alike(each[0], other) for other in each[1:])
    modified = not merged and any(_tested(e, "p_interaction") for e in each)
    designs = [effects.fits[0].design for effects in each]
    header = ["Exposure", count_title(designs), "Events", "Person-time"]
    if style.per_year:
        header[PERSON_TIME] = "Person-years"
    counted = range(1, len(header) + style.has_rates)
    if style.has_rates:
        header += ["Rate per 1,000", style.interval]
    if merged:
        header += ["Model", "HR", "p"]
        lines = list(_lines(each[0], _by_model(models, style, crude), style, ()))
    else:
        header += ["Crude HR", "Adjusted HR", "p"] if crude else ["HR", "p"]
        tests = ("p_joint", "p_interaction") if modified else ("p_joint",)
        lines = []
        for name, effects in models.items():
            own = list(
                _lines(effects, _side_by_side(effects, style, crude), style, tests)
            )
            if len(each) > 1 and not _named_by_exposure(name, effects, labels):
                lines.append(Line([name], bold=True))
                own = [Line(line.cells, line.indent + 1) for line in own]
            lines += own
    if modified:
        header.append("p for interaction")
    left = [name in ("Exposure", "Model") for name in header]
    header = [_title(name, style) for name in header]
    for line in lines:
        line.cells.extend([""] * (len(header) - len(line.cells)))
    key = "HR, hazard ratio; CI, confidence interval"
    if any(lacks_a_number(line.cells[counted.stop :]) for line in lines):
        key += f"; {NOT_ESTIMABLE}, not estimable, as when a level has no events"
    if crude and not merged:
        key += ". The p-values are those of the adjusted HR"
    notes = [f"{key}.", *_notes(models, labels, merged)]
    if style.has_rates:
        weighted = any(design.weights is not None for design in designs)
        unit = "person-years" if style.per_year else "units of person-time"
        notes.append(
            f"Rates are per 1,000 {unit}, and are "
            f"{'weighted but ' if weighted else ''}not adjusted. Their intervals are "
            "exact Poisson intervals, widened where the robust variance is larger."
        )
    return Grid(title, header, left, lines, notes, tuple(counted))


def check_unit(designs: Sequence[Design], rates: Any) -> None:
    """Refuse a named unit of time that makes the follow-up longer than a life."""
    if not isinstance(rates, str) or not (unit := per_year(rates)):
        return
    longest = max(design.outcome.stop.max() - design.origin for design in designs)
    if (years := longest / unit) > _LONGEST_LIFE:
        raise SelcoxError(
            f"With rates={rates!r}, follow-up spans {years:,.0f} years. Name the unit "
            "of the time in the data; dates and durations are read as days. If the "
            f"unit is right, give it as the number in a year: rates={unit:g}."
        )


def _title(name: str, style: Style) -> str:
    if name.endswith("HR"):
        return f"{style.labels(name)}\n{style.interval}"
    return name if name == style.interval else column_title(name, style.labels)


def _tested(effects: Effects, test: str) -> bool:
    return bool(effects.numbers[test].notna().any())


def _named_by_exposure(name: str, effects: Effects, labels: Labels) -> bool:
    return {labels(contrast.exposure) for contrast in effects.contrasts} == {name}


def _alike(first: Effects, other: Effects) -> bool:
    same = [*COUNTS, "crude_log_hr"]
    return (
        first.contrasts == other.contrasts
        and np.allclose(first.totals, other.totals, equal_nan=True)
        and np.allclose(first.numbers[same], other.numbers[same], equal_nan=True)
    )


def _p(value: float) -> str:
    return "" if np.isnan(value) else format_p(value)


def _counts(
    values: Sequence[float], totals: Sequence[float], style: Style
) -> list[str]:
    rows, events, time = Counts(*values)[:3]
    time, total_time = (x / (style.per_year or 1) for x in (time, totals[2]))
    overall = 1000 * totals[1] / (total_time or 1.0)
    decimals = max(0, 3 - int(np.log10(total_time or 1.0)))
    cells = [f"{rows:,.0f}", f"{events:,.0f}", f"{time:,.{decimals}f}"]
    if style.has_rates:
        rates = style.rates_of(pd.DataFrame([Counts(*values)])).iloc[0]
        # Two digits at least, and as many decimals in every row.
        places = max(1, 1 - int(np.floor(np.log10(overall)))) if overall > 0 else 1
        rate, lower, upper = (f"{x:,.{places}f}" for x in rates)
        cells += [rate, f"({lower}, {upper})"] if time > 0 else ["", ""]
    return [""] * len(cells) if np.isnan(rows) else cells


def _side_by_side(effects: Effects, style: Style, crude: bool) -> Cells:
    adjusted = effects.intervals(style.alpha)
    bare = effects.intervals(style.alpha, "crude_")
    fitted = effects.numbers["crude_df"].notna().any()
    cells = []
    for i, row in adjusted.iterrows():
        first = [style.ratio(bare.loc[i]) if fitted else ""] if crude else []
        cells.append([first + _estimate(row, style)])
    return cells


def _estimate(row: pd.Series, style: Style) -> list[str]:
    return [style.ratio(row), _p(row["p"])]


def _by_model(models: Mapping[str, Effects], style: Style, crude: bool) -> Cells:
    tables = [(name, e.intervals(style.alpha)) for name, e in models.items()]
    first = next(iter(models.values()))
    records = [record_of(effects.fits[0]) for effects in models.values()]
    if crude and not any(record and record.method == "crude" for record in records):
        tables.insert(
            0, (style.labels("Crude"), first.intervals(style.alpha, "crude_"))
        )
    return [
        [["", *_estimate(tables[0][1].loc[i], style)]]
        if contrast.is_reference
        else [[name, *_estimate(table.loc[i], style)] for name, table in tables]
        for i, contrast in enumerate(first.contrasts)
    ]


def _lines(
    effects: Effects, cells: Cells, style: Style, tests: Sequence[str]
) -> Iterator[Line]:
    labels, contrasts, numbers = style.labels, effects.contrasts, effects.numbers

    def estimates(i: int, label: str, indent: int) -> Iterator[Line]:
        counts = _counts(numbers.loc[i, COUNTS], effects.totals, style)
        yield Line([label, *counts, *cells[i][0]], indent, bold=not indent)
        yield from (Line(["", *[""] * len(counts), *more]) for more in cells[i][1:])

    for _, run in groupby(range(len(contrasts)), lambda i: contrasts[i].exposure):
        rows = list(run)
        first = contrasts[rows[0]]
        if first.kind == "slope" and not first.within:
            yield from estimates(rows[0], heading(first, labels), 0)
            continue
        uncounted = numbers.loc[rows, "n"].isna().all()
        shown = effects.totals if uncounted else Counts()
        totals = _counts(shown, effects.totals, style)
        own = numbers.loc[rows[0], list(tests)].map(_p)
        if first.within and tests:  # Readers would take it for the interaction's.
            own["p_joint"] = ""
        gap = [""] * (len(cells[rows[0]][0]) - 1)
        yield Line([heading(first, labels), *totals, *gap, *own], bold=True)
        for within, members in groupby(rows, lambda i: contrasts[i].within):
            if first.kind == "slope":
                yield from estimates(next(members), labels.subgroup(within), 1)
                continue
            if within:
                yield Line([labels.subgroup(within)], 1)
            for i in members:
                yield from estimates(
                    i, contrasts[i].level_text(labels), 1 + bool(within)
                )


def _notes(models: Mapping[str, Effects], labels: Labels, merged: bool) -> list[str]:
    several, by_model = len(models) > 1, {}
    for name, effects in models.items():
        adjusted = adjustment_note(effects.fits, labels, name if several else "")
        own = " ".join([adjusted, *_tests(effects, labels, merged)])
        by_model[name] = [
            *([] if (name, own) == ("Crude", "Not adjusted.") else [own]),
            model_note(effects.fits, labels, effects.df),
            *doubt_footnotes(effects, labels),
        ]
    notes = each_once(by_model)
    if not merged and any(_joint_beside_heading(e) for e in models.values()):
        notes.append("A p-value beside a heading is a joint Wald test of no effect.")
    sizes = {name: effects.fits[0].nobs for name, effects in models.items()}
    rows = [effects.fits[0].design.index.unique() for effects in models.values()]
    if len(set(sizes.values())) > 1 or not all(rows[0].equals(other) for other in rows):
        listed = "; ".join(f"{name} {size:,}" for name, size in sizes.items())
        notes.append(f"The models differ in their rows: {listed}.")
    return notes


def _joint_beside_heading(effects: Effects) -> bool:
    plain = [not contrast.within for contrast in effects.contrasts]
    return bool(effects.numbers["p_joint"][plain].notna().any())


def _tests(effects: Effects, labels: Labels, merged: bool) -> list[str]:
    tests = {
        "p_joint": "Joint Wald test of",
        "p_interaction": "Wald test of interaction for",
    }
    sentences = [
        f"{test} {labels(contrast.exposure)}: {p_clause(p)}."
        for column, test in tests.items()
        for contrast, p in zip(effects.contrasts, effects.numbers[column], strict=True)
        if not np.isnan(p) and (merged or contrast.within)
    ]
    return list(dict.fromkeys(sentences))
