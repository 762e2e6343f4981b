"""A table as a Word document or an Excel workbook."""

import io
import math
import os
from pathlib import Path
from typing import Any

from selcox._util.extras import require
from selcox._util.storage import File
from selcox.render.grid import Grid, Line

_POINTS = 9
_LONGEST_LABEL = 40


def write_word(grid: Grid, file: File) -> None:
    """Write a document with the title, the table and its notes."""
    document, points = require("docx").Document(), require("docx.shared").Pt
    font, section = document.styles["Normal"].font, document.sections[0]
    font.name, font.size = "Times New Roman", points(_POINTS)
    section.left_margin = section.right_margin = points(72)
    # python-docx's template would name itself as the author.
    document.core_properties.author = document.core_properties.comments = ""

    def fill(paragraph: Any, text: str, size: int, bold: bool = False) -> Any:
        run = paragraph.add_run(text)
        run.bold, run.font.size = bold, points(size)
        spacing = paragraph.paragraph_format
        spacing.space_before = spacing.space_after = points(2)
        spacing.line_spacing = 1.0
        return spacing

    if grid.title:
        title = fill(document.add_paragraph(), grid.title, _POINTS + 1, bold=True)
        title.keep_with_next = True
    table = document.add_table(0, len(grid.header))
    table.autofit = False
    margins = _add(table._tbl.tblPr, "tblCellMar")
    table._tbl.tblPr.xpath("w:tblLook")[0].addprevious(margins)  # Word minds the order.
    for side in ("left", "right"):
        _add(margins, side, w="40", type="dxa")
    # Wide enough for the fonts that stand in where Times is missing.
    widths = [points(_POINTS * (length / 2 + 1.6)) for length in _lengths(grid)]
    room = section.page_width - section.left_margin - section.right_margin
    widths[0] = max(room - sum(widths[1:]), points(72))
    for column, width in zip(table.columns, widths, strict=True):
        column.width = int(width * room / sum(widths))
    sides = require("docx.enum.text").WD_ALIGN_PARAGRAPH
    for number, line in enumerate(_rows(grid)):
        row = table.add_row()
        cells = row.cells
        if line.is_heading:
            cells[0].merge(cells[-2])
        for j, (cell, text) in enumerate(zip(cells, line.cells, strict=True)):
            strong = line.bold and not (j and number)
            layout = fill(cell.paragraphs[0], text, _POINTS, strong)
            layout.alignment = sides.LEFT if grid.left[j] else sides.RIGHT
            layout.left_indent = points(_POINTS * _indent(grid, line, j))
            if not number:
                _rule(cell, "top", "bottom")
                _add(cell._tc.get_or_add_tcPr(), "vAlign", val="bottom")
            elif number == len(grid.lines):
                _rule(cell, "bottom")
        if not number:
            _add(row._tr.get_or_add_trPr(), "tblHeader")
    for note in grid.notes:
        fill(document.add_paragraph(), note, _POINTS - 1)
    _save(document, file)


def _add(parent: Any, tag: str, **attributes: str) -> Any:
    """Append one of Word's elements, for what python-docx has no setting."""
    qualify = require("docx.oxml.ns").qn
    qualified = {qualify(f"w:{name}"): value for name, value in attributes.items()}
    element = require("docx.oxml").OxmlElement(f"w:{tag}", qualified)
    parent.append(element)
    return element


def _rule(cell: Any, *edges: str) -> None:
    borders = _add(cell._tc.get_or_add_tcPr(), "tcBorders")
    for edge in edges:
        _add(borders, edge, val="single", sz="6")


def write_excel(grid: Grid, file: File) -> None:
    """Write one sheet, in which counts are numbers and all else is text."""
    book, styles = require("openpyxl").Workbook(), require("openpyxl.styles")
    sheet, rule, width = book.active, styles.Side("thin"), len(grid.header)
    sheet.title, book.properties.creator = "Table", None
    lengths = [length + 3 for length in _lengths(grid)]
    for number, length in enumerate(lengths, 1):
        letter = require("openpyxl.utils").get_column_letter(number)
        sheet.column_dimensions[letter].width = length

    def put(row: int, column: int, text: str, bold: bool, **alignment: Any) -> Any:
        cell = sheet.cell(row, column + 1, text or None)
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

    if grid.title:
        paragraph(1, grid.title, bold=True)
    top = 1 + bool(grid.title)
    sheet.row_dimensions[top].height = 32
    for number, line in enumerate(_rows(grid)):
        for j, text in enumerate(line.cells):
            side = "left" if grid.left[j] else "right"
            strong, depth = line.bold and not (j and number), _indent(grid, line, j)
            cell = put(top + number, j, text, strong, horizontal=side, indent=depth)
            if number and text and j in grid.numeric:
                cell.value, cell.quotePrefix = float(text.replace(",", "")), False
                decimals = len(text.partition(".")[2])
                cell.number_format = f"#,##0.{'0' * decimals}".rstrip(".")
            if number in (0, len(grid.lines)):
                cell.border = styles.Border(top=None if number else rule, bottom=rule)
    for row, note in enumerate(grid.notes, top + len(grid.lines) + 1):
        paragraph(row, note)
    sheet.sheet_view.showGridLines = False
    sheet.sheet_properties.pageSetUpPr.fitToPage, sheet.page_setup.fitToHeight = True, 0
    _save(book, file)


def _rows(grid: Grid) -> list[Line]:
    return [Line(grid.header, bold=True), *grid.lines]


def _indent(grid: Grid, line: Line, column: int) -> int:
    """Return a label's depth; other text is kept off the numbers to its left."""
    return int(grid.left[column]) if column else line.indent


def _lengths(grid: Grid) -> list[int]:
    """Return the characters that each column needs."""
    needs = [
        [max(map(len, text.split("\n"))) for text in line.cells] for line in _rows(grid)
    ]
    for need, line in zip(needs, _rows(grid), strict=True):
        for column in range(len(need)):
            need[column] += 2 * _indent(grid, line, column)
    return [min(max(column), _LONGEST_LABEL) for column in zip(*needs, strict=True)]


def _save(document: Any, file: File) -> None:
    """Build the whole file first, so that a failure leaves an existing one as it is."""
    buffer = io.BytesIO()
    document.save(buffer)
    if isinstance(file, str | os.PathLike):
        Path(file).write_bytes(buffer.getvalue())
    else:
        file.write(buffer.getvalue())
