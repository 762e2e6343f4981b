"""`baseline_table`: a paper's Table 1, which describes the analysed subjects."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from selcox._util.arguments import check_count
from selcox._util.arrays import Bools, Floats, Ints
from selcox._util.labels import LabelMap, Labels, bare_name
from selcox._util.notes import footnotes, muted
from selcox._util.text import count, listing, printable
from selcox.data.column import Column, as_factor, read
from selcox.data.table import Table
from selcox.design.build import plan_for
from selcox.design.checks.subjects import subjects_known
from selcox.design.design import Design
from selcox.design.encoder import cross_groups
from selcox.design.grouping import identifiers
from selcox.design.options import DesignOptions
from selcox.design.plan import as_names
from selcox.design.rows import wanted_rows
from selcox.design.subjects import quantiles
from selcox.errors import SelcoxError
from selcox.features.footnotes import missing_rows
from selcox.render.grid import Grid, Line
from selcox.render.table import Exportable
from selcox.request import Request

_MAX_LEVELS = 30
_LONG_HEADING = 20
_QUARTILES = np.array([0.5, 0.25, 0.75])
_KINDS = {
    "mean": "mean (SD)",
    "median": "median (IQR)",
    "flag": "n (%)",
    "levels": "n (%)",
}


class BaselineTable(Exportable):
    """A table from `baseline_table`. Print it, show it in a notebook, or export it.

    Attributes
    ----------
    estimates : DataFrame
        The numbers, not rounded, by variable, level and statistic. An exposure's level
        that is named like another column, such as ``missing``, stands in backticks.
    """

    estimates: pd.DataFrame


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
        Other arguments of `triple_cox`, such as `weights` and `subset`. The table
        describes the subjects of that analysis, each variable by its observed values.

    Returns
    -------
    BaselineTable

    Notes
    -----
    A factor, or a number with two values, is shown as n (%); one of 0 and 1, or of
    no and yes, has a single line, which counts the 1 or the yes. A continuous exposure
    makes up to four groups, cut at its weighted quartiles. Equal values stay in one
    group, so a dose that is mostly 0 gives two groups. If there are four values or
    fewer, each value is a group.

    The standardized difference (SMD) is that of the tableone package. For a factor it
    is Yang and Dalton's. For more than two groups it is the mean over all their pairs.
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
    most_levels: int | None = None,
) -> BaselineTable:
    """Make Table 1. An analysis can give its `design`, and the `terms` to show."""
    unknown, missing = {}, {}
    if imputer := request.imputer(formula, data):
        data, unknown = imputer.with_placeholders(), imputer.unknown()
    if design is None:
        design = request.design(formula, data)[0]
    if terms is not None:
        shown = (term for term in design.terms if term.name in terms)
        design = design.take_columns(
            design.column_names[j] for term in shown for j in term.columns
        )
    if design.n_missing and imputer is None:
        missing = count_missing(data, request.options, design.id)
    medians = median if isinstance(median, bool) else as_names(median)
    numbers = characteristics(design, medians, missing, unknown)
    variables = [_common_levels(x, most_levels) for x in numbers.variables]
    shortened = replace(numbers, variables=variables)
    table = BaselineTable(
        arrange_characteristics(shortened, design, labels, decimals, title)
    )
    table.estimates = as_frame(numbers)
    return table


@dataclass(frozen=True)
class Characteristic:
    """One variable in each group; the first group is everyone.

    Attributes
    ----------
    name : str
    kind : str
        ``"mean"``, ``"median"``, ``"flag"`` (one row, for the value 1) or ``"levels"``.
    rows : dict
        By level, or under None, a (groups, statistics) array: mean and SD; median and
        quartiles; or count and percentage.
    missing : int
    smd : float
    whole : bool
        Whether all its values are whole numbers.
    """

    name: str
    kind: str
    rows: dict[Any, Floats]
    missing: int
    smd: float
    whole: bool


@dataclass(frozen=True)
class Characteristics:
    """The exposure's name and levels, the groups' sizes, and the variables.

    With `with_gaps`, subjects are described although they lack some values.
    """

    exposure: str
    levels: tuple[Any, ...]
    sizes: list[int]
    variables: list[Characteristic]
    with_gaps: bool


def characteristics(
    design: Design,
    median: Collection[str] | bool,
    missing: Mapping[str, int],
    unknown: Mapping[str, Bools],
) -> Characteristics:
    """Describe each subject's first row; by medians, the variables in `median`.

    `missing` counts the gaps of the rows that were dropped. `unknown` marks the data's
    rows whose value in the design is only a placeholder.
    """
    rows = design.subjects.first
    weights = np.ones(len(rows)) if design.weights is None else design.weights[rows]
    gaps = {name: marks[design.rows[rows]] for name, marks in unknown.items()}
    grouped = np.ones(len(rows), bool)
    for name in gaps.keys() & design.terms[0].variables:
        grouped &= ~gaps[name]
    exposure, groups = _groups(design, rows[grouped], weights[grouped])
    codes = np.full(len(rows), -1)
    codes[grouped] = groups.values
    members = [np.ones(len(rows), bool)]
    members += [codes == i for i in range(len(groups.labels))]
    variables = list(_variables(design))
    numeric = [name for name, column in variables if not column.categorical]
    if not isinstance(median, bool) and (others := set(median).difference(numeric)):
        raise SelcoxError(
            f"median names {listing(others)}, but the continuous variables are "
            f"{listing(numeric, 20)}."
        )
    described = []
    for name, column in variables:
        by_median = median if isinstance(median, bool) else name in median
        known = [member & ~gaps.get(name, np.False_) for member in members]
        kind, table, smd = _describe(column.take(rows), known, weights, by_median)
        whole = not (column.values[rows] % 1 > 0).any()
        lacking = missing.get(name, int(np.sum(~known[0])))
        described.append(Characteristic(name, kind, table, lacking, smd, whole))
    sizes = [int(member.sum()) for member in members]
    return Characteristics(exposure, groups.labels, sizes, described, bool(gaps))


def _common_levels(variable: Characteristic, most: int | None) -> Characteristic:
    """Add up the rarest levels, so that `most` lines hold them all."""
    rows = variable.rows
    if most is None or len(rows) <= most:
        return variable
    rare = sorted(rows, key=lambda level: -rows[level][0, 0])[most - 1 :]
    common = {level: rows[level] for level in rows if level not in rare}
    rest = {f"{len(rare):,} other levels": np.sum([rows[x] for x in rare], axis=0)}
    return replace(variable, rows=common | rest)


def _groups(design: Design, rows: Ints, weights: Floats) -> tuple[str, Column]:
    """Return the exposure's name and levels on some rows; a number's are quarters."""
    term = design.terms[0]
    if levels := design.levels.get(term.name):
        groups = Column("factor", levels.codes[rows], levels.labels)
        return bare_name(term.name), groups.without_unused()
    name, values = in_own_units(design, term.name, design.column(0))
    if len(term.columns) > 1:
        name = term.variables[0]
        if name not in (frame := design.frame()):
            raise SelcoxError(f"Table 1 needs one exposure column; {name} is a matrix.")
        values = frame[name].to_numpy(float)
    return name, in_quarters(values[rows], weights, name)


def in_own_units(design: Design, name: str, values: Floats) -> tuple[str, Floats]:
    """Return the variable in place of a term that rises with it, such as its log."""
    reads = next((term.variables for term in design.terms if term.name == name), ())
    source = design.sources.get(reads[0]) if len(reads) == 1 else None
    if source is None or source.kind != "number" or source.values.ndim > 1:
        return name, values
    one, other = (np.unique(x, return_inverse=True)[1] for x in (values, source.values))
    return (reads[0], source.values) if np.array_equal(one, other) else (name, values)


def in_quarters(values: Floats, weights: Floats, name: str) -> Column:
    """Group a number by its quartiles; of up to four values, each is a group."""
    if len(np.unique(values)) <= 4:
        return as_factor(Column("number", values), name)
    codes = np.unique(_quarters(values, weights), return_inverse=True)[1]
    ranges = (values[codes == i] for i in range(codes.max() + 1))
    names = [
        " to ".join(f"{x:.4g}" for x in np.unique([own.min(), own.max()]))
        for own in ranges
    ]
    return Column("factor", codes, tuple(names))


def _quarters(values: Floats, weights: Floats) -> Ints:
    """Cut at the quartiles. Those at one go to the side that evens the groups."""
    shares, codes = weights / weights.sum(), np.zeros(len(values), np.int64)
    for quartile, wanted in zip(_quartiles(values, weights), _QUARTILES, strict=True):
        below, above = values < quartile, values > quartile
        short, over = wanted - shares @ below, shares @ ~above - wanted
        upwards = not above.any() or over > short + shares.max() * (1 + 1e-9)
        codes += ~below if upwards and below.any() else above
    return codes


def _variables(design: Design) -> Iterator[tuple[str, Column]]:
    """Yield the data's variables, as factors if they have two values or are used so."""
    exposure = design.terms[0].variables
    factors = {bare_name(name) for name in design.levels}
    if design.strata is not None:
        factors.update(design.strata.name.split(", "))
    frame = design.frame()
    ordered = [name for term in design.terms for name in term.variables]
    for name in dict.fromkeys([*ordered, *frame]):
        if name in exposure or name not in frame:
            continue
        column = read(frame[name], name)
        if column.categorical or name in factors or frame[name].nunique() <= 2:
            column = as_factor(column, name).without_unused()
            if len(column.labels) > _MAX_LEVELS and name in design.always_read:
                continue  # matched sets
        yield name, column


