"""The parts of a design: terms, levels, the outcome, periods and survey strata."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from selcox._util.arrays import Bools, Floats, Ints
from selcox._util.times import as_observed
from selcox.data.state import (
    as_labels,
    pick,
)


@dataclass(frozen=True)
class Term:
    """One term of the formula, selected or left out as a whole.

    Attributes
    ----------
    name : str
        Its name in the formula or the data, without backticks.
    columns : range
        Its columns in the design matrix.
    factors : tuple of str
        What it multiplies: ``("C(size)", "log(age)")`` for ``C(size):log(age)``.
        A curve, or an interaction that selcox found, lists the terms that it needs and
        then its own name.
    categorical : tuple of str
        Those of `factors` that are coded by contrasts.
    variables : tuple of str
        The columns of the data that it reads.
    offered : bool
        Whether it is a product or a threshold that selcox offered, and not the formula.
    scored : bool
        Whether it is a score, through which other terms enter.
    """

    name: str
    columns: range
    factors: tuple[str, ...]
    categorical: tuple[str, ...]
    variables: tuple[str, ...]
    offered: bool = False
    scored: bool = False

    @property
    def learned(self) -> bool:
        """Whether `nonlinear` made it: a curve, a product or a threshold."""
        return self.name in self.factors[1:]

    def at(self, columns: range) -> "Term":
        """Return the same term in other columns."""
        parts = self.factors, self.categorical, self.variables
        return Term(self.name, columns, *parts, self.offered, self.scored)

    def to_state(self) -> dict[str, Any]:
        """Describe the term in plain values."""
        state = pick(self, "name factors categorical variables offered scored")
        return {**state, "columns": [self.columns.start, self.columns.stop]}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> "Term":
        """Undo `to_state`."""
        names = (tuple(state[key]) for key in ("factors", "categorical", "variables"))
        factors, categorical, variables = names
        columns = range(*state["columns"])
        marks = state["offered"], state["scored"]
        return cls(state["name"], columns, factors, categorical, variables, *marks)


def restrict(
    terms: Iterable[Term], column_names: Sequence[str], names: Iterable[str]
) -> tuple[list[Term], list[int]]:
    """Return the terms that have any named column, renumbered, and those columns."""
    wanted = set(names)
    remaining: list[Term] = []
    order: list[int] = []
    for term in terms:
        if own := [j for j in term.columns if column_names[j] in wanted]:
            columns = range(len(order), len(order) + len(own))
            remaining.append(term if columns == term.columns else term.at(columns))
            order += own
    return remaining, order


@dataclass(frozen=True)
class Levels:
    """The distinct values of a variable, and the value of each row.

    Attributes
    ----------
    name : str
    labels : tuple
        Plain values (str, int, float, bool), in category or else sorted order.
        Strata of several variables have tuples of them.
    codes : (n,) int array
        Positions in `labels`.
    reference : int or None
        The position of a factor's reference level. None for other contrasts than
        treatment, and for strata and clusters.
    """

    name: str
    labels: tuple[object, ...]
    codes: Ints
    reference: int | None = None

    def take(self, rows: Ints) -> "Levels":
        """Return the groups of those rows, without the ones that no row is left in."""
        used, codes = np.unique(self.codes[rows], return_inverse=True)
        return Levels(self.name, tuple(self.labels[i] for i in used), codes)

    def to_state(self) -> dict[str, Any]:
        """Describe the levels in plain values."""
        return pick(self, "name labels codes reference")

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> "Levels":
        """Undo `to_state`."""
        labels = as_labels(state["labels"])
        return cls(state["name"], labels, state["codes"], state["reference"])


@dataclass(frozen=True)
class Outcome:
    """Follow-up of the n analysed rows: at risk on (start, stop].

    Attributes
    ----------
    name : str
        The response as written.
    start : (n,) array or None
        None means at risk from before time 0.
    stop : (n,) array
        Times equal but for rounding have been made equal.
    event : (n,) bool array
    coding : str
        Which value was read as the event, such as ``"status = 2"``.
    competing : (n,) bool array or None
        The rows that another event ends, and `competing_name`, what marks them.
    cause_column : str
        Without `competing`, a column that seems to hold other causes too.
    """

    name: str
    start: Floats | None
    stop: Floats
    event: Bools
    coding: str
    competing: Bools | None = None
    competing_name: str = ""
    cause_column: str = ""

    @property
    def cause_specific(self) -> bool:
        """Whether other events are known, or seem, to end follow-up."""
        return self.competing is not None or bool(self.cause_column)

    def as_observed(self, times: Floats) -> Floats:
        """Replace each time by one of the data's, if only rounding parts them."""
        seen = np.unique([self.stop, self.stop if self.start is None else self.start])
        # Pieces of periods may start just before 0.
        return as_observed(np.asarray(times, float), seen[seen >= 0])

    def take(self, rows: Ints) -> "Outcome":
        """Return those rows."""
        return replace(self, **rows_of(self, "start stop event competing", rows))


@dataclass(frozen=True)
class Periods:
    """Periods of follow-up, in each of which the exposure has its own effect.

    Attributes
    ----------
    cuts : tuple of float
    name : str
        Of the factor whose levels they are.
    whole_row : (n,) int array or None
        Once rows are cut into pieces, the number of the analysed row behind each.
    """

    cuts: tuple[float, ...]
    name: str
    whole_row: Ints | None = None

    def locate(self, column: int) -> tuple[int, int]:
        """Return the uncut column behind an exposure column, and its period."""
        return divmod(column, len(self.cuts) + 1)


@dataclass(frozen=True)
class Survey:
    """The strata within which a survey drew its clusters, or else its subjects.

    Attributes
    ----------
    name : str
    codes : (n,) int array
        Each row's stratum.
    sizes : int array
        The number that each stratum drew, also those without an analysed row.
    """

    name: str
    codes: Ints
    sizes: Ints


def rows_of(source: object, names: str, rows: Ints) -> dict[str, Any]:
    """Return those rows of some attributes, which are arrays or None."""
    arrays = {name: getattr(source, name) for name in names.split()}
    return {name: None if x is None else x[rows] for name, x in arrays.items()}
