"""A grid as Markdown and as HTML, and a whole document as an HTML page."""

import base64
import html
import re
from collections.abc import Sequence

from selcox.render.document import Block, Heading, Items, Paragraph, Picture
from selcox.render.grid import Grid

_RULE = "solid currentColor"
_STYLE = """
body { font: 16px/1.45 Georgia, "Times New Roman", serif; color: #111; background: #fff;
  max-width: 56em; margin: 2em auto; padding: 0 1em; overflow-wrap: break-word }
h2 { margin-top: 1.8em; border-bottom: 1px solid #ccc }
h2, h3 { break-after: avoid }
li { margin: .3em 0 }
.table { overflow-x: auto; margin: 1.6em 0; font-size: 90% }
.table table { min-width: min(34em, 100%) }
figure { margin: 1.6em 0; break-inside: avoid; font-size: 90% }
img { max-width: 100% }
.new-page { break-before: page }
"""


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
        if column and grid.header and tag == "td":
            style = f"white-space:nowrap;{style}"
        side = "left" if grid.left[column] else "right"
        style = f"text-align:{side};padding:.2em .6em;{style}"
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
    if grid.header:
        parts.append(f"<thead><tr>{''.join(head)}</tr></thead>")
    parts.append("<tbody>")
    for line in grid.lines:
        style = f"padding-left:{0.6 + line.indent:g}em"
        if line.bold:
            style += ";font-weight:bold"
        cells = (cell("td", x, j, "" if j else style) for j, x in enumerate(line.cells))
        parts.append(f"<tr>{''.join(cells)}</tr>")
    parts.append("</tbody>")
    if grid.notes:
        # Without a width of their own, the notes wrap to that of the table.
        notes = (
            '<div style="width:0;min-width:100%;font-size:85%">'
            f"{'<br>'.join(map(html.escape, grid.notes))}</div>"
        )
        style = f"text-align:left;padding:.3em .6em;border-top:2px {_RULE}"
        foot = f'<td colspan="{len(grid.left)}" style="{style}">{notes}</td>'
        parts.append(f"<tfoot><tr>{foot}</tr></tfoot>")
    return "\n".join([*parts, "</table>"])


def as_page(blocks: Sequence[Block]) -> str:
    """Write a page that loads nothing. The first block is its title."""
    assert isinstance(blocks[0], Heading)
    head = [
        '<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<link rel="icon" href="data:,">',
        f"<title>{html.escape(blocks[0].text)}</title>",
        f"<style>{_STYLE}</style>",
    ]
    parts = [
        "<!DOCTYPE html>",
        '<html lang="en">',
        "<head>",
        *head,
        "</head>",
        "<body>",
    ]
    return "\n".join([*parts, *map(block_html, blocks), "</body>", "</html>", ""])


def block_html(block: Block) -> str:
    """Write one part of a document."""
    match block:
        case Heading(text, level, new_page):
            look = ' class="new-page"' if new_page else ""
            return f"<h{level + 1}{look}>{html.escape(text)}</h{level + 1}>"
        case Paragraph(text):
            return f"<p>{html.escape(text)}</p>"
        case Items(texts):
            items = "".join(f"<li>{html.escape(text)}</li>\n" for text in texts)
            return f"<ol>\n{items}</ol>"
        case Picture(png, inches, caption, legend):
            caption, legend = html.escape(caption), html.escape(legend)
            source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
            return (
                f'<figure><img src="{source}" alt="{caption}" '
                f'width="{96 * inches[0]:.0f}">\n<figcaption><b>{caption}</b><br>'
                f"<small>{legend}</small></figcaption></figure>"
            )
    return f'<div class="table">{as_html(block)}</div>'
