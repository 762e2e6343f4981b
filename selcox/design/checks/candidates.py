"""Columns of ``.`` that are an identifier, or the exposure again."""

import re
from collections.abc import Iterator
from math import lgamma, log
from typing import Any

import numpy as np

from selcox._util.arrays import Floats, Ints, dense
from selcox._util.labels import quoted
from selcox._util.notes import Note, detail
from selcox._util.text import spelled
from selcox.design.advice import confirm, leave_out_or_confirm, refuse_column
from selcox.design.checks.outcomes import ENOUGH_ROWS
from selcox.design.checks.subjects import subjects_known
from selcox.design.design import Design
from selcox.design.parts import Term
from selcox.design.plan import Plan

_IDENTIFIER = re.compile(
    r"(?i:(.*[\W_])?(id|ids)|(p|pt|pat|patient|subj|usubj|subject|study|record|person)id"
    r"|subject|patient|seqn|rownames|index|unnamed: \d+)|.*[a-z](Id|ID)"
)
# These also end ordinary words, such as steroid, so the values must agree.
_LIKE_IDENTIFIER = re.compile(r"(?i).*(id|no|nr|num|number|key|code|mrn)")
# An identifier has more distinct values than this.
_FEW_VALUES = 20
# The screen looks at this many rows at each end of the exposure's range, and between.
_END, _BETWEEN = 8, 32
# Groups may share a value at a cut, as after rounding, in this share of the rows.
_AT_CUTS = 0.05
_LOG_CHANCE = log(1e-9)
_FEW_LEVELS = 20


def _is_identifier(name: str, values: Floats, n_data: int) -> bool:
    if (values != np.round(values)).any():
        return False
    distinct = len(np.unique(values))
    if _IDENTIFIER.fullmatch(name):
        return distinct > max(_FEW_VALUES, len(values) / 20)
    hinted, ascending = _LIKE_IDENTIFIER.fullmatch(name), (np.diff(values) >= 0).all()
    if distinct == len(values):
        return bool(hinted or ascending or np.ptp(values) < 2 * n_data)
    return bool(hinted and ascending and distinct > max(_FEW_VALUES, len(values) / 20))


def check_identifiers(design: Design, spread: Floats, plan: Plan) -> set[str]:
    """Return the row identifiers of ``.``, and refuse any that rows share."""
    found: set[str] = set()
    if not plan.by_dot or len(design.rows) < ENOUGH_ROWS:
        return found
    # Rows that freq_weights has repeated share their identifier by design.
    given = np.flatnonzero(np.diff(design.rows, prepend=-1))
    for term in design.terms:
        name, j = term.name, term.columns.start
        if spread[j] < _FEW_VALUES or name not in plan.by_dot:
            continue
        values = design.column(j)[given]
        if name in plan.notes.refused or not (
            _may_identify(name, values, spread[j], design)
            and _is_identifier(name, values, design.n_data)
        ):
            continue
        words = f"{quoted(name)} looks like an identifier"
        # Numbers that only ascend may be a date by which the rows were sorted.
        sure = _IDENTIFIER.fullmatch(name) or spread[j] < 2 * design.n_data
        if len(np.unique(values)) < len(values) and design.cluster is None:
            formula = plan.array_width is None
            cluster = f"cluster({spelled(name)})" if formula else f"cluster={name!r}"
            cluster = cluster if subjects_known(design) else f"id={name!r}"
            advice = (
                f"If those rows belong together, add {cluster}. "
                f"{leave_out_or_confirm(plan, name)} if it is a covariate."
            )
            plan.notes.refuse(f"{words} that several rows share.", advice, name)
        elif len(np.unique(values)) == len(values) and sure:
            found.add(name)
            advice = f"If it is a covariate, {confirm(plan)}."
            plan.notes.extend(
                [detail("identifier", f"{words}, and is left out.", advice)]
            )
        else:
            refuse_column(plan, name, f"{words}, and so like no covariate.")
    return found


