"""Columns of ``.`` that are an identifier, an outcome or the exposure again."""

import re
from math import lgamma, log
from typing import Any

import numpy as np
from scipy import sparse

from selcox._util.arrays import Floats, dense
from selcox._util.columns import standardize
from selcox._util.labels import quoted
from selcox._util.text import spelled
from selcox.data.table import chunks
from selcox.design.advice import confirm, leave_out_or_confirm
from selcox.design.design import Design
from selcox.design.plan import Plan

_IDENTIFIER = re.compile(
    r"(?i:(.*[\W_])?(id|ids)|(p|pt|pat|patient|subj|usubj|subject|study|record|person)id"
    r"|subject|patient|seqn|rownames|index|unnamed: \d+)|.*[a-z](Id|ID)"
)
# These also end ordinary words, such as steroid, so the values must agree.
_LIKE_IDENTIFIER = re.compile(r"(?i).*(id|no|nr|num|number|key|code|mrn)")
_OUTCOME = re.compile(
    r"(?i)(vital[_.]?)?status|event|death|dead|died|deceased|relapse|recur(rence)?"
    r"|cnsr|censor(ed)?|futime|fustat|(os|[pdre]fs)[_.]?(status|event|time|months|days)"
)
_FROM_STSET = ("_t", "_t0", "_d", "_st")
# An identifier has more distinct values than this.
_FEW_VALUES = 20
# Below this many rows, chance alone gives high correlations and distinct values.
_ENOUGH_ROWS = 30
_LIKE_TIME = 0.95
_LIKE_STATUS = 0.75
# Beside a second follow-up time, less suffices: relapse and death correlate by 0.5.
_LIKE_OTHER_STATUS = 0.4
# A column that is a fixed multiple of the time on this share of rows is a time too.
_SHARED_TIMES = 0.25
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


def _shares_times(values: Floats, stop: Floats) -> bool:
    pairs = np.unique((stop + 1j * values)[(stop > 0) & (values > 0)])
    ratios = np.sort(pairs.imag / pairs.real)
    if len(ratios) < _ENOUGH_ROWS:
        return False
    span = max(int(_SHARED_TIMES * len(ratios)), _ENOUGH_ROWS // 3)
    return bool((ratios[span:] - ratios[:-span] <= 1e-6 * ratios[span:]).any())


def _correlations(matrix: Any, targets: list[Any]) -> Floats:
    """Correlate each target (a row of the result) with each column."""
    unit = np.array(targets, dtype=np.float64)
    for target in unit:
        target -= target.mean()
        target /= np.ptp(target) or np.inf
        target /= np.linalg.norm(target) or np.inf
    runs = [slice(None)] if sparse.issparse(matrix) else chunks(*matrix.shape)
    products = [unit @ standardize(matrix[:, run])[0] for run in runs]
    return np.hstack(products) / np.sqrt(matrix.shape[0])


def check_candidates(design: Design, spread: Floats, plan: Plan) -> set[str]:
    """Warn of identifiers and outcomes among the columns of ``.``, and name them."""
    matrix, outcome, by_dot = design.matrix, design.outcome, plan.by_dot
    n, reported = len(design.rows), set[str]()
    if not by_dot or n < _ENOUGH_ROWS:
        return reported
    # Rows that freq_weights has repeated share their identifier by design.
    given = np.flatnonzero(np.diff(design.rows, prepend=-1))
    status, time = _correlations(matrix, [outcome.event, outcome.stop])
    if outcome.start is not None:
        spans = [outcome.start, outcome.stop - outcome.start]
        entry, length = _correlations(matrix, spans)
        # With age as the time scale, age at entry follows the stop but is baseline.
        time = np.maximum(np.where(entry > time, 0, time), length)
    chance = 6 / np.sqrt(n + 9)
    look = (np.abs(status) > _LIKE_OTHER_STATUS) | (time > 0.5)
    look |= spread >= _FEW_VALUES
    stset = by_dot.intersection(_FROM_STSET)
    telling = stset.union(filter(_OUTCOME.fullmatch, by_dot))
    columns = {
        term.name: term.columns.start
        for term in design.terms
        if (look[term.columns.start] or term.name in telling)
        and term.name in by_dot
        and len(term.columns) == 1
    }
    times = {
        name
        for name, j in columns.items()
        if time[j] > _LIKE_TIME
        or (time[j] > 0.5 and _shares_times(design.column(j), outcome.stop))
    }
    for name, j in columns.items():
        values, likeness = design.column(j)[given], abs(status[j])
        if likeness > max(_LIKE_STATUS, chance, time[j]):
            kind = "like_status"
            reason = f"is nearly the status (correlation {status[j]:.2f})"
        elif name in times:
            kind = "like_time"
            reason = f"is nearly the follow-up time (correlation {time[j]:.2f})"
        elif name in stset and spread[j] > 0:
            kind = "from_stset"
            reason = "has a name that Stata's stset gives to part of an outcome"
        elif (
            times
            and likeness > max(_LIKE_OTHER_STATUS, chance / 2)
            and len(np.unique(values)) == 2
        ):
            kind = "like_other_status"
            reason = (
                "looks like the status of another outcome (correlation "
                f"{status[j]:.2f} with this one)"
            )
        elif name in telling and spread[j] > 0:
            kind, reason = "named_as_outcome", "has the name of an outcome"
        elif _may_identify(name, values, spread[j], design) and _is_identifier(
            name, values, design.n_data
        ):
            if design.cluster is None and len(np.unique(values)) < len(values):
                reported.add(name)
                _warn_of_repeated_identifier(name, plan)
                continue
            kind, reason = "like_identifier", "looks like a row identifier"
        else:
            continue
        reported.add(name)
        plan.notes.add(
            kind,
            f"{quoted(name)} {reason}, so it is probably no baseline covariate.",
            advice=f"{leave_out_or_confirm(plan, name)} if it is one.",
        )
    return reported


def _warn_of_repeated_identifier(name: str, plan: Plan) -> None:
    formula = plan.array_width is None
    cluster = f"cluster({spelled(name)})" if formula else f"cluster={name!r}"
    plan.notes.add(
        "repeated_identifier",
        f"{quoted(name)} looks like an identifier that several rows share, so it is "
        "probably no baseline covariate.",
        advice=f"If those rows belong together, add {cluster}; if it is a covariate, "
        f"{confirm(plan)}.",
    )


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
