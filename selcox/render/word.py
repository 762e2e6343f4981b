"""A table, or a whole document, for Word."""

import html
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from selcox._util.arrays import Floats
from selcox._util.extras import require
from selcox._util.storage import File
from selcox.render.document import Block, Heading, Items, Paragraph, Picture
from selcox.render.grid import Grid, Line
from selcox.render.office import check_size, indent_of, legal, lengths_of, rows_of, save

_FONT, _POINTS, _TEXT_POINTS = "Times New Roman", 9, 11
_BREAK = re.compile(r"(?<!=)\s(?!=)|(?<=[a-z]-)")
_CELL_STYLE, _LEAST_POINTS = "Table Text", 6
# A longer table may break across pages.
_ROWS_ON_A_PAGE, _LEVELS_TOGETHER = 15, 6
# Word's limits. A wider table is cut into parts that are narrow enough to read.
_ROWS, _COLUMNS, _COLUMNS_OF_A_PART = 32_767, 63, 7


def write_table(grid: Grid, file: File) -> None:
    """Write a document with the title, the table and its notes."""
    document = _new_document(_POINTS, margin=72)
    _add_table(document, grid, None)
    save(document, file)


def write_document(blocks: Sequence[Block], file: File) -> None:
    """Write the blocks in Word's own styles, so that its navigation finds them."""
    document, shared = _new_document(_TEXT_POINTS, margin=58), require("docx.shared")
    sizes = {"Title": 18, "Heading 1": 14, "Heading 2": 12, "Caption": _POINTS + 1}
    for name, size in sizes.items():
        style = document.styles[name]
        for fonts in style.element.xpath("w:rPr/w:rFonts"):  # The theme's would win.
            fonts.getparent().remove(fonts)
        style.font.name, style.font.size = _FONT, shared.Pt(size)
        style.font.color.rgb = shared.RGBColor(0, 0, 0)
    for block in blocks:
        match block:
            case Heading(text, level, new_page):
                heading = document.add_heading(legal(text), level)
                heading.paragraph_format.page_break_before = new_page
            case Paragraph(text):
                paragraph = document.add_paragraph(legal(text))
                paragraph.paragraph_format.space_before = shared.Pt(6)
            case Items(texts):
                for number, text in enumerate(texts, 1):
                    layout = document.add_paragraph(
                        f"{number}.\t{legal(text)}"
                    ).paragraph_format
                    layout.left_indent = shared.Pt(22)
                    layout.first_line_indent = shared.Pt(-22)
                    layout.space_after = shared.Pt(4)
            case Picture():
                _add_picture(document, block)
            case Grid():
                _add_table(document, block, "Caption")
    footer = document.sections[0].footer.paragraphs[0]
    footer.alignment = require("docx.enum.text").WD_ALIGN_PARAGRAPH.CENTER
    _add(_add(footer._p, "fldSimple", instr="PAGE"), "r")
    save(document, file)


def _new_document(size: int, margin: int) -> Any:
    document, points = require("docx").Document(), require("docx.shared").Pt
    font, section = document.styles["Normal"].font, document.sections[0]
    font.name, font.size = _FONT, points(size)
    section.left_margin = section.right_margin = points(margin)
    # An empty cell is as high as its style's text.
    kind = require("docx.enum.style").WD_STYLE_TYPE.PARAGRAPH
    cells = document.styles.add_style(_CELL_STYLE, kind)
    cells.base_style, cells.font.size = document.styles["Normal"], points(_POINTS)
    layout = cells.paragraph_format
    layout.space_before, layout.space_after = points(2), points(2)
    layout.line_spacing = 1.0
    # python-docx's template would name itself as the author.
    document.core_properties.author = document.core_properties.comments = ""
    return document


def _room(document: Any) -> int:
    section = document.sections[0]
    return section.page_width - section.left_margin - section.right_margin


