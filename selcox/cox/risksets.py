"""Who is at risk at each event time, as two linear maps that never subtract.

The usual running sum adds a row when it enters and subtracts it when it leaves, and
so loses every digit if a large risk leaves small ones behind. Here a row's span of
event times is cut into at most two pieces, each reaching from one of the span's ends
to an anchor that many rows share. The pieces of one anchor are nested, like the rows
of right-censored data, so one running sum along that *chain* serves them all.
Without delayed entry there is one chain per stratum.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from selcox._util.arrays import Bools, Floats, Ints
from selcox._util.jit import kernel

_NO_WEIGHTS = np.empty(0)


@dataclass(frozen=True)
class RiskSets:
    """The risk sets of n rows, in any order, at m distinct event times.

    Attributes
    ----------
    event : (n,) bool array
    times, stratum : (m,) arrays
        The event times, sorted by stratum and then by time.
    event_rows, event_time : (d,) int arrays
        The rows with an event and their positions in `times`, sorted by the latter.
    first_event : (m,) int array
        Where each time's run in `event_rows` begins.
    pieces : (2, q) int array
        Row and far end of each piece; by chain, and in a chain the longest first.
    chains : (4, c) int array
        First piece, last piece plus one, anchor, and the direction (+1 or -1) that
        leads from the far ends to the anchor.
    strata : (n,) int array or None
    """

    event: Bools
    times: Floats
    stratum: Ints
    event_rows: Ints
    event_time: Ints
    first_event: Ints
    pieces: Ints
    chains: Ints
    strata: Ints | None = None

    def sum_at_risk(self, values: Floats, weights: Floats | None = None) -> Floats:
        """Sum (n,) or (n, k) values over the rows at risk at each event time.

        Sums of values in single precision are rounded to that precision.
        """
        matrix = _as_matrix(values)
        out = np.zeros((len(self.times), matrix.shape[1]), matrix.dtype)
        weights = _NO_WEIGHTS if weights is None else weights
        _sum_at_risk(matrix, weights, self.pieces, self.chains, out)
        return out if values.ndim == 2 else out[:, 0]

    def sum_while_at_risk(self, values: Floats) -> Floats:
        """Sum (m,) or (m, k) values over the times at which each row is at risk."""
        matrix = _as_matrix(values)
        out = np.zeros((len(self.event), matrix.shape[1]))
        _sum_while_at_risk(matrix, self.pieces, self.chains, out)
        return out if values.ndim == 2 else out[:, 0]

    def dot_while_at_risk(self, rows: Floats, values: Floats) -> Floats:
        """Multiply each of (n, k) rows by its sum of (m, k) values while at risk."""
        out = np.zeros(len(self.event))
        _dot_while_at_risk(rows, values, self.pieces, self.chains, out)
        return out

    def sum_tied(self, values: Floats) -> Floats:
        """Sum values given per event, as in `event_rows`, within each event time."""
        if len(self.times) == len(self.event_rows):
            return values
        if values.ndim == 1 or values.size < 10_000:
            return np.add.reduceat(values, self.first_event, axis=0)
        # On many rows and columns a sparse product is several times faster.
        d = len(values)
        parts = np.ones(d), np.arange(d), np.append(self.first_event, d)
        return sparse.csr_array(parts) @ values

    def merge(self, weights: Floats) -> tuple[Any, "RiskSets"]:
        """Merge the pieces that cover the same times, so that there are fewer rows.

        Returns the csr_array that sums weighted rows into merged rows, and the risk
        sets of those. Of the latter, only the two sums are meaningful.
        """
        rows, ends = self.pieces
        opens = np.diff(ends, prepend=-1) != 0
        opens[self.chains[0]] = True
        starts = np.append(np.flatnonzero(opens), len(rows))
        count = len(starts) - 1
        chains = self.chains.copy()
        chains[:2] = np.searchsorted(starts, chains[:2])
        pieces = np.array([np.arange(count), ends[opens]])
        sums = sparse.csr_array((weights[rows], rows, starts), (count, len(weights)))
        return sums, replace(
            self, event=np.zeros(count, bool), pieces=pieces, chains=chains
        )

    def _places(self) -> tuple[Ints, Ints]:
        """Return the positions in `times` of each row's span; m and -1 if none."""
        rows, ends = self.pieces
        anchors = np.repeat(self.chains[2], self.chains[1] - self.chains[0])
        first, last = np.full((2, len(self.event)), [[len(self.times)], [-1]])
        np.minimum.at(first, rows, np.minimum(ends, anchors))
        np.maximum.at(last, rows, np.maximum(ends, anchors))
        return first, last

    def spans(self) -> tuple[Floats, Floats]:
        """Return each row's first and last event time at risk; inf and -inf if none."""
        first, last = self._places()
        return np.append(self.times, np.inf)[first], np.append(self.times, -np.inf)[
            last
        ]

    def of_survivors(self) -> "RiskSets":
        """Return the risk sets less the rows whose event comes at that time."""
        first, last = self._places()
        opens = np.append(np.diff(self.stratum, prepend=-1) != 0, False)
        pieces, chains = _cut_into_chains(first, last - self.event, opens[first])
        return replace(self, pieces=pieces, chains=chains)


