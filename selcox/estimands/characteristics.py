"""The subjects' characteristics by exposure level: the numbers of a paper's Table 1."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from selcox._util.arrays import Bools, Floats, Ints
from selcox._util.labels import bare_name
from selcox._util.text import listing
from selcox.data.column import Column, as_factor, read
from selcox.design.design import Design
from selcox.design.subjects import quantiles
from selcox.errors import SelcoxError

_MAX_LEVELS = 30
_QUARTILES = np.array([0.5, 0.25, 0.75])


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


def _groups(design: Design, rows: Ints, weights: Floats) -> tuple[str, Column]:
    """Return the exposure's name and levels on some rows; a number's are quarters."""
    term = design.terms[0]
    if levels := design.levels.get(term.name):
        groups = Column("factor", levels.codes[rows], levels.labels)
        return bare_name(term.name), groups.without_unused()
    name, values = term.name, design.column(0)
    if len(term.columns) > 1:
        name = term.variables[0]
        if name not in (frame := design.frame()):
            raise SelcoxError(f"Table 1 needs one exposure column; {name} is a matrix.")
        values = frame[name].to_numpy(float)
    values = values[rows]
    if len(np.unique(values)) <= 4:
        return name, as_factor(Column("number", values), name)
    codes = np.unique(_quarters(values, weights), return_inverse=True)[1]
    ranges = (values[codes == i] for i in range(codes.max() + 1))
    names = [
        " to ".join(f"{x:.4g}" for x in np.unique([own.min(), own.max()]))
        for own in ranges
    ]
    return name, Column("factor", codes, tuple(names))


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
    return pd.DataFrame(
        list(rows.values()), index, ["overall", *table.levels, "missing", "smd"]
    )
