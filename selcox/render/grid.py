"""A table as text that no format has escaped."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self


@dataclass(frozen=True)
class Line:
    """One row of a table: its label, then the other cells."""

    cells: list[str]
    indent: int = 0
    bold: bool = False

    @property
    def is_heading(self) -> bool:
        """Whether the label may run on over all cells but the last."""
        return len(self.cells) > 2 and not any(self.cells[1:-1])


@dataclass(frozen=True)
class Grid:
    """A table as text.

    Attributes
    ----------
    title : str
    header : list of str
        It may be empty, and its cells may hold a line break.
    left : list of bool
        Which columns are aligned on the left.
    lines : list of Line
    notes : list of str
    numeric : tuple of int
        The columns that a spreadsheet stores as numbers.
    """

    title: str
    header: list[str]
    left: list[bool]
    lines: list[Line]
    notes: list[str] = field(default_factory=list)
    numeric: tuple[int, ...] = ()

    def take(self, columns: Sequence[int]) -> Self:
        """Return the table with only the columns at these positions."""

        def own(cells: list[Any]) -> list[Any]:
            return cells and [cells[j] for j in columns]

        return replace(
            self,
            header=own(self.header),
            left=own(self.left),
            lines=[replace(line, cells=own(line.cells)) for line in self.lines],
            numeric=tuple(k for k, j in enumerate(columns) if j in self.numeric),
        )

    def without(self, column: int) -> Self:
        """Return the table without the column at this position."""
        return self.take([j for j in range(len(self.left)) if j != column])
