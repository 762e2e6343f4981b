"""Choose the rows to analyse."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from selcox._util.arrays import Bools, Ints
from selcox._util.limits import MAX_MAGNITUDE
from selcox._util.text import listing, show
from selcox.data.column import vector
from selcox.design.plan import Plan
from selcox.design.response import Variable
from selcox.errors import DataError

# Losing more than this share of the rows to missing values earns a warning.
_NOTABLE_LOSS = 0.1
_MASK = (
    'subset must be a boolean mask with one value per row, such as data["age"] > 50.'
)


def wanted_rows(plan: Plan, subset: Any) -> Bools:
    """Mark the rows that are in `subset` and do not have weight zero."""
    wanted = np.ones(plan.table.n, dtype=bool)
    if (
        isinstance(subset, str)
        and re.search("[<>=%]", subset)
        and not plan.table.find(subset)
    ):
        raise DataError(f"{_MASK} A condition in quotes is not evaluated.")
    for mask in plan.argument("subset", subset):
        if mask.column.kind != "logical":
            raise DataError(_MASK)
        wanted = mask.column.values == 1
    for variable in plan.weights:
        weights = vector(variable.column, variable.name)
        if (bad := wanted & ((weights < 0) | (weights > MAX_MAGNITUDE))).any():
            raise DataError(
                f"The weights {variable.name!r} are negative or infinite in "
                f"{bad.sum()} rows, such as {show(weights[bad][0])}. Correct them; a "
                "weight of 0 leaves a row out."
            )
        wanted = wanted & (weights != 0)
    if not wanted.any():
        cause = (
            "subset and weights leave none" if plan.table.n else "the data are empty"
        )
        raise DataError(f"There are no rows to analyse: {cause}.")
    return wanted


class Gaps:
    """The missing values among the wanted rows.

    Attributes
    ----------
    empty : set of str
        Columns that only ``.`` brought in and that have no value at all.
    """

    def __init__(self, plan: Plan, wanted: Bools) -> None:
        self._plan = plan
        self._wanted = wanted
        self._n = int(wanted.sum())
        self._lost = np.zeros(len(wanted), dtype=bool)
        self._counts: Counter[str] = Counter()
        self.empty: set[str] = set()

    def _add(self, name: str, missing: Bools) -> None:
        missing = missing & self._wanted
        count = int(missing.sum())
        if count == self._n and name in self._plan.by_dot:
            self.empty.add(name)
        elif count:
            self._lost |= missing
            self._counts[name] = count

    def scan(self, plain: Sequence[str], others: Sequence[Variable]) -> None:
        """Look through plain numeric columns and evaluated variables."""
        for run, block in self._plan.table.blocks(plain):
            missing = np.isnan(block)
            if missing.any():
                for j in np.flatnonzero(missing.any(axis=0)):
                    self._add(plain[run.start + j], missing[:, j])
        for variable in others:
            self._add(variable.name, variable.column.missing)

    def complete_rows(self, missing: str) -> tuple[Ints, int]:
        """Return the positions of the complete rows, and how many are not."""
        lost = int(self._lost.sum())
        ranked = sorted(self._counts.items(), key=lambda item: (-item[1], item[0]))
        worst = ", ".join(f"{name!r} ({count})" for name, count in ranked[:5])
        found = f"{lost} of {self._n} rows have missing values, most in {worst}."
        advice = "Impute them, or leave those columns out with '- column'."
        if lost and missing == "raise":
            raise DataError(
                f"{found} Pass missing='drop' to analyse the complete rows."
            )
        if lost == self._n:
            raise DataError(f"No complete rows are left: {found} {advice}")
        if lost > _NOTABLE_LOSS * self._n:
            self._plan.notes.add(
                f"{found} Those rows ({lost / self._n:.0%}) are dropped. {advice}"
            )
        if self.empty:
            # Spreadsheets leave nameless empty columns behind, which mean nothing.
            self._plan.notes.add(
                f"Left out, as every value is missing: {listing(sorted(self.empty))}.",
                warning=not all(name.startswith("Unnamed: ") for name in self.empty),
            )
        return np.flatnonzero(self._wanted & ~self._lost), lost
