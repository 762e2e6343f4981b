"""Exports lose no old file, and keep within the limits of Word and Excel."""

import io
import os
from functools import partial

import docx
import openpyxl
import pytest

import selcox
from selcox._util.storage import write_bytes
from selcox.render import word
from selcox.render.document import Heading, Items, Paragraph
from selcox.render.grid import Grid, Line
from selcox.render.table import Exportable


def table(columns=2, rows=1, notes=(), title="Title"):
    header = ["Name", *(f"h{j}" for j in range(1, columns))]
    line = Line(["row", *map(str, range(1, columns))])
    return Exportable(Grid(title, header, [True] * columns, [line] * rows, [*notes]))


def sheet_of(exportable):
    exportable.to_excel(file := io.BytesIO())
    return openpyxl.load_workbook(file).active


@pytest.mark.parametrize(
    "write", [table().to_word, table().to_excel, partial(write_bytes, b"<html>")]
)
def test_a_failed_export_leaves_the_old_file(write, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError("No space left on device")

    (path := tmp_path / "table").write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        write(path)
    assert path.read_bytes() == b"old"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.skipif(os.name != "posix", reason="needs named pipes")
def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    reader = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    write_bytes(b"<html>", path)
    assert os.read(reader, 100) == b"<html>"
    os.close(reader)


def test_what_is_no_file_is_refused():
    with pytest.raises(selcox.SelcoxError, match="a path or a binary file"):
        table().to_word(True)


def test_control_characters_become_spaces():
    text = "usual\x0bcare\x00\uffff."
    grid = Grid(text, [text, text], [True, True], [Line([text, text])], [text])
    cells = [x for row in sheet_of(Exportable(grid)).values for x in row if x]
    assert cells == ["usual care  ."] * 6
    blocks = [Heading(text), Paragraph(text), Items([text]), grid]
    word.write_document(blocks, file := io.BytesIO())
    paragraphs = docx.Document(file).paragraphs
    assert [x.text[-13:] for x in paragraphs] == ["usual care  ."] * 5


@pytest.mark.parametrize(("columns", "parts"), [(63, 1), (64, 9)])
def test_word_gets_a_wide_table_in_parts(columns, parts):
    table(columns, notes=["A note."]).to_word(file := io.BytesIO())
    document = docx.Document(file)
    rows = [[cell.text for cell in x.rows[1].cells] for x in document.tables]
    assert [row[0] for row in rows] == ["row"] * parts
    assert [x for row in rows for x in row[1:]] == list(map(str, range(1, columns)))
    assert [x.text[:5] for x in document.paragraphs] == ["Title"] * parts + ["A not"]


def test_excel_continues_a_long_note_in_further_rows():
    note = " ".join(f"term{j}" for j in range(5000))
    sheet = sheet_of(table(12, notes=[note]))
    assert " ".join(row[0] for row in list(sheet.values)[3:]) == note
    assert max(row.height or 0 for row in sheet.row_dimensions.values()) <= 409


def test_a_table_past_the_limits_is_refused():
    with pytest.raises(selcox.SelcoxError, match="Word allows 32,767 rows"):
        table(rows=32_767).to_word(io.BytesIO())
    with pytest.raises(selcox.SelcoxError, match="Excel allows 16,384 columns"):
        table(16_385).to_excel(io.BytesIO())
    long = Grid("", ["Name"], [True], [Line(["x" * 32_768])])
    with pytest.raises(selcox.SelcoxError, match="Excel allows 32,767 characters"):
        Exportable(long).to_excel(io.BytesIO())


def test_word_rows_keep_their_text_and_headings_span_the_columns():
    odd = '</w:t><w:br/> & "x"'
    lines = [Line([odd, "", "", "0.04"], bold=True), Line([" a", "1", "2", ""], 1)]
    grid = Grid("", ["A", "B\nC", "D", "p"], [True, False, False, False], lines)
    word.write_table(grid, file := io.BytesIO())
    (table,) = docx.Document(file).tables
    assert [[cell.text for cell in row.cells] for row in table.rows] == [
        grid.header,
        [odd, odd, odd, "0.04"],
        lines[1].cells,
    ]
