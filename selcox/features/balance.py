"""Balance and overlap of the exposure's groups: their numbers and their plots."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from selcox._util.arrays import Floats, Ints, side_by_side
from selcox._util.columns import least_squares, standardize
from selcox._util.labels import Labels, blank
from selcox._util.matrix import Matrix
from selcox._util.notes import Note, tell
from selcox._util.text import listing
from selcox.cox.blocks import column_blocks, gram
from selcox.coxph.fitted import Fit
from selcox.design.design import Design
from selcox.errors import DataWarning, SelcoxError
from selcox.features.propensity import (
    adjustment_columns,
    exposure_levels,
    propensity_of,
)
from selcox.features.variables import Group, ValueSet, Variables
from selcox.render.canvas import COLOURS, GREY, PALE, add_legend, axes, literal
from selcox.selection.record import SelectedFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_ROWS = 40
# The usual limit of a negligible standardized difference, or correlation.
_NEGLIGIBLE = 0.1


@dataclass(frozen=True)
class Overlap:
    """The exposure's model on the adjustment terms.

    Attributes
    ----------
    exposure : ValueSet
    rows : (n,) int array
        The rows of the fit's design that stand for its subjects.
    level : (n,) int array
        Each row's position among its values.
    chances : (n, levels) array
    shares : (n,) array
        The rows' own weights.
    """

    exposure: ValueSet
    rows: Ints
    level: Ints
    chances: Floats
    shares: Floats


def find_overlap(fit: Fit, exposure: str | None) -> Overlap:
    """Fit the exposure's level on the adjustment terms and the strata."""
    variables, group = _exposure(fit, exposure)
    level = exposure_levels(variables, group, "A plot of overlap")
    rows = _standing_for(variables, group, level)[0]
    model = propensity_of(fit, level)
    return Overlap(
        variables.values_of(group), rows, level[rows], model.chances, model.shares
    )


def _exposure(fit: Fit, exposure: str | None) -> tuple[Variables, Group]:
    if fit.refusal:
        raise SelcoxError(fit.refusal)
    variables = Variables(fit, None)
    return variables, variables.one_exposure(exposure)


def _standing_for(
    variables: Variables, group: Group, values: np.ndarray
) -> tuple[Ints, Floats]:
    if variables.design.subjects.changes(values):
        note = Note(
            "balance_over_time",
            f"{blank(variables.name(group))} changes during follow-up, so this "
            "compares the time that subjects spent at each level. That mixes early "
            "and late follow-up, and can hide confounding.",
            DataWarning,
            advice="For a fair picture, fit the rows at risk at one time.",
        )
        tell(note)
    return variables.design.standing_for(values)


def pooled_overlap(fits: Sequence[Fit], exposure: str | None) -> Overlap:
    """Stack the subjects of all data sets."""
    each = [find_overlap(fit, exposure) for fit in fits]
    names = "rows", "level", "chances", "shares"
    stacked = (np.concatenate([getattr(one, name) for one in each]) for name in names)
    return Overlap(each[0].exposure, *stacked)