def _describe(
    column: Column, members: list[Bools], weights: Floats, by_median: bool
) -> tuple[str, dict[Any, Floats], float]:
    if column.categorical:
        count, codes = len(column.labels), column.values
        counts = np.array([np.bincount(codes[m], None, count) for m in members])
        totals = np.array([np.bincount(codes[m], weights[m], count) for m in members])
        shares = totals / np.maximum(totals.sum(axis=1, keepdims=True), 1e-300)
        smd = _smd(
            [(p[1:], np.diag(p[1:]) - np.outer(p[1:], p[1:])) for p in shares[1:]]
        )
        rows = {
            x: np.column_stack([counts[:, i], 100 * shares[:, i]])
            for i, x in enumerate(column.labels)
        }
        if column.labels == (0, 1):
            return "flag", {None: rows[1]}, smd
        return "levels", rows, smd
    known = [m & ~column.missing for m in members]
    moments = np.array([_moments(column.values[m], weights[m]) for m in known])
    smd = _smd([(row[:1], row[1:, None] ** 2) for row in moments[1:]])
    if not by_median:
        return "mean", {None: moments}, smd
    return (
        "median",
        {None: np.array([_quartiles(column.values[m], weights[m]) for m in known])},
        smd,
    )


def _moments(values: Floats, weights: Floats) -> tuple[float, float]:
    if (n := len(values)) < 2:
        return values[0] if n else np.nan, np.nan
    mean = np.average(values, weights=weights)
    return mean, np.sqrt(
        np.average((values - mean) ** 2, weights=weights) * n / (n - 1)
    )


