"""Apply a matrix that grows with each event to a vector for each row at risk."""

import numpy as np

from selcox._util.arrays import Floats, Ints
from selcox._util.jit import kernel
from selcox.cox.risksets import RiskSets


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
