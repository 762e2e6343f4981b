"""Evaluate a loss for all its fits in one pass over the rows.

Per-row arrays have a column for each fit. They are in single or double precision; sums
over rows are always in double.
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from selcox._util.arrays import Floats, Ints
from selcox._util.jit import kernel
from selcox.lasso.lanes import LANES, aligned_zeros, any_positive, load, maximum, store
from selcox.lasso.lanes import zeros as zero_lanes
from selcox.lasso.losses import CoxLoss, HeldOut, LogisticLoss, Loss, RowLoss

# Beyond this, the relative risks span more than single precision can hold.
_SINGLE_RANGE = 25.0
_DOUBLE = np.empty(0)
_COX, _LINEAR, _LOGISTIC = range(3)
# Each row's response, weight and pattern, and the patterns' shares; see `Loss`.
_Rows = tuple[Floats, Floats, Ints, Floats]


class Batch(ABC):
    """The buffers of one path. Write `predictor`, then call `evaluate`.

    Attributes
    ----------
    predictor : (n, width) array
        `evaluate` may overwrite it.
    in_range : bool
        Whether the precision sufficed for the last evaluation.
    """

    def __init__(self, loss: Loss, dtype: Any, family: int) -> None:
        self.predictor = aligned_zeros(len(loss.weights), loss.width, dtype)
        self._slopes = aligned_zeros(len(loss.weights), loss.width, dtype)
        self.in_range, self._family = True, family
        pattern, table = loss.patterns
        weights = np.array(loss.weights, dtype)
        self._rows = loss.response.astype(dtype), weights, pattern, table.astype(dtype)

    @abstractmethod
    def evaluate(self) -> Floats:
        """Return the derivative in the predictor, in a reused buffer."""

    def curvatures(self) -> Floats:
        """Return about the second derivative in the predictor, from the last slopes."""
        _curvatures(self._slopes, self._rows, self._family, self._spare)
        return self._spare

    @cached_property
    def _spare(self) -> Floats:
        return np.empty_like(self._slopes)

    @abstractmethod
    def held_out(self, correction: Floats) -> list[HeldOut]:
        """Return each repeat's losses at the last evaluation; call it once at most.

        `correction` is added to each fit's summed deviance.
        """


def open_batch(loss: Loss, dtype: Any) -> Batch:
    """Return the batch for a kind of loss."""
    if isinstance(loss, CoxLoss):
        return _CoxBatch(loss, dtype)
    assert isinstance(loss, RowLoss)
    return _RowBatch(loss, dtype)


class _RowBatch(Batch):
    def __init__(self, loss: RowLoss, dtype: Any) -> None:
        family = _LOGISTIC if isinstance(loss, LogisticLoss) else _LINEAR
        super().__init__(loss, dtype, family)
        self._loss = loss
        self._cells = np.arange(len(loss.weights)) * loss.width + loss.left_out_by

    def evaluate(self) -> Floats:
        _row_slopes(self.predictor, self._rows, self._family, self._slopes)
        return self._slopes

    def held_out(self, correction: Floats) -> list[HeldOut]:
        loss, sums = self._loss, correction.copy()
        losses = loss.deviances(self.predictor.take(self._cells).astype(float))
        for fits, values in zip(loss.left_out_by, losses, strict=True):
            sums += np.bincount(fits, loss.weights * values, loss.width)
        return [
            (values, loss.weights) if len(values) < 3 * len(folds[0]) else folds
            for values, folds in zip(losses, loss.held_out(sums), strict=True)
        ]


class _CoxBatch(Batch):
    def __init__(self, loss: CoxLoss, dtype: Any) -> None:
        super().__init__(loss, dtype, _COX)
        self._loss, risk = loss, loss.risk
        self._hazard = aligned_zeros(len(risk.times), loss.width, dtype)
        self._offset = np.array([] if loss.offset is None else loss.offset, dtype)
        bounds = np.append(risk.first_event, len(risk.event_rows))
        self._events = risk.event_rows, bounds
        self._tiny = float(np.finfo(dtype).tiny)
        self._included = np.sign(self._rows[3])
        self._everyone = np.ones_like(self._included)
        # Each event is held out once in each repeat.
        rows = np.tile(risk.event_rows, len(loss.folds))
        self._fits = loss.left_out_by[:, risk.event_rows].ravel()
        self._cells = rows * loss.width + self._fits
        self._weights = self._rows[1][rows]

    def evaluate(self) -> Floats:
        risks, hazard = self.predictor, self._hazard
        rows, risk = self._rows, self._loss.risk
        extreme = _exponentiate(risks, self._offset, rows, self._slopes)
        self.in_range = not extreme or risks.dtype == np.float64
        _sum_at_risk(risks, rows, risk.pieces, risk.chains, hazard)
        _divide_events(rows, self._events, self._tiny, hazard)
        _add_expected(risks, rows, hazard, risk.pieces, risk.chains, self._slopes)
        return self._slopes

    def held_out(self, correction: Floats) -> list[HeldOut]:
        """Return all rows' deviance less the fit's own, per held-out event."""
        loss, risks, hazard = self._loss, self.predictor, self._hazard
        own, whole = np.empty((2, 1, loss.width))
        rows = (*self._rows[:3], self._included)
        _sum_logs(hazard, rows, self._events, self._tiny, own)
        # The same again, with all rows in every fit.
        rows = (*self._rows[:3], self._everyone)
        _sum_at_risk(risks, rows, loss.risk.pieces, loss.risk.chains, hazard)
        _divide_events(rows, self._events, self._tiny, hazard)
        _sum_logs(hazard, rows, self._events, self._tiny, whole)
        predictors = np.log(risks.take(self._cells), dtype=float)
        scores = np.bincount(self._fits, self._weights * predictors, loss.width)
        return loss.held_out(2 * (own[0] - whole[0] - scores) + correction)


@kernel
def _row_slopes(predictor: Floats, rows: _Rows, family: int, out: Floats) -> None:
    response, weights, pattern, table = rows
    for row in range(len(out)):
        for lane in range(0, out.shape[1], LANES):
            mean = load(predictor, row, lane)
            if family == _LOGISTIC:
                odds = math.exp(mean)
                mean = odds / (odds + 1)
            shares = load(table, pattern[row], lane) * weights[row]
            store(out, row, lane, shares * (mean - response[row]))


@kernel
def _curvatures(slopes: Floats, rows: _Rows, family: int, out: Floats) -> None:
    response, weights, pattern, table = rows
    for row in range(len(out)):
        for lane in range(0, out.shape[1], LANES):
            shares = load(table, pattern[row], lane) * weights[row]
            expected = load(slopes, row, lane) + shares * response[row]
            if family == _LOGISTIC:
                expected *= 1 - expected / (shares + 1e-30)
            store(out, row, lane, shares if family == _LINEAR else expected)


@kernel
def _exponentiate(risks: Floats, offset: Floats, rows: _Rows, slopes: Floats) -> bool:
    """Turn predictors into relative risks, and start the slopes at minus the events.

    Returns whether any predictor is beyond the range of single precision.
    """
    event, weights, pattern, table = rows
    largest = zero_lanes(risks)
    for row in range(len(risks)):
        for lane in range(0, risks.shape[1], LANES):
            predictor = load(risks, row, lane)
            if len(offset):
                predictor += offset[row]
            largest = maximum(largest, predictor * predictor)
            store(risks, row, lane, math.exp(predictor))
            observed = load(table, pattern[row], lane) * (event[row] * weights[row])
            store(slopes, row, lane, 0 - observed)
    return any_positive(largest - _SINGLE_RANGE**2)


@kernel
def _sum_at_risk(
    risks: Floats, rows: _Rows, pieces: Ints, chains: Ints, out: Floats
) -> None:
    """Do `RiskSets.sum_at_risk` of each row's share times its risk."""
    _, weights, pattern, table = rows
    for lane in range(0, out.shape[1], LANES):
        for time in range(len(out)):
            store(out, time, lane, 0)
        for chain in range(chains.shape[1]):
            piece, end = chains[0, chain], chains[1, chain]
            anchor, step = chains[2, chain], chains[3, chain]
            total = zero_lanes(_DOUBLE)
            for time in range(pieces[1, piece], anchor + step, step):
                while piece < end and pieces[1, piece] == time:
                    row = np.uint64(pieces[0, piece])
                    shares = load(table, pattern[row], lane) * weights[row]
                    total += shares * load(risks, row, lane)
                    piece += 1
                store(out, time, lane, load(out, time, lane) + total)


