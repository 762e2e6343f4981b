"""Checks of single arguments."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from selcox.errors import SelcoxError


def check_choice(name: str, value: object, choices: Sequence[str]) -> str:
    """Return the choice that `value` spells, in any case."""
    for choice in choices:
        if isinstance(value, str) and value.lower() == choice.lower():
            return choice
    listed = ", ".join(map(repr, choices))
    raise SelcoxError(f"{name} must be one of {listed}, not {value!r}.")


def check_alpha(alpha: float) -> float:
    """Refuse a significance level that is not one, such as a confidence level in %."""
    if not isinstance(alpha, int | float | np.floating) or not 0 < alpha < 1:
        raise SelcoxError(
            f"alpha must lie between 0 and 1, as 0.05 does for a 95% interval; "
            f"got {alpha!r}."
        )
    return float(alpha)


def check_count(name: str, value: Any, least: int, otherwise: str = "") -> int:
    """Return `value` if it is a whole number of at least `least`."""
    if isinstance(value, Integral) and is_number(value) and int(value) >= least:
        return int(value)
    otherwise = otherwise and f", {otherwise}"
    raise SelcoxError(
        f"{name} must be a whole number of at least {least}{otherwise}, not {value!r}."
    )


def check_flag(name: str, value: Any) -> bool:
    """Return `value` if it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise SelcoxError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