def _fill(paragraph: Any, text: str, size: int, bold: bool = False) -> Any:
    """Write the text, and return the paragraph's layout."""
    run, points = paragraph.add_run(legal(text)), require("docx.shared").Pt
    run.bold, run.font.size = bold, points(size)
    layout = paragraph.paragraph_format
    layout.space_before = layout.space_after = points(2)
    layout.line_spacing = 1.0
    return layout


def _add_picture(document: Any, picture: Picture) -> None:
    shared, (width, height) = require("docx.shared"), picture.inches
    scale = min(0.85, _room(document) / shared.Inches(width), 7.8 / height)
    image = document.add_picture(io.BytesIO(picture.png), shared.Inches(scale * width))
    image._inline.docPr.set("descr", legal(picture.caption))
    for side in "LR":  # LibreOffice would add a gap, and push a wide figure out.
        image._inline.set(f"dist{side}", "0")
    layout = document.paragraphs[-1].paragraph_format
    layout.keep_with_next, layout.space_before = True, shared.Pt(12)
    layout.alignment = require("docx.enum.text").WD_ALIGN_PARAGRAPH.CENTER
    caption = document.add_paragraph(style="Caption")
    _fill(caption, picture.caption, _POINTS + 1, bold=True).keep_with_next = True
    _fill(document.add_paragraph(), picture.legend, _POINTS - 1).keep_together = True


def _widths(grid: Grid, room: int) -> tuple[Floats, float]:
    """Share out the room; also return the share of the font's size that fits.

    If room is short, headings wrap first, and words never do.
    """
    words = [
        [max(_BREAK.split(x), key=len) for x in row.cells] for row in rows_of(grid)
    ]
    body = replace(grid, header=words[0])
    broken = replace(
        body,
        lines=[
            replace(x, cells=own) for x, own in zip(grid.lines, words[1:], strict=True)
        ],
    )
    # Wide enough for the fonts that stand in where Times is missing.
    point = require("docx.shared").Pt(_POINTS)
    least, middle, most = (
        point * (np.array(lengths_of(each)) / 2 + 1.4) for each in (broken, body, grid)
    )
    # Bold headings are wider, and no word of them may break.
    headings = point * (0.67 * np.array(list(map(len, words[0]))) + 0.8)
    least, middle, most = (np.maximum(x, headings) for x in (least, middle, most))
    # Labels wrap better than numbers do.
    middle[0] = max(least[0], min(middle[0], 9 * point))
    for low, high in (least, middle), (middle, most):
        if high.sum() > room > low.sum():
            return low + (high - low) * (room - low.sum()) / (high - low).sum(), 1.0
    if least.sum() >= room:
        return least * room / least.sum(), room / least.sum()
    most += min(point, (room - most.sum()) / len(most))
    most[0] += room - most.sum()
    return most, 1.0


def _add_table(document: Any, grid: Grid, title_style: str | None) -> None:
    check_size("Word", "rows in a table", len(grid.lines) + 1, _ROWS)
    for part in [grid] if len(grid.header) <= _COLUMNS else _parts(grid):
        _add_part(document, part, title_style)


