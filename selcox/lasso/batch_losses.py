"""Evaluate a loss for all its fits in one pass over the rows.

Per-row arrays have a column for each fit. They are in single or double precision; sums
over rows are always in double.
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property, partial
from typing import Any

import numpy as np

from selcox._util.arrays import Floats, Ints
from selcox._util.jit import kernel
from selcox.lasso.losses import CoxLoss, HeldOut, LogisticLoss, Loss, RowLoss
from selcox.lasso.simd import (
    LANES,
    aligned_zeros,
    any_positive,
    load,
    log,
    maximum,
    prefetch,
    rounded,
    store,
    zeros,
)

# Beyond this, the relative risks span more than single precision can hold.
_SINGLE_RANGE = 25.0
_DOUBLE = np.empty(0)
_AHEAD = 12  # rows are asked for this many pieces before they are needed
_COX, _LINEAR, _LOGISTIC = range(3)
# Each row's response, weight and pattern, and the patterns' shares; see `Loss`.
_Rows = tuple[Floats, Floats, Ints, Floats]
_Events = tuple[Floats, Ints, Ints]


class Batch(ABC):
    """The buffers of one path. Write `predictor`, then call `evaluate`.

    Attributes
    ----------
    in_range : bool
        Whether the precision sufficed for the last evaluation.
    """

    def __init__(self, loss: Loss, dtype: Any, family: int) -> None:
        self.in_range, self._family = True, family
        self._buffer = partial(aligned_zeros, width=loss.width, dtype=dtype)
        pattern, table = loss.patterns
        weights = np.array(loss.weights, dtype)
        self._rows = loss.response.astype(dtype), weights, pattern, table.astype(dtype)

    @cached_property
    def predictor(self) -> Floats:
        """The (n, width) predictors, which `evaluate` may overwrite."""
        return self._buffer(len(self._rows[0]))

    @cached_property
    def _slopes(self) -> Floats:
        return self._buffer(len(self._rows[0]))

    @cached_property
    def _spare(self) -> Floats:
        return self._buffer(len(self._rows[0]))

    def release(self) -> None:
        """Free the per-row buffers until they are next used."""
        for name in "predictor", "_slopes", "_spare":
            vars(self).pop(name, None)

    @abstractmethod
    def evaluate(self) -> Floats:
        """Return the derivative in the predictor, in a reused buffer."""

    def curvatures(self) -> Floats:
        """Return about the second derivative in the predictor, from the last slopes."""
        _curvatures(self._slopes, self._rows, self._family, self._spare)
        return self._spare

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
        if not loss.by_rows:
            return loss.held_out(sums)
        return [
            (values[own], loss.weights[own])
            for values, own in zip(losses, loss.folds >= 0, strict=True)
        ]


class _CoxBatch(Batch):
    """After `evaluate`, `predictor` holds each row's weight times its relative risk.

    That is negative in the fits that leave the row out.
    """

    def __init__(self, loss: CoxLoss, dtype: Any) -> None:
        super().__init__(loss, dtype, _COX)
        self._loss, risk = loss, loss.risk
        self._hazard = self._buffer(len(risk.times))
        self._offset = np.array([] if loss.offset is None else loss.offset, dtype)
        self._chains = risk.pieces, risk.chains
        _, weights, pattern, table = self._rows
        self._tiny = float(np.finfo(dtype).tiny)
        self._shares, self._included = table.max(axis=0)[None], np.sign(table)
        self._everyone = np.ones_like(table)
        # The events by time: their weights, patterns, and where each time begins.
        rows = risk.event_rows
        bounds = np.append(risk.first_event, len(rows))
        self._events = weights[rows], pattern[rows], bounds
        self._fits = loss.left_out_by[:, rows]
        self._cells = rows * loss.width + self._fits

    def evaluate(self) -> Floats:
        risks, hazard, slopes = self.predictor, self._hazard, self._slopes
        extreme = _exponentiate(risks, self._offset, self._rows, self._included, slopes)
        self.in_range = not extreme or risks.dtype == np.float64
        _hazard(
            risks, self._chains, self._events, self._included, 0.0, self._tiny, hazard
        )
        _add_expected(risks, self._chains, hazard, self._shares, slopes)
        return slopes

    def held_out(self, correction: Floats) -> list[HeldOut]:
        """Return all rows' deviance less the fit's own, per held-out event."""
        loss, risks, hazard = self._loss, self.predictor, self._hazard
        own, whole = np.empty((2, 1, loss.width))
        _sum_logs(hazard, self._events, self._included, self._tiny, own)
        everyone = self._everyone
        _hazard(risks, self._chains, self._events, everyone, 1.0, self._tiny, hazard)
        _sum_logs(hazard, self._events, everyone, self._tiny, whole)
        weights = self._events[0]
        scores = weights * np.log(risks.take(self._cells) / -weights, dtype=float)
        scores = np.bincount(self._fits.ravel(), scores.ravel(), loss.width)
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
def _exponentiate(
    risks: Floats, offset: Floats, rows: _Rows, included: Floats, slopes: Floats
) -> bool:
    """Turn predictors into signed risks, and start the slopes at minus the events.

    Returns whether any predictor is beyond the range of single precision.
    """
    event, weights, pattern, table = rows
    largest = zeros(risks)
    for lane in range(0, risks.shape[1], LANES):
        for row in range(len(risks)):
            predictor = load(risks, row, lane)
            if len(offset):
                predictor += offset[row]
            largest = maximum(largest, predictor * predictor)
            signs = load(included, pattern[row], lane) * 2 - 1
            store(risks, row, lane, math.exp(predictor) * (signs * weights[row]))
            observed = load(table, pattern[row], lane) * -(event[row] * weights[row])
            store(slopes, row, lane, observed)
    return any_positive(largest - _SINGLE_RANGE**2)


@kernel
def _hazard(
    risks: Floats,
    risk_sets: tuple[Ints, Ints],
    events: _Events,
    included: Floats,
    left_out: float,
    tiny: float,
    out: Floats,
) -> None:
    """Write each time's events over its sum of risks, as `RiskSets.sum_at_risk` sums.

    A row that a fit leaves out counts `left_out` times in the sum, 0 or 1.
    """
    (pieces, chains), (weights, pattern, bounds) = risk_sets, events
    for lane in range(0, out.shape[1], LANES):
        for time in range(len(out)):
            store(out, time, lane, tiny)
        for chain in range(chains.shape[1]):
            piece, end = chains[0, chain], chains[1, chain]
            anchor, step = chains[2, chain], chains[3, chain]
            total = zeros(_DOUBLE)
            for time in range(pieces[1, piece], anchor + step, step):
                while piece < end and pieces[1, piece] == time:
                    prefetch(risks, pieces[0, min(piece + _AHEAD, end - 1)], lane)
                    risk = load(risks, pieces[0, piece], lane)
                    total += maximum(risk, risk * -left_out)
                    piece += 1
                store(out, time, lane, load(out, time, lane) + rounded(total, out))
        for time in range(len(out)):
            total = zeros(_DOUBLE)
            for event in range(bounds[time], bounds[time + 1]):
                total += load(included, pattern[event], lane) * weights[event]
            store(out, time, lane, rounded(total, out) / load(out, time, lane))


@kernel
def _add_expected(
    risks: Floats,
    risk_sets: tuple[Ints, Ints],
    hazard: Floats,
    shares: Floats,
    slopes: Floats,
) -> None:
    """Add each row's share of expected events, as `RiskSets.sum_while_at_risk` sums."""
    pieces, chains = risk_sets
    for lane in range(0, slopes.shape[1], LANES):
        for chain in range(chains.shape[1]):
            begin, piece = chains[0, chain], chains[1, chain] - 1
            anchor, step = chains[2, chain], -chains[3, chain]
            total = zeros(_DOUBLE)
            for time in range(anchor, pieces[1, begin] + step, step):
                total += load(hazard, time, lane)
                while piece >= begin and pieces[1, piece] == time:
                    later, row = pieces[0, max(piece - _AHEAD, begin)], pieces[0, piece]
                    prefetch(risks, later, lane)
                    prefetch(slopes, later, lane)
                    risk = maximum(load(risks, row, lane), 0) * load(shares, 0, lane)
                    expected = risk * rounded(total, slopes)
                    store(slopes, row, lane, load(slopes, row, lane) + expected)
                    piece -= 1


@kernel
def _sum_logs(
    hazard: Floats, events: _Events, included: Floats, tiny: float, out: Floats
) -> None:
    """Sum the log of the hazard's step over the events, with their weights."""
    weights, pattern, bounds = events
    for lane in range(0, out.shape[1], LANES):
        total = zeros(_DOUBLE)
        for time in range(len(hazard)):
            logs = log(load(hazard, time, lane) + tiny)
            for event in range(bounds[time], bounds[time + 1]):
                total += logs * (load(included, pattern[event], lane) * weights[event])
        store(out, 0, lane, total)
