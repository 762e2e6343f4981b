"""A table as an Excel workbook, and what Word shares with that."""

import io
import math
import re
import textwrap
from typing import Any

from selcox._util.extras import require
from selcox._util.storage import File, write_bytes
from selcox.errors import SelcoxError
from selcox.render.grid import Grid, Line

_LONGEST_LABEL = 40
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
# Excel's limits. A row is at most 409 points high, which holds 27 lines.
_ROWS, _COLUMNS, _CHARACTERS, _LINES = 1_048_576, 16_384, 32_767, 27


def legal(text: str) -> str:
    """Replace by spaces the characters that Word's and Excel's files cannot hold."""
    return _NOT_IN_XML.sub(" ", text)


def check_size(program: str, what: str, size: int, limit: int) -> None:
    """Refuse a table that the program could not open whole."""
    if size > limit:
        raise SelcoxError(
            f"{program} allows {limit:,} {what}, but this table needs {size:,}. Export "
            "a part of it, or use to_frame().to_csv(path)."
        )


def write_excel(grid: Grid, file: File) -> None:
    """Write one sheet, in which counts are numbers and all else is text."""
    book, styles = require("openpyxl").Workbook(), require("openpyxl.styles")
    sheet, rule, width = book.active, styles.Side("thin"), len(grid.header)
    sheet.title, book.properties.creator = "Table", None
    lengths = [length + 3 for length in lengths_of(grid)]
    room = min(_LINES * sum(lengths), _CHARACTERS)
    titles, notes = _pieces([grid.title], room), _pieces(grid.notes, room)
    height = len(titles) + 1 + len(grid.lines) + len(notes)
    longest = max(len(text) for line in rows_of(grid) for text in line.cells)
    check_size("Excel", "rows", height, _ROWS)
    check_size("Excel", "columns", width, _COLUMNS)
    check_size("Excel", "characters in a cell", longest, _CHARACTERS)
    for number, length in enumerate(lengths, 1):
        letter = require("openpyxl.utils").get_column_letter(number)
        sheet.column_dimensions[letter].width = length

    def put(row: int, column: int, text: str, bold: bool, **alignment: Any) -> Any:
        cell = sheet.cell(row, column + 1, legal(text) or None)
        if text:
            # The type stops "=1+1" from being a formula; the prefix, once it is edited.
            cell.data_type, cell.quotePrefix = "s", True
        cell.font = styles.Font(name="Calibri", size=11, bold=bold)
        cell.alignment = styles.Alignment(wrap_text=True, **alignment)
        return cell

    def paragraph(row: int, text: str, bold: bool = False) -> None:
        put(row, 0, text, bold, vertical="top")
        sheet.merge_cells(None, row, 1, row, width)
        sheet.row_dimensions[row].height = 15 * math.ceil(len(text) / sum(lengths))

    for row, title in enumerate(titles, 1):
        paragraph(row, title, bold=True)
    top = 1 + len(titles)
    sheet.row_dimensions[top].height = 32
    for number, line in enumerate(rows_of(grid)):
        for j, text in enumerate(line.cells):
            side = "left" if grid.left[j] else "right"
            strong, depth = line.bold and not (j and number), indent_of(grid, line, j)
            cell = put(top + number, j, text, strong, horizontal=side, indent=depth)
            if number and text and j in grid.numeric:
                cell.value, cell.quotePrefix = float(text.replace(",", "")), False
                decimals = len(text.partition(".")[2])
                cell.number_format = f"#,##0.{'0' * decimals}".rstrip(".")
            if number in (0, len(grid.lines)):
                cell.border = styles.Border(top=None if number else rule, bottom=rule)
    for row, note in enumerate(notes, top + len(grid.lines) + 1):
        paragraph(row, note)
    sheet.sheet_view.showGridLines = False
    sheet.sheet_properties.pageSetUpPr.fitToPage, sheet.page_setup.fitToHeight = True, 0
    save(book, file)


def _pieces(texts: list[str], room: int) -> list[str]:
    """Continue in further rows a text that is too long for one."""
    return [
        piece
        for text in filter(None, texts)
        for piece in (textwrap.wrap(text, room) if len(text) > room else [text])
    ]


def rows_of(grid: Grid) -> list[Line]:
    return [Line(grid.header, bold=True), *grid.lines]


def indent_of(grid: Grid, line: Line, column: int) -> int:
    """Return a label's depth; other text is kept off the numbers to its left."""
    return int(grid.left[column]) if column else line.indent


def lengths_of(grid: Grid) -> list[int]:
    """Return the characters that each column needs."""
    needs = [
        [max(map(len, text.split("\n"))) for text in line.cells]
        for line in rows_of(grid)
    ]
    for need, line in zip(needs, rows_of(grid), strict=True):
        for column in range(len(need)):
            need[column] += 2 * indent_of(grid, line, column)
    return [min(max(column), _LONGEST_LABEL) for column in zip(*needs, strict=True)]


def save(document: Any, file: File) -> None:
    """Write a document of python-docx or of openpyxl."""
    buffer = io.BytesIO()
    document.save(buffer)
    write_bytes(buffer.getvalue(), file)
