"""One variable, whatever container and dtype it came in."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from selcox._util.arrays import Bools, Floats, Ints
from selcox._util.limits import MAX_LEVELS
from selcox._util.text import listing, show
from selcox.errors import DataError

Kind = Literal["number", "logical", "date", "text", "factor"]

NUMBER = re.compile(r"\s*[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?\s*")
_NUMERIC_OBJECTS = {"integer", "floating", "mixed-integer-float", "decimal", "empty"}
_DAY = np.timedelta64(1, "D")
# Unicode's default collation puts these marks before digits, in this order.
_MARKS = " _-,;:!?.'\"()[]{}@*/\\&#%`^+<=>|~$"
_MARK_ORDER = {ord(mark): rank for rank, mark in enumerate(_MARKS)}

# pandas reads each 0 of a SAS transport file as this.
_SAS_ZERO = 16.0**-65


@dataclass(frozen=True)
class Column:
    """The values of a variable or an expression, one (or one row of them) per row.

    Attributes
    ----------
    kind : str
        Numbers, logicals (0 and 1) and dates (days since 1970) are floats with NaN
        for missing. Text and factors are positions in `labels`, with -1 for missing;
        a factor is what the user has declared categorical.
    values : (n,) or (n, k) array
    labels : tuple
    contrast : dict or None
        What ``C()`` was asked for.
    """

    kind: Kind
    values: Any
    labels: tuple[Any, ...] = ()
    contrast: dict[str, Any] | None = None

    @property
    def categorical(self) -> bool:
        """Whether `values` are positions in `labels`."""
        return self.kind in ("text", "factor")

    @property
    def missing(self) -> Bools:
        """Which rows lack a value."""
        if self.categorical:
            return self.values < 0
        absent = np.isnan(self.values)
        return absent if absent.ndim == 1 else absent.any(axis=1)

    def take(self, rows: Ints) -> "Column":
        """Return those rows."""
        return Column(self.kind, self.values[rows], self.labels, self.contrast)

    def lookup(self, by_label: Sequence[Any] | np.ndarray, absent: float) -> Any:
        """Give each row the entry for its label, and `absent` where it has none."""
        return np.append(np.asarray(by_label, type(absent)), absent)[self.values]

    def without_unused(self) -> "Column":
        """Drop the labels that no row has."""
        used = np.bincount(self.values + 1, minlength=len(self.labels) + 1)[1:] > 0
        if used.all():
            return self
        labels = tuple(self.labels[i] for i in np.flatnonzero(used))
        return replace(self, values=self.lookup(used.cumsum() - 1, -1), labels=labels)

    def to_pandas(self) -> Any:
        """Return an array that `read` turns back into this column."""
        if self.kind == "text":
            return np.array([*self.labels, None], dtype=object)[self.values]
        if self.kind == "factor":
            return pd.Categorical.from_codes(self.values, list(self.labels))
        if self.kind == "date":
            return np.round(self.values * 86_400e3).astype("datetime64[ms]")
        if self.kind == "logical" and not self.missing.any():
            return self.values == 1
        return self.values.copy()


def plain_label(value: Any) -> Any:
    """Turn a level into a str, int, float or bool."""
    if isinstance(value, np.number | np.bool_ | np.str_):
        value = value.item()
    if isinstance(value, float) and value.is_integer():
        return int(value)
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return value if isinstance(value, str | int | float) else str(value)


def _collation(label: str) -> tuple[str, str, str]:
    """Order text as R does in English: by letter, then accent, then case."""
    accented = unicodedata.normalize("NFD", label.casefold())
    bare = "".join(c for c in accented if not unicodedata.combining(c))
    return bare.translate(_MARK_ORDER), accented, label.swapcase()


def _text(series: pd.Series, name: str) -> Column:
    try:
        codes, distinct = pd.factorize(series)
    except (TypeError, NotImplementedError):
        raise DataError(
            f"{name!r} holds values such as {show(series.dropna().iloc[0])}, which are "
            "neither numbers nor text. Give it one plain value per row or leave it out."
        ) from None
    texts = [v if type(v) is str else str(plain_label(v)) for v in distinct.tolist()]
    if len(texts) <= MAX_LEVELS:  # Spaces round a level never make it another one.
        spellings = Counter(text.strip() for text in set(texts))
        texts = [x.strip() if spellings[x.strip()] > 1 else x for x in texts]
    # Beyond the limit it can only be a stratum or cluster, whose order is immaterial.
    labels = sorted(set(texts), key=_collation if len(texts) <= MAX_LEVELS else None)
    order = pd.Index(labels, dtype=object).get_indexer(pd.Index(texts, dtype=object))
    return Column("text", np.append(order, -1)[codes].astype(np.int64), tuple(labels))


def _floats(series: pd.Series, name: str) -> Floats:
    if series.dtype == object:
        series = series.where(series.notna(), np.nan)
    try:
        return series.to_numpy(dtype=np.float64, na_value=np.nan)
    except OverflowError:
        raise DataError(f"{name!r} holds numbers that are too large.") from None


def _days(series: pd.Series, name: str, dates: bool) -> Column:
    try:
        if not dates:
            return Column("number", pd.to_timedelta(series).to_numpy() / _DAY)
        moments = pd.to_datetime(series, utc=True).dt.tz_localize(None).to_numpy()
    except (ValueError, TypeError, OverflowError) as error:
        raise DataError(f"The times in {name!r} cannot be read: {error}") from None
    return Column("date", (moments - np.datetime64(0, "s")) / _DAY)


def as_floats(values: Any) -> Floats:
    """Return plain numbers as 64-bit floats, with a copy only if one is needed."""
    floats = np.asarray(values, dtype=np.float64)
    return (
        np.where(zeros, 0.0, floats) if (zeros := floats == _SAS_ZERO).any() else floats
    )


def read(values: Any, name: str) -> Column:
    """Read a Series or a one-dimensional array. The result may share its memory."""
    dtype = values.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "fiub":
        return Column("logical" if dtype.kind == "b" else "number", as_floats(values))
    series = pd.Series(values, dtype=object if dtype == "O" else None)
    if isinstance(dtype, pd.CategoricalDtype):
        labels = tuple(plain_label(label) for label in dtype.categories.tolist())
        if len(set(labels)) == len(labels):
            return Column("factor", series.cat.codes.to_numpy(np.int64), labels)
    if dtype.kind in "mM":
        return _days(series, name, dates=dtype.kind == "M")
    if dtype.kind in "fiub":
        return Column(
            "logical" if dtype.kind == "b" else "number", _floats(series, name)
        )
    series = series.astype(object)
    held = pd.api.types.infer_dtype(series, skipna=True)
    if held != "string":
        # NaT and NaN among other objects are not always skipped.
        held = pd.api.types.infer_dtype(series.dropna())
    if held == "boolean":
        return Column("logical", _floats(series, name))
    if held in _NUMERIC_OBJECTS:
        return Column("number", _floats(series, name))
    if held.startswith(("date", "timedelta")):
        return _days(series, name, dates=held.startswith("date"))
    if held == "period":
        return _days(series.map(pd.Period.to_timestamp, "ignore"), name, dates=True)
    if held == "complex":
        raise DataError(f"{name!r} holds complex numbers. Take their real part.")
    return _text(series, name)


def read_groups(values: Any, name: str) -> Column:
    """Read labels of groups; long integers stay distinct, as floats would not."""
    if values.dtype.kind in "iu":
        codes, labels = pd.factorize(values, sort=True)
        return Column("factor", codes.astype(np.int64), tuple(labels.tolist()))
    return as_factor(read(values, name), name)


def as_factor(column: Column, name: str) -> Column:
    """Treat each distinct value as a level."""
    if column.categorical:
        return replace(column, kind="factor")
    if column.values.ndim > 1:
        raise DataError(f"{name!r} has several columns, so it cannot be a factor.")
    codes, distinct = pd.factorize(column.values, sort=True)
    if column.kind == "date":
        dates = Column("date", distinct).to_pandas()
        labels = np.datetime_as_string(dates, unit="auto").tolist()
    elif column.kind == "logical":
        labels = (distinct == 1).tolist()
    else:
        labels = [int(v) if v.is_integer() else v for v in distinct.tolist()]
    return Column("factor", codes.astype(np.int64), tuple(labels))


def not_numbers(column: Column, name: str) -> DataError:
    """Explain why a column of text, levels or dates cannot be read as numbers."""
    if column.kind == "date":
        return DataError(
            f"{name!r} holds dates. "
            "Use the difference of two dates, as in I(end - start), which counts days."
        )
    if column.kind == "factor":
        return DataError(
            f"{name!r} is categorical, with levels {listing(column.labels)}, where "
            "numbers are needed. Convert it with .astype(float), or compare it with =="
        )
    strays = [label for label in column.labels if not NUMBER.fullmatch(label)]
    worded = all(any(map(str.isalpha, label)) for label in strays[:100])
    if worded and len(strays) == len(column.labels) > max(len(column.values) / 2, 20):
        return DataError(f"{name!r} holds identifiers or free text, and no numbers.")
    advice = "Correct those values or make them missing (na_values= in pd.read_csv)"
    if not strays:
        advice = "Convert it with pd.to_numeric"
    elif re.match(r"\s*\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}", strays[0]):
        advice = "If they are dates, convert the column with pd.to_datetime"
    elif any(
        re.fullmatch(r"\s*[-+]?[\d.]+,[\d.,]+\s*", label) for label in strays[:100]
    ):
        advice = "Read the file with decimal=',' or thousands=',', whichever is meant"
    return DataError(
        f"{name!r} holds text such as {listing(strays or column.labels, 3)} where "
        f"numbers are expected. {advice}."
    )


def numbers(column: Column, name: str) -> Floats:
    """Return the values of a column that must be numeric or logical."""
    if column.kind not in ("number", "logical"):
        raise not_numbers(column, name)
    return column.values


def vector(column: Column, name: str) -> Floats:
    """Return the values of a column that must hold one number per row."""
    values = numbers(column, name)
    if values.ndim > 1:
        raise DataError(f"{name!r} must have one column, not {values.shape[1]}.")
    return values


def positions_in(column: Column, labels: Sequence[Any]) -> Ints:
    """Find a factor's labels among others (-1: absent); 1 matches "1", as in R."""
    known = {str(label): i for i, label in enumerate(labels)}
    known.update({label: i for i, label in enumerate(labels)})
    found = [known.get(label, known.get(str(label), -1)) for label in column.labels]
    return np.array(found, dtype=np.int64)


def read_numbers(given: Any, name: str) -> Floats:
    """Read an argument that is one number or several; durations count in days."""
    return vector(
        read(pd.Series(list(given) if np.ndim(given) else [given]), name), name
    )
