"""What became of the table's rows on their way into an analysis."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from selcox._util.notes import muted
from selcox.data.table import Table
from selcox.design.assemble import find_gaps
from selcox.design.build import read_formula
from selcox.design.options import DesignOptions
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
    """

    rows: int
    outside: int
    weightless: int
    incomplete: int
    events: int
    missing: dict[str, int]


def count_losses(
    formula: str, data: Any, options: DesignOptions, context: Mapping[str, Any]
) -> Losses:
    """Count the rows that each rule leaves out of the table that was analysed."""
    options = replace(options, missing="drop")
    with np.errstate(all="ignore"), muted():  # The design has given every warning.
        plan = read_formula(formula, Table.from_data(data), options, context)
        gaps, wanted = find_gaps(plan)[1], int(wanted_rows(plan).sum())
        events = gaps.events_lost
        plan.weights = []
        inside = int(wanted_rows(plan).sum())
    missing = sorted(gaps.counts.items(), key=lambda item: (-item[1], item[0]))
    rows, incomplete = plan.table.n, int(gaps.lost.sum())
    return Losses(
        rows, rows - inside, inside - wanted, incomplete, events, dict(missing)
    )