def _quartiles(values: Floats, weights: Floats) -> Floats:
    if not len(values):
        return np.full(3, np.nan)
    if not np.ptp(weights):
        return np.quantile(values, _QUARTILES)
    return quantiles(values, weights, _QUARTILES)


def _smd(groups: list[tuple[Floats, Floats]]) -> float:
    """Average Yang and Dalton's difference over the pairs of (means, covariance)."""
    sizes = []
    for (first, one), (second, other) in combinations(groups, 2):
        cov, gap = (one + other) / 2, second - first
        if np.isnan(cov).any():
            return np.nan
        solved = np.linalg.lstsq(cov, gap, rcond=1e-12)[0]
        # A gap that no variance goes with separates the groups.
        sizes.append(
            np.sqrt(abs(gap @ solved)) if np.allclose(cov @ solved, gap) else np.inf
        )
    return float(np.mean(sizes)) if sizes else np.nan


def as_frame(table: Characteristics) -> pd.DataFrame:
    """Return the numbers by variable, level and statistic; a column for each group."""
    names = {"mean": ("mean", "sd"), "median": ("median", "q1", "q3")}
    rows = {
        (variable.name, "" if level is None else str(level), statistic): [
            *column,
            variable.missing,
            variable.smd,
        ]
        for variable in table.variables
        for level, values in variable.rows.items()
        for statistic, column in zip(
            names.get(variable.kind, ("n", "percent")), values.T, strict=True
        )
    }
    index = pd.MultiIndex.from_tuples(rows, names=["variable", "level", "statistic"])
    own = "overall", "missing", "smd"
    levels = [f"`{level}`" if level in own else level for level in table.levels]
    return pd.DataFrame(list(rows.values()), index, [own[0], *levels, *own[1:]])


def count_missing(data: Any, options: DesignOptions, subject: str) -> dict[str, int]:
    """Count each column's missing values among the rows that were to be analysed.

    With `subject`, the name of the identifier, count the subjects who have such a row.
    """
    with muted():  # The design has given every warning.
        plan = plan_for(Table.from_data(data), {}, options)
        plan.weights += plan.argument("weights", options.weights)
        wanted = wanted_rows(plan)
        table, named = plan.table, subject.split(", ")
        given = options.cluster if options.id is None else options.id
        if given is None and all(map(table.find, named)):
            given = named
        people = identifiers(plan.argument("id", given), table) if subject else []
    codes = np.arange(table.n)
    if people:  # A row without an identifier counts by itself.
        known = cross_groups(people).values
        codes = np.where(known < 0, codes + table.n, known)
    return {
        name: len(np.unique(codes[np.asarray(pd.isna(table.raw(name))) & wanted]))
        for name in table.positions
    }


