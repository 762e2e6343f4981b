"""Trace a lasso's path and cross-validation curve, and choose a penalty on them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from selcox._util.arrays import Floats, Ints
from selcox._util.matrix import Matrix
from selcox.lasso.gram import GramPath
from selcox.lasso.in_turn import PathInTurn
from selcox.lasso.losses import HeldOut, LinearLoss, Loss
from selcox.lasso.newton import Solution, solve_alone
from selcox.lasso.path import Path, penalty_grid
from selcox.lasso.penalty import Groups
from selcox.lasso.wide import WidePath

# Distance from the optimum, in standard errors, at which a fit on the path stops.
PATH_TOLERANCE = 1e-3
_CLOSE_CALL_TOLERANCE = 2e-5
# The path stops _LONG_WAIT penalties after the lowest loss so far, or from _SHORT_WAIT
# on if the curve is rising and has risen by so many standard errors: of the loss, or
# of its fold-by-fold change.
_SHORT_WAIT, _LONG_WAIT = 7, 25
_RISE, _PAIRED_RISE = 0.5, 1.5
# The summed held-out deviance is rarely off by more than this many tolerances, plus
# so many tolerances times its change since the last penalty.
_CURVE_ERROR, _CHANGE_ERROR = 25, 5
# Once fits fail to converge, those at smaller penalties fail too, and slowly.
_MAX_FAILURES = 2


@dataclass(frozen=True)
class Trace:
    """A lasso's path, over the first k penalties of its grid.

    Attributes
    ----------
    grid : (100,) array
        Empty if nothing can be selected.
    null : Solution
        The fit of the unpenalized columns alone.
    columns : (a,) int array
        The columns that are ever non-zero.
    coefs : (k, a) array
    cv_mean, cv_se : (k,) arrays
        Empty without cross-validation.
    cv_error : (k,) array
        How far the solver's tolerance may have moved `cv_mean`.
    converged : bool
    """

    grid: Floats
    null: Solution
    columns: Ints
    coefs: Floats
    cv_mean: Floats
    cv_se: Floats
    cv_error: Floats
    converged: bool

    def choose(self, rule: str) -> int:
        """Return the position in the grid of the rule ``"min"`` or ``"1se"``."""
        best = int(np.argmin(self.cv_mean))
        if rule == "min":
            return best
        return self._first_within(self.cv_mean[best] + self.cv_se[best])

    def in_doubt(self, rule: str) -> Ints:
        """Return the positions where an exact curve might change a rule's choice."""
        low, high = self.cv_mean - self.cv_error, self.cv_mean + self.cv_error
        doubtful = low <= high.min()  # the rivals for the minimum
        if rule == "min":
            return np.flatnonzero(doubtful & (doubtful.sum() > 1))
        strict = (low + self.cv_se)[doubtful].min()
        lenient = (high + self.cv_se)[doubtful].max()
        first = np.argmax(low <= lenient)
        last = np.argmax(high <= max(strict, high.min()))
        doubtful[first : last + 1] = True
        return np.flatnonzero(doubtful & (first < last))

    def _first_within(self, limit: float) -> int:
        return int(np.argmax(self.cv_mean <= limit))

    def warm_start(self, penalty: float) -> Floats:
        """Return all coefficients at the last traced penalty not below `penalty`."""
        coefs = self.null.coefs.copy()
        above = np.count_nonzero(self.grid[: len(self.coefs)] >= penalty)
        if above:
            coefs[self.columns] = self.coefs[above - 1]
        return coefs


