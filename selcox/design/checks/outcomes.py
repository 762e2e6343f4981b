"""Columns of ``.`` that tell how or when follow-up ended, and so are no covariates."""

import re
from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import sparse

from selcox._util.arrays import Bools, Floats, Ints, dense
from selcox._util.columns import standardize
from selcox._util.labels import quoted
from selcox.data.table import chunks
from selcox.design.advice import refuse_column
from selcox.design.checks.redundancy import Ranges
from selcox.design.design import Design
from selcox.design.parts import Outcome, Term
from selcox.design.plan import Plan
from selcox.design.subjects import Subjects

_OUTCOME = re.compile(
    r"(?i)(vital[_.]?)?status|event|death|dead|died|deceased|relapse|recur(rence)?"
    r"|cnsr|censor(ed)?|futime|fustat|(os|[pdre]fs)[_.]?(status|event|time|months|days)"
    r"|_(t|t0|d|st)"  # Stata's stset
)
#: Below this many rows, chance alone gives high correlations and distinct values.
ENOUGH_ROWS = 30
_LIKE_TIME, _LIKE_STATUS = 0.95, 0.75
# Beside a second follow-up time, less suffices: relapse and death correlate by 0.5.
_LIKE_OTHER_STATUS = 0.4
# A column that is a fixed multiple of the time on this share of rows is a time too.
_SHARED_TIMES, _MAY_SHARE = 0.25, 0.3
# A flag is compared with having had the event by these quantiles of the event times.
_EARLY = (0.05, 0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 1.0)
# A group that should have had so many of an ending, and has none, is defined by it.
_EXPECTED = 20
# A time ends with follow-up if it passes that in none of so many subjects who would.
_WOULD_PASS, _MOST_TIMES = 14, 200
WITHIN_FOLLOW_UP = (
    "never exceeds the follow-up time, as the time of a later event would"
)


def check_outcomes(design: Design, ranges: Ranges, idle: set[str], plan: Plan) -> None:
    """Refuse the columns of ``.`` that are an outcome, unless they are `idle`."""
    terms = [t for t in design.terms if t.name in plan.by_dot]
    if len(design.rows) < ENOUGH_ROWS or not terms:
        return
    spread = ranges.spread
    terms = [t for t in terms if spread[t.columns.start] > 0 and t.name not in idle]
    for name, reason in _reasons(design, terms, ranges):
        if name not in plan.notes.refused:
            words = f"{quoted(name)} {reason}, so it seems to be no baseline covariate."
            refuse_column(plan, name, words)


def _reasons(
    design: Design, terms: list[Term], ranges: Ranges
) -> Iterator[tuple[str, str]]:
    outcome, n = design.outcome, len(design.rows)
    ends = np.quantile(outcome.stop[outcome.event], _EARLY, method="higher")
    early = [outcome.event & (outcome.stop <= end) for end in ends]
    spans = (
        [] if outcome.start is None else [outcome.start, outcome.stop - outcome.start]
    )
    found = correlations(design.matrix, [*early, outcome.stop, *spans])
    status, time = np.abs(found[: len(early)]), found[len(early)]
    if spans:  # With age as the time scale, age at entry follows the stop.
        time = np.maximum(np.where(found[-2] > time, 0, time), found[-1])
    # A flag for the first few events can be matched by chance.
    enough = np.sum(early, axis=1) >= min(10, outcome.event.sum())
    status *= enough[:, None]
    chance, others = 6 / np.sqrt(n + 9), []
    for term in terms:
        j, like = term.columns.start, status[:, term.columns.start]
        if levels := design.levels.get(term.name):
            like = enough * _by_levels(levels.codes, early)
        if like.max() > max(_LIKE_STATUS, chance, time[j]):
            by = (
                "" if like.argmax() == len(ends) - 1 else f" by {ends[like.argmax()]:g}"
            )
            yield term.name, f"nearly tells who had the event{by}"
        elif time[j] > _MAY_SHARE and not levels:
            unit = _shared_unit(design.column(j), outcome.stop)
            if unit or time[j] > _LIKE_TIME:
                others.append(unit and _sooner(design.column(j), unit * outcome.stop))
                yield term.name, "is nearly the follow-up time"
    for term in _may_be_times(design, terms, ranges):
        values = design.column(term.columns.start)
        if ends_with_follow_up(values, outcome, design.subjects):
            others.append(_sooner(values, outcome.stop))
            yield term.name, WITHIN_FOLLOW_UP
    yield from _other_statuses(design, terms, others, status[-1])
    yield from _without_an_ending(design, terms)
    for term in terms:
        if _OUTCOME.fullmatch(term.name):
            yield term.name, "has the name of an outcome"


def _sooner(values: Floats, stop: Floats) -> Bools:
    """Mark the events of another outcome. Those at time 0 are baseline facts."""
    return (values > 0) & (values < 0.9999 * stop)


def _may_be_times(design: Design, terms: list[Term], ranges: Ranges) -> list[Term]:
    """Find the columns whose range lies within that of the follow-up time."""
    low, high = np.quantile(design.outcome.stop, [0.05, 1.0])
    likely = (ranges.low >= 0) & (ranges.high > low) & (ranges.high <= 1.1 * high)
    found = [t for t in terms if likely[t.columns.start] and not t.categorical]
    return sorted(found, key=lambda t: -ranges.high[t.columns.start])[:_MOST_TIMES]


