"""A statsmodels summary whose text fits 80 columns and whose labels stay text."""

import html
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib import summary2

from selcox._util.text import printable
from selcox.render import latex, markup, text
from selcox.render.grid import Grid, Line


class Summary(summary2.Summary):
    """Titled tables and lines of text, shown in the order in which they were added."""

    def __init__(self, title: str | None = None) -> None:
        super().__init__()
        self.title = title
        self._blocks: list[Grid | str] = []

    def __repr__(self) -> str:
        return self.as_text()

    def add_df(
        self,
        df: pd.DataFrame,
        index: bool = True,
        header: bool = True,
        float_format: str = "%.4f",
        align: str = "r",
        title: str | None = None,
    ) -> None:
        """Add a table. Cells that are text appear as they are."""
        super().add_df(df, index, header, float_format, align)
        rows = [list(row) for row in df.to_numpy(object)]
        labels = list(df.index)
        if header:
            rows.insert(0, list(df.columns))
            labels.insert(0, df.index.name or "")
        if index:
            rows = [[label, *row] for label, row in zip(labels, rows, strict=True)]
        cells = [[_cell(value, float_format) for value in row] for row in rows]
        left = [align == "l"] * df.shape[1]
        left = [True, *left] if index else left
        if cells and left:
            head = cells.pop(0) if header else []
            lines = [Line(row) for row in cells]
            self._blocks.append(Grid(printable(title or ""), head, left, lines))

    def add_facts(self, facts: Mapping[str, object], title: str | None = None) -> None:
        """Add a table of names and values, one pair a row."""
        table = pd.DataFrame({"": list(map(str, facts.values()))}, index=list(facts))
        self.add_df(table, header=False, align="l", title=title)

    def add_text(self, string: str) -> None:
        """Add a paragraph."""
        super().add_text(string)
        self._blocks.append(printable(string))

    def as_text(self) -> str:
        """Return text of at most 80 columns."""
        rule = "=" * text.WIDTH
        lines = [*text.wrap(printable(self.title or ""), text.WIDTH), rule]
        previous: Grid | str | None = None
        for block in self._blocks:
            paragraphs = isinstance(block, str) and isinstance(previous, str)
            if previous is not None and not paragraphs:
                lines.append("")
            if isinstance(block, str):
                lines += text.wrap(block, text.WIDTH) or [""]
            else:
                lines.append(text.as_text(block, in_summary=True))
            previous = block
        return "\n".join([*lines, rule])

    def as_html(self) -> str:
        """Return an HTML fragment."""
        parts = [f"<h4>{html.escape(self.title)}</h4>"] if self.title else []
        for block in self._blocks:
            if isinstance(block, str):
                parts.append(f"<p>{html.escape(block)}</p>")
            else:
                parts.append(markup.as_html(block))
        # The classes keep a notebook from reading dollar signs as mathematics.
        opening = '<div class="tex2jax_ignore mathjax_ignore">'
        return "\n".join([opening, *parts, "</div>"])

    def as_latex(self, label: str = "") -> str:
        """Return a LaTeX fragment that needs no package."""
        parts = [latex.heading(self.title)] if self.title else []
        if label:
            parts.append(f"\\label{{{label}}}")
        for block in self._blocks:
            if isinstance(block, str):
                parts.append(f"\\noindent {latex.escape_latex(block)}")
            else:
                parts.append(latex.as_inline_latex(block))
        return "\n\n".join(["\\begingroup\\small", *parts, "\\endgroup\n"])


def _cell(value: Any, float_format: str) -> str:
    is_float = isinstance(value, float | np.floating)
    return printable(float_format % value if is_float else str(value))


class Summarized:
    """An object that shows its ``summary()`` in a console or a notebook."""

    summary: Callable[..., Summary]

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
