"""Follow a batch of fits down the penalties together.

All fits share one working set of columns and fit 0's Hessian on it. An iteration is
then two matrix products and one pass of the loss, whatever the number of folds. The
shared Hessian only steers: each fit stops on its own exact gradient.

With a sparse matrix, one fold can hold most of the rows of a rare code. So each fit
scales the shared Hessian to match the diagonal of its own. With up to four strata, a
Cox lasso's Hessian also cuts follow-up into 12 periods, whose events share one risk-set
mean.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from selcox._util.arrays import Bools, Floats
from selcox._util.matrix import Matrix, Sparse, in_single_precision, take_columns
from selcox.lasso.batch_losses import open_batch
from selcox.lasso.losses import HeldOut, Loss
from selcox.lasso.newton import solve_alone
from selcox.lasso.penalty import Groups
from selcox.lasso.products import gradients, predict
from selcox.lasso.shared_descent import SharedModel

GRID_SIZE = 100
_MAX_SHARED_ITERATIONS = 25
# Up to this many columns, screening saves less than it costs.
_FEW_COLUMNS = 64
# Single precision serves from this tolerance up, if no weight is far from 1.
_SINGLE_TOLERANCE, _SINGLE_WEIGHTS = 5e-4, 1e8
# Limits on the estimated length of a step, as a share of the one before.
_FASTEST_RATE, _SLOWEST_RATE = 0.1, 0.8


def penalty_grid(groups: Groups, null_gradient: Floats, n_rows: int) -> Floats:
    """Return the grid; it is empty if no penalty above zero selects anything."""
    largest = groups.entry_penalties(null_gradient[None]).max(initial=0.0)
    if largest * groups.l1_share < 1e-10:
        return np.empty(0)
    ratio = 1e-2 if len(null_gradient) > n_rows else 1e-4
    return largest * ratio ** np.linspace(0, 1, GRID_SIZE)


def extrapolate(penalties: Sequence[float], values: Sequence[Any], to: float) -> Floats:
    """Return the polynomial through the values at up to three penalties, at another.

    Between changes of support a path is smooth in the penalty.
    """
    guess = values[-1].copy()
    for i, at in enumerate(penalties[:-1]):
        weight = 1.0
        for other in penalties:
            if other != at:
                weight *= (to - other) / (at - other)
        guess += float(weight) * (values[i] - values[-1])
    return guess


class Path:
    """The state of a batch of fits on their way down the penalties.

    A *point* is a (2, columns, width) array: the coefficients of every fit, and the
    exact gradient there.

    Parameters
    ----------
    loss : Loss
    matrix : (n, p) Matrix
    groups : Groups
    start : (p,) array
        Coefficients from which all fits start.
    tolerance : float
        In standard errors, or as a share of a longer move between two penalties.

    Attributes
    ----------
    converged : bool
        Whether every fit has converged at the current penalty.
    """

    def __init__(
        self,
        loss: Loss,
        matrix: Matrix,
        groups: Groups,
        start: Floats,
        tolerance: float,
    ) -> None:
        self.converged = True
        self._loss, self._exact, self._groups = loss, matrix, groups
        self._tolerance, self._noise = tolerance, float(loss.noise)
        moderate = np.abs(np.log(loss.weights)).max() < np.log(_SINGLE_WEIGHTS)
        self._begin(start, single=moderate and tolerance >= _SINGLE_TOLERANCE)

    def _begin(self, start: Floats, single: bool) -> None:
        loss, dtype = self._loss, np.float32 if single else np.float64
        self._matrix = in_single_precision(self._exact) if single else self._exact
        self._batch = open_batch(loss, dtype)
        point = np.zeros((2, len(start), loss.width), dtype)
        point[0, :, : loss.fits] = start[:, None]
        with np.errstate(all="ignore"):
            predict(self._matrix, point[0], self._batch.predictor)
            point[1] = gradients(self._matrix, self._batch.evaluate())
        self._points, self._penalties = [point], list[float]()
        self._entries = [self._groups.entry_penalties(point[1].T)]
        self._working = np.zeros(len(self._groups.weights), bool)
        self._whole, self._wasted, self._remainder = False, np.inf, 1.0
        self._lead = start
        self._model: Any = None
        self._squares: Any = None
        if not self._batch.in_range:
            self._begin(start, single=False)

    def advance(self, penalty: float) -> Floats:
        """Move every fit to the next penalty, and return fit 0's coefficients."""
        self.converged, penalty, start = True, float(penalty), self._lead
        with np.errstate(all="ignore"):  # a diverging fit falls back
            point, entries = self._solve(penalty)
        if not self._batch.in_range:
            self._begin(start, single=False)
            return self.advance(penalty)
        self._penalties = [*self._penalties[-2:], penalty]
        known = len(self._penalties)
        self._points = [*self._points, point][-known:]
        self._entries = [*self._entries, entries][-min(known, 2) :]
        return self._lead

    def held_out(self) -> list[HeldOut]:
        """Return the held-out losses at the current penalty; call it once at most."""
        loss = self._loss
        if loss.by_rows:
            return self._batch.held_out(np.zeros(loss.width))
        # The last step was not evaluated, so its effect is added to first order. A
        # fold's loss is that of all rows less the fit's own. The gradient of the
        # former is fit 0's, carried to this fit by the Hessian.
        (coefs, slope), proposal, change = self._last_step
        step = proposal - coefs
        whole = slope[:, 0] @ step + np.einsum("jk,jk->k", change, coefs - coefs[:, :1])
        own = np.einsum("jk,jk->k", slope, step)
        return self._batch.held_out(2 * (loss.totals[0] * whole - loss.totals * own))

    def _solve(self, penalty: float) -> tuple[Floats, Floats]:
        """Return the point at a penalty, and the groups' entry penalties there."""
        entries = self._entries[-1]
        if not self._whole:
            likely = extrapolate(self._penalties[-2:], self._entries, penalty)
            self._screen(likely, penalty, self._points)
        points = [self._on_working_set(point) for point in self._points]
        guess = extrapolate(self._penalties, points, penalty)
        move = guess[:, :, 0] - points[-1][:, :, 0]
        tolerance = self._tolerance**2 * max(self._noise, float(move[0] @ move[1]))
        while True:
            coefs, slope, slopes = self._iterate(
                penalty, guess, points[-1][0], tolerance
            )
            if self._whole:
                return np.array([coefs, slope]), entries
            point = np.zeros_like(self._points[-1])
            point[0, self._columns], point[1] = coefs, gradients(self._matrix, slopes)
            entries = self._groups.entry_penalties(point[1].T)
            if not self._screen(entries, 1.01 * penalty, [*self._points, point]):
                return point, entries
            points = [self._on_working_set(point)]
            guess = points[0]

    def _on_working_set(self, point: Floats) -> Floats:
        return point if self._whole else point.take(self._columns, axis=1)

    def _screen(self, entries: Floats, penalty: float, points: list[Floats]) -> bool:
        """Renew the working set if it lacks a group, and return whether it did."""
        needed = entries > 0.98 * penalty
        if self._working.any() and not (needed & ~self._working).any():
            return False
        needed |= self._groups.weights == 0
        sizes = sum(np.abs(point[0]) for point in points) @ np.ones(self._loss.width)
        needed |= self._groups.norms(sizes) > 0
        self._working = self._with_reserve(needed, entries)
        self._subset, self._columns = self._groups.take(self._working)
        self._whole, self._wasted = bool(self._working.all()), np.inf
        self._part = self._matrix  # frees the old copy before the new one is made
        if not self._whole:
            self._part = take_columns(self._matrix, self._columns)
        return True

    def _with_reserve(self, needed: Bools, entries: Floats) -> Bools:
        """Add the next groups in line, so that the set lasts for several penalties."""
        (n, p), dense = self._matrix.shape, isinstance(self._matrix, np.ndarray)
        # A sparse column in reserve adds little to an iteration.
        count = int(1.3 * needed.sum() + 10 if dense else 1.6 * needed.sum() + 40)
        # With many dense rows, a copy of most columns costs more than it saves.
        tall = dense and n > 100 * p and 3 * count > p
        if tall or len(needed) <= max(count, _FEW_COLUMNS):
            return np.ones_like(needed)
        priority = np.where(needed, np.inf, entries)
        return priority >= np.partition(priority, -count)[-count]

    def _renew_hessian(self, coefs: Floats) -> None:
        """Take fit 0's Hessian, once the old one has wasted what a new one costs."""
        if self._wasted < 6 + len(coefs) / 12:
            return
        self._model = self._squares = None  # memory peaks here
        if isinstance(self._part, Sparse):
            self._squares = self._part.squared()
            self._diagonal = self._diagonals()[:, :1]
        self._batch.release()
        hessian = self._loss.hessian(self._part, self._part @ coefs[:, 0])
        hessian = hessian.astype(coefs.dtype, copy=False)
        self._model = SharedModel(hessian, self._subset, self._loss.width)
        self._wasted = 0

    def _diagonals(self) -> Floats:
        """Return about the diagonal of each fit's Hessian at the last evaluation."""
        return gradients(self._squares, self._batch.curvatures()) + 1e-20

    def _iterate(
        self, penalty: float, guess: Floats, fallback: Floats, tolerance: float
    ) -> tuple[Floats, Floats, Floats]:
        """Solve on the working set; return the last coefficients, gradient, slopes.

        The tolerance and all lengths are squares. `_remainder` is the distance that a
        step leaves to the optimum, as a multiple of its own length.
        """
        self._renew_hessian(fallback)
        batch, descend = self._batch, self._model.descend
        coefs = descend(guess[0], guess[1], penalty, 0.3 * tolerance)[0]
        limit: Floats | float = np.inf
        settled: list[int] = []
        longest = np.inf
        for iteration in range(self._loss.fits + _MAX_SHARED_ITERATIONS + 1):
            predict(self._part, coefs, batch.predictor)
            slopes = batch.evaluate()
            slope = gradients(self._part, slopes)
            if self._squares is not None and iteration != 1:
                # A fold can hold most of the rows of a rare code.
                self._model.rescale(self._diagonals() / self._diagonal)
            negligible = 0.1 * tolerance / max(self._remainder, 1.0) ** 2
            proposal, change, lengths = descend(coefs, slope, penalty, negligible)
            if settled:
                proposal[:, settled] = coefs[:, settled]
                change[:, settled] = lengths[settled] = 0.0
            before, longest = longest, float(lengths.max())
            if before < np.inf and not self._loss.by_rows:
                # The steps still to come form a geometric series.
                rate = min(_SLOWEST_RATE, max(_FASTEST_RATE, (longest / before) ** 0.5))
                self._remainder = rate / (1 - rate)
            if longest * self._remainder**2 <= tolerance:
                break
            # A fit whose steps do not shrink, or are NaN, needs its own Hessian.
            for fit in (~(lengths < limit)).nonzero()[0].tolist():
                proposal[:, fit] = self._solve_alone(fit, penalty, fallback[:, fit])
                settled.append(fit)
                longest, self._remainder = np.inf, 1.0
            patient = iteration < _MAX_SHARED_ITERATIONS
            limit = (0.8 * lengths if patient else 0.0) + tolerance / 16
            coefs = proposal
            self._wasted += 1
        self._last_step = (coefs, slope), proposal, change
        self._lead = np.zeros(self._matrix.shape[1])
        self._lead[self._columns] = proposal[:, 0]
        return coefs, slope, slopes

    def _solve_alone(self, fit: int, penalty: float, start: Floats) -> Floats:
        if fit >= self._loss.fits:  # padding
            return start
        solution = solve_alone(
            self._loss.alone(fit),
            self._exact if self._whole else self._exact[:, self._columns],
            self._subset,
            penalty,
            start.astype(float),
            self._tolerance,
        )
        self.converged &= solution.converged
        self._wasted = np.inf
        return solution.coefs
