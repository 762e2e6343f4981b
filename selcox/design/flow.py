"""What became of the table's rows on their way into an analysis."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from selcox._util.arrays import Ints
from selcox._util.notes import muted
from selcox.data.table import Table
from selcox.design.assemble import find_gaps
from selcox.design.build import read_formula
from selcox.design.encoder import cross_groups
from selcox.design.grouping import identifiers
from selcox.design.options import DesignOptions
from selcox.design.plan import Plan
from selcox.design.rows import wanted_rows


@dataclass(frozen=True)
class Losses:
    """Counts of rows; with `freq_weights`, of the subjects that they stand for.

    Attributes
    ----------
    rows : int
        In the table.
    outside, weightless, incomplete : int
        Left out by `subset`, then for a weight of 0, then for a missing value.
    events : int
        Those of the incomplete rows.
    missing : dict
        The incomplete rows that lack each variable, the most first.
    subjects, subjects_outside, subjects_weightless : int
        The values of `id`, or else of the cluster; and those of which `subset`, and
        then the weights, leave no row.
    shortened : int
        The subjects of whom those two leave only some rows.
    """

    rows: int
    outside: int
    weightless: int
    incomplete: int
    events: int
    missing: dict[str, int]
    subjects: int
    subjects_outside: int
    subjects_weightless: int
    shortened: int


def count_losses(
    formula: str, data: Any, options: DesignOptions, context: Mapping[str, Any]
) -> Losses:
    """Count the rows that each rule leaves out of the table that was analysed."""
    options = replace(options, missing="drop")
    with np.errstate(all="ignore"), muted():  # The design has given every warning.
        plan = read_formula(formula, Table.from_data(data), options, context)
        gaps, wanted = find_gaps(plan)[1], wanted_rows(plan)
        events = gaps.events_lost
        plan.weights = []
        stages = np.ones(plan.table.n, bool), wanted_rows(plan), wanted
    rows, inside, weighted = (int(stage.sum()) for stage in stages)
    codes = _subject_codes(plan)
    *subjects, cut = (
        len(np.unique(codes[x & (codes >= 0)])) for x in (*stages, ~wanted)
    )
    return Losses(
        rows=rows,
        outside=rows - inside,
        weightless=inside - weighted,
        incomplete=int(gaps.lost.sum()),
        events=events,
        missing=dict(sorted(gaps.counts.items(), key=lambda x: (-x[1], x[0]))),
        subjects=subjects[0],
        subjects_outside=subjects[0] - subjects[1],
        subjects_weightless=subjects[1] - subjects[2],
        shortened=subjects[2] + cut - subjects[0],
    )


def _subject_codes(plan: Plan) -> Ints:
    """Return each row's subject, or -1 if the row does not say."""
    columns = identifiers(plan.id or plan.cluster, plan.table)
    if not columns:
        return np.arange(plan.table.n)
    codes = np.full(plan.table.n, -1)
    known = np.flatnonzero(~np.any([x.missing for x in columns], axis=0))
    codes[known] = cross_groups([x.take(known) for x in columns]).values
    return codes
