"""Pieces of messages, and the formats of numbers."""

import math
from collections.abc import Iterable, Sequence
from itertools import islice

EXAMPLE = '"Surv(time, status) ~ treatment + ."'
_MAX_LISTED = 50
_MOST_DECIMALS = 15
_LARGEST_LOG = 700  # beyond it, the ratio is no floating-point number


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
    return ", ".join(texts[:most]) + (f" and {more:,} more" if more > 0 else "")


def spelled(name: str) -> str:
    """Write a column's name as it must stand in a formula."""
    if name.replace(".", "_").isidentifier():
        return name
    return f"Q({name!r})" if "`" in name else f"`{name}`"


def printable(text: str) -> str:
    """Replace line breaks and other control characters by spaces."""
    return "".join(char if char.isprintable() else " " for char in text)


def enumeration(items: Sequence[str]) -> str:
    """Write "a, b and c", cutting a list that would swamp the page."""
    if len(items) > _MAX_LISTED:
        items = [*items[: _MAX_LISTED - 1], f"{len(items) - _MAX_LISTED + 1:,} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def plural(noun: str, number: int) -> str:
    """Write "term" or "terms"."""
    return noun if number == 1 else f"{noun}s"


def count(number: int, noun: str) -> str:
    """Write "1 term" or "2 terms"."""
    return f"{number:,} {plural(noun, number)}"


def unused(name: str, taken: set[str]) -> str:
    """Take a name, with primes if it is taken already."""
    while name in taken:
        name += "'"
    taken.add(name)
    return name


def format_number(value: float, decimals: int = 3) -> str:
    """Format with fixed decimals, or an exponent where those would show too little."""
    if value == 0 or 10.0**-decimals <= abs(value) < 1e5:
        return f"{value:.{decimals}f}"
    return f"{value:.2e}"


def format_p(value: float) -> str:
    """Format a p-value."""
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def format_small_p(value: float) -> str:
    """Format a p-value whose size matters far below 0.001."""
    if value < 1e-300:
        return "<1e-300"
    return f"{value:.1e}" if value < 0.001 else format_p(value)


def p_clause(value: float) -> str:
    """Write "p = 0.012" or "p < 0.001"."""
    return f"p = {format_p(value)}".replace("= <", "< ")


def format_ratio(logs: Sequence[float], decimals: int) -> list[str]:
    """Write a ratio and its limits from their logs, in digits that tell them apart."""
    for places in range(decimals, max(decimals, _MOST_DECIMALS) + 1):
        ratio, lower, upper = texts = [
            f"exp({x:.4g})"
            if abs(x) > _LARGEST_LOG
            else format_number(math.exp(x), places)
            for x in logs
        ]
        if lower != ratio != upper:
            break
    return texts
