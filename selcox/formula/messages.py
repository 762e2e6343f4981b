"""Pieces of messages, and the notes that a design carries."""

from collections.abc import Iterable, Sequence
from itertools import islice

from selcox.errors import DataWarning, warn

EXAMPLE = '"Surv(time, status) ~ treatment + ."'


def brief(text: str, width: int = 80) -> str:
    """Cut a text that would swamp a message."""
    return text if len(text) <= width else text[: width - 3] + "..."


def show(value: object) -> str:
    """Write a value as a user would."""
    if isinstance(value, float):
        return f"{value:.10g}"
    return brief(repr(value))


def listing(values: Iterable[object], most: int = 6) -> str:
    """Write the first few values, with commas."""
    shown = [show(value) for value in islice(values, most + 1)]
    return ", ".join(shown if len(shown) <= most else [*shown[:most], "..."])


def abridged(texts: Sequence[str], most: int) -> str:
    """Join the first few texts with commas, and count the rest."""
    more = len(texts) - most
    return ", ".join(texts[:most]) + f" and {more} more" * (more > 0)


def spelled(name: str) -> str:
    """Write a column's name as it must stand in a formula."""
    if name.replace(".", "_").isidentifier():
        return name
    return f"Q({name!r})" if "`" in name else f"`{name}`"


def leave_out(name: str) -> str:
    """Say how to keep a column out of ``.``."""
    return f"Leave it out with '- {spelled(name)}'"


class Notes:
    """Sentences for the summary. Warnings wait until no error can follow."""

    def __init__(self) -> None:
        self._warns: dict[str, bool] = {}

    def add(self, sentence: str, *, warning: bool = True) -> None:
        """Record a sentence, once."""
        self._warns[sentence] = warning

    def issue(self) -> tuple[str, ...]:
        """Issue the warnings, and return every sentence."""
        for sentence, warning in self._warns.items():
            if warning:
                warn(sentence, DataWarning)
        return tuple(self._warns)
