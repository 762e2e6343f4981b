"""The partial likelihood, its derivatives and its residuals, in linear time.

Each of the d events contributes one ratio to the likelihood. Efron's rule gives the
j-th of k tied events their mean weight, and takes j/k of their risk out of its
denominator. Breslow's takes out nothing. These are the definitions of R's coxph.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from selcox._util.arrays import Floats, Ints
from selcox._util.jit import kernel
from selcox._util.matrix import Matrix, Sparse, sum_rows
from selcox.cox.blocks import FEW_CELLS, column_blocks, gram, quadratic_form, row_blocks
from selcox.cox.risksets import RiskSets

# A sparse matrix gets dense sums at each event time only if they are this few.
_SUMS_PER_ROW = 64
_FEW_STRATA, _PERIODS = 4, 12
# Squares of relative risks would underflow if predictors differed by much more.
_FAR_APART = 200


@dataclass(frozen=True)
class Likelihood:
    """What the partial likelihood holds besides the linear predictor.

    Attributes
    ----------
    risk : RiskSets
    weights : (n,) array
    event_weights : (d,) array
    removed : (d,) array or None
        Share of the tied events' risk that each event leaves out; None if none does.
    ties : str
    """

    risk: RiskSets
    weights: Floats
    event_weights: Floats
    removed: Floats | None
    ties: str

    @property
    def parts(self) -> Floats:
        """The number of parts in which each event time's hazard is taken."""
        tied = np.bincount(self.risk.event_time).astype(float)
        return tied if self.ties == "efron" else np.ones_like(tied)

    @cached_property
    def total_weight(self) -> float:
        """The sum of the rows' weights."""
        return float(self.weights.sum())

    @cached_property
    def root_time_weights(self) -> Floats:
        """The root of the events' weight at each event time."""
        return np.sqrt(self.risk.sum_tied(self.event_weights))

    @cached_property
    def tied_share(self) -> float:
        """The share of the others at risk who are tied with an average event."""
        risk, own = self.risk, self.weights[self.risk.event_rows]
        if len(risk.times) == len(own):
            return 0.0
        tied = risk.sum_tied(own)[risk.event_time] - own
        others = risk.sum_at_risk(self.weights)[risk.event_time] - own
        shares = np.divide(tied, others, out=np.zeros(len(own)), where=others > 0)
        return float(np.average(shares, weights=own))

    def at(self, linear_predictor: Floats) -> "Evaluation":
        """Evaluate at a linear predictor that includes any offset."""
        return Evaluation(self, linear_predictor)

    def sum_per_event(self, values: Floats) -> Floats:
        """Sum (n,) or (n, k) values over each event's denominator."""
        risk = self.risk
        sums = risk.sum_at_risk(values)
        if len(risk.times) < len(risk.event_rows):
            sums = sums[risk.event_time]
        if self.removed is not None:
            tied = risk.sum_tied(values[risk.event_rows])[risk.event_time]
            sums -= scale_rows(self.removed, tied)
        return sums

    def sum_per_row(self, values: Floats) -> Floats:
        """Sum (d,) or (d, k) values over the denominators that hold each row."""
        risk = self.risk
        sums = risk.sum_while_at_risk(risk.sum_tied(values))
        if self.removed is not None:
            missed = risk.sum_tied(scale_rows(self.removed, values))
            sums[risk.event_rows] -= missed[risk.event_time]
        return sums


