"""Rows that only continue another row: the same subject, and nothing has changed."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from selcox._util.arrays import Bools, Floats, Ints, dense
from selcox.data.table import chunks
from selcox.design.design import Design
from selcox.design.subjects import overlapping, same


def only_cut(design: Design, apart: Sequence[Ints] = ()) -> Bools:
    """Mark the rows that stop without an event, and go on unchanged in the next.

    Rows that differ in any of the labels `apart` count as changed.
    """
    outcome, successor = design.outcome, design.subjects.successor
    cut = (successor >= 0) & ~outcome.event
    if outcome.competing is not None:
        cut &= ~outcome.competing
    if not cut.any():
        return cut
    for values in [*_beside_matrix(design), *apart]:
        cut &= same(values, values[successor])
    rows, matrix = np.flatnonzero(cut), design.matrix
    if sparse.issparse(matrix):
        gaps = abs(matrix[rows] - matrix[successor[rows]])
        sizes = dense(abs(matrix).max(axis=0)).ravel()
        cut[rows] = gaps @ (1 / np.where(sizes > 0, sizes, 1.0)) <= 1e-13
        return cut
    for run in chunks(*matrix.shape):
        cut[rows] &= same(matrix[rows, run], matrix[successor[rows], run]).all(axis=1)
    return cut


def _beside_matrix(design: Design) -> list[Any]:
    parts = design.strata and design.strata.codes, design.weights, design.offset
    return [values for values in parts if values is not None]


def join_cuts(design: Design, apart: Sequence[Ints] = ()) -> tuple[Design, Ints, Ints]:
    """Undo the cuts; return the design, each row's joined row, and each one's first."""
    cut, outcome = only_cut(design, apart), design.outcome
    if not cut.any():
        return design, np.arange(len(cut)), np.arange(len(cut))
    assert outcome.start is not None
    order = np.lexsort([outcome.start, design.subjects.codes])
    ends = ~cut[order]
    heads, tails = order[np.append(True, ends[:-1])], order[ends]
    into = np.empty(len(cut), np.int64)
    into[order] = np.cumsum(ends) - ends
    whole = replace(outcome.take(tails), start=outcome.start[heads])
    return replace(design.take_rows(heads), outcome=whole), into, heads


def link_equal_rows(design: Design) -> Ints | None:
    """Find the subjects within clusters, if their rows plainly are only cut.

    That is so if rows with the same cluster and values never overlap in time, and
    mostly start where the one before stops. Otherwise return None.
    """
    outcome, cluster = design.outcome, design.cluster
    if cluster is None or outcome.start is None:
        return None
    start, stop = outcome.start, outcome.stop
    if not np.isin(start, stop).any():
        return None
    group = _equal_rows(design, cluster.codes)
    # Copies of a row, as from freq_weights, are different people.
    order = np.lexsort([stop, start, group])
    differs = [np.diff(values[order]) != 0 for values in (group, start, stop)]
    run = np.cumsum(np.append(False, np.any(differs, axis=0)))
    copy = np.empty_like(group)
    copy[order] = np.arange(len(run)) - np.searchsorted(run, run)
    group = np.unique(group * (copy.max() + 1) + copy, return_inverse=True)[1]
    order = np.lexsort([start, group])
    together = np.diff(group[order]) == 0
    touching = together & (start[order[1:]] == stop[order[:-1]])
    if 2 * touching.sum() <= together.sum() or len(overlapping(group, start, stop)):
        return None
    codes = np.empty_like(group)
    codes[order] = np.cumsum(np.append(False, ~touching))
    return codes


def _equal_rows(design: Design, cluster: Ints) -> Ints:
    """Return codes for the rows that have the same cluster and values."""
    generator = np.random.default_rng(0)
    key: Floats = np.zeros(len(cluster))
    for block in [
        design.matrix,
        *(values[:, None] for values in _beside_matrix(design)),
    ]:
        low, high = (dense(x).ravel() for x in (block.min(axis=0), block.max(axis=0)))
        sizes = np.maximum(np.maximum(high, -low), 1e-300)
        key += block @ (generator.uniform(1, 2, len(sizes)) / sizes)
    order = np.lexsort([key, cluster])
    steps = np.diff(key[order]) > 1e-13 * max(np.abs(key).max(), 1.0)
    codes = np.empty_like(cluster)
    codes[order] = np.cumsum(np.append(False, steps | (np.diff(cluster[order]) != 0)))
    return codes
