"""Covariates that tell when follow-up ends, and baseline ones that ``.`` lacks."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from selcox._util.arrays import Floats, Ints, dense
from selcox._util.labels import blank, quoted
from selcox._util.notes import detail
from selcox._util.text import spelled
from selcox.data.column import Column
from selcox.design.advice import refuse_column
from selcox.design.design import Design, constant_within
from selcox.design.plan import Plan
from selcox.design.response import Variable
from selcox.errors import SelcoxError
from selcox.formula.expr.evaluate import variables
from selcox.formula.expr.foreign import same_values
from selcox.formula.expr.syntax import Node

_ENOUGH_ROWS = 30
# The search for two dates uses at most so many rows and columns, and tries few pairs.
_MOST_ROWS, _MOST_COLUMNS, _MOST_PAIRS = 2_000, 300, 10
_SCREEN = 0.3
# A difference must follow the time closely, or less so if the columns move together.
_LIKE_TIME, _TOGETHER, _LIKE_TIME_IF_TOGETHER = 0.9, 0.8, 0.5
_IN_ORDER = 0.95
# An association with the exposure, in standard errors, that is no chance.
_ASSOCIATED = 3


def _subtracted(tree: Node) -> Iterator[str]:
    """Yield the variables that a time counts from, as in ``exit - entry``."""
    for place, child in enumerate(tree[2:]):
        if tree[0] == "fold" and place and tree[1][place - 1] == "-":
            yield from variables(child)
        else:
            yield from _subtracted(child)


def _response_variables(plan: Plan) -> tuple[set[str], set[str]]:
    """Return the variables of the end of follow-up, and of a subtracted origin."""
    trees = {role: part.tree for role, part in plan.response.items() if part.tree}
    start = set(variables(trees.pop("start"))) if "start" in trees else set()
    origin = set(_subtracted(trees["stop"])) if "stop" in trees else set()
    ends = [*trees.values(), *(part.tree for part in plan.competing if part.tree)]
    end = {name for tree in ends for name in variables(tree)}
    return end - start - origin, set() if "start" in plan.response else origin


def _first_event_at_risk(design: Design) -> Ints:
    """Return for each row the first event for which it is at risk, or else itself."""
    outcome, n = design.outcome, len(design.rows)
    start = np.full(n, -1.0) if outcome.start is None else outcome.start
    ranks = np.unique([start, outcome.stop], return_inverse=True)[1].reshape(2, n)
    start, stop = (
        ranks if design.strata is None else ranks + 2 * n * design.strata.codes
    )
    events = np.flatnonzero(outcome.event)
    events = events[np.argsort(stop[events])]
    first = events[
        np.searchsorted(stop[events], start, "right").clip(max=len(events) - 1)
    ]
    return np.where((start < stop[first]) & (stop[first] <= stop), first, np.arange(n))


def check_end_in_terms(design: Design, plan: Plan, rows: Ints) -> None:
    """Refuse a term that knows a row's own end, while the row is still at risk."""
    end, _ = _response_variables(plan)
    names = [
        f for t in design.terms if not end.isdisjoint(t.variables) for f in t.factors
    ]
    for part in (*map(plan.factor, dict.fromkeys(names)), *plan.strata, *plan.offset):
        used = sorted(end.intersection(variables(part.tree))) if part.tree else []
        if used and _looks_ahead(part, used, design, plan, rows):
            plan.notes.refuse(
                f"{blank(part.name)} uses {quoted(used[0])}, which is not known until "
                "the row's follow-up ends, so the outcome explains itself.",
                advice="Remove it. For an exposure effect that changes with time, use "
                "periods= of triple_cox, or split the rows at every event time.",
            )


