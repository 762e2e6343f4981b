"""Notes: what the user must know about a number.

A note is warned once, where it arises. The result carries it, and each summary and
table that holds the number prints it. Code tells notes apart by their kind and their
subject, and never by their words. All merging of notes is in this module.

Write the user's names into a note's words with `blank` or `quoted` of `labels`, so that
a table can show their labels. `tell` warns of a note that has a category, unless a
caller is collecting the notes.
"""

import os
import sys
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from types import FrameType
from typing import Any, NamedTuple, Self

from selcox import errors
from selcox._util import storage
from selcox._util.labels import Labels, blanks, fill
from selcox._util.text import abridged
from selcox.errors import DataError, DataWarning, SelcoxWarning

_PACKAGE = os.path.dirname(errors.__file__) + os.sep
_MOST_ROWS, _MOST_LIKEWISE, _MOST_CAUSES = 8, 20, 30


@dataclass(frozen=True)
class Note:
    """Something that the user must know. `show` puts its parts together.

    Attributes
    ----------
    kind : str
        A short name for what it says, such as ``"rows_dropped"``.
    words : str
        The finding. The user's names stand in it as a `blank` or as `quoted`. A stored
        note keeps its words, so it still reads if a later release lacks its kind.
    category : warning class or None
        What it is warned as. Without one it is only printed.
    advice : str
        What to do about it, which may be Python. Tables for a paper leave it out.
    subject : tuple of str
        What it is about; by default the names in `words`.
    footnote : bool
        Whether tables for a paper print it too. Summaries print every note.
    of_selection : bool
        Whether it is about the choice of terms, and so holds for any fit of them.
    before, after : str
        Where it holds, such as in which model or in how many data sets.
    """

    kind: str
    words: str
    category: type[SelcoxWarning] | None = None
    advice: str = ""
    subject: tuple[str, ...] = ()
    footnote: bool = True
    of_selection: bool = False
    before: str = ""
    after: str = ""

    def __post_init__(self) -> None:
        vars(self)["subject"] = tuple(self.subject or blanks(self.words))

    @property
    def key(self) -> tuple[str, tuple[str, ...]]:
        """Notes are alike if they share this, even if their figures differ."""
        return self.kind, self.subject

    def show(self, labels: Labels | None = None, advice: bool = True) -> str:
        """Write the note with the user's labels, and with or without its advice."""
        parts = self.before + self.words, self.advice if advice else "", self.after
        return fill(" ".join(filter(None, parts)), (labels or Labels()).own)

    @property
    def text(self) -> str:
        """The note as a warning gives it."""
        return self.show()

    def under(self, heading: str) -> Self:
        """Return the same note, after some words on where it holds."""
        return replace(self, before=heading + self.before)

    def to_state(self) -> dict[str, Any]:
        """Describe the note in plain values."""
        category = self.category and self.category.__name__
        return {**vars(self), "category": category, "subject": list(self.subject)}

    @classmethod
    def from_state(cls, state: Any) -> Self:
        """Undo `to_state`."""
        state = storage.upgraded(cls, state)
        category = state["category"] and vars(errors)[state["category"]]
        return cls(**{**state, "category": category})


def detail(kind: str, words: str, advice: str = "") -> Note:
    """Return a note that puts no number in doubt, and that only summaries print."""
    return Note(kind, words, advice=advice, footnote=False)


class Fault(NamedTuple):
    """A reason to refuse the data.

    Attributes
    ----------
    text : str
        The finding, and a rewrite for each way to read it.
    column : str
        The column that it is about, if it is about one.
    rows : bool array or None
        The rows that it is about, if leaving those out would end it.
    """

    text: str
    column: str = ""
    rows: Any = None


def refusal(causes: Iterable[Fault]) -> DataError:
    """Return one error that names all the causes, but each column only once."""
    first: dict[str, Fault] = {}
    for cause in causes:
        first.setdefault(cause.column or cause.text, cause._replace(rows=None))
    lines = [cause.text for cause in first.values()]
    if lines[1:]:
        lines = [f"- {line}" for line in lines]
        lines.insert(0, f"The data cannot be analysed, for {len(first)} reasons.")
    if len(lines) > _MOST_CAUSES + 2:
        rest = [x.column or x.text for x in list(first.values())[_MOST_CAUSES:]]
        lines[_MOST_CAUSES + 1 :] = [f"- The others are about {abridged(rest, 50)}."]
    error = DataError("\n".join(lines))
    vars(error)["faults"] = list(first.values())
    return error


def faults_of(error: DataError) -> list[Fault]:
    """Return the causes of a `refusal`, or the one of any other error."""
    return getattr(error, "faults", None) or [Fault(str(error))]


