"""A statsmodels summary whose text fits 80 columns and whose labels stay text."""

import html
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib import summary2

from selcox._util.text import printable
from selcox.render.latex import (
    escape_latex,
)

_WIDTH = 80
_GAP = "  "
# Labels are wrapped no narrower than this; then the table is cut into panels.
_MIN_LABEL = 16


@dataclass(frozen=True)
class _Table:
    """Rows of text, the header first if there is one; `left` aligns each column."""

    title: str | None
    rows: list[list[str]]
    header: bool
    left: list[bool]


class Summary(summary2.Summary):
    """Titled tables and lines of text, shown in the order in which they were added."""

    def __init__(self, title: str | None = None) -> None:
        super().__init__()
        self.title = title
        self._blocks: list[_Table | str] = []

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
        left = [True] * index + [align == "l"] * df.shape[1]
        if cells and left:
            self._blocks.append(_Table(title, cells, header, left))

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
        lines = [*_wrap(printable(self.title or ""), _WIDTH), "=" * _WIDTH]
        previous: _Table | str | None = None
        for block in self._blocks:
            paragraphs = isinstance(block, str) and isinstance(previous, str)
            if previous is not None and not paragraphs:
                lines.append("")
            lines += _wrap(block, _WIDTH) if isinstance(block, str) else _text(block)
            previous = block
        return "\n".join([*lines, "=" * _WIDTH])

    def as_html(self) -> str:
        """Return an HTML fragment."""
        parts = [f"<h4>{html.escape(self.title)}</h4>"] if self.title else []
        for block in self._blocks:
            if isinstance(block, str):
                parts.append(f"<p>{html.escape(block)}</p>")
            else:
                parts.append(_html(block))
        # The classes keep a notebook from reading dollar signs as mathematics.
        opening = '<div class="tex2jax_ignore mathjax_ignore">'
        return "\n".join([opening, *parts, "</div>"])

    def as_latex(self, label: str = "") -> str:
        """Return a LaTeX fragment that needs no package."""
        parts = [_latex_heading(self.title)] if self.title else []
        if label:
            parts.append(f"\\label{{{label}}}")
        for block in self._blocks:
            if isinstance(block, str):
                parts.append(f"\\noindent {escape_latex(block)}")
            else:
                parts.append(_latex(block))
        return "\n\n".join(["\\begingroup\\small", *parts, "\\endgroup\n"])


def _cell(value: Any, float_format: str) -> str:
    is_float = isinstance(value, float | np.floating)
    return printable(float_format % value if is_float else str(value))


def _wrap(text: str, width: int) -> list[str]:
    return textwrap.wrap(text, width, break_on_hyphens=False) or [""]


def _panels(table: _Table) -> list[dict[int, int]]:
    """Choose column widths; if they cannot fit, repeat the labels in several panels."""
    widths = [max(1, *map(len, column)) for column in zip(*table.rows, strict=True)]
    label = min(widths[0], _MIN_LABEL if len(widths) > 1 else _WIDTH)
    if len(widths) == 2 and not table.header:
        label = min(widths[0], _WIDTH // 3)
    panels = [{0: label}]
    for column, width in enumerate(widths[1:], 1):
        width = min(width, _WIDTH - label - len(_GAP))
        if sum(panels[-1].values()) + len(_GAP) * len(panels[-1]) + width > _WIDTH:
            panels.append({0: label})
        panels[-1][column] = width
    for panel in panels:
        spare = _WIDTH - sum(panel.values()) - len(_GAP) * (len(panel) - 1)
        panel[0] = min(widths[0], label + spare)
    return panels


def _wrapped_rows(table: _Table, panel: dict[int, int]) -> list[list[list[str]]]:
    """Return each row's lines, each a list of cells."""
    rows = []
    for row in table.rows:
        cells = [
            [row[column]] if len(row[column]) <= width else _wrap(row[column], width)
            for column, width in panel.items()
        ]
        height = max(map(len, cells))
        rows.append([[(c + [""] * height)[i] for c in cells] for i in range(height)])
    return rows


def _text(table: _Table) -> list[str]:
    lines = _wrap(printable(table.title), _WIDTH) if table.title else []
    for number, panel in enumerate(_panels(table)):
        lines += [""] * bool(number)
        for position, row in enumerate(_wrapped_rows(table, panel)):
            for cells in row:
                padded = [
                    cell.ljust(width) if table.left[column] else cell.rjust(width)
                    for cell, (column, width) in zip(cells, panel.items(), strict=True)
                ]
                lines.append(_GAP.join(padded).rstrip())
            if table.header and not position:
                lines.append(_GAP.join("-" * width for width in panel.values()))
    return lines


def _html(table: _Table) -> str:
    lines = ['<table class="simpletable">']
    if table.title:
        lines.append(f"<caption>{html.escape(table.title)}</caption>")
    for position, row in enumerate(table.rows):
        tag = "th" if table.header and not position else "td"
        cells = [
            f'<{tag} style="text-align:{"left" if left else "right"};padding:0 .5em">'
            f"{html.escape(cell)}</{tag}>"
            for cell, left in zip(row, table.left, strict=True)
        ]
        lines.append(f"<tr>{''.join(cells)}</tr>")
    return "\n".join([*lines, "</table>"])


def _latex_heading(title: str) -> str:
    return f"\\medskip\\noindent\\textbf{{{escape_latex(title)}}}"


def _latex(table: _Table) -> str:
    parts = [_latex_heading(table.title)] if table.title else []
    for panel in _panels(table):
        rows = [
            "\n".join(" & ".join(map(escape_latex, cells)) + r" \\" for cells in row)
            for row in _wrapped_rows(table, panel)
        ]
        head = [rows.pop(0), r"\hline"] if table.header else []
        align = "".join("l" if table.left[column] else "r" for column in panel)
        # A tabular cannot break across pages, so a long table becomes several.
        for begin in range(0, max(len(rows), 1), 30):
            lines = [f"\\smallskip\\noindent\\begin{{tabular}}{{{align}}}", r"\hline"]
            lines += [*head, *rows[begin : begin + 30], r"\hline"]
            parts.append("\n".join([*lines, r"\end{tabular}\smallskip"]))
    return "\n\n".join(parts)
