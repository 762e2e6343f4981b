"""Draw folds, and adapt them to a lasso with few events."""

import numpy as np

from selcox._util.arrays import Bools, Ints


def draw_folds(
    order: Ints,
    classes: Ints,
    cluster: Ints | None,
    count: int,
    repeats: int,
    seed: int,
) -> Ints:
    """Deal shuffled rows or clusters into folds, one class after the other.

    Parameters
    ----------
    order : (n,) int array
        The rows in an order that their contents determine. Nothing else about the
        rows' positions or the clusters' labels has any effect.
    classes : (n,) int array
        A cluster takes the highest class among its rows.
    cluster : (n,) int array or None
    count, repeats, seed : int

    Returns
    -------
    (repeats, n) int array
        Labels from 0. There are fewer than `count` if there are fewer clusters.
    """
    n = len(order)
    rank = np.empty(n, np.int64)
    rank[order] = np.arange(n)
    if cluster is None:
        unit, unit_classes = rank, classes[order]
    else:
        first = np.full(cluster.max() + 1, n)
        np.minimum.at(first, cluster, rank)
        unit = np.unique(first[cluster], return_inverse=True)[1]
        unit_classes = np.zeros(unit.max() + 1, np.int64)
        np.maximum.at(unit_classes, unit, classes)
    generator = np.random.default_rng(seed)
    units = len(unit_classes)
    folds = np.empty((repeats, units), np.int64)
    for labels in folds:
        shuffled = generator.permutation(units)
        dealt = shuffled[np.argsort(unit_classes[shuffled], kind="stable")]
        labels[dealt] = np.arange(units) % count
    return folds[:, unit]


def merge_empty_folds(folds: Ints, counted: Bools) -> Ints:
    """Share out the folds that hold no counted row among those that hold one."""
    merged = np.empty_like(folds)
    for labels, out in zip(folds, merged, strict=True):
        filled = np.bincount(labels[counted], minlength=labels.max() + 1) > 0
        target = np.cumsum(filled) - 1
        target[~filled] = np.arange((~filled).sum()) % filled.sum()
        out[:] = target[labels]
    return merged
