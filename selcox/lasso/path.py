"""Follow a batch of fits down the penalties together.

All fits share one working set of columns and fit 0's Hessian on it. An iteration is
then two matrix products and one pass of the loss, whatever the number of folds. The
shared Hessian only steers: each fit stops on its own exact gradient.
"""

from dataclasses import dataclass

import numpy as np

from selcox._arrays import Bools, Floats
from selcox.lasso.losses import HeldOut, Loss
from selcox.lasso.newton import solve_alone
from selcox.lasso.penalty import Groups, QuadraticModel

# Distance from the optimum, in standard errors, at which a fit on the path stops.
PATH_TOLERANCE = 3e-3
_EXACT_TOLERANCE = 1e-7
_GRID_SIZE = 100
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
    entries = groups.entry_penalties(null.gradient[None])[groups.weights > 0]
    largest = entries.max(initial=0.0)
    if largest * groups.l1_share < 1e-10:
        return np.empty(0)
    ratio = 1e-2 if len(null.coefs) > n_rows else 1e-4
    return largest * ratio ** np.linspace(0, 1, _GRID_SIZE)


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
        Whether every fit has converged at every penalty so far.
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
        self._loss, self._matrix, self._groups = loss, matrix, groups
        self._tolerance = tolerance**2 * loss.noise
        self._coefs = np.tile(start, (loss.shares.shape[1], 1))
        self._predictor = np.empty_like(loss.shares)
        self._predictor[:] = (matrix @ start)[:, None]
        self._gradient = loss.slopes(self._predictor).T @ matrix
        self._before = self._coefs, self._gradient
        self._penalties = 0
        self._working = np.zeros(len(groups.weights), bool)
        self._wasted = np.inf

    def advance(self, penalty: float) -> Floats:
        """Move every fit to the next penalty, and return fit 0's coefficients."""
        coefs, gradient = self._coefs, self._gradient
        drift = gradient - self._before[1]
        self._screen(self._groups.entry_penalties(gradient + drift), penalty)
        columns = self._columns
        # The shared Hessian will misjudge this step much as it did the last one.
        last_step = coefs[:, columns] - self._before[0][:, columns]
        bias = drift[:, columns] - last_step @ self._model.hessian
        self._before = coefs, gradient
        slope = gradient[:, columns] + bias
        while True:
            lead = self._iterate(penalty, slope)
            if len(self._columns) == len(lead):
                break
            entries = self._groups.entry_penalties(self._gradient)
            if not (entries[~self._working] > penalty).any():
                break
            self._screen(entries, penalty)
            slope = self._gradient[:, self._columns]
        if not self._penalties:  # the first move left the null model, not the path
            self._before = self._coefs, self._gradient
        self._penalties += 1
        return lead

    def held_out(self) -> list[HeldOut]:
        """Return the held-out losses at the current penalty; call it once at most."""
        return self._loss.held_out(self._predictor)

    def _screen(self, entries: Floats, penalty: float) -> None:
        """Renew the working set if it lacks a group, and the Hessian if it is stale."""
        likely = entries > 0.98 * penalty
        if (likely & ~self._working).any() or not self._working.any():
            likely |= self._groups.norms(self._coefs).any(axis=0)
            self._set_working(self._with_reserve(likely, entries))
        elif self._wasted < 1 + len(self._columns) / len(self._coefs):
            return  # a new Hessian would cost more than the old one has wasted
        hessian = self._loss.hessian(self._part, self._predictor[:, 0].copy())
        self._model = QuadraticModel(hessian, self._subset)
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

    def _iterate(self, penalty: float, slope: Floats) -> Floats:
        """Solve on the working set, then update the gradient of every column."""
        start = self._coefs[:, self._columns]
        minimize, tolerance = self._model.minimize, self._tolerance
        coefs, _, _ = minimize(start, slope, penalty, tolerance)
        previous = np.full(len(coefs), np.inf)
        settled = np.zeros(len(coefs), bool)
        for iteration in range(_MAX_SHARED_ITERATIONS + 2):
            np.matmul(self._part, coefs.T, out=self._predictor)
            slopes = self._loss.slopes(self._predictor).T
            slope = slopes @ self._part
            proposal, lengths, _ = minimize(coefs, slope, penalty, tolerance)
            proposal[settled] = coefs[settled]
            moving = ~(settled | (lengths <= tolerance))
            if not moving.any():
                break
            stuck = moving & ~(lengths < 0.8 * previous)
            if iteration >= _MAX_SHARED_ITERATIONS:
                stuck = moving
                proposal[~moving], settled[:] = coefs[~moving], True
            for fit in np.flatnonzero(stuck):
                proposal[fit] = self._solve_alone(fit, penalty, start[fit])
                settled[fit] = True
            coefs, previous = proposal, np.maximum(lengths, tolerance)
            self._wasted += iteration > 0
        self._coefs = np.zeros_like(self._coefs)
        self._coefs[:, self._columns] = coefs
        self._gradient = slope if self._part is self._matrix else slopes @ self._matrix
        lead = np.zeros(self._matrix.shape[1])
        lead[self._columns] = proposal[0]
        return lead

    def _solve_alone(self, fit: int, penalty: float, start: Floats) -> Floats:
        coefs, converged = solve_alone(
            self._loss.alone(fit),
            self._part,
            self._subset,
            penalty,
            start,
            self._tolerance,
        )
        self.converged &= converged
        self._wasted = np.inf
        return coefs