@kernel
def _divide_events(
    rows: _Rows, events: tuple[Ints, Ints], tiny: float, hazard: Floats
) -> None:
    """Turn each time's sum of risks into its step of the cumulative hazard."""
    (_, weights, pattern, table), (event_rows, bounds) = rows, events
    for time in range(len(hazard)):
        for lane in range(0, hazard.shape[1], LANES):
            total = zero_lanes(_DOUBLE)
            for event in range(bounds[time], bounds[time + 1]):
                row = event_rows[event]
                total += load(table, pattern[row], lane) * weights[row]
            at_risk = load(hazard, time, lane) + tiny
            store(hazard, time, lane, total)
            store(hazard, time, lane, load(hazard, time, lane) / at_risk)


@kernel
def _add_expected(
    risks: Floats,
    rows: _Rows,
    hazard: Floats,
    pieces: Ints,
    chains: Ints,
    slopes: Floats,
) -> None:
    """Add each row's share of expected events, as in `RiskSets.sum_while_at_risk`."""
    _, weights, pattern, table = rows
    for lane in range(0, slopes.shape[1], LANES):
        for chain in range(chains.shape[1]):
            begin, piece = chains[0, chain], chains[1, chain] - 1
            anchor, step = chains[2, chain], -chains[3, chain]
            total = zero_lanes(_DOUBLE)
            for time in range(anchor, pieces[1, begin] + step, step):
                total += load(hazard, time, lane)
                while piece >= begin and pieces[1, piece] == time:
                    row = np.uint64(pieces[0, piece])
                    shares = load(table, pattern[row], lane) * weights[row]
                    expected = shares * load(risks, row, lane) * total
                    store(slopes, row, lane, load(slopes, row, lane) + expected)
                    piece -= 1


@kernel
def _sum_logs(
    hazard: Floats, rows: _Rows, events: tuple[Ints, Ints], tiny: float, out: Floats
) -> None:
    """Sum the log of the hazard's step over the events, with their weights."""
    (_, weights, pattern, table), (event_rows, bounds) = rows, events
    for lane in range(0, out.shape[1], LANES):
        total = zero_lanes(_DOUBLE)
        for time in range(len(hazard)):
            logs = math.log(zero_lanes(_DOUBLE) + tiny + load(hazard, time, lane))
            for event in range(bounds[time], bounds[time + 1]):
                row = event_rows[event]
                total += logs * (load(table, pattern[row], lane) * weights[row])
        store(out, 0, lane, total)