def _may_identify(name: str, values: Floats, spread: float, design: Design) -> bool:
    """Rule out nearly every column without sorting it."""
    dense = len(values) - 1 <= spread < 2 * design.n_data
    named = _IDENTIFIER.fullmatch(name) or _LIKE_IDENTIFIER.fullmatch(name)
    whole = float(values[0]).is_integer()
    return whole and bool(dense or named or (np.diff(values) > 0).all())


def _is_cut(coarse: Floats, fine: Floats) -> bool:
    """Tell whether each value of `coarse` has a range of `fine` to itself."""
    order = np.lexsort((coarse * np.sign(np.cov(coarse, fine)[0, 1]), fine))
    coarse, fine = coarse[order], fine[order]
    steps = np.diff(coarse)
    cuts = np.flatnonzero(steps)
    if len(cuts) != len(np.unique(coarse)) - 1:
        return False
    shared = fine[cuts][fine[cuts] == fine[cuts + 1]]
    # The chance that rows in random order keep each group together like this.
    sizes = np.diff([-1, *cuts, len(fine) - 1])
    orders = (
        log(2) if abs(np.sign(steps).sum()) == len(cuts) else lgamma(len(sizes) + 1)
    )
    chance = orders + sum(map(lgamma, sizes[sizes > 1] + 1)) - lgamma(len(fine) + 1)
    return chance < _LOG_CHANCE and bool(np.isin(fine, shared).mean() <= _AT_CUTS)


def _screen(matrix: Any, exposure: Floats, rows: Ints) -> list[int]:
    """Find, from a few rows, the columns that may follow the exposure's order."""
    order = np.argsort(exposure)
    levels, order = np.count_nonzero(np.diff(exposure[order])), rows[order]
    low, high = dense(matrix[order[:_END]]), dense(matrix[order[-_END:]])
    apart = (low.max(axis=0) < high.min(axis=0)) | (high.max(axis=0) < low.min(axis=0))
    if levels >= _FEW_LEVELS:
        steps = np.diff(dense(matrix[order[:: len(order) // _BETWEEN + 1]]), axis=0)
        apart &= (steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)
    return np.flatnonzero(apart).tolist()


def forms_of(
    exposure: Floats, design: Design, rows: Ints | None = None
) -> Iterator[Term]:
    """Yield the covariates that an exposure is cut from, or that are made from it.

    The exposure may be that of only some `rows`.
    """
    rows = np.arange(len(exposure)) if rows is None else rows
    for j in _screen(design.matrix, exposure, rows):
        if j >= design.n_exposure_columns:
            column = design.column(j)[rows]
            if _is_cut(column, exposure) or _is_cut(exposure, column):
                yield next(term for term in design.terms if j in term.columns)


def check_exposure_forms(design: Design, plan: Plan, idle: set[str]) -> set[str]:
    """Return the columns of ``.`` that are the exposure in another form."""
    found = set()
    for name in sorted(plan.exposure) if plan.by_dot else ():
        exposure = _values(design, name)
        for term in () if exposure is None else forms_of(exposure, design):
            if term.name in plan.by_dot - plan.notes.refused - idle:
                found.add(term.name)
                words = (
                    f"{quoted(term.name)} is left out, because it is the exposure "
                    f"{quoted(name)} in another form."
                )
                advice = f"To adjust for it, {confirm(plan)}."
                plan.notes.extend([Note("form_of_exposure", words, advice=advice)])
    return found


def _values(design: Design, name: str) -> Floats | None:
    """Return an exposure variable's numbers or level positions, if it has one a row."""
    if source := design.sources.get(name):
        usable = source.values.ndim == 1 and np.isfinite(source.values).all()
        return source.values.astype(float) if usable else None
    own = [
        term for term in design.terms[: design.n_exposure_terms] if term.name == name
    ]
    return design.column(own[0].columns.start) if own else None
