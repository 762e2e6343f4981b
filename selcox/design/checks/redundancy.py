"""Columns that are infinite, constant or copies of others."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from selcox._util.arrays import Bools, Floats, dense
from selcox._util.labels import quoted
from selcox._util.limits import MAX_MAGNITUDE, MAX_OFFSET_RANGE, MIN_RANGE
from selcox._util.notes import detail
from selcox._util.text import abridged, brief, show
from selcox.design.advice import leave_out, too_flexible
from selcox.design.design import Design, lower_order
from selcox.design.plan import Plan
from selcox.errors import DataError

# A column is constant if its range is this small beside its values: rounding alone.
_CONSTANT = 1e-14
# Two columns are copies if they differ by no more than this once both span [0, 1].
_COPY = 1e-9


@dataclass(frozen=True)
class Ranges:
    """Each column's extremes, its range, and whether that is nil."""

    low: Floats
    high: Floats
    spread: Floats
    constant: Bools


def _check_finite(values: Floats, name: str, design: Design) -> None:
    """Refuse values that are infinite, or so large that their squares would be."""
    bad = ~(np.abs(values) <= MAX_MAGNITUDE)
    if bad.any():
        raise DataError(
            f"{name!r} is infinite or beyond {MAX_MAGNITUDE:g} in "
            f"{len(set(design.rows[bad]))} rows, "
            f"such as {show(values[bad][0])} at position {design.rows[bad][0]}. "
            "Correct them or make them missing; for log(0), use log(x + 1)."
        )


def check_offset(design: Design) -> None:
    """Refuse an offset that cannot be a log hazard ratio."""
    if (offset := design.offset) is None:
        return
    _check_finite(offset, "offset", design)
    if np.ptp(offset) > MAX_OFFSET_RANGE:
        raise DataError(
            f"The offset spans too wide a range, {offset.min():.4g} to "
            f"{offset.max():.4g}, for the likelihood to be computed. It must be on the "
            "scale of the log hazard, as in offset(log(x))."
        )


def measure(design: Design) -> Ranges:
    """Find the range of every column, which must be finite."""
    low = dense(design.matrix.min(axis=0)).ravel()
    high = dense(design.matrix.max(axis=0)).ravel()
    size = np.maximum(np.abs(low), np.abs(high))
    for j in np.flatnonzero(~(size <= MAX_MAGNITUDE)).tolist():
        _check_finite(design.column(j), design.column_names[j], design)
    spread = high - low
    constant = spread <= _CONSTANT * size
    if (tiny := ~constant & (spread < MIN_RANGE)).any():
        raise DataError(
            f"{design.column_names[tiny.argmax()]!r} varies by only "
            f"{spread[tiny][0]:.3g}, which is too little to compute with. Change its "
            "units, or take its log."
        )
    return Ranges(low, high, spread, constant)


def _originals(design: Design, ranges: Ranges) -> Iterator[tuple[int, int]]:
    """Pair each column that is a linear function of another with one such column.

    Copies project alike on any direction, so only neighbours in the order of one
    projection are compared, and only if they agree in a second.
    """
    directions = np.random.default_rng(0).random((2, len(design.rows)))
    directions -= directions.mean(axis=1, keepdims=True)
    directions /= np.abs(directions).sum(axis=1, keepdims=True)
    varying = np.flatnonzero(~ranges.constant)
    keys = np.abs(directions @ design.matrix)[:, varying] / ranges.spread[varying]
    order = np.argsort(keys[0])
    varying, (keys, others) = varying[order], keys[:, order]

    def same(i: int, j: int) -> bool:
        a, b = ((design.column(k) - ranges.low[k]) / ranges.spread[k] for k in (i, j))
        return min(np.abs(a - b).max(), np.abs(a + b - 1).max()) <= _COPY

    distinct: list[int] = []
    last = -1
    for at in (np.flatnonzero(np.diff(keys) <= 2 * _COPY) + 1).tolist():
        if at - 1 != last:
            distinct = [at - 1]
        last = at
        distinct = [k for k in distinct if keys[at] - keys[k] <= 2 * _COPY]
        for k in distinct:
            i, j = int(varying[k]), int(varying[at])
            if abs(others[at] - others[k]) <= 2 * _COPY and same(i, j):
                yield j, i
                break
        else:
            distinct.append(at)


