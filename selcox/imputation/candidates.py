"""The columns from which the imputation models may predict, one row per subject."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, special, stats

from selcox._util.arrays import Floats, Ints, side_by_side
from selcox._util.columns import standardize
from selcox._util.matrix import Matrix
from selcox.data.column import Column, as_factor
from selcox.design.forms import Form
from selcox.imputation.gaps import Incomplete, as_levels
from selcox.imputation.rules import Rule
from selcox.imputation.sample import Roles, Sample

#: Owners of columns that are no variable's. No column's name starts with a space.
WEIGHTS, ENTRY, MIXED = " weights", " entry", " mixed"
# A complete factor with more levels than this gets random intercepts.
_FIXED_LEVELS = 30
# Of an incomplete factor, the commonest levels alone predict other variables.
_PREDICTING_LEVELS = 100


@dataclass(frozen=True)
class Candidates:
    """The p columns of s subjects.

    Attributes
    ----------
    matrix : (s, p) Matrix
        In standard units, with 0 in the gaps.
    owners : (p,) array of str
        The variable that each column is made from.
    groups : list of (s,) int arrays
        The groupings that get random intercepts.
    order : (s,) int array
        The subjects, in an order that their contents determine.
    rules : list of Rule
    """

    matrix: Matrix
    owners: Any
    groups: list[Ints]
    order: Ints
    rules: list[Rule]


class Found(NamedTuple):
    """The forms that the search found in a first imputation, on the sample's `rows`."""

    forms: Sequence[Form] = ()
    rows: Any = None


def normal_scores(values: Floats) -> Floats:
    """Replace values by the normal quantiles of their ranks."""
    return special.ndtri((stats.rankdata(values) - 0.5) / len(values))


def level_codes(factor: Column) -> Ints:
    """Number the levels by their names, so that the reference level is moot."""
    return factor.lookup(stats.rankdata(list(map(str, factor.labels))) - 1, -1)


def find_candidates(
    sample: Sample, roles: Roles, incomplete: Sequence[Incomplete], found: Found
) -> Candidates:
    """Code every variable as the analysis uses it."""
    table, subjects = sample.plan.table, sample.subjects
    by_name = {variable.name: variable for variable in incomplete}
    curved = {name for x in found.forms if x.is_curve for name in x.lines[0].variables}
    plain = (table.logical | table.numeric) - curved
    plain = (plain & roles.bare).difference(by_name, roles.forms)
    blocks: list[tuple[Sequence[str], Any]] = []
    groups = list(sample.groups.values())
    for name in sorted(set(roles.names) - plain):
        factor = as_levels(sample, roles, name)
        if factor and name not in by_name and len(factor.labels) > _FIXED_LEVELS:
            groups += (
                [] if name in roles.stratifying else [factor.values[subjects.first]]
            )
            continue
        values = _columns_of(sample, roles, name, factor, by_name, name in curved)
        blocks.append(([name] * values.shape[1], values))
    blocks.append((sorted(plain), _plain_columns(sample, sorted(plain))))
    blocks += [([name] * x.shape[1], x) for name, x in _design_columns(sample, roles)]

    limits, rules = _limits(sample, found, by_name, sum(len(x) for x, _ in blocks))
    blocks += limits

    owners = np.array([name for names, _ in blocks for name in names], object)
    rows = side_by_side([values for _, values in blocks])
    columns = rows[subjects.first] if subjects.split else rows
    if subjects.split:  # What changes during follow-up also enters by its mean change.
        shares = subjects.shares, (subjects.codes, np.arange(len(subjects.codes)))
        changes = sparse.csr_array(shares) @ (rows - columns[subjects.codes])
        changing = np.ravel(abs(changes).sum(axis=0) > 1e-10 * abs(columns).sum(axis=0))
        changing &= ~pd.Index(owners).isin(by_name)
        columns = side_by_side([columns, changes[:, np.flatnonzero(changing)]])
        owners = np.append(owners, owners[changing])
    matrix = standardize(columns)[0]
    groups = [np.unique(codes, return_inverse=True)[1] for codes in groups]
    groups = [codes for codes in groups if 0 < codes.max() < len(codes) - 1]
    order = _canonical_order(sample, matrix, incomplete, groups)
    # Groups are numbered as they appear in that order, whatever their labels.
    groups = [pd.factorize(codes[order])[0][np.argsort(order)] for codes in groups]
    return Candidates(matrix, owners, groups, order, rules)


def _limits(
    sample: Sample, found: Found, incomplete: Mapping[str, Incomplete], start: int
) -> tuple[list[tuple[Sequence[str], Any]], list[Rule]]:
    """Return a column for each piece of the rules, and the rules in those columns."""
    blocks: dict[str, tuple[Sequence[str], Any]] = {}
    rules, subjects = [], sample.subjects
    for form in found.forms:
        if not form.pieces or any(len(x.variables) != 1 for x in form.lines):
            continue
        for piece in form.pieces:
            (name,) = piece.feature.term.variables
            known, values = found.rows.copy(), np.zeros(len(found.rows))
            values[known] = piece.values
            if name in incomplete:
                known &= incomplete[name].source >= 0
            centre = np.average(values, weights=1e-300 + known * subjects.shares)
            blocks[piece.text] = [name], ((values - centre) * known)[:, None]
        columns = [start + list(blocks).index(piece.text) for piece in form.pieces]
        rules += [Rule(np.array(columns), form.needed)] if columns[1:] else []
    return list(blocks.values()), rules