def _looks_ahead(
    part: Variable, used: list[str], design: Design, plan: Plan, rows: Ints
) -> bool:
    """Tell whether a variable would differ, had each row ended at its first event.

    It would not in ``x:log(stop)`` on rows that are split at every event time.
    """
    # Strata that are made from the end would hide the events before it.
    pooled = any(part is stratum for stratum in plan.strata)
    source = np.arange(plan.table.n)
    source[rows] = rows[
        _first_event_at_risk(replace(design, strata=None) if pooled else design)
    ]
    earlier = {name: plan.evaluator.variable(name).take(source) for name in used}
    try:
        again, _ = plan.evaluator.replacing(earlier).column(part.tree or (), part.name)
    except SelcoxError:
        return True
    return not same_values(again.take(rows), part.column.take(rows))


def check_date_pairs(design: Design, plan: Plan, spread: Floats) -> None:
    """Refuse two columns, such as dates held as numbers, that differ by the time."""
    outcome, n = design.outcome, len(design.rows)
    if not plan.by_dot or n < _ENOUGH_ROWS:
        return
    time = outcome.stop if outcome.start is None else outcome.stop - outcome.start
    widest = np.argsort(-spread)[:_MOST_COLUMNS]
    columns = widest[spread[widest] > 1]
    if len(columns) < 2:
        return
    rows = np.arange(0, n, n // _MOST_ROWS + 1)
    sample = dense(design.matrix[np.ix_(rows, columns)])
    means, cov = sample.mean(axis=0), np.cov(sample.T, time[rows])
    variance, with_time = np.diag(cov)[:-1], cov[-1, :-1] / np.sqrt(cov[-1, -1])
    # Each difference's correlation with the time, which must beat its parts' own.
    likeness = (with_time[:, None] - with_time) / np.sqrt(
        variance[:, None] + variance - 2 * cov[:-1, :-1]
    )
    alone = np.abs(with_time) / np.sqrt(variance)
    least = np.maximum(np.maximum(alone[:, None], alone), _SCREEN)
    later, earlier = np.nonzero((likeness > least) & (means[:, None] > means))
    for at in np.argsort(-likeness[later, earlier])[:_MOST_PAIRS]:
        a, b = later[at], earlier[at]
        end, begin = (design.column_names[j] for j in columns[[a, b]])
        gap = sample[:, a] - sample[:, b]
        if end not in plan.by_dot - plan.notes.refused or (gap >= 0).mean() < _IN_ORDER:
            continue
        together = cov[a, b] > _TOGETHER * np.sqrt(variance[a] * variance[b])
        needed = _LIKE_TIME_IF_TOGETHER if together else _LIKE_TIME
        found = np.corrcoef(pd.Series(gap).rank(), pd.Series(time[rows]).rank())[0, 1]
        if found > max(needed, 6 / np.sqrt(len(rows) + 9)):
            words = (
                f"{quoted(end)} minus {quoted(begin)} follows the follow-up time, as "
                f"two dates or ages would, so {quoted(end)} seems to be no baseline "
                "covariate."
            )
            refuse_column(plan, end, words)


def check_passed_over(design: Design, plan: Plan, rows: Ints) -> None:
    """Say that ``.`` lacks a baseline variable, as the response uses it."""
    if plan.mentioned is None:
        return
    for name in sorted(_response_variables(plan)[1] - plan.mentioned - plan.exposure):
        column = plan.evaluator.variable(name).take(rows)
        if column.kind == "date" or constant_within(column, design.strata):
            continue
        words = (
            f"{quoted(name)} is not among the covariates: '.' leaves out what the "
            "response uses."
        )
        advice = (
            f"If it is a baseline covariate, add '+ {spelled(name)}'; if not, "
            f"'- {spelled(name)}' confirms that."
        )
        if _goes_with_exposure(column, design):
            plan.notes.refuse(words, advice, name)
        else:
            plan.notes.extend([detail("passed_over", words, advice)])


def _goes_with_exposure(column: Column, design: Design) -> bool:
    exposure = dense(design.matrix[:, : design.n_exposure_columns])
    if column.values.ndim > 1 or not exposure.size:
        return False
    correlations = np.corrcoef(column.values, exposure.T)[0, 1:]
    return bool((np.abs(correlations) * np.sqrt(len(exposure)) > _ASSOCIATED).any())