def trace_path(
    loss: Loss,
    matrix: Matrix,
    groups: Groups,
    *,
    down_to: float = 0.0,
    early_stop: bool = True,
    tolerance: float = PATH_TOLERANCE,
    tick: Callable[[], None] = lambda: None,
) -> Trace:
    """Follow the grid until it passes `down_to` or the loss's minimum is behind.

    The loss's folds, if any, give the curve. `tick` is called at each penalty.
    """
    n, p = matrix.shape
    null = solve_alone(loss, matrix, groups, None, np.zeros(p))
    grid = penalty_grid(groups, null.gradient, n)
    path = _open_path(loss, matrix, groups, null.coefs, tolerance, grid)
    supports: list[Ints] = []
    values: list[Floats] = []
    curve, failures = _Curve(), 0
    for penalty in grid[grid >= down_to]:
        tick()
        coefs = path.advance(penalty)
        if not supports:  # exactly null, whatever the tolerance
            coefs = null.coefs
        supports.append(coefs.nonzero()[0])
        values.append(coefs[supports[-1]])
        failures += not path.converged
        if len(loss.folds):
            curve.add(path.held_out())
            if early_stop and curve.minimum_is_behind():
                break
        if failures == _MAX_FAILURES:
            break
    columns = np.unique(np.concatenate([np.empty(0, np.int64), *supports]))
    dense = np.zeros((len(supports), len(columns)))
    for row, support, value in zip(dense, supports, values, strict=True):
        row[np.searchsorted(columns, support)] = value
    mean = np.array(curve.mean)
    error = _CHANGE_ERROR * np.abs(np.diff(mean, prepend=mean[:1]))
    error += _CURVE_ERROR * loss.noise * n / curve.weight
    return Trace(
        grid,
        null,
        columns,
        dense,
        cv_mean=mean,
        cv_se=np.array(curve.se),
        cv_error=tolerance * error,
        converged=null.converged and not failures,
    )


def settle(
    trace: Trace,
    rule: str,
    loss: Loss,
    matrix: Matrix,
    groups: Groups,
    tick: Callable[[], None] = lambda: None,
) -> Trace:
    """Solve again, more exactly, at the positions in doubt; there must be some."""
    mean, se = trace.cv_mean.copy(), trace.cv_se.copy()
    doubtful = trace.in_doubt(rule)
    for run in np.split(doubtful, np.flatnonzero(np.diff(doubtful) > 1) + 1):
        start = trace.warm_start(trace.grid[run[0]])
        path = _open_path(
            loss, matrix, groups, start, _CLOSE_CALL_TOLERANCE, trace.grid[run]
        )
        for position in run:
            tick()
            path.advance(trace.grid[position])
            if path.converged:
                mean[position], se[position] = _mean_and_se(path.held_out())
        del path  # or two batches would be in memory at once
    return replace(trace, cv_mean=mean, cv_se=se)


def _open_path(
    loss: Loss,
    matrix: Matrix,
    groups: Groups,
    start: Floats,
    tolerance: float,
    penalties: Floats,
) -> Path | GramPath | WidePath | PathInTurn:
    """Return the fastest solver that can take the problem through those penalties."""
    if PathInTurn.needed(loss):
        return PathInTurn(loss, matrix, groups, start, tolerance, penalties)
    if (
        isinstance(loss, LinearLoss)
        and isinstance(matrix, np.ndarray)
        and not loss.by_rows
    ):
        for solver in GramPath, WidePath:
            if solver.suits(loss, matrix, groups):
                return solver(loss, matrix, groups, start, tolerance)
    return Path(loss, matrix, groups, start, tolerance)


class _Curve:
    """The cross-validation curve as it grows, averaged over the repeats."""

    def __init__(self) -> None:
        self.mean: list[float] = []
        self.se: list[float] = []
        self.weight = np.inf  # of the held-out rows or events
        self._best = 0
        self._at_best: list[HeldOut] = []
        self._latest: list[HeldOut] = []

    def add(self, held_out: list[HeldOut]) -> None:
        mean, se = _mean_and_se(held_out)
        self.mean.append(mean)
        self.se.append(se)
        self._latest = held_out
        if not self._at_best:
            self.weight = held_out[0][1].sum()
        if not self._at_best or mean < self.mean[self._best]:
            self._best, self._at_best = len(self.mean) - 1, held_out

    def minimum_is_behind(self) -> bool:
        behind = len(self.mean) - 1 - self._best
        if behind >= _LONG_WAIT:
            return True
        if behind < _SHORT_WAIT or self.mean[-1] <= self.mean[-2]:
            return False
        if self.mean[-1] - self.mean[self._best] > _RISE * self.se[self._best]:
            return True
        # With many rows the curve barely rises, but it does so in every fold.
        rise, se = _mean_and_se(
            [
                (now - then, weights)
                for (now, weights), (then, _) in zip(
                    self._latest, self._at_best, strict=True
                )
            ]
        )
        return rise > _PAIRED_RISE * se


def _mean_and_se(held_out: list[HeldOut]) -> tuple[float, float]:
    mean = se = 0.0
    for losses, weights in held_out:
        total = weights.sum()
        centre = weights @ losses / total
        mean += centre
        se += (weights @ (losses - centre) ** 2 / total / (len(losses) - 1)) ** 0.5
    return mean / len(held_out), se / len(held_out)
