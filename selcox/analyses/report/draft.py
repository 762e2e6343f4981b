"""A report as it grows: numbered captions, notes, and the parts that are left out."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from string import digits
from typing import TYPE_CHECKING, Any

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


#: The first table of the supplement.
CANDIDATES = "Table S1"
_LIMITATIONS = "Limitations"
# The document has these notes in its own words, or else they are only for its author.
_NOT_LISTED = ("method", "estimate_moves", "part_missing", "no_glyphs")
_NO_GLYPHS = Note(
    "no_glyphs",
    "The figures show empty boxes for characters that their font lacks.",
    DataWarning,
    'Name a font that has them in matplotlib.rcParams["font.family"], and make the '
    "report again.",
)


class Draft:
    """Gather the results of a report in order.

    Attributes
    ----------
    tables, figures, left_out : dict
        As in `StudyReport`.
    """

    def __init__(self) -> None:
        self.tables: dict[str, Any] = {}
        self.figures: dict[str, Figure] = {}
        self.left_out: dict[str, str] = {}
        self._blocks: list[Block] = []
        self._notes: list[Note] = []
        self._prefixes: dict[Note, str] = {}
        self._supplement: list[Block] = []
        self._numbered: list[tuple[str, str]] = []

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
        (self._supplement or self._blocks).extend(blocks)

    def say(self, *sentences: str) -> None:
        """Add sentences to the paragraph with which the current section begins."""
        blocks = self._supplement or self._blocks
        at = 1 + max(i for i, x in enumerate(blocks) if isinstance(x, Heading))
        begun = [x.text for x in blocks[at : at + 1] if isinstance(x, Paragraph)]
        if sentences:
            blocks[at : at + len(begun)] = [_paragraph([*begun, *sentences])]

    def begin_supplement(self) -> None:
        """Put all further parts into the supplement."""
        self._supplement.append(Heading("Supplement", new_page=True))

    def leave_out(self, key: str, reason: str) -> None:
        """Record why a part is not there. The document does not mention it."""
        self.left_out[key] = reason

    @contextmanager
    def part(
        self, key: str, what: str, prefix: str | None = "", asked: bool = False
    ) -> Iterator[None]:
        """Make a part, or record why it cannot be made.

        Its notes get the `prefix`; with None they stay in its own footnotes. If the
        user `asked` for it, its absence is a warning too.
        """
        try:
            with muted() as told:
                yield
        except ModuleNotFoundError as error:
            self.leave_out(key, str(error))
            self.note([Note("part_missing", f"The report has no figures. {error}")])
        except SelcoxError as error:
            self.leave_out(key, str(error))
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
        without: Sequence[str] = (),
    ) -> None:
        """Add a table. Its footnotes gain the `notes`, and lose the texts `without`."""
        grid = table._grid
        title = printable(f"{self._next('Table', key)}. {caption}")
        own = grid.notes
        for text in without:
            own = [note.replace(f" {text}", "") for note in own]
        table._grid = replace(grid, title=title, notes=[*own, *notes])
        self.tables[key] = table
        self.write(table._grid)

    def figure(
        self, key: str, draw: Callable[[], "Axes"], caption: str, legend: str
    ) -> None:
        """Draw a figure and add it."""
        self.figures[key] = figure = draw_unseen(draw)
        caption = printable(f"{self._next('Figure', key)}. {caption}")
        self.write(Picture(*as_png(figure), caption, printable(legend)))
        if lacks_glyphs(figure):
            self.note([_NO_GLYPHS])

    def _next(self, kind: str, key: str) -> str:
        start = f"{kind} {'S' if self._supplement else ''}"
        number = 1 + sum(name.rstrip(digits) == start for _, name in self._numbered)
        self._numbered.append((key, f"{start}{number}"))
        return f"{start}{number}"

    def cite(self, *keys: str, only: str = "") -> str:
        """Return " (Table 3 and Figure 2)" for those parts; "" if none was made.

        A key such as "risks" also stands for "risks: chemo". `only` may be "Table".
        """
        names = [
            name
            for own, name in self._numbered
            if own in keys or own.partition(":")[0] in keys
            if name.startswith(only)
        ]
        return f" ({enumeration(names)})" if names else ""

    def listed(self, labels: Labels) -> list[str]:
        """Return every note for the author, with its advice."""
        return [self._placed(x, x.show(labels)) for x in grouped(self.notes)]

    def cautions(self, labels: Labels) -> dict[str, str]:
        """Return the notes for the reader, each by its text in a footnote."""
        own = (x for x in self.notes if x.footnote and x.kind not in _NOT_LISTED)
        shown = ((note, note.show(labels, advice=False)) for note in grouped(own))
        return {text: self._placed(note, text) for note, text in shown}

    def _placed(self, note: Note, text: str) -> str:
        return printable(self._prefixes.get(note, "") + text)

    def document(
        self,
        title: str,
        summary: Sequence[str],
        methods: Sequence[str],
        limitations: str,
        references: Sequence[str],
        labels: Labels,
    ) -> list[Block]:
        """Put the parts into a paper's order."""
        cautions = self.cautions(labels)
        blocks: list[Block] = [Heading(title, 0), Heading("Summary")]
        blocks += [*map(Paragraph, summary), Heading("Methods")]
        blocks += [*map(Paragraph, methods), Heading("Results"), *self._blocks]
        blocks += [Heading(_LIMITATIONS), Paragraph(limitations)]
        blocks += [Items(list(cautions.values()))] if cautions else []
        blocks += [Heading("Reference"), *map(Paragraph, references), *self._supplement]
        in_methods = [x.show(labels) for x in self._notes if x.kind == "method"]
        return [
            _pointing(block, list(cautions), in_methods)
            if isinstance(block, Grid)
            else block
            for block, following in zip(blocks, [*blocks[1:], None], strict=True)
            if not _heads_nothing(block, following)
        ]


def _paragraph(sentences: Iterable[str]) -> Paragraph:
    """Join sentences. A table's number shares the brackets of an interval before it."""
    joined = " ".join(sentences)
    return Paragraph(re.sub(r"(?<=\d)\) \((?=(Table|Figure) S?\d)", "; ", joined))


def _heads_nothing(block: Block, following: Block | None) -> bool:
    if not isinstance(block, Heading):
        return False
    return following is None or (
        isinstance(following, Heading) and following.level <= block.level
    )


def _pointing(grid: Grid, listed: Sequence[str], needless: Sequence[str]) -> Grid:
    """Replace the footnotes that the list has given by their numbers."""
    whole = [str(i) for i, text in enumerate(listed, 1) if text in grid.notes]
    notes = [note for note in grid.notes if note not in (*listed, *needless)]
    for text in needless:  # After a model's name, the text may be all that is said.
        notes = [
            x.replace(f" {text}", "") for x in notes if not x.endswith(f": {text}")
        ]
    for i, text in enumerate(listed, 1):
        notes = [x.replace(text, f"See note {i} under {_LIMITATIONS}.") for x in notes]
    if whole:
        numbers = f"{plural('note', len(whole))} {enumeration(whole)}"
        notes.append(f"See {numbers} under {_LIMITATIONS}.")
    return replace(grid, notes=notes)
