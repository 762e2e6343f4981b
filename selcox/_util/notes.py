"""The one way to tell the user something about a number.

A note is warned once, where it arises. The result carries it, and each summary and
table that holds the number prints it.
"""

import os
import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from types import FrameType
from typing import Any, Self

from selcox import errors
from selcox.errors import DataWarning, SelcoxWarning

_PACKAGE = os.path.dirname(errors.__file__) + os.sep
_FIGURE = re.compile(r"(?<![\w'])-?\d[\d.,]*")
# Formats 1 and 2 saved the text alone. These notes put no number in doubt.
_OLD_DETAILS = re.compile(
    r"Left out|Without cluster|Rare codes|The model-based standard|The \w+ step"
    r"|.* is not among the covariates"
)
_OLD_REMARKS = re.compile("Guarded selection|One lasso misses|The model is crowded")


@dataclass(frozen=True)
class Note:
    """Something that the user must know.

    Attributes
    ----------
    text : str
    category : warning class or None
        What it is warned as. Without one it is only printed.
    footnote : bool
        Whether tables for a paper print it too. Summaries print every note.
    of_selection : bool
        Whether it is about the choice of terms, and so holds for any fit of them.
    """

    text: str
    category: type[SelcoxWarning] | None = None
    footnote: bool = True
    of_selection: bool = False

    @property
    def pattern(self) -> str:
        """The text without its figures, which differ between imputed data sets."""
        return _FIGURE.sub("", self.text)

    def to_state(self) -> dict[str, Any]:
        """Describe the note in plain values."""
        return {**vars(self), "category": self.category and self.category.__name__}

    @classmethod
    def from_state(cls, state: dict[str, Any] | str) -> Self:
        """Undo `to_state`, of this or any earlier release."""
        if isinstance(state, str):
            return cls(
                state,
                None,
                not _OLD_DETAILS.match(state),
                bool(_OLD_REMARKS.match(state)),
            )
        category = state["category"] and vars(errors)[state["category"]]
        return cls(**{**state, "category": category})


def detail(text: str) -> Note:
    """Return a note that puts no number in doubt, and that only summaries print."""
    return Note(text, footnote=False)


class Notes:
    """Notes in the order in which they arose, each once."""

    def __init__(self) -> None:
        self._by_text: dict[str, Note] = {}

    def add(self, text: str, *, warning: bool = True) -> None:
        """Record a warning about the data, or else a `detail`."""
        self._by_text[text] = Note(text, DataWarning) if warning else detail(text)

    def extend(self, notes: Iterable[Note]) -> None:
        """Record finished notes."""
        for note in notes:
            self._by_text.setdefault(note.text, note)

    def __len__(self) -> int:
        return len(self._by_text)

    def __iter__(self) -> Iterator[Note]:
        return iter(self._by_text.values())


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
    """Of the notes that differ only in their figures, pass on the first."""
    with muted() as notes:
        yield
    first: dict[str, Note] = {}
    for note in notes:
        first.setdefault(note.pattern, note)
    tell(*first.values())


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
