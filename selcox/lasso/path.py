"""Follow a batch of fits down the penalties together.

All fits share one working set of columns and fit 0's Hessian on it. An iteration is
then two matrix products and one pass of the loss, whatever the number of folds. The
shared Hessian only steers: each fit stops on its own exact gradient.
"""

from dataclasses import dataclass

import numpy as np

from selcox._util.arrays import Bools, Floats
from selcox.lasso.losses import HeldOut, Loss
from selcox.lasso.newton import solve_alone
from selcox.lasso.penalty import Groups
from selcox.lasso.products import gradients, predict
from selcox.lasso.quadratic import QuadraticModel

# Distance from the optimum, in standard errors, at which a fit on the path stops.
PATH_TOLERANCE = 1e-3
CLOSE_CALL_TOLERANCE = 2e-5
_EXACT_TOLERANCE = 1e-7
GRID_SIZE = 100
_MAX_SHARED_ITERATIONS = 25
# Up to this many columns, screening saves less than it costs.
_FEW_COLUMNS = 32
_LARGE_MATRIX = 1_000_000


@dataclass(frozen=True)
class Solution:
    """Fit 0 at one penalty, to full precision.

    Attributes
    ----------
    coefs, gradient : (p,) arrays
        The gradient is that of the loss alone.
    converged : bool
    """

    coefs: Floats
    gradient: Floats
    converged: bool


def solve_exactly(
    loss: Loss,
    matrix: Floats,
    groups: Groups,
    penalty: float | None,
    coefs: Floats,
) -> Solution:
    """Solve a batch of one from a warm start; no penalty means the null model."""
    coefs = coefs.copy()
    working = (groups.weights == 0) | (groups.norms(coefs) > 0)
    converged = True
    while True:
        subset, columns = groups.take(working)
        part = matrix[:, columns]
        if len(columns):
            coefs[columns], converged = solve_alone(
                loss,
                part,
                subset,
                penalty or 0.0,
                coefs[columns],
                _EXACT_TOLERANCE**2 * loss.noise,
            )
        gradient = loss.slopes((part @ coefs[columns])[:, None])[:, 0] @ matrix
        if penalty is None:
            return Solution(coefs, gradient, converged)
        missed = ~working & (groups.entry_penalties(gradient[None]) > penalty)
        if not missed.any():
            return Solution(coefs, gradient, converged)
        working |= missed


def penalty_grid(groups: Groups, null: Solution, n_rows: int) -> Floats:
    """Return the grid; it is empty if no penalty above zero selects anything."""
    largest = groups.entry_penalties(null.gradient[None]).max(initial=0.0)
    if largest * groups.l1_share < 1e-10:
        return np.empty(0)
    ratio = 1e-2 if len(null.coefs) > n_rows else 1e-4
    return largest * ratio ** np.linspace(0, 1, GRID_SIZE)


def extrapolation(before: float, now: float, penalty: float) -> float:
    """Return the multiple of the last move that leads to the next penalty.

    Between changes of support a path is nearly linear in the penalty.
    """
    return (penalty - now) / (now - before) if before < np.inf else 0.0


@dataclass(frozen=True)
class _Point:
    """Every fit at one penalty: (fits, p) coefficients and their exact gradient."""

    penalty: float
    coefs: Floats
    gradient: Floats
    entries: Floats