class Notes:
    """Notes in the order in which they arose, each once; and any causes to refuse."""

    def __init__(self) -> None:
        self._by_text: dict[str, Note] = {}
        self.faults: list[Fault] = []

    @property
    def refused(self) -> set[str]:
        """The columns that have a cause."""
        return {cause.column for cause in self.faults}

    def refuse(
        self, words: str, advice: str = "", column: str = "", rows: Any = None
    ) -> None:
        """Record a cause, and go on, so that one error can name them all."""
        text = fill(f"{words} {advice}".strip(), str)
        self.faults.append(Fault(text, column, rows))

    def add(
        self,
        kind: str,
        words: str,
        *,
        advice: str = "",
        subject: tuple[str, ...] = (),
        warning: bool = True,
    ) -> None:
        """Record a warning about the data, or else a `detail`."""
        category = DataWarning if warning else None
        self.extend([Note(kind, words, category, advice, subject, footnote=warning)])

    def extend(self, notes: Iterable[Note]) -> None:
        """Record finished notes. Of two that read the same, a warning stays."""
        for note in notes:
            known = self._by_text.setdefault(note.text, note)
            if note.category and not known.category:
                self._by_text[note.text] = note

    def __len__(self) -> int:
        return len(self._by_text)

    def __iter__(self) -> Iterator[Note]:
        return iter(self._by_text.values())


def _matched(sources: Mapping[Any, Iterable[Note]]) -> Iterable[dict[Any, Note]]:
    """Match the like notes of several sources, and give each set by source."""
    sets: dict[object, dict[Any, Note]] = {}
    for source, notes in sources.items():
        seen = Counter[object]()
        for note in notes:
            seen[note.key] += 1
            sets.setdefault((note.key, seen[note.key]), {})[source] = note
    return sets.values()


def of_data_sets(each: Sequence[Iterable[Note]]) -> list[Note]:
    """Merge the notes of imputed data sets, and count the sets where they differ."""
    notes, m = [], len(each)
    for alike in _matched(dict(enumerate(each))):
        first, *others = alike.values()
        if len(alike) < m or any(other != first for other in others):
            after = f"(A note like this holds in {len(alike)} of {m} data sets.)"
            first = replace(first, after=after)
        notes.append(first)
    return notes


def of_rows(rows: Mapping[str, Iterable[Note]], noun: str) -> list[Note]:
    """Merge the notes of a scan's rows, and name the rows before each."""
    notes = []
    for alike in _matched(rows):
        names, (first, *others) = list(alike), alike.values()
        everyone = len(names) == len(rows) > 1
        who = f"All {noun}s" if everyone else abridged(names, _MOST_ROWS)
        if any(other != first for other in others):
            first = replace(first, after=f"(These are the figures of {names[0]}.)")
        notes.append(first.under(f"{who}: "))
    return notes


def first_of_each(notes: Iterable[Note]) -> list[Note]:
    """Keep the first of like notes."""
    first: dict[object, Note] = {}
    for note in notes:
        first.setdefault((note.key, note.before), note)
    return list(first.values())


def unlike(notes: Iterable[Note], known: Iterable[Note]) -> list[Note]:
    """Return the notes that are like none of the known ones."""
    keys = {note.key for note in known}
    return [note for note in notes if note.key not in keys]


def grouped(notes: Iterable[Note]) -> list[Note]:
    """Give a note that recurs for three or more names once, and list the others."""
    alike: dict[object, list[Note]] = {}
    for note in {note.text: note for note in notes}.values():
        single = len(blanks(note.words)) == 1
        key = (note.kind, note.before, note.after) if single else note
        alike.setdefault(key, []).append(note)
    result = []
    for first, *others in alike.values():
        names = {k: v for x in (first, *others) for k, v in blanks(x.words).items()}
        if len(others) < 2 or len(names) < 3:
            result += [first, *others]
        else:
            listed = abridged(list(names.values())[1:], _MOST_LIKEWISE)
            after = f"{first.after} Likewise for {listed}."
            result.append(replace(first, after=after.lstrip()))
    return result


def texts(notes: Iterable[Note], labels: Labels | None = None) -> list[str]:
    """Write notes as a summary prints them."""
    return [note.show(labels) for note in grouped(notes)]


def footnotes(notes: Iterable[Note], labels: Labels) -> list[str]:
    """Write the notes that a table for a paper prints, without the author's advice."""
    printed = grouped(note for note in notes if note.footnote)
    return [note.show(labels, advice=False) for note in printed]


_collector: ContextVar[Notes | None] = ContextVar("collector", default=None)


def tell(*notes: Note) -> None:
    """Hand notes to whoever is `collecting`; if nobody is, warn now."""
    if (collector := _collector.get()) is not None:
        collector.extend(notes)
        return
    for note in dict.fromkeys(notes):
        if note.category is not None:
            warnings.warn(note.text, note.category, stacklevel=_callers_level())


@contextmanager
def muted() -> Iterator[Notes]:
    """Gather what this thread tells, and warn of none of it."""
    notes = Notes()
    token = _collector.set(notes)
    try:
        yield notes
    finally:
        _collector.reset(token)


@contextmanager
def collecting() -> Iterator[Notes]:
    """Gather what this thread tells; unless an error follows, pass each note on."""
    with muted() as notes:
        yield notes
    tell(*notes)


@contextmanager
def told_once() -> Iterator[None]:
    """Warn only once of each kind and subject, as over imputed data sets."""
    with muted() as notes:
        yield
    tell(*first_of_each(notes))


def _callers_level() -> int:
    """Return the stack level, from `tell`, of the line that called into the package."""
    frame: FrameType | None = sys._getframe(1)
    level = depth = 1
    # The outermost selcox frame counts: statsmodels and formulaic call back into us.
    while frame is not None:
        depth += 1
        if frame.f_code.co_filename.startswith(_PACKAGE):
            level = depth
        frame = frame.f_back
    return level