class Evaluation:
    """The likelihood at one linear predictor.

    Methods take an (n, k) matrix of columns, which should be roughly centred.

    Attributes
    ----------
    predictor : (n,) array
    shift : float or (n,) array
        Subtracted from the linear predictor, against overflow. It differs between
        strata if their predictors lie far apart.
    relative_risk : (n,) array
        ``exp(linear_predictor - shift)``.
    hazard : (d,) array
        Each event's step in the cumulative hazard of a row with relative risk 1.
    observed : (d,) array
        What each event counts for: 1, unless times are grouped.
    loglike : float
        Minus infinity where a whole risk set underflows.
    """

    def __init__(self, likelihood: Likelihood, linear_predictor: Floats) -> None:
        self.likelihood, self.predictor = likelihood, linear_predictor
        self.shift: Any = float(linear_predictor.max())
        strata = likelihood.risk.strata
        if strata is not None and self.shift - linear_predictor.min() > _FAR_APART:
            highest = np.full(strata.max() + 1, -np.inf)
            np.maximum.at(highest, strata, linear_predictor)
            self.shift = highest[strata]
        shifted = linear_predictor - self.shift
        self.relative_risk = np.exp(shifted)
        self._weighted_risk = likelihood.weights * self.relative_risk
        self._find_hazard(shifted)

    def _find_hazard(self, shifted: Floats) -> None:
        likelihood = self.likelihood
        self.observed = np.ones(len(likelihood.event_weights))
        denominator = likelihood.sum_per_event(self._weighted_risk)
        self._denominator = np.maximum(denominator, 1e-290)
        self.hazard = likelihood.event_weights / self._denominator
        rows = likelihood.risk.event_rows
        self.loglike = -np.inf
        if denominator.min(initial=1.0) > 1e-290:
            self.loglike = float(
                likelihood.weights[rows] @ shifted[rows]
                - likelihood.event_weights @ np.log(denominator)
            )

    def integrate(self, values: Floats) -> Floats:
        """Integrate (d,) or (d, k) values over each row's own hazard while at risk."""
        sums = self.likelihood.sum_per_row(scale_rows(self.hazard, values))
        sums.T[...] *= self.relative_risk
        return sums

    def integrate_outer(self, values: Floats, vectors: Floats) -> Floats:
        """Integrate the outer products of (d, k) values, times each row's vector."""
        risk, removed = self.likelihood.risk, self.likelihood.removed
        missed = self.hazard * (0.0 if removed is None else removed)
        sums = sum_outer_products(risk, values, self.hazard, missed, vectors)
        return sums * self.relative_risk[:, None]

    @cached_property
    def expected(self) -> Floats:
        """Each row's expected number of events."""
        return self.relative_risk * self.likelihood.sum_per_row(self.hazard)

    @cached_property
    def martingale_residuals(self) -> Floats:
        """Observed minus expected events, not weighted."""
        residuals = -self.expected
        residuals[self.likelihood.risk.event_rows] += self.observed
        return residuals

    def means(self, matrix: Matrix) -> Floats:
        """Return the (d, k) risk-weighted means of the columns at each event."""
        return _by_blocks(self._means, matrix, len(self.hazard))

    def _means(self, matrix: Floats) -> Floats:
        weighted = np.multiply(matrix, self._weighted_risk[:, None], order="C")
        sums = self.likelihood.sum_per_event(weighted)
        sums /= self._denominator[:, None]
        return sums

    def score(self, matrix: Matrix) -> Floats:
        """Return the gradient of the log-likelihood."""
        return (self.likelihood.weights * self.martingale_residuals) @ matrix

    def information(self, matrix: Matrix) -> Floats:
        """Return minus the Hessian of the log-likelihood."""
        likelihood, risk = self.likelihood, self.likelihood.risk
        if isinstance(matrix, Sparse):
            room = max(FEW_CELLS, _SUMS_PER_ROW * len(matrix))
            if not matrix.is_plain or len(risk.times) * matrix.shape[1] > room:
                return quadratic_form(matrix, self.times_information)
        information = gram(matrix, likelihood.weights * self.expected)
        for root in self._roots_of_means(matrix):
            information -= root.T @ root
        return information

    def rough_information(self, matrix: Matrix) -> Floats:
        """Return `information`, or a little more if that is much faster to find.

        For a sparse matrix, the events of one period of time share one mean.
        """
        likelihood, risk = self.likelihood, self.likelihood.risk
        if not isinstance(matrix, Sparse) or np.ptp(risk.stratum) >= _FEW_STRATA:
            return self.information(matrix)
        d = len(self.hazard)
        period = np.arange(d) * _PERIODS // d + risk.stratum[risk.event_time]
        period = np.unique(period, return_inverse=True)[1]
        weights = np.bincount(period, likelihood.event_weights)
        members = np.eye(len(weights))[period] / np.sqrt(weights + 1e-300)
        shares = scale_rows(likelihood.weights, self.integrate(members))
        root = (shares.T @ matrix).astype(matrix.dtype)
        information = gram(matrix, likelihood.weights * self.expected)
        information -= root.T @ root
        return information

    def times_information(self, columns: Floats) -> Floats:
        """Multiply columns by the information in the linear predictor."""
        product = scale_rows(self.expected, columns)
        product -= self.integrate(self._means(columns))
        return scale_rows(self.likelihood.weights, product)

    def _roots_of_means(self, matrix: Matrix) -> list[Floats]:
        """Return arrays whose cross-products sum to those of the events' means.

        Tied events have one mean, or by Efron's rule means that lie on one line.
        """
        likelihood, risk = self.likelihood, self.likelihood.risk
        whole = self._denominator[risk.first_event]
        at_risk = self._sum_at_risk(matrix)
        if likelihood.removed is None:
            at_risk *= (likelihood.root_time_weights / whole)[:, None]
            return [at_risk]
        time, removed = risk.event_time, likelihood.removed
        pull = likelihood.event_weights * (whole[time] / self._denominator) ** 2
        total = risk.sum_tied(pull)
        centre = risk.sum_tied(pull * removed) / total
        spread = risk.sum_tied(pull * (removed - centre[time]) ** 2)
        several = np.flatnonzero(centre)  # the times with more than one event
        tied = self._sum_tied_events(matrix, several)
        at_risk[several] -= centre[several, None] * tied
        at_risk *= (np.sqrt(total) / whole)[:, None]
        tied *= (np.sqrt(spread) / whole)[several, None]
        return [at_risk, tied]

    def _sum_tied_events(self, matrix: Matrix, times: Ints) -> Floats:
        """Sum the risk-weighted rows of the events at each of some event times."""
        risk = self.likelihood.risk
        rows = risk.event_rows
        parts = self._weighted_risk[rows], rows, np.append(risk.first_event, len(rows))
        members = sparse.csr_array(parts, (len(risk.times), len(matrix)))
        return sum_rows(members[times], matrix)

    def leverages(self, matrix: Floats, root: Floats) -> Floats:
        """Return the trace of each row's share of the information on ``matrix @ root``.

        That is its weight times its hazard's integral of the squared distance from
        the risk sets' means. Those are formed for each time, and not for each event.
        """
        likelihood, risk = self.likelihood, self.likelihood.risk
        matrix, time = np.ascontiguousarray(matrix), risk.event_time
        whole = self._denominator[risk.first_event]
        means = self._sum_at_risk(matrix) @ root / whole[:, None]
        # By Efron's rule an event's mean is stretch * (means - removed * tied).
        stretch = whole[time] / self._denominator
        squares, products = _dot_rows(means, means)[time], np.zeros(len(matrix))
        steps = scale_rows(risk.sum_tied(self.hazard * stretch), means)
        if (removed := likelihood.removed) is not None:
            shared = np.bincount(time) > 1
            several, events = np.flatnonzero(shared), np.flatnonzero(shared[time])
            place, part = (np.cumsum(shared) - 1)[time[events]], removed[events]
            tied = self._sum_tied_events(matrix, several) @ root / whole[several, None]
            both, alone = _dot_rows(means[several], tied), _dot_rows(tied, tied)
            squares[events] += part * (part * alone[place] - 2 * both[place])
            pull = self.hazard[events] * stretch[events] * part
            once, twice = (np.bincount(place, x)[:, None] for x in (pull, pull * part))
            steps[several] -= once * tied
            # A tied event's own row misses the removed share of each step.
            missed = (once * means[several] - twice * tied) @ root.T
            rows = risk.event_rows[events]
            products[rows] -= _dot_rows(matrix[rows], missed[place])
        products += self._dot_while_at_risk(matrix, steps @ root.T)
        traces = (
            self.integrate(stretch**2 * squares) - 2 * self.relative_risk * products
        )
        for block in row_blocks(matrix):
            columns = matrix[block] @ root
            traces[block] += self.expected[block] * _dot_rows(columns, columns)
        return likelihood.weights * traces

    def _dot_while_at_risk(self, rows: Floats, values: Floats) -> Floats:
        return self.likelihood.risk.dot_while_at_risk(rows, values)

    def _sum_at_risk(self, matrix: Matrix) -> Floats:
        risk, weights = self.likelihood.risk, self._weighted_risk
        if isinstance(matrix, Sparse):
            sums, merged = risk.merge(weights)
            return merged.sum_at_risk(sum_rows(sums, matrix))
        if matrix.flags.c_contiguous:
            return risk.sum_at_risk(matrix, weights)
        return _by_blocks(
            partial(risk.sum_at_risk, weights=weights), matrix, len(risk.times)
        )

    def schoenfeld_residuals(self, matrix: Any) -> Any:
        """Return the (d, k) residuals of ``risk.event_rows``, not weighted.

        With Breslow's ties, those of a `Sparse` matrix are one too.
        """
        risk = self.likelihood.risk
        whole = self.likelihood.removed is None and self.likelihood.ties != "grouped"
        if not (isinstance(matrix, Sparse) and whole):
            residuals = _by_blocks(self._schoenfeld_residuals, matrix, len(self.hazard))
            return np.asfortranarray(residuals)
        sums, merged = risk.merge(self._weighted_risk)
        shares = 1 / self._denominator

        def means(values: Floats) -> Floats:
            return scale_rows(shares, merged.sum_at_risk(values)[risk.event_time])

        def transposed(values: Floats) -> Floats:
            return merged.sum_while_at_risk(risk.sum_tied(scale_rows(shares, values)))

        shape = len(shares), sums.shape[0]
        less = LinearOperator(shape, means, transposed, means, float, transposed)
        parts = [matrix.stored[risk.event_rows], sums @ matrix.stored]
        return Sparse(sparse.csr_array(sparse.vstack(parts)), matrix.mix, less)

    def _schoenfeld_residuals(self, matrix: Floats) -> Floats:
        return self._departures(matrix, self._means(matrix))

    def score_residuals(self, matrix: Matrix) -> Floats:
        """Return each row's (n, k) share of the score, not weighted."""
        return _by_blocks(self._score_residuals, matrix, len(matrix))

    def _score_residuals(self, matrix: Floats) -> Floats:
        means = self._means(matrix)
        residuals = self.integrate(means)
        residuals -= scale_rows(self.expected, matrix)
        residuals[self.likelihood.risk.event_rows] += self._departures(matrix, means)
        return residuals

    def times_scores(self, values: Floats, matrix: Matrix) -> Floats:
        """Return ``values.T`` times the weighted score residuals, unformed."""
        likelihood, rows = self.likelihood, self.likelihood.risk.event_rows
        at_events = scale_rows(likelihood.weights[rows] * self.observed, values[rows])
        shares = scale_rows(1 / self._denominator, self._average_tied(at_events))
        product = -self.times_information(values)
        product -= scale_rows(self._weighted_risk, likelihood.sum_per_row(shares))
        product[rows] += at_events
        return product.T @ matrix

    def _departures(self, matrix: Floats, means: Floats) -> Floats:
        own = matrix[self.likelihood.risk.event_rows]
        return scale_rows(self.observed, own - self._average_tied(means))

    def _average_tied(self, values: Floats) -> Floats:
        """Average (d, k) values over tied events, if their denominators differ."""
        risk = self.likelihood.risk
        if self.likelihood.removed is None:
            return values
        tied = np.bincount(risk.event_time)
        return (risk.sum_tied(values) / tied[:, None])[risk.event_time]


