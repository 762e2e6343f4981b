"""Identifiers and outcomes among the columns that ``.`` brings in."""

import re
from typing import Any

import numpy as np
from scipy import sparse

from selcox._util.arrays import Floats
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
        if likeness > max(_LIKE_STATUS, chance):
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
