"""From the `folds` argument to fold labels that serve all steps."""

from typing import Any

import numpy as np
import pandas as pd

from selcox._util.arrays import Floats, Ints
from selcox._util.notes import Note
from selcox.coxph.estimate import design_likelihood
from selcox.coxph.sandwich import groupings, strata_are_units
from selcox.design.design import Design, align_rows
from selcox.errors import DataWarning, SelcoxError
from selcox.lasso.folds import draw_folds
from selcox.selection.steps.scaling import Scaled


def given_folds(design: Design, folds: Any, repeats: int) -> Ints | None:
    """Return the user's folds as (repeats, n) labels from 0; None for a count."""
    if isinstance(folds, int | np.integer):
        return None
    if repeats > 1:
        raise SelcoxError(
            "repeats draws new folds, so folds must be a count. To repeat folds of "
            "your own, pass a repeated splitter such as RepeatedStratifiedKFold."
        )
    if hasattr(folds, "get_n_splits"):
        labels = _split(design, folds)
    else:
        labels = pd.factorize(align_rows(folds, design, "folds"), sort=True)[0][None]
    for row in labels:
        if row.max() < 1:
            raise SelcoxError("folds puts all rows in one fold; it needs two or more.")
    return labels.astype(np.int64)


def drawn_folds(
    design: Design, scaled: Scaled, count: int, repeats: int, seed: int
) -> Ints:
    """Return (repeats, n) labels from 0, for the rows of `scaled`."""
    event = design.outcome.event[scaled.order]
    order = canonical_order(design, scaled)
    classes = 2 * event.astype(np.int64)
    for first in scaled.targets[:1]:  # A scan's design has no exposure.
        if first.binary and len(design.terms[0].columns) == 1:
            classes += first.values != first.values[order[0]]
    unit = _kept_whole(design)
    cluster = None if unit is None else unit[scaled.order]
    return draw_folds(order, classes, cluster, count, repeats, seed)


def _kept_whole(design: Design) -> Ints | None:
    """Return the groups that folds do not split: clusters, or else matched sets."""
    if design.strata is None:
        return design.subject_or_cluster
    small = strata_are_units(design, design_likelihood(design, "breslow").risk)
    return groupings(design, small and design.survey is None)[-1].codes


def canonical_order(design: Design, scaled: Scaled) -> Ints:
    """Order rows by contents alone, whatever the columns' order, units or coding."""
    outcome, rows = design.outcome, scaled.order
    time = np.unique(outcome.stop[rows], return_inverse=True)[1]
    event = outcome.event[rows]
    # Z Z' v is the same for any signs, order or rotation of the columns of Z.
    probe = np.sin(1.0 + time) + np.cos(2.0 * time) * event
    keys: list[Floats | Ints] = [scaled.matrix @ (probe @ scaled.matrix)]
    strata = None if design.strata is None else design.strata.codes
    optional = (design.offset, design.weights, strata, outcome.start)
    keys += [values[rows] for values in optional if values is not None]
    if design.cluster is not None:
        # Rows alike in all else are told apart by the company they keep.
        codes = design.cluster.codes[rows]
        keys.insert(0, np.bincount(codes, keys[0] + probe)[codes])
    # The product's last digits depend on a row's position.
    keys[: 1 + (design.cluster is not None)] = [
        np.round(key / (np.abs(key).max() + 1e-300), 9)
        for key in keys[: 1 + (design.cluster is not None)]
    ]
    return np.lexsort([*keys, event, time])


def _split(design: Design, splitter: Any) -> Ints:
    """Read a scikit-learn splitter as one or more partitions of the rows."""
    n = len(design.rows)
    arguments: list[Any] = [design.matrix, design.outcome.event.astype(int)]
    if design.cluster is not None and "Group" in type(splitter).__name__:
        arguments.append(design.cluster.codes)
    try:
        tests = [(len(train), test) for train, test in splitter.split(*arguments)]
    except ValueError as error:
        raise SelcoxError(
            f"folds={splitter!r} cannot split these {n} rows: {error} A group "
            "splitter takes its groups from the cluster."
        ) from None
    partitions: list[Ints] = []
    labels = np.full(n, -1)
    for trained, test in tests:
        if (labels[test] >= 0).any() or trained + len(test) != n or test.max() >= n:
            break
        labels[test] = labels.max() + 1
        if labels.min() >= 0:
            partitions.append(labels)
            labels = np.full(n, -1)
    if not tests or sum(labels.max() + 1 for labels in partitions) < len(tests):
        raise SelcoxError(
            f"folds={splitter!r} must hold out each of the {n} analysed rows exactly "
            "once and train on all others, as KFold and its relatives do."
        )
    return np.array(partitions)


def fold_cautions(design: Design, scaled: Scaled, folds: Ints) -> list[Note]:
    """Warn if the folds of the rows of `scaled` split a cluster."""
    if design.cluster is None:
        return []
    cluster = design.cluster.codes[scaled.order]
    of_cluster = np.zeros((len(folds), cluster.max() + 1), np.int64)
    of_cluster[:, cluster] = folds
    if (of_cluster[:, cluster] == folds).all():
        return []
    note = Note(
        "folds_split_clusters",
        f"folds puts rows of one cluster of {design.cluster.name} in different folds, "
        "so the held-out rows are not independent.",
        DataWarning,
        advice="Pass a count, a group splitter such as GroupKFold, or labels that are "
        "constant within clusters.",
    )
    return [note]
