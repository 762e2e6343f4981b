"""A grid as plain text."""

import textwrap

from selcox.render.grid import Grid

WIDTH = 80
_GAP = "  "
# Labels are wrapped no narrower than this; then the table is cut into panels.
_MIN_LABEL = 16

Cells = list[str]


def wrap(text: str, width: int) -> list[str]:
    """Break a paragraph into lines."""
    return textwrap.wrap(text, width, break_on_hyphens=False)


def panels(grid: Grid, fit: bool) -> list[tuple[dict[int, int], list[list[Cells]]]]:
    """Return each panel's widths by column, and the lines of its header and rows.

    With `fit`, cells wrap, and what is still wider than `WIDTH` goes to further panels.
    """
    # Breaking "Person-time" after its hyphen keeps the usual table within 80 columns.
    parts = [name.replace("Person-", "Person-\n").split("\n") for name in grid.header]
    height = max(map(len, parts), default=0)
    head = list(zip(*([""] * (height - len(p)) + p for p in parts), strict=True))
    body = [[_GAP * x.indent + x.cells[0], *x.cells[1:]] for x in grid.lines]
    widths = [max(1, *map(len, column)) for column in zip(*head, *body, strict=True)]
    result = []
    for panel in _fitted(widths, bool(head)) if fit else [dict(enumerate(widths))]:
        header = [line for row in head for line in _wrapped(list(row), panel)]
        result.append((panel, [header, *(_wrapped(row, panel) for row in body)]))
    return result


def _fitted(widths: list[int], headed: bool) -> list[dict[int, int]]:
    label = min(widths[0], _MIN_LABEL if len(widths) > 1 else WIDTH)
    if len(widths) == 2 and not headed:
        label = min(widths[0], WIDTH // 3)
    found = [{0: label}]
    for column, width in enumerate(widths[1:], 1):
        width = min(width, WIDTH - label - len(_GAP))
        if sum(found[-1].values()) + len(_GAP) * len(found[-1]) + width > WIDTH:
            found.append({0: label})
        found[-1][column] = width
    for panel in found:
        spare = WIDTH - sum(panel.values()) - len(_GAP) * (len(panel) - 1)
        panel[0] = min(widths[0], label + spare)
    return found


def _wrapped(row: Cells, panel: dict[int, int]) -> list[Cells]:
    cells = [
        [row[column]] if len(row[column]) <= width else wrap(row[column], width)
        for column, width in panel.items()
    ]
    height = max(1, *map(len, cells))
    return [[(cell + [""] * height)[i] for cell in cells] for i in range(height)]


def as_text(grid: Grid, in_summary: bool = False) -> str:
    """Align the cells with spaces. A summary has light rules and a fixed width."""
    texts, page = [], WIDTH
    for panel, rows in panels(grid, fit=in_summary):
        head, *body = ([_padded(x, panel, grid.left) for x in row] for row in rows)
        lines = [line for row in body for line in row]
        rule = _GAP.join("-" * width for width in panel.values())
        if not in_summary:
            rule, page = rule.replace(" ", "-"), len(rule)
            lines = [rule, *head, rule, *lines, rule]
        elif head:
            lines = [*head, rule, *lines]
        texts.append("\n".join(lines))
    notes = [line for note in grid.notes for line in wrap(note, page)]
    return "\n".join([*wrap(grid.title, page), "\n\n".join(texts), *notes])


def _padded(cells: Cells, panel: dict[int, int], left: list[bool]) -> str:
    padded = [
        cell.ljust(width) if left[column] else cell.rjust(width)
        for cell, (column, width) in zip(cells, panel.items(), strict=True)
    ]
    return _GAP.join(padded).rstrip()