def _parts(grid: Grid) -> Iterator[Grid]:
    """Repeat the labels in each part, and put the notes under the last."""
    columns = np.arange(1, len(grid.header))
    parts = np.array_split(columns, -(-len(columns) // _COLUMNS_OF_A_PART))
    for number, part in enumerate(parts, 1):
        # The title also keeps Word from joining adjacent tables.
        title = f"{grid.title} (part {number} of {len(parts)})".lstrip()
        notes = grid.notes if number == len(parts) else []
        yield replace(grid.take([0, *part]), title=title, notes=notes)


def _add_part(document: Any, grid: Grid, title_style: str | None) -> None:
    points = require("docx.shared").Pt
    if grid.title:
        title = document.add_paragraph(style=title_style)
        layout = _fill(title, grid.title, _POINTS + 1, bold=True)
        layout.keep_with_next, layout.space_before = True, points(12)
    table = document.add_table(0, len(grid.header))
    table.autofit = False
    margins = _add(table._tbl.tblPr, "tblCellMar")
    table._tbl.tblPr.xpath("w:tblLook")[0].addprevious(margins)  # Word minds the order.
    for side in ("left", "right"):
        _add(margins, side, w="40", type="dxa")
    shares, scale = _widths(grid, _room(document))
    size = max(int(2 * _POINTS * scale), 2 * _LEAST_POINTS)  # in half points
    for column, width in zip(table.columns, shares, strict=True):
        column.width = int(width)
    style = document.styles[_CELL_STYLE].style_id
    widths = [column.width.twips for column in table.columns]
    # python-docx searches the whole table for each row that it adds or merges.
    parse = require("docx.oxml").parse_xml
    for number, line in enumerate(rows_of(grid)):
        table._tbl.append(parse(_row_xml(grid, line, number, widths, style, size)))
    for number, note in enumerate(grid.notes, 1):
        layout = _fill(document.add_paragraph(), note, _POINTS - 1)
        layout.keep_with_next = number < len(grid.notes)


def _row_xml(
    grid: Grid, line: Line, number: int, widths: list[int], style: str, size: int
) -> str:
    """Write one row; the header has the `number` 0. Word minds the elements' order."""
    edges = [] if number else ["top"]
    edges += ["bottom"] if number in (0, len(grid.lines)) else []
    look = "".join(f'<w:{edge} w:val="single" w:sz="6"/>' for edge in edges)
    look = look and f"<w:tcBorders>{look}</w:tcBorders>"
    look += "" if number else '<w:vAlign w:val="bottom"/>'
    stays = len(grid.lines) <= _ROWS_ON_A_PAGE or line.is_heading
    # A label stays on the page of its first level, and the last few levels together.
    below = [x.indent for x in grid.lines[number : number + _LEVELS_TOGETHER]]
    stays |= any(x > line.indent or (x > 0 and 0 in below) for x in below[:1])
    starts = [0, len(widths) - 1] if line.is_heading else range(len(widths))
    cells = []
    for j, end in pairwise([*starts, len(widths)]):
        span = f'<w:gridSpan w:val="{end - j}"/>' if end - j > 1 else ""
        bold = "<w:b/>" if line.bold and not (j and number) else ""
        font = f'<w:rPr>{bold}<w:sz w:val="{size}"/></w:rPr>'
        text = "<w:br/>".join(
            f'<w:t xml:space="preserve">{html.escape(part)}</w:t>'
            for part in legal(line.cells[j]).split("\n")
        )
        cells.append(
            f'<w:tc><w:tcPr><w:tcW w:type="dxa" w:w="{sum(widths[j:end])}"/>{span}'
            f'{look}</w:tcPr><w:p><w:pPr><w:pStyle w:val="{style}"/>'
            f'<w:keepNext w:val="{int(stays)}"/>'
            f'<w:ind w:left="{20 * _POINTS * indent_of(grid, line, j)}"/>'
            f'<w:jc w:val="{"left" if grid.left[j] else "right"}"/></w:pPr>'
            f"<w:r>{font}{text}</w:r></w:p></w:tc>"
        )
    repeats = "" if number else "<w:tblHeader/>"
    return (
        f"<w:tr {require('docx.oxml.ns').nsdecls('w')}>"
        f"<w:trPr><w:cantSplit/>{repeats}</w:trPr>{''.join(cells)}</w:tr>"
    )


def _add(parent: Any, tag: str, **attributes: str) -> Any:
    """Append one of Word's elements, for what python-docx has no setting."""
    qualify = require("docx.oxml.ns").qn
    qualified = {qualify(f"w:{name}"): value for name, value in attributes.items()}
    element = require("docx.oxml").OxmlElement(f"w:{tag}", qualified)
    parent.append(element)
    return element
