"""Columns of ``.`` that are the exposure in another form."""

from math import lgamma, log
from typing import Any

import numpy as np

from selcox._util.arrays import Floats, dense
from selcox._util.labels import quoted
from selcox.design.advice import leave_out_or_confirm
from selcox.design.design import Design
from selcox.design.plan import Plan

# The screen looks at this many rows at each end of the exposure's range, and between.
_END, _BETWEEN = 8, 32
# Groups may share a value at a cut, as after rounding, in this share of the rows.
_AT_CUTS = 0.05
_LOG_CHANCE = log(1e-9)
_FEW_LEVELS = 20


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


def _screen(matrix: Any, exposure: Floats) -> list[int]:
    """Find, from a few rows, the columns that may follow the exposure's order."""
    order = np.argsort(exposure, kind="stable")
    low, high = dense(matrix[order[:_END]]), dense(matrix[order[-_END:]])
    apart = (low.max(axis=0) < high.min(axis=0)) | (high.max(axis=0) < low.min(axis=0))
    if np.count_nonzero(np.diff(exposure[order])) >= _FEW_LEVELS:
        steps = np.diff(dense(matrix[order[:: len(order) // _BETWEEN + 1]]), axis=0)
        apart &= (steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)
    return np.flatnonzero(apart).tolist()


def check_exposure_forms(design: Design, plan: Plan, reported: set[str]) -> None:
    """Warn if the exposure is cut from a column of ``.``, or the other way round."""
    if not plan.by_dot:
        return
    for name in sorted(plan.exposure):
        if (exposure := _values(design, name)) is None:
            continue
        for j in _screen(design.matrix, exposure):
            term = next(term for term in design.terms if j in term.columns)
            if term.name not in plan.by_dot or term.name in reported:
                continue
            column, own, other = design.column(j), quoted(name), quoted(term.name)
            if _is_cut(column, exposure):
                relation = f"{other} seems to be made from the exposure {own}"
            elif _is_cut(exposure, column):
                relation = f"The exposure {own} seems to be cut from {other}"
            else:
                continue
            plan.notes.add(
                "form_of_exposure",
                f"{relation}, so adjusting for {other} would take away much of the "
                "exposure's effect.",
                advice=f"{leave_out_or_confirm(plan, term.name)} if that is meant.",
            )


def _values(design: Design, name: str) -> Floats | None:
    """Return an exposure variable's numbers or level positions, if it has one a row."""
    if source := design.sources.get(name):
        usable = source.values.ndim == 1 and np.isfinite(source.values).all()
        return source.values.astype(float) if usable else None
    own = [
        term for term in design.terms[: design.n_exposure_terms] if term.name == name
    ]
    return design.column(own[0].columns.start) if own else None
