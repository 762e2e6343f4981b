"""Each exposure's own lasso: a linear one, on candidates that all exposures share."""

from dataclasses import dataclass

import numpy as np

from selcox._util.arrays import Floats, Ints
from selcox._util.columns import StratumMeans
from selcox._util.matrix import Matrix, take_rows
from selcox.design.design import Design
from selcox.lasso.crossval import Trace, trace_path
from selcox.lasso.folds import merge_empty_folds
from selcox.lasso.gram import GramPath
from selcox.lasso.losses import LinearLoss
from selcox.lasso.many import SharedGrams
from selcox.lasso.newton import solve_alone
from selcox.selection.exposure_sample import exposure_changes, exposure_sample
from selcox.selection.selector import Selector
from selcox.selection.settings import PenaltyRule
from selcox.selection.steps.problems import centre_within


@dataclass(frozen=True)
class Selection:
    """An exposure's lasso.

    Attributes
    ----------
    trace : Trace
    penalty : float
        NaN if no term is related to the exposure.
    nonzero : int array
        The groups that it chose.
    """

    trace: Trace
    penalty: float
    nonzero: Ints


class ExposureLasso:
    """The scaled candidates and their folds, for the n rows of `frame`.

    Parameters
    ----------
    selector : Selector
        Of the candidates.
    frame : Design
        The same rows in the given `order`.
    order : (n,) int array
    rule : PenaltyRule
    """

    def __init__(
        self, selector: Selector, frame: Design, order: Ints, rule: PenaltyRule
    ) -> None:
        self.groups, self.rule = selector.scaled.groups, rule
        self._matrix, self._places = selector.scaled.matrix, selector.places[order]
        self._folds, self._early_stop = selector.folds, selector.settings.early_stop
        first = frame.subjects.first
        self._position = np.full(len(order), -1)
        self._position[first] = np.arange(len(first))
        self._grams = None
        loss, matrix = self._problem(frame, first, first, np.ones(len(first)))
        if (
            isinstance(matrix, np.ndarray)
            and isinstance(rule, str)
            and GramPath.suits(loss, matrix, self.groups)
        ):
            self._grams = SharedGrams(loss, matrix, self.groups)

    def folds(self, rows: Ints) -> Ints:
        """Return the (repeats, rows) folds of some of the n rows."""
        return self._folds[:, self._places[rows]]

    def _problem(
        self, frame: Design, own: Ints, rows: Ints, shares: Floats
    ) -> tuple[LinearLoss, Matrix]:
        """Set up the rows `own` of a frame, which are `rows` among the n."""
        weights = _weights(frame, own, shares)
        matrix = take_rows(self._matrix, self._places[rows])
        if frame.strata is not None:
            matrix = centre_within(matrix, frame.strata.codes[own], weights)
        folds = merge_empty_folds(self.folds(rows), np.ones(len(rows), bool))
        return LinearLoss(np.zeros(len(rows)), weights, folds), matrix

    def select(self, frame: Design, known: Ints) -> Selection:
        """Run the lasso of the exposure of a frame, whose rows are `known` of the n."""
        own, shares, values = exposure_sample(frame, frame.exposure)
        rows, response = known[own], values[:, 0]
        if frame.strata is not None:
            weights = _weights(frame, own, shares)
            response = response - StratumMeans(frame.strata.codes[own], weights)(
                response
            )
        position = self._position[rows]
        if self._grams and position.min() >= 0 and not exposure_changes(frame):
            padded = np.full(self._position.max() + 1, np.nan)
            padded[position] = response
            return self._choose(self._grams.trace(padded, self._early_stop))
        loss, matrix = self._problem(frame, own, rows, shares)
        if isinstance(self.rule, str):
            loss = LinearLoss(response, loss.weights, loss.folds)
            trace = trace_path(loss, matrix, self.groups, early_stop=self._early_stop)
            return self._choose(trace)
        loss = LinearLoss(response, loss.weights)
        trace = trace_path(loss, matrix, self.groups, down_to=self.rule)
        start = trace.warm_start(self.rule)
        coefs = solve_alone(loss, matrix, self.groups, self.rule, start).coefs
        return self._selection(trace, self.rule, coefs)

    def _choose(self, trace: Trace) -> Selection:
        coefs = np.zeros(len(trace.null.coefs))
        if not len(trace.grid):
            return self._selection(trace, np.nan, coefs)
        best = trace.choose(str(self.rule))
        coefs[trace.columns] = trace.coefs[best]
        return self._selection(trace, trace.grid[best], coefs)

    def _selection(self, trace: Trace, penalty: float, coefs: Floats) -> Selection:
        return Selection(
            trace, penalty, np.flatnonzero(self.groups.norms(coefs) > 1e-8)
        )


def _weights(frame: Design, own: Ints, shares: Floats) -> Floats:
    weights = shares if frame.weights is None else shares * frame.weights[own]
    return weights / weights.mean()
