"""A table as plain text, Markdown, HTML and LaTeX."""

import html
import re
import textwrap

from selcox.render.grid import Grid
from selcox.render.latex import escape_latex

_GAP = "  "
# A heading that spans columns cannot wrap in LaTeX.
_LONGEST_HEADING = 60
_RULE = "solid currentColor"


def as_text(grid: Grid) -> str:
    """Align the cells with spaces."""
    body = [
        [_GAP * line.indent + line.cells[0], *line.cells[1:]] for line in grid.lines
    ]
    # Breaking "Person-time" after its hyphen keeps the usual table within 80 columns.
    parts = [name.replace("Person-", "Person-\n").split("\n") for name in grid.header]
    height = max(map(len, parts))
    head = list(zip(*([""] * (height - len(p)) + p for p in parts), strict=True))
    widths = [max(map(len, column)) for column in zip(*head, *body, strict=True)]
    rows = [
        _GAP.join(
            cell.ljust(width) if left else cell.rjust(width)
            for cell, width, left in zip(row, widths, grid.left, strict=True)
        ).rstrip()
        for row in (*head, *body)
    ]
    rule = "-" * (sum(widths) + len(_GAP) * (len(widths) - 1))

    def wrap(text: str) -> list[str]:
        return textwrap.wrap(text, len(rule), break_on_hyphens=False)

    notes = [line for note in grid.notes for line in wrap(note)]
    table = [rule, *rows[:height], rule, *rows[height:], rule]
    return "\n".join([*wrap(grid.title), *table, *notes])


def _escape_markdown(text: str) -> str:
    # Dialects differ in what a backslash escapes, but all read character references.
    def reference(match: re.Match[str]) -> str:
        before, char = match[0][:-1], match[0][-1]
        return before + (html.escape(char) if char in "<>&" else f"&#{ord(char)};")

    special = r"[\\`*_\[\]<>&|$~^#{}@]|^[-+](?= )|^\d+[.)](?= )"
    return re.sub(special, reference, text.strip())


def as_markdown(grid: Grid) -> str:
    """Write a pipe table."""
    rows = [
        [_escape_markdown(name.replace("\n", " ")) for name in grid.header],
        [":--" if left else "--:" for left in grid.left],
    ]
    for line in grid.lines:
        label, *cells = map(_escape_markdown, line.cells)
        label = f"**{label}**" if line.bold and label else label
        rows.append(["&emsp;" * line.indent + label, *cells])
    table = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    title = [f"**{_escape_markdown(grid.title)}**"] if grid.title else []
    return "\n\n".join([*title, table, *map(_escape_markdown, grid.notes)]) + "\n"


def as_html(grid: Grid) -> str:
    """Write a table with inline styles, which survive pasting into a manuscript."""

    def cell(tag: str, text: str, column: int, style: str) -> str:
        style = (
            f"text-align:{'left' if grid.left[column] else 'right'};"
            f"padding:.2em .6em;{'white-space:nowrap;' * bool(column)}{style}"
        )
        content = html.escape(text).replace("\n", "<br>")
        return f'<{tag} style="{style}">{content}</{tag.split()[0]}>'

    # The classes keep a notebook from reading dollar signs as mathematics.
    parts = [
        '<table class="tex2jax_ignore mathjax_ignore" '
        'style="border-collapse:collapse;font-variant-numeric:tabular-nums">'
    ]
    if grid.title:
        style = "caption-side:top;text-align:left;font-weight:bold;padding:.3em 0"
        parts.append(f'<caption style="{style}">{html.escape(grid.title)}</caption>')
    style = f"vertical-align:bottom;border-top:2px {_RULE};border-bottom:1px {_RULE}"
    head = (cell('th scope="col"', x, j, style) for j, x in enumerate(grid.header))
    parts += [f"<thead><tr>{''.join(head)}</tr></thead>", "<tbody>"]
    for line in grid.lines:
        style = (
            f"padding-left:{0.6 + line.indent:g}em" + ";font-weight:bold" * line.bold
        )
        cells = (cell("td", x, j, style * (not j)) for j, x in enumerate(line.cells))
        parts.append(f"<tr>{''.join(cells)}</tr>")
    # Without a width of their own, the notes wrap to that of the table.
    notes = (
        '<div style="width:0;min-width:100%;font-size:85%">'
        f"{'<br>'.join(map(html.escape, grid.notes))}</div>"
    )
    style = f"text-align:left;padding:.3em .6em;border-top:2px {_RULE}"
    foot = f'<td colspan="{len(grid.header)}" style="{style}">{notes}</td>'
    return "\n".join(
        [*parts, "</tbody>", f"<tfoot><tr>{foot}</tr></tfoot>", "</table>"]
    )


def as_latex(grid: Grid, label: str) -> str:
    """Write a float as wide as the text, for the packages booktabs and tabularx."""
    align = ["l" if left else "r" for left in grid.left]
    head = [
        f"\\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}"
        + r"\\".join(map(escape_latex, name.split("\n")))
        + r"\end{tabular}"
        if "\n" in name
        else escape_latex(name)
        for name, side in zip(grid.header, align, strict=True)
    ]
    body = []
    for line in grid.lines:
        name, *cells = map(escape_latex, line.cells)
        name = f"\\textbf{{{name}}}" if line.bold else name
        name = f"\\hspace*{{{line.indent}em}}{name}" if line.indent else name
        if line.is_heading and len(line.cells[0]) <= _LONGEST_HEADING:
            row = [f"\\multicolumn{{{len(cells)}}}{{@{{}}l}}{{{name}}}", cells[-1]]
        else:
            row = [name and f"\\hangindent{line.indent + 1}em {name}", *cells]
        body.append(" & ".join(row) + r" \\")
    columns = r"@{}>{\raggedright\arraybackslash}X" + "".join(align[1:]) + "@{}"
    lines = [
        r"% Needs \usepackage{booktabs,tabularx}",
        r"\begin{table}[htbp]",
        *[f"\\caption{{{escape_latex(grid.title)}}}"] * bool(grid.title or label),
        *[f"\\label{{{label}}}"] * bool(label),
        r"\footnotesize\setlength{\tabcolsep}{4pt}\smallskip",
        f"\\begin{{tabularx}}{{\\linewidth}}{{{columns}}}",
        r"\toprule",
        " & ".join(head) + r" \\",
        r"\midrule",
        *body,
        r"\bottomrule",
        r"\end{tabularx}\par\smallskip\raggedright",
        *(escape_latex(note) + r"\par" for note in grid.notes),
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"