def _plain_columns(sample: Sample, names: Sequence[str]) -> Any:
    """Return complete numeric columns as they are stored: dense or sparse."""
    table = sample.plan.table
    if table.compressed.isdisjoint(names):
        parts = [block[sample.rows] for _, block in table.blocks(names)]
        values = np.hstack([np.empty((len(sample.rows), 0)), *parts])
        return np.nan_to_num(values, posinf=0.0, neginf=0.0)
    found = {name: entries for name, *entries in table.nonzeros(names)}
    rows, values = (np.concatenate([found[x][k] for x in names]) for k in (0, 1))
    starts = np.cumsum([0, *(len(found[name][0]) for name in names)])
    stored = np.nan_to_num(values, posinf=0.0, neginf=0.0), rows, starts
    return sparse.csc_array(stored, (table.n, len(names)))[sample.rows]


def _columns_of(
    sample: Sample,
    roles: Roles,
    name: str,
    factor: Column | None,
    incomplete: Mapping[str, Incomplete],
    curved: bool,
) -> Floats:
    """Return a variable's (n, k) columns, with the subjects' means in the gaps."""
    first, column = sample.subjects.first, sample.column(name)
    if name in incomplete:
        source = incomplete[name].source
        known = np.flatnonzero(incomplete[name].donors)
    else:
        source = np.where(column.missing, -1, np.arange(len(sample.rows)))
        known = np.flatnonzero(source[first] >= 0)
    if not len(known):
        return np.empty((len(source), 0))
    donors = source[first[known]]
    if factor is not None:
        values = _indicators(factor, donors)
    else:
        forms = [form.column.take(sample.rows) for form in roles.forms.get(name, ())]
        forms += [column] if name in roles.bare else []
        parts = [_indicators(x, donors) if x.categorical else x.values for x in forms]
        values = np.column_stack(parts)
    usable: Any = np.isfinite(values).all(axis=1)
    values = np.where(usable[:, None], values, 0.0)
    values = (values - values[donors].mean(axis=0)) * usable[:, None]
    if factor is None and values.shape[1] > 1:
        # Any basis of a spline then gives the same predictions.
        spread = values[donors].std(axis=0)
        values /= np.where(spread > 0, spread, np.inf)
        _, sizes, axes = np.linalg.svd(values[donors], full_matrices=False)
        kept = sizes > 1e-8 * sizes[0]
        values = values @ axes[kept].T / sizes[kept]
    if curved and factor is None and column.values.ndim == 1:
        seen = np.sort(column.values[donors])
        square = np.nan_to_num(np.interp(column.values, seen, normal_scores(seen))) ** 2
        values = np.column_stack([values, (square - square[donors].mean()) * usable])
    return values[source] * (source >= 0)[:, None]


def _indicators(factor: Column, donors: Ints) -> Floats:
    """Return a 0/1 column for each common level, or one for two levels."""
    codes = level_codes(as_factor(factor, ""))
    counts = np.bincount(codes[donors] + 1)[1:]
    common = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    wanted = common[: 1 if len(common) == 2 else _PREDICTING_LEVELS]
    return 1.0 * (codes[:, None] == wanted)


def _design_columns(sample: Sample, roles: Roles) -> Iterator[tuple[str, Floats]]:
    """Yield the weights, the entry times and complete expressions of many variables."""
    subjects, start = sample.subjects, sample.outcome.start
    if sample.weights is not None:
        yield WEIGHTS, np.log(sample.weights)[:, None]
    if start is not None and np.ptp(entry := start[subjects.first]):
        yield ENTRY, np.column_stack([entry, normal_scores(entry)])[subjects.codes]
    for part in roles.mixed:
        column = part.column.take(sample.rows)
        if column.missing.any() or len(column.labels) > _FIXED_LEVELS:
            continue
        if column.categorical:
            yield MIXED, _indicators(column, subjects.first)
        elif np.isfinite(column.values).all():
            yield MIXED, column.values.reshape(len(sample.rows), -1)


def _canonical_order(
    sample: Sample, matrix: Matrix, incomplete: Sequence[Incomplete], groups: list[Ints]
) -> Ints:
    """Order the subjects by contents alone, so that each gets the same draws."""
    outcome, last = sample.outcome, sample.subjects.last
    time = np.unique(outcome.stop[last], return_inverse=True)[1]
    ending = 1 * outcome.event[last]
    if outcome.competing is not None:
        ending = ending + 2 * outcome.competing[last]
    probe = np.sin(1.0 + time + 0.5 * ending)
    for number, variable in enumerate(incomplete):
        probe = probe + np.cos(number) * variable.donors
    # Z Z' v is the same for any signs or rotation of the columns of Z.
    contents = probe + matrix @ (probe @ matrix) / np.sqrt(len(probe))
    company = [np.bincount(codes, np.sin(contents))[codes] for codes in groups]
    keys = [np.round(key, 7) for key in (*company, contents)]
    return np.lexsort([*keys, ending, time])
