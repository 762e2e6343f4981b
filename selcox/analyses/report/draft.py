"""A report as it grows: numbered captions, notes, and the parts that are left out."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING

from selcox._util.labels import Labels
from selcox._util.notes import Note, first_of_each, grouped, muted, unlike
from selcox._util.text import enumeration, plural, printable
from selcox.errors import DataWarning, SelcoxError
from selcox.render.canvas import as_png, draw_unseen, lacks_glyphs
from selcox.render.document import Block, Heading, Items, Paragraph, Picture
from selcox.render.grid import Grid
from selcox.render.table import Exportable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_FIRST = "What to check first"
_NO_WARNINGS = "The checks of the data and of the model gave no warning."
_NO_GLYPHS = Note(
    "no_glyphs",
    "The figures show empty boxes for characters that their font lacks.",
    DataWarning,
    'Name a font that has them in matplotlib.rcParams["font.family"], and make the '
    "report again.",
)
_REMINDER = (
    "No check can tell a confounder from a consequence of the exposure. Make sure that "
    "every candidate under Methods was settled before the exposure."
)


class Draft:
    """Gather the results of a report in order.

    Attributes
    ----------
    tables, figures, left_out : dict
        As in `StudyReport`.
    """

    def __init__(self) -> None:
        self.tables: dict[str, Exportable] = {}
        self.figures: dict[str, Figure] = {}
        self.left_out: dict[str, str] = {}
        self._blocks: list[Block] = []
        self._notes: list[Note] = []
        self._prefixes: dict[Note, str] = {}
        self._numbers = {"Box": 0, "Table": 0, "Figure": 0}

    @property
    def notes(self) -> list[Note]:
        """The notes: the warnings first, and mere details last."""
        return sorted(self._notes, key=lambda x: (x.category is None, not x.footnote))

    def note(self, notes: Iterable[Note], prefix: str = "") -> None:
        """Add notes, unless an earlier part has said the like.

        A warning that no table prints is about coefficients, which the report does not
        show. The tables' own notes name the groups instead.
        """
        for note in unlike(notes, self._notes):
            if note.footnote or not note.category:
                self._notes.append(note)
                self._prefixes[note] = prefix

    def write(self, *blocks: Block) -> None:
        """Add headings or text."""
        self._blocks += blocks

    def leave_out(self, key: str, what: str, reason: str) -> None:
        """Say in its place why a part is not there."""
        self.left_out[key] = reason
        self.write(Paragraph(printable(f"Left out: {what}. {reason}"), aside=True))

    @contextmanager
    def part(
        self, key: str, what: str, prefix: str | None = "", asked: bool = False
    ) -> Iterator[None]:
        """Make a part, or give the reason why it cannot be made.

        Its notes get the `prefix`; with None they stay in its own footnotes. If the
        user `asked` for it, its absence is a warning too.
        """
        try:
            with muted() as told:
                yield
        except (SelcoxError, ModuleNotFoundError) as error:
            self.leave_out(key, what, str(error))
            if asked:
                words = f"The report has no {what}. {error}"
                self.note([Note("part_missing", words, DataWarning, subject=(key,))])
        else:
            if prefix is not None:
                warned = first_of_each(note for note in told if note.category)
                self.note(warned if prefix else told, prefix)

    def table(
        self,
        key: str,
        table: Exportable,
        caption: str,
        notes: Sequence[str] = (),
        kind: str = "Table",
        without: Sequence[str] = (),
    ) -> str:
        """Add a table, and return its number as in "Table 2".

        Its footnotes gain the `notes`, and lose the sentences `without`.
        """
        grid, name = table._grid, self._next(kind)
        title = printable(f"{name}. {caption}")
        own = grid.notes
        for text in without:
            own = [note.replace(f" {text}", "") for note in own]
        table._grid = replace(grid, title=title, notes=[*own, *notes])
        self.tables[key] = table
        self.write(table._grid)
        return name

    def figure(
        self, key: str, draw: Callable[[], "Axes"], caption: str, legend: str
    ) -> None:
        """Draw a figure and add it."""
        self.figures[key] = figure = draw_unseen(draw)
        caption = printable(f"{self._next('Figure')}. {caption}")
        self.write(Picture(*as_png(figure), caption, printable(legend)))
        if lacks_glyphs(figure):
            self.note([_NO_GLYPHS])

    def _next(self, kind: str) -> str:
        self._numbers[kind] += 1
        return f"{kind} {self._numbers[kind]}"

    def listed(self, labels: Labels) -> dict[str, str]:
        """Return each note as the list gives it, by its text in a footnote."""
        shown = ((note, note.show(labels)) for note in grouped(self.notes))
        return {
            text: printable(self._prefixes.get(note, "") + text) for note, text in shown
        }

    def document(
        self, title: str, methods: Sequence[str], labels: Labels
    ) -> list[Block]:
        """Put the notes and the methods before the results."""
        listed, first = self.listed(labels), list[Block]()
        if not any(note.category for note in self._notes):
            first.append(Paragraph(_NO_WARNINGS))
        if listed:
            first.append(Items(list(listed.values())))
        return [
            Heading(title, 0),
            Heading(_FIRST),
            *first,
            Paragraph(_REMINDER),
            Heading("Methods"),
            *map(Paragraph, methods),
            *(
                _pointing(block, list(listed)) if isinstance(block, Grid) else block
                for block in self._blocks
            ),
        ]


def _pointing(grid: Grid, listed: Sequence[str]) -> Grid:
    """Replace the footnotes that the list has given by their numbers."""
    whole = [str(i) for i, text in enumerate(listed, 1) if text in grid.notes]
    notes = [note for note in grid.notes if note not in listed]
    for i, text in enumerate(listed, 1):
        notes = [
            note.replace(text, f'See note {i} under "{_FIRST}".') for note in notes
        ]
    if whole:
        numbers = f"{plural('note', len(whole))} {enumeration(whole)}"
        notes.append(f'See {numbers} under "{_FIRST}".')
    return replace(grid, notes=notes)
