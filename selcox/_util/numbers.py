"""Number formats."""

import math
from collections.abc import Sequence

_MOST_DECIMALS = 15
_LARGEST_LOG = 700  # beyond it, the ratio is no floating-point number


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