def _check_exposure(
    design: Design, ranges: Ranges, original: dict[int, int], plan: Plan
) -> None:
    seen: dict[int, int] = {}
    crossed, k = design.interaction_columns, design.n_exposure_columns
    # An interaction equals another of the exposure's columns, or a margin, where a
    # subgroup lacks a level of the exposure. That leaves the other subgroups whole.
    margins = {
        t for e in range(design.n_exposure_terms) for t in lower_order(design, e)
    }
    own = [*range(k), *(j for t in margins for j in design.terms[t].columns if j >= k)]
    copies = Counter(original.get(j, j) for j in own)
    spared = {j for j in crossed if copies[original.get(j, j)] > 1}
    for term in design.terms[: design.n_exposure_terms]:
        if ranges.constant[slice(k) if len(term.factors) > 1 else term.columns].all():
            raise constant_exposure(term.name, design.column(term.columns.start)[0])
        seen.update(
            {original.get(j, j): j for j in reversed(term.columns) if j not in spared}
        )
    for j in sorted({*original, *original.values()} - spared) if seen else ():
        i = seen.get(original.get(j, j), j)
        if i != j:
            term = next(term for term in design.terms if j in term.columns)
            if i in term.columns and not term.categorical:
                raise DataError(f"As the exposure, {too_flexible(term.name)}")
            owner = (
                f"It belongs to {term.name!r}. "
                if term.name != design.column_names[j]
                else ""
            )
            advice = leave_out(plan, term.name)
            if term.categorical == term.factors and len(term.columns) > 1:
                owner = f"It is one level of {term.name!r}, which holds the exposure. "
                advice += ", or make that factor the exposure"
            raise DataError(
                f"{design.column_names[j]!r} is a copy or a linear function of the "
                f"exposure {design.column_names[i]!r}, so their effects cannot be told "
                f"apart. {owner}{advice}."
            )


def constant_exposure(name: str, value: object) -> DataError:
    """Explain that an exposure does not vary."""
    return DataError(
        f"The exposure {name!r} is constant: it is {show(value)} in every analysed "
        "row, so it has no hazard ratio. Check the column, subset and missing values."
    )


def redundant_columns(
    design: Design,
    ranges: Ranges,
    priority: Callable[[int], Any],
    plan: Plan,
) -> set[int]:
    """Find the columns to leave out, and report them.

    Of terms that copy each other, the position with the lowest `priority` stays.
    """
    original = dict(_originals(design, ranges))
    _check_exposure(design, ranges, original, plan)
    dropped = set(np.flatnonzero(ranges.constant).tolist())
    dropped.difference_update(crossed := set(design.interaction_columns))
    if not original and not dropped:
        return dropped
    constant: list[str] = []
    alike: dict[frozenset[int], list[int]] = {}
    for position, term in enumerate(design.terms):
        varying = [j for j in term.columns if j not in dropped]
        empty = [design.column_names[j] for j in term.columns if j in dropped]
        constant += empty if varying else [term.name]
        if varying and crossed.isdisjoint(varying):
            signature = frozenset(original.get(j, j) for j in varying)
            alike.setdefault(signature, []).append(position)
    copies = []
    for positions in alike.values():
        if len(positions) > 1:
            first, *rest = (design.terms[i] for i in sorted(positions, key=priority))
            for term in rest:
                dropped.update(term.columns)
                copies.append(f"{quoted(term.name)} (as {quoted(first.name)})")
    names = [quoted(brief(name)) for name in sorted(constant)]
    for kind, found in ("constant", names), ("duplicates", sorted(copies)):
        if found:
            words = f"Left out, being {kind}: {abridged(found, 10)}."
            plan.notes.extend([detail(kind, words)])
    return dropped