def build_risk_sets(
    stop: Floats,
    event: Bools,
    start: Floats | None = None,
    strata: Ints | None = None,
) -> RiskSets:
    """Find the risk sets of rows followed on (start, stop]; strata are codes >= 0."""
    levels = np.unique(stop[event])
    base = np.zeros(len(stop), np.int64) if strata is None else strata * len(levels)
    # One integer orders rows by stratum and then by the event times they have seen.
    leaves = base + _count_up_to(levels, stop)
    event_rows = np.flatnonzero(event)
    event_rows = event_rows[np.argsort(leaves[event_rows], kind="stable")]
    keys, first_event, event_time = np.unique(
        leaves[event_rows], return_index=True, return_inverse=True
    )
    last = _count_up_to(keys, leaves) - 1
    first = opening = _count_up_to(keys, base)
    if start is not None:
        enters = base + _count_up_to(levels, start)
        first = _count_up_to(keys, enters)
    pieces, chains = _cut_into_chains(first, last, first == opening)
    leaders = event_rows[first_event]
    return RiskSets(
        event=event,
        times=stop[leaders],
        stratum=base[leaders] // max(len(levels), 1),
        event_rows=event_rows,
        event_time=event_time,
        first_event=first_event,
        pieces=pieces,
        chains=chains,
        strata=strata,
    )


def _count_up_to(ascending: Floats | Ints, limits: Floats | Ints) -> Ints:
    """Count the values that are at most each limit."""
    if len(ascending) < 10_000:
        return np.searchsorted(ascending, limits, side="right")
    # In a long array, searches in ascending order find their way in the cache.
    order, counts = np.argsort(limits), np.empty(len(limits), np.int64)
    counts[order] = np.searchsorted(ascending, limits[order], side="right")
    return counts


def _cut_into_chains(first: Ints, last: Ints, from_outset: Bools) -> tuple[Ints, Ints]:
    rows = np.flatnonzero(first <= last)
    first, last = first[rows], last[rows]
    # Cut at the span's roundest binary number, which many other spans hold too.
    shift = np.maximum(np.frexp(first ^ last)[1] - 1, 0)
    cut = np.where(from_outset[rows], first, last >> shift << shift)
    early = first < cut
    rows = np.concatenate([rows, rows[early]])
    ends = np.concatenate([last, first[early]])
    anchors = np.concatenate([cut, cut[early] - 1])
    forward = np.arange(len(rows)) >= len(cut)
    chain = 2 * anchors + forward
    length = np.abs(ends - anchors)
    order = np.argsort(chain * (length.max(initial=0) + 1) - length, kind="stable")
    begin = np.flatnonzero(np.diff(chain[order], prepend=-1))
    heads = order[begin]
    end = np.append(begin, len(rows))[1:]
    chains = np.array([begin, end, anchors[heads], 2 * forward[heads] - 1], np.int64)
    return np.array([rows[order], ends[order]], np.int64), chains


def _as_matrix(values: Floats) -> Floats:
    # Few array types, so that each kernel is compiled at most twice.
    flags = values.flags
    if not (flags.c_contiguous and flags.writeable and values.dtype.char in "df"):
        values = np.array(values, np.float64, order="C")
    return values[:, None] if values.ndim == 1 else values


@kernel
def _sum_at_risk(
    values: Floats, weights: Floats, pieces: Ints, chains: Ints, out: Floats
) -> None:
    """Walk each chain towards its anchor, taking in rows as their pieces begin."""
    width = values.shape[1]
    total = np.empty(width)
    for chain in range(chains.shape[1]):
        piece, end = chains[0, chain], chains[1, chain]
        anchor, step = chains[2, chain], chains[3, chain]
        for k in range(width):
            total[k] = 0.0
        for time in range(pieces[1, piece], anchor + step, step):
            while piece < end and pieces[1, piece] == time:
                row = pieces[0, piece]
                weight = weights[row] if len(weights) else 1.0
                for k in range(width):
                    total[k] += weight * values[row, k]
                piece += 1
            for k in range(width):
                out[time, k] += total[k]


@kernel
def _sum_while_at_risk(values: Floats, pieces: Ints, chains: Ints, out: Floats) -> None:
    """Walk each chain away from its anchor, paying out rows as their pieces end."""
    width = values.shape[1]
    total = np.empty(width)
    for chain in range(chains.shape[1]):
        begin, piece = chains[0, chain], chains[1, chain] - 1
        anchor, step = chains[2, chain], -chains[3, chain]
        for k in range(width):
            total[k] = 0.0
        for time in range(anchor, pieces[1, begin] + step, step):
            for k in range(width):
                total[k] += values[time, k]
            while piece >= begin and pieces[1, piece] == time:
                row = pieces[0, piece]
                for k in range(width):
                    out[row, k] += total[k]
                piece -= 1


@kernel
def _dot_while_at_risk(
    rows: Floats,
    values: Floats,
    pieces: Ints,
    chains: Ints,
    out: Floats,
) -> None:
    """Walk as `_sum_while_at_risk` does, without writing a sum for each row."""
    width = values.shape[1]
    total = np.empty(width)
    for chain in range(chains.shape[1]):
        begin, piece = chains[0, chain], chains[1, chain] - 1
        anchor, step = chains[2, chain], -chains[3, chain]
        for k in range(width):
            total[k] = 0.0
        for time in range(anchor, pieces[1, begin] + step, step):
            for k in range(width):
                total[k] += values[time, k]
            while piece >= begin and pieces[1, piece] == time:
                row = pieces[0, piece]
                product = 0.0
                for k in range(width):
                    product += rows[row, k] * total[k]
                out[row] += product
                piece -= 1