def arrange_characteristics(
    table: Characteristics,
    design: Design,
    labels: Labels,
    decimals: int | None,
    title: str,
) -> Grid:
    """Give each variable a line, and each of its levels one."""
    groups = [labels("Overall")]
    groups += [labels.within(((table.exposure, level),)) for level in table.levels]
    groups = [
        x.replace(": ", ":\n", 1) if len(x) > _LONG_HEADING else x for x in groups
    ]
    header = [
        f"{name}\n(N = {size:,})"
        for name, size in zip(groups, table.sizes, strict=True)
    ]
    gaps = any(variable.missing for variable in table.variables)
    header = [labels("Characteristic"), *header, labels("SMD")]
    if gaps:
        header.append(labels("Missing"))
    lines = []
    for variable in table.variables:
        name = labels(variable.name)
        counted = labels.level(variable.name, 1)
        if variable.kind == "flag" and counted.lower() not in ("1", "yes", "y"):
            name += f": {counted}"
        name += f", {labels(_KINDS[variable.kind])}"
        last = ["" if np.isnan(variable.smd) else f"{variable.smd:.2f}"]
        if gaps:
            last.append(f"{variable.missing:,}")
        if (only := _only_row(variable, labels)) is not None:
            lines.append(Line([name, *_cells(variable, only, decimals), *last]))
            continue
        lines.append(Line([name, *[""] * len(groups), *last]))
        for level, values in variable.rows.items():
            cells = [*_cells(variable, values, decimals), *[""] * len(last)]
            lines.append(Line([labels.level(variable.name, level), *cells], 1))
    left = [True, *[False] * (len(header) - 1)]
    numeric = tuple(range(len(header) - 1, len(header))) if gaps else ()
    return Grid(title, header, left, lines, _notes(table, design, labels), numeric)


def _only_row(variable: Characteristic, labels: Labels) -> Floats | None:
    """Return the numbers of a variable that needs one line: of yes and no, the yes."""
    if variable.kind != "levels":
        return variable.rows[None]
    rows = {labels.level(variable.name, k).lower(): v for k, v in variable.rows.items()}
    if len(variable.rows) == 2 and set(rows) in ({"no", "yes"}, {"n", "y"}):
        return rows["yes" if "yes" in rows else "y"]
    return None


def _cells(variable: Characteristic, values: Floats, decimals: int | None) -> list[str]:
    if variable.kind in ("flag", "levels"):
        return [f"{n:,.0f} ({share:.1f})" for n, share in values]
    if decimals is None and variable.kind == "median" and variable.whole:
        decimals = 0 if np.ptp(values[0]) >= 4 or not (values % 1).any() else 1
    if decimals is None:  # enough for two digits of the spread, and at least one
        spread = values[0, 1] if variable.kind == "mean" else np.ptp(values[0])
        decimals = max(1, 1 - int(np.floor(np.log10(spread)))) if spread > 0 else 1
    # A year reads badly with a separator.
    mark = "," if np.nanmax(np.abs(values)) >= 10_000 else ""
    texts = [
        ["-" if np.isnan(x) else f"{x:z{mark}.{decimals}f}" for x in row]
        for row in values
    ]
    return [f"{first} ({' to '.join(rest)})" for first, *rest in texts]


def _notes(table: Characteristics, design: Design, labels: Labels) -> list[str]:
    kinds = {variable.kind for variable in table.variables}
    key = {"median": "IQR, interquartile range", "mean": "SD, standard deviation"}
    words = [text for kind, text in key.items() if kind in kinds]
    words.append("SMD, absolute standardized difference")
    if len(table.levels) > 2:
        words[-1] += ", averaged over the pairs of groups"
    notes = [f"{'; '.join(words)}."]
    if design.weights is not None:
        notes.append("All figures but the counts are weighted.")
    if table.with_gaps:
        notes.append(
            "The subjects are those of the imputed analysis. Each variable is "
            "described by its observed values, of which the percentages are taken."
        )
    if ungrouped := table.sizes[0] - sum(table.sizes[1:]):
        notes.append(
            f"The exposure is missing for {count(ungrouped, 'subject')}, counted in "
            "the first column alone."
        )
    if design.n_missing:
        notes.append(
            f"Left out for missing values: {missing_rows(design)}. A row may "
            "lack several variables."
        )
    if not subjects_known(design):
        notes.append("Each row is an interval of follow-up, and counts as a subject.")
    elif design.subjects.split:
        notes.append("Each subject is described by their first row.")
    return notes + footnotes(design.notes, labels)