def scale_rows(multipliers: Floats, values: Floats) -> Floats:
    """Multiply each row of a vector or matrix by its multiplier."""
    return values * (multipliers if values.ndim == 1 else multipliers[:, None])


def _dot_rows(a: Floats, b: Floats) -> Floats:
    return np.einsum("ij,ij->i", a, b)


def _by_blocks(function: Callable[[Floats], Floats], matrix: Matrix, n: int) -> Floats:
    """Apply a function of dense columns, whose result has n rows, block by block."""
    if matrix.size <= FEW_CELLS:
        return function(np.asarray(matrix))
    out = np.empty((matrix.shape[1], n)).T
    for block in column_blocks(matrix):
        out[:, block] = function(np.ascontiguousarray(matrix[:, block]))
    return out


def sum_outer_products(
    risk: RiskSets, values: Floats, weights: Floats, missed: Floats, vectors: Floats
) -> Floats:
    """Sum ``weight * value * (value @ vector)`` over the events while a row is at risk.

    `values` are (d, k) and `vectors` (n, k). At its own event time, a row's weights are
    less by `missed`.
    """
    values, vectors = np.ascontiguousarray(values), np.ascontiguousarray(vectors)
    bounds, out = np.append(risk.first_event, len(values)), np.zeros(vectors.shape)
    _along_chains(values, weights, bounds, risk.pieces, risk.chains, vectors, out)
    # A chain of one time for each tie, whose pieces are the tied rows.
    tied = np.flatnonzero(np.diff(bounds) > 1)
    pieces = np.array([risk.event_rows, risk.event_time])
    chains = np.array([bounds[tied], bounds[tied + 1], tied, np.ones_like(tied)])
    _along_chains(values, -missed, bounds, pieces, chains, vectors, out)
    return out


@kernel
def _along_chains(
    values: Floats,
    weights: Floats,
    bounds: Ints,
    pieces: Ints,
    chains: Ints,
    vectors: Floats,
    out: Floats,
) -> None:
    """Walk the chains as `RiskSets.sum_while_at_risk` does, with a (k, k) sum."""
    k = values.shape[1]
    total = np.empty((k, k))
    for chain in range(chains.shape[1]):
        begin, piece = chains[0, chain], chains[1, chain] - 1
        anchor, step = chains[2, chain], -chains[3, chain]
        total[:] = 0.0
        for time in range(anchor, pieces[1, begin] + step, step):
            for event in range(bounds[time], bounds[time + 1]):
                for i in range(k):
                    scale = weights[event] * values[event, i]
                    for j in range(k):
                        total[i, j] += scale * values[event, j]
            while piece >= begin and pieces[1, piece] == time:
                row = pieces[0, piece]
                for i in range(k):
                    scale = vectors[row, i]
                    for j in range(k):
                        out[row, j] += scale * total[i, j]
                piece -= 1