def ends_with_follow_up(values: Floats, outcome: Outcome, subjects: Subjects) -> bool:
    """Tell whether a column, gaps aside, is a time between each entry and exit."""
    values, stop = values[subjects.first], outcome.stop[subjects.last]
    known = ~np.isnan(values)
    if outcome.start is not None:  # On the scale of age, earlier ages are baseline.
        known &= values > outcome.start[subjects.first]
    expected = np.searchsorted(np.sort(stop), values[known]).sum() / len(stop)
    passed = np.sum(values[known] > stop[known])
    return bool(expected >= _WOULD_PASS and passed <= 0.03 * expected)


def correlations(matrix: Any, targets: list[Any]) -> Floats:
    """Correlate each target (a row of the result) with each column."""
    unit = np.empty((len(targets), matrix.shape[0]), np.float32)
    for own, target in zip(unit, targets, strict=True):
        own[:] = (target - np.mean(target)) / (
            float(target.max()) - target.min() or np.inf
        )
        own /= np.linalg.norm(own) or np.inf
    runs = [slice(None)] if sparse.issparse(matrix) else chunks(*matrix.shape)
    parts = (standardize(matrix[:, run])[0] for run in runs)
    products = [np.array([own.astype(float) @ x for own in unit]) for x in parts]
    return np.hstack(products) / np.sqrt(matrix.shape[0])


def _by_levels(codes: Ints, targets: list[Bools]) -> Floats:
    """Return each target's correlation with a factor, less what chance gives."""
    sizes, n = np.bincount(codes).clip(1), len(codes)
    within = [x.sum() - np.sum(np.bincount(codes, x) ** 2 / sizes) for x in targets]
    total = np.array([x.var() for x in targets])
    left = np.array(within) / max(n - len(sizes), 1) / np.where(total, total, np.nan)
    return np.sqrt(np.nan_to_num(1 - left).clip(0)) * (2 * len(sizes) < n)


def _shared_unit(values: Floats, stop: Floats) -> float:
    """Return the multiple of the time that a column often is; 0 if there is none."""
    pairs = np.unique((stop + 1j * values)[(stop > 0) & (values > 0)])
    ratios = np.sort(pairs.imag / pairs.real)
    if len(ratios) < ENOUGH_ROWS:
        return 0.0
    span = max(int(_SHARED_TIMES * len(ratios)), ENOUGH_ROWS // 3)
    equal = ratios[span:] - ratios[:-span] <= 1e-6 * ratios[span:]
    return float(ratios[equal.argmax()]) if equal.any() else 0.0


def _other_statuses(
    design: Design, terms: list[Term], sooner: list[Any], with_status: Floats
) -> Iterator[tuple[str, str]]:
    """Find the flags that go with other times, which mark where they end `sooner`."""
    if not sooner:
        return
    marks = [own for own in sooner if np.ndim(own)]
    like = np.abs([with_status, *(correlations(design.matrix, marks) if marks else ())])
    least = max(_LIKE_OTHER_STATUS, 3 / np.sqrt(len(design.rows) + 9))
    for term in terms:
        j = term.columns.start
        if like[:, j].max() > least and len(np.unique(design.column(j))) == 2:
            yield term.name, "looks like the status of another outcome"


def _without_an_ending(design: Design, terms: list[Term]) -> Iterator[tuple[str, str]]:
    """Find the groups in which nobody is ever censored, as a cause of death makes."""
    outcome, subjects = design.outcome, design.subjects
    censored = ~outcome.event & (subjects.successor < 0)
    # Where few are censored, they may all be the last to have entered.
    if censored.sum() < max(_EXPECTED, len(subjects) / 10):
        return
    first = dense(design.matrix[[int(censored.argmax())]])[0]
    # A column is constant among the censored if it sums as if all were like the first.
    alike = np.isclose(censored @ design.matrix, first * censored.sum(), 1e-12, 1e-12)
    expected = cache(partial(_expected, outcome, censored))
    for term in terms:
        if levels := design.levels.get(term.name):
            groups = levels.codes
        elif alike[j := term.columns.start]:
            groups = 1 * (design.column(j) != first[j])
        else:
            continue
        never = np.bincount(groups, censored) == 0
        if never.any() and (np.bincount(groups, expected())[never] > _EXPECTED).any():
            yield term.name, "has a value that only subjects with the event have"


def _expected(outcome: Outcome, ended: Bools) -> Floats:
    """Return each row's share of the Nelson-Aalen hazard of an ending."""
    times = np.sort(outcome.stop[ended])
    start = np.full(len(ended), -1.0) if outcome.start is None else outcome.start
    entered, left = (np.searchsorted(np.sort(x), times) for x in (start, outcome.stop))
    hazard = np.append(0.0, np.cumsum(1 / (entered - left)))
    after, before = (np.searchsorted(times, x, "right") for x in (outcome.stop, start))
    return hazard[after] - hazard[before]
