"""A table as text that no format has escaped."""

from dataclasses import dataclass

COUNT_COLUMNS = range(1, 4)


@dataclass(frozen=True)
class Line:
    """One row of a table: its label, then the other cells."""

    cells: list[str]
    indent: int = 0
    bold: bool = False

    @property
    def is_heading(self) -> bool:
        """Whether the label may run on over all cells but the last."""
        return not any(self.cells[1:-1])


@dataclass(frozen=True)
class Grid:
    """A table as text. A header may hold a line break; `left` aligns each column."""

    title: str
    header: list[str]
    left: list[bool]
    lines: list[Line]
    notes: list[str]