class Path:
    """The state of a batch of fits on their way down the penalties.

    Parameters
    ----------
    loss : Loss
    matrix : (n, p) array
        Column-major.
    groups : Groups
    start : (p,) array
        Coefficients of the null model.
    tolerance : float
        In standard errors.

    Attributes
    ----------
    converged : bool
        Whether every fit has converged at the current penalty.
    """

    def __init__(
        self,
        loss: Loss,
        matrix: Floats,
        groups: Groups,
        start: Floats,
        tolerance: float = PATH_TOLERANCE,
    ) -> None:
        self.converged = True
        self._loss, self._exact, self._groups = loss, matrix, groups
        # Single precision halves the products' time, and errs far below the tolerance.
        rough = matrix.size > _LARGE_MATRIX and tolerance >= PATH_TOLERANCE
        self._matrix: Floats = matrix.astype(np.float32, order="F") if rough else matrix
        self._tolerance = tolerance**2 * loss.noise
        self._predictor = np.empty_like(loss.shares)
        self._predictor[:] = (matrix @ start)[:, None]
        gradient = loss.slopes(self._predictor).T @ matrix
        coefs = np.tile(start, (len(gradient), 1))
        self._now = self._before = _Point(
            np.inf, coefs, gradient, groups.entry_penalties(gradient)
        )
        self._working = np.zeros(len(groups.weights), bool)
        self._wasted = np.inf

    def advance(self, penalty: float) -> Floats:
        """Move every fit to the next penalty, and return fit 0's coefficients."""
        self.converged = True
        now, before = self._now, self._before
        ahead = extrapolation(before.penalty, now.penalty, penalty)
        self._screen(now.entries + ahead * (now.entries - before.entries), penalty)
        self._before = now
        coefs, slope = self._on_working_set(now)
        last_coefs, last_slope = self._on_working_set(before)
        guess = coefs + ahead * (coefs - last_coefs)
        slope = slope + ahead * (slope - last_slope)
        while True:
            lead = self._iterate(penalty, guess, slope, coefs)
            entries = self._now.entries
            if entries.max(initial=0.0, where=~self._working) <= penalty:
                return lead
            self._screen(entries, penalty)
            guess, slope = self._on_working_set(self._now)
            coefs = guess

    def held_out(self) -> list[HeldOut]:
        """Return the held-out losses at the current penalty; call it once at most."""
        return self._loss.held_out(self._predictor)

    def _on_working_set(self, point: _Point) -> tuple[Floats, Floats]:
        if self._part is self._matrix:
            return point.coefs, point.gradient
        return point.coefs.take(self._columns, 1), point.gradient.take(self._columns, 1)

    def _screen(self, entries: Floats, penalty: float) -> None:
        """Renew the working set if it lacks a group, and the Hessian if it is stale."""
        outsider = entries.max(initial=0.0, where=~self._working)
        if outsider > 0.98 * penalty or self._now.penalty == np.inf:
            needed = (entries > 0.98 * penalty) | (self._groups.weights == 0)
            for point in (self._now, self._before):
                needed |= self._groups.norms(point.coefs).any(axis=0)
            self._set_working(self._with_reserve(needed, entries))
        elif self._wasted < 3 + len(self._columns) / len(self._now.coefs):
            return  # a new Hessian would cost more than the old one has wasted
        hessian = self._loss.hessian(self._part, self._predictor[:, 0].copy())
        self._model = QuadraticModel(hessian[None], self._subset)
        self._wasted = 0

    def _with_reserve(self, needed: Bools, entries: Floats) -> Bools:
        """Add the next groups in line, so that the set lasts for several penalties."""
        count = int(1.3 * needed.sum()) + 10
        # Beyond a third of a large matrix, a copy of the columns costs too much memory.
        large = self._matrix.size > _LARGE_MATRIX and 3 * count > len(needed)
        if large or len(needed) <= max(count, _FEW_COLUMNS):
            return np.ones_like(needed)
        priority = np.where(needed, np.inf, entries)
        return priority >= np.partition(priority, -count)[-count]

    def _set_working(self, working: Bools) -> None:
        self._working = working
        self._subset, self._columns = self._groups.take(working)
        self._part = self._matrix  # frees the old copy before the new one is made
        if not working.all():
            self._part = self._matrix.T[self._columns].T

    def _iterate(
        self, penalty: float, guess: Floats, slope: Floats, fallback: Floats
    ) -> Floats:
        """Solve on the working set, then update the gradient of every column."""
        tolerance = self._tolerance
        coefs, _ = self._step(guess, slope, penalty)
        limit: Floats | float = np.inf
        settled: list[int] = []
        for iteration in range(len(coefs) + _MAX_SHARED_ITERATIONS + 1):
            predict(self._part, coefs, self._predictor)
            slopes = self._loss.slopes(self._predictor)
            slope = gradients(self._part, slopes)
            proposal, lengths = self._step(coefs, slope, penalty)
            if settled:
                proposal[settled], lengths[settled] = coefs[settled], 0.0
            if lengths.max() <= tolerance:
                break
            # A fit whose steps do not shrink, or are NaN, needs its own Hessian.
            for fit in (~(lengths < limit)).nonzero()[0].tolist():
                proposal[fit] = self._solve_alone(fit, penalty, fallback[fit])
                settled.append(fit)
            patient = iteration < _MAX_SHARED_ITERATIONS
            coefs, limit = proposal, 0.8 * patient * lengths + tolerance
            self._wasted += iteration > 0
        lead = np.zeros(self._matrix.shape[1])
        lead[self._columns] = proposal[0]
        if self._part is not self._matrix:
            slope = gradients(self._matrix, slopes)
            coefs, compact = np.zeros_like(slope), coefs
            coefs[:, self._columns] = compact
        self._now = _Point(penalty, coefs, slope, self._groups.entry_penalties(slope))
        return lead

    def _step(
        self, coefs: Floats, slope: Floats, penalty: float
    ) -> tuple[Floats, Floats]:
        coefs = coefs.copy()
        # A long step is followed by another, so it need not be exact.
        lengths = self._model.descend(
            coefs, slope.copy(), penalty, 0.03 * self._tolerance, relative=3e-4
        )
        return coefs, lengths

    def _solve_alone(self, fit: int, penalty: float, start: Floats) -> Floats:
        part = self._exact
        coefs, converged = solve_alone(
            self._loss.alone(fit),
            part if self._working.all() else part.T[self._columns].T,
            self._subset,
            penalty,
            start,
            self._tolerance,
        )
        self.converged &= converged
        self._wasted = np.inf
        return coefs
