"""Built-in functions that need to remember nothing of the fitted data."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from selcox.data.column import Column, as_factor, plain_label, read
from selcox.formula.expr.operators import as_list, floats, is_missing, sequence, wrap


def _elementwise(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda x: wrap(function(floats(x)), "number", x)


def _log(x: Any, base: float | None = None) -> Any:
    divisor = 1.0 if base is None else np.log(floats(base))
    return wrap(np.log(floats(x)) / divisor, "number", x, base)


def _round(x: Any, digits: int = 0) -> Any:
    return wrap(np.round(floats(x), int(digits)), "number", x)


def _parallel(strict: Any, lenient: Any) -> Callable[..., Any]:
    def extreme(*values: Any, na_rm: bool = False) -> Any:
        numbers = [floats(value, dates=True) for value in values]
        dated = any(isinstance(v, Column) and v.kind == "date" for v in values)
        result = reduce(lenient if na_rm else strict, numbers)
        return wrap(result, "date" if dated else "number", *values)

    return extreme


def _observed(x: Any) -> Any:
    values = np.atleast_1d(floats(x, dates=True))
    # Sorted, so that rounding does not depend on the order of the rows.
    values = np.sort(values[~np.isnan(values)])
    if len(values) < 2:
        raise ValueError("there are fewer than two values to summarize")
    return values


def _summary(function: Callable[[Any], Any]) -> Callable[..., float]:
    def summarize(x: Any, *, na_rm: bool = True) -> float:
        return float(function(_observed(x)))

    return summarize


def _quantile(
    x: Any, probs: Any = (0, 0.25, 0.5, 0.75, 1), *, na_rm: bool = True
) -> Any:
    return np.quantile(_observed(x), floats(probs)).tolist()


def _combine(*values: Any) -> list[Any]:
    return [item for value in values for item in as_list(value)]


def _list(*values: Any) -> list[Any]:
    _combine(*values)  # Refuses columns.
    return list(values)


def _seq(from_: float, to: float, by: float | None = None) -> list[float]:
    return sequence(from_, to, (1 if to >= from_ else -1) if by is None else by)


def _objects(value: Any) -> Any:
    if not isinstance(value, Column):
        return None if is_missing(value) else plain_label(value)
    factor = as_factor(value, "ifelse")
    return np.array([*factor.labels, None], dtype=object)[factor.values]


def _ifelse(test: Any, yes: Any, no: Any) -> Any:
    condition = floats(test)
    branches = [b for b in (yes, no) if isinstance(b, Column) or not is_missing(b)]
    kinds = {b.kind if isinstance(b, Column) else type(b).__name__ for b in branches}
    if kinds & {"text", "factor", "str"}:
        chosen = np.where(condition != 0, _objects(yes), _objects(no))
        return read(np.where(np.isnan(condition), None, chosen), "ifelse")
    chosen = np.where(condition != 0, floats(yes, dates=True), floats(no, dates=True))
    result = np.where(np.isnan(condition), np.nan, chosen)
    if "date" in kinds:
        return wrap(result, "date", test, yes, no)
    logical = kinds <= {"logical", "bool"}
    return wrap(result, "logical" if logical else "number", test, yes, no)


def _is_na(x: Column) -> Column:
    return Column("logical", x.missing.astype(np.float64))


def _as_character(x: Column) -> Column:
    factor = as_factor(x, "as.character")
    texts = np.array([*map(str, factor.labels), None], dtype=object)
    return read(texts[factor.values], "as.character")


_ELEMENTWISE: dict[str, Any] = {
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "exp": np.exp,
    "exp2": np.exp2,
    "exp10": lambda x: 10.0**x,
    "expm1": np.expm1,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sign": np.sign,
    "floor": np.floor,
    "ceiling": np.ceil,
    "trunc": np.trunc,
    "sin": np.sin,
    "cos": np.cos,
}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _elementwise(function) for name, function in _ELEMENTWISE.items()},
    "I": lambda x: x,
    "c": _combine,
    "list": _list,
    "seq": _seq,
    "log": _log,
    "round": _round,
    "ifelse": _ifelse,
    "is.na": _is_na,
    "as.character": _as_character,
    "pmin": _parallel(np.minimum, np.fmin),
    "pmax": _parallel(np.maximum, np.fmax),
    "mean": _summary(np.mean),
    "median": _summary(np.median),
    "min": _summary(np.min),
    "max": _summary(np.max),
    "sd": _summary(lambda x: np.std(x, ddof=1)),
    "IQR": _summary(lambda x: np.ptp(np.quantile(x, [0.25, 0.75]))),
    "quantile": _quantile,
}
