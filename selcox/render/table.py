"""What every table for a paper can do."""

from collections.abc import Sequence

import pandas as pd

from selcox._util.notes import Note
from selcox._util.storage import File
from selcox.render import latex, markup, office, text, word
from selcox.render.grid import Grid


class Exportable:
    """A table to print, to show in a notebook, or to export."""

    #: The footnotes on single rows that a report lists among its warnings.
    _doubts: Sequence[Note] = ()

    def __init__(self, grid: Grid) -> None:
        self._grid = grid

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()

    @property
    def notes(self) -> list[str]:
        """The footnotes."""
        return list(self._grid.notes)

    def to_frame(self) -> pd.DataFrame:
        """Return the cells as text, indexed by the indented labels of the rows."""
        first, *header = (name.replace("\n", " ") for name in self._grid.header)
        lines = self._grid.lines
        index = pd.Index(["  " * x.indent + x.cells[0] for x in lines], name=first)
        return pd.DataFrame([line.cells[1:] for line in lines], index, header)

    def as_text(self) -> str:
        """Return plain text."""
        return text.as_text(self._grid)

    def as_markdown(self) -> str:
        """Return a Markdown pipe table and its notes."""
        return markup.as_markdown(self._grid)

    def as_html(self) -> str:
        """Return an HTML fragment with inline styles."""
        return markup.as_html(self._grid)

    def as_latex(self, label: str = "") -> str:
        """Return a LaTeX float, which needs the packages booktabs and tabularx.

        Parameters
        ----------
        label : str
            The key for cross-references.
        """
        return latex.as_latex(self._grid, label)

    def to_word(self, file: File) -> None:
        """Write a Word document. Needs the extra ``word``.

        Parameters
        ----------
        file : path or binary file
        """
        word.write_table(self._grid, file)

    def to_excel(self, file: File) -> None:
        """Write an Excel workbook. Needs the extra ``excel``.

        Parameters
        ----------
        file : path or binary file
        """
        office.write_excel(self._grid, file)