def pooled_balance(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Average the differences' sizes, so that opposite signs do not cancel."""
    stacked = pd.concat(tables)
    means = stacked.groupby("column", sort=False).mean()
    sizes = stacked[["before", "after"]].abs().groupby("column", sort=False).mean()
    table = np.copysign(sizes, means[["before", "after"]])
    chosen = stacked["selected"].groupby("column", sort=False).sum()
    table = table.assign(selected=2 * chosen >= len(tables))
    table.attrs = tables[0].attrs
    return table


def balance(
    fit: SelectedFit, whole: Design | None, exposure: str | None
) -> pd.DataFrame:
    """Return the differences or correlations; `whole` holds all the candidates."""
    variables, group = _exposure(fit, exposure)
    if variables.levels(group):
        overlap = find_overlap(fit, exposure)
        rows, shares = overlap.rows, overlap.shares
        measure, sizes = "standardized difference", partial(_differences, fit, overlap)
    else:
        values = exposure_values(variables, group)
        rows, shares = _standing_for(variables, group, values)
        covariates = adjustment_columns(fit, rows)
        measure = "correlation"
        sizes = partial(_correlations, values[rows], covariates, shares)
    periods = fit.design.periods
    if whole is not None and periods is not None and periods.whole_row is not None:
        rows = periods.whole_row[rows]
    if whole is None:
        whole = fit.design
        if not set(fit.record.lines).issubset(term.name for term in whole.terms):
            tell(
                Note(
                    "balance_of_saved",
                    "A saved result holds only the selected covariates, so the others "
                    "are missing here.",
                    DataWarning,
                    advice="Fit the model again from the data to see them.",
                )
            )
    matrix, names, terms = _candidates(whole)
    if not np.array_equal(rows, np.arange(len(whole.rows))):
        matrix = matrix[rows]
    before, after = sizes(standardize(matrix, shares)[0])
    selected = np.isin(terms, fit.record.selected)
    table = pd.DataFrame(
        {"before": before, "after": after, "selected": selected},
        pd.Index(names, name="column"),
    )
    table.attrs["measure"] = measure
    return table


def exposure_values(variables: Variables, group: Group) -> Floats:
    """Return an exposure's codes or one column, or the variable behind its curve."""
    if (own := variables.own_values(group)) is not None:
        return own
    if (values := variables.values_of(group)).kind != "curve":
        raise SelcoxError(
            f"This needs an exposure that is one variable, which {values.name} is not."
        )
    return variables.frame[values.name].to_numpy(float)


def _correlations(
    values: Floats, covariates: Any, shares: Floats, columns: Matrix
) -> list[Floats]:
    """Correlate the columns with the exposure, and with its least-squares residual."""
    values = values - shares @ values
    held = standardize(covariates, shares)[0]
    coefs = least_squares(gram(held, shares), (shares * values) @ held)
    return [
        (shares * each) @ columns / np.sqrt(shares @ each**2)
        for each in (values, values - held @ coefs)
    ]


def _differences(fit: Fit, overlap: Overlap, columns: Matrix) -> list[Floats]:
    """Return the standardized differences before and after overlap weighting."""
    members = overlap.level == np.arange(overlap.chances.shape[1])[:, None]
    # Li, Morgan and Zaslavsky's overlap weights: with two levels, the other's chance.
    inverse = 1 / np.maximum(overlap.chances, 1e-300)
    tilt = inverse[np.arange(len(inverse)), overlap.level] / inverse.sum(axis=1)
    before, after = (
        weights / weights.sum(axis=1, keepdims=True)
        for weights in (members * overlap.shares, members * overlap.shares * tilt)
    )
    means, people = before @ columns, fit.design.subjects.codes[overlap.rows]
    sizes = np.array([[len(np.unique(people[own]))] for own in members])
    squares = np.hstack(
        [np.empty((len(before), 0))]
        + [
            before @ np.asarray(columns[:, block]) ** 2
            for block in column_blocks(columns)
        ]
    )
    variances = np.maximum(squares - means**2, 0) * sizes / np.maximum(sizes - 1, 1)
    order = np.argsort(
        np.arange(len(means)) != overlap.exposure.reference, kind="stable"
    )
    return [
        _largest_difference(values[order], variances[order])
        for values in (means, after @ columns)
    ]


def _candidates(design: Design) -> tuple[Any, list[str], list[str]]:
    """Return the covariates' columns, their labels, and the name of each one's term.

    A factor of three or more levels gets a column for each, whatever its coding.
    """
    blocks, done = [], (end := design.n_exposure_columns)
    names: list[str] = []
    terms: list[str] = []
    for term in design.terms[design.n_exposure_terms :]:
        by_period = design.periods and design.periods.name in term.factors
        if by_period or term.offered or term.learned or term.scored:
            break  # What selcox has added to the formula's terms comes last.
        labels = [design.column_names[j] for j in term.columns]
        levels = design.levels.get(term.name)
        if levels is not None and len(levels.labels) > 2:
            coded = {f"{term.name}[T.{level}]": level for level in levels.labels}
            labels = [
                name if name in labels else f"{term.name}[{level}]"
                for name, level in coded.items()
            ]
            n = len(levels.codes)
            each = sparse.csc_array(
                (np.ones(n), (np.arange(n), levels.codes)), (n, len(labels))
            )
            blocks += [
                design.matrix[:, done : term.columns.start],
                each if sparse.issparse(design.matrix) else each.toarray(),
            ]
            done = term.columns.stop
        end = term.columns.stop
        names += labels
        terms += [term.name] * len(labels)
    rest = design.matrix[:, done:end]
    return side_by_side([*blocks, rest]) if blocks else rest, names, terms


def _largest_difference(means: Floats, variances: Floats) -> Floats:
    """Return, of all pairs of levels, the difference that is largest in size."""
    with np.errstate(divide="ignore", invalid="ignore"):
        pairs = np.array(
            [
                (means[b] - means[a]) / np.sqrt((variances[a] + variances[b]) / 2)
                for a, b in combinations(range(len(means)), 2)
            ]
        )
    return np.take_along_axis(pairs, np.abs(pairs).argmax(axis=0)[None], 0)[0]


def draw_balance(table: pd.DataFrame, labels: Labels, ax: "Axes | None") -> "Axes":
    """Draw each column's absolute difference; of many, the least balanced."""
    sizes = table[["before", "after"]].abs()
    worst = sizes["after"].nlargest(_MAX_ROWS // 2).index
    rest = sizes["before"].drop(worst).nlargest(_MAX_ROWS - len(worst)).index
    shown = sizes.loc[[*worst, *rest]].sort_values("before")
    factors = {name.partition("[T.")[0] for name in table.index if "[T." in name}
    names = []
    for name in shown.index:  # A reference level is labelled as the others are.
        factor, _, level = name.partition("[")
        reference = factor in factors and not level.startswith("T.")
        names.append(labels.column(f"{factor}[T.{level}" if reference else name))
    ax = axes(ax, 4.5 + 0.075 * max(map(len, names), default=0), 1.7 + 0.2 * len(names))
    y, selected = np.arange(len(shown)), table.loc[shown.index, "selected"].to_numpy()
    ax.hlines(y, shown["before"], shown["after"], PALE, linewidth=0.8, zorder=1)
    ax.axvline(_NEGLIGIBLE, color=GREY, linewidth=0.8, linestyle="--")
    after = shown["after"].to_numpy()
    marks = [
        ax.scatter(shown["before"], y, 22, "white", edgecolors=GREY, clip_on=False),
        ax.scatter(after[selected], y[selected], 22, COLOURS[0], clip_on=False),
        ax.scatter(
            after[~selected], y[~selected], 26, COLOURS[1], marker="^", clip_on=False
        ),
    ]
    keys = ["Before", "After: chosen", "After: not chosen"]
    place = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "fontsize": "small"}
    add_legend(
        ax,
        marks,
        [labels(key) for key in keys],
        ncols=3,
        columnspacing=0.6,
        handletextpad=0,
        **place,
    )
    ax.set_yticks(y, [literal(name) for name in names], fontsize="small")
    ax.set(xlim=(0, None), ylim=(-0.7, len(shown) - 0.3))
    title = labels(f"Absolute {table.attrs['measure']}")
    if hidden := len(table) - len(shown):
        title += f"\n({hidden:,} better balanced columns are not shown)"
    ax.set_xlabel("\n".join(map(literal, title.split("\n"))))
    return ax


def draw_overlap(
    overlap: Overlap, level: object, labels: Labels, ax: "Axes | None"
) -> "Axes":
    """Draw, for each level's subjects, the distribution of one level's probability."""
    exposure, name = overlap.exposure, overlap.exposure.name
    known = [value.label for value in exposure.values]
    if level is None:
        level = known[-1] if exposure.reference < len(known) - 1 else known[0]
    if level not in known:
        raise SelcoxError(f"level must be one of {listing(known)}, not {level!r}.")
    chances = overlap.chances[:, known.index(level)]
    ax, handles = axes(ax), []
    edges = np.linspace(0, min(1.0, 1.05 * chances.max()), 31)
    for i in range(len(known)):
        own, colour = overlap.level == i, COLOURS[i % len(COLOURS)]
        shares = np.histogram(chances[own], edges, weights=overlap.shares[own])[0]
        shares *= 100 / shares.sum()
        filled = ax.stairs(shares, edges, fill=True, color=colour, alpha=0.25)
        handles.append((filled, ax.stairs(shares, edges, color=colour)))
    keys = [labels.level(name, value) for value in known]
    add_legend(ax, handles, keys, title=literal(labels(name)))
    ax.set_xlim(edges[0], edges[-1])
    ax.set_xlabel(
        literal(f"{labels('Probability of')} {labels.within(((name, level),))}")
    )
    ax.set_ylabel(literal(labels("Share of the group (%)")))
    return ax
