"""The user's data, seen as named columns and blocks of numbers."""

import difflib
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from selcox._util.arrays import Floats, Ints, dense
from selcox._util.text import brief, listing
from selcox.data.column import Column, as_floats, read, vector
from selcox.errors import DataError, FormulaError

# Work on wide data goes in pieces of this many values, to need no second copy.
_CHUNK_CELLS = 1 << 17
# What files leave round a name: blanks, and a byte-order mark decoded well or badly.
_PADDING = " \t\r\n\xa0\ufeff\u200b"
_MISREAD_MARK = "\xef\xbb\xbf"


def chunks(n_rows: int, n_columns: int) -> Iterator[slice]:
    """Split columns into runs small enough to copy."""
    width = max(1, _CHUNK_CELLS // max(n_rows, 1))
    return (slice(i, min(i + width, n_columns)) for i in range(0, n_columns, width))


def as_slice(places: list[int]) -> slice | list[int]:
    """Return adjacent positions as a slice, which gives a view and not a copy."""
    span = range(places[0], places[0] + len(places))
    return slice(span.start, span.stop) if places == list(span) else places


def _tidy(name: str) -> str:
    return unicodedata.normalize(
        "NFC", name.removeprefix(_MISREAD_MARK).strip(_PADDING)
    )


@lru_cache(maxsize=8)
def _array_positions(width: int) -> dict[str, int]:
    return {f"x{i + 1}": i for i in range(width)}


def as_array(values: Any, name: str) -> Any:
    """Turn a sequence into an array, keeping missing values missing."""
    if isinstance(values, np.ma.MaskedArray):
        return np.array(values.tolist(), dtype=object)
    try:
        array = np.asarray(values)
        # numpy would write a NaN among text as "nan".
        return np.asarray(values, dtype=object) if array.dtype.kind in "US" else array
    except (ValueError, TypeError):
        raise DataError(f"{name} is not a rectangular array.") from None


def as_matrix(values: Any, name: str) -> Any:
    """Like `as_array`, but a scipy sparse matrix becomes a csc_array of floats."""
    if not sparse.issparse(values):
        return as_array(values, name)
    if values.ndim != 2 or values.dtype.kind not in "fiub":
        raise DataError(f"A sparse {name} must have rows and columns of real numbers.")
    matrix = sparse.csc_array(values, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    return matrix


def is_table(data: Any) -> bool:
    """Tell whether the columns of `data` have names."""
    if sparse.issparse(data):  # The DOK format is a dict.
        return False
    return (
        isinstance(data, pd.DataFrame | Mapping)
        or hasattr(data, "columns")
        or getattr(getattr(data, "dtype", None), "names", None) is not None
    )


def _as_frame(data: Any) -> pd.DataFrame:
    if not is_table(data):
        raise DataError(
            "data must be a pandas or polars DataFrame, an Arrow table or a dict of "
            f"arrays, not {type(data).__name__}."
        )
    try:
        if isinstance(data, Mapping):
            if all(np.ndim(values) == 0 for values in data.values()):
                return pd.DataFrame([dict(data)])
            return pd.DataFrame(dict(data), copy=False)
        if isinstance(data, np.ndarray):
            return pd.DataFrame(data)
        if hasattr(data, "get_columns"):
            columns = {series.name: _from_polars(series) for series in data}
            return pd.DataFrame(columns, copy=False)
        return data.to_pandas()
    except (ValueError, TypeError, AttributeError) as error:
        raise DataError(
            f"data cannot be read as a table ({error}). Every column needs one value "
            "per row."
        ) from None


def _omits_zeros(dtype: Any) -> bool:
    if not isinstance(dtype, pd.SparseDtype) or dtype.kind not in "fiub":
        return False
    return not pd.isna(dtype.fill_value) and dtype.fill_value == 0


def _from_polars(series: Any) -> Any:
    """Convert without pyarrow. Only an Enum has an order that the user chose."""
    if type(series.dtype).__name__ == "Enum":
        return pd.Categorical(series.to_list(), series.dtype.categories.to_list())
    values = series.to_numpy()
    return values if values.ndim == 1 else series.to_list()


class Table:
    """Columns by name. Nothing is copied or converted until it is asked for.

    Attributes
    ----------
    positions : dict
        Each column's place, by its name as text without padding.
    numeric : set of str
        The columns whose dtype is integer or float.
    logical : set of str
        Those whose dtype is boolean.
    compressed : set of str
        Those of either that are stored without their zeros.
    n : int
    index : Index or None
        None if the rows have no labels of their own.
    origin : (n,) int array or None
        After `repeat`, each row's position in `given`.
    learned : dict or None
        Shared by imputed copies of a table: each expression's frozen tree and notes, so
        that all copies get the same knots and cut points.
    """

    def __init__(
        self, source: Any, positions: dict[str, int], index: pd.Index | None
    ) -> None:
        self._source = source
        self._read: dict[str, Column] = {}
        self._numbers: dict[str, Any] = {}
        self._arrays: dict[str, Any] = {}
        self.positions = positions
        self.index = index
        self.n = source.shape[0]
        self._given: Table | None = None
        self.origin: Ints | None = None
        self.learned: dict[Any, Any] | None = None
        if isinstance(source, pd.DataFrame):
            dtypes = source.dtypes.tolist()
            kinds = [dtype.kind for dtype in dtypes]
            self.numeric = {name for name, i in positions.items() if kinds[i] in "fiu"}
            self.logical = {name for name, i in positions.items() if kinds[i] == "b"}
            self.compressed = {
                name for name, i in positions.items() if _omits_zeros(dtypes[i])
            }
        else:
            self.numeric = set(positions if source.dtype.kind in "fiu" else ())
            self.logical = set(positions if source.dtype.kind == "b" else ())
            self.compressed = set(positions if sparse.issparse(source) else ())

    @classmethod
    def from_data(cls, data: Any) -> "Table":
        """Wrap a pandas or polars frame, an Arrow table, a record array or a dict."""
        if isinstance(data, cls):
            return data
        labelled = isinstance(data, pd.DataFrame) or (
            isinstance(data, Mapping)
            and any(isinstance(values, pd.Series) for values in data.values())
        )
        frame = data if isinstance(data, pd.DataFrame) else _as_frame(data)
        if isinstance(frame.columns, pd.MultiIndex):
            raise DataError(
                "The data's columns have several levels (a MultiIndex). Give each "
                "column one name."
            )
        written = [str(label) for label in frame.columns.tolist()]
        positions = {_tidy(name): i for i, name in enumerate(written)}
        if len(positions) < len(written):
            counts = Counter(map(_tidy, written))
            twice = listing(name for name, count in counts.items() if count > 1)
            raise DataError(
                f"The data have duplicate column names: {twice}. Rename or drop the "
                "copies."
            )
        return cls(frame, positions, frame.index if labelled else None)

    @classmethod
    def from_array(
        cls,
        array: Any,
        positions: dict[str, int] | None = None,
        index: pd.Index | None = None,
    ) -> "Table":
        """Wrap a two-dimensional array, whose columns are x1, x2, ... by default."""
        if positions is None:
            positions = _array_positions(array.shape[1])
        return cls(array, positions, index)

    @property
    def given(self) -> "Table":
        """The rows as the user gave them."""
        return self._given or self

    def repeat(self, counts: Ints) -> "Table":
        """Return a table in which each row stands as often as its count says."""
        origin = np.repeat(np.arange(self.n), counts)
        framed = isinstance(self._source, pd.DataFrame)
        source = self._source.take(origin) if framed else self._source[origin]
        table = Table(source, self.positions, self.row_labels[origin])
        table._given, table.origin = self, origin
        return table

    def filled(self, sources: Mapping[str, Ints]) -> "Table":
        """Return a table whose named columns take each value from the given row."""
        frame = self._source
        if sparse.issparse(frame):
            columns = (frame[:, [j]] for j in range(frame.shape[1]))
            frame = dict(enumerate(map(pd.arrays.SparseArray.from_spmatrix, columns)))
        frame = pd.DataFrame(frame, copy=False).copy(deep=False)
        for name, rows in sources.items():
            place = self.positions[name]
            frame.isetitem(place, frame.iloc[:, place].array.take(rows))
        table = Table(frame, self.positions, self.index)
        table._given, table.origin = self._given, self.origin
        return table

    def to_pandas(self) -> pd.DataFrame:
        """Return a copy of a table that came from `from_data`."""
        return self._source.copy()

    @property
    def attrs(self) -> dict[Any, Any]:
        """What pandas keeps beside a frame."""
        return getattr(self._source, "attrs", {})

    @property
    def row_labels(self) -> pd.Index:
        """The index, or positions if there is none."""
        return pd.RangeIndex(self.n) if self.index is None else self.index

    def find(self, name: object) -> str | None:
        """Return the column that a name stands for, if any."""
        tidy = _tidy(str(name))
        return tidy if tidy in self.positions else None

    def require(self, name: object, where: str) -> str:
        """Return the column that a name stands for."""
        found = self.find(name)
        if found is None:
            raise self.unknown(str(name), where)
        return found

    def unknown(self, name: str, where: str) -> FormulaError:
        """Explain that there is no such column, with the likeliest cause."""
        names = list(self.positions)
        folded = {other.casefold(): other for other in names}
        close = difflib.get_close_matches(brief(name).casefold(), folded, n=1)
        separators = [s for s in ";\t|," if names and names[0].count(s) > 1]
        if separators:
            advice = (
                f"The first column is named {brief(names[0], 40)!r}: read the file "
                f"with sep={separators[0]!r}."
            )
        elif self.index is not None and name in self.index.names:
            advice = "It is in the index: use data.reset_index()."
        elif close:
            advice = f"Did you mean {folded[close[0]]!r}?"
        elif names and (
            names[0].startswith("sep=")
            or len(names) == 1
            or sum(other.startswith("Unnamed: ") for other in names) > len(names) / 2
        ):
            advice = (
                f"The columns are {listing(names, 3)}. If the file has lines above "
                "its header, read it with skiprows=; otherwise check sep=."
            )
        else:
            advice = f"The columns are {listing(names, 12)}."
        return FormulaError(
            f"{brief(name)!r} ({where}) is not a column of the data. {advice}"
        )

    def raw(self, name: str) -> Any:
        """Return a column as it is stored."""
        place = self.positions[name]
        if isinstance(self._source, pd.DataFrame):
            return self._source.iloc[:, place]
        return dense(self._source[:, place : place + 1])[:, 0]

    def entries(self, name: str) -> tuple[Ints, Floats]:
        """Return the stored rows and values of a column in `compressed`."""
        source, place = self._source, self.positions[name]
        if isinstance(source, pd.DataFrame):
            if name not in self._arrays:
                self._arrays[name] = self.raw(name).array
            array = self._arrays[name]
            return array.sp_index.indices, np.asarray(array.sp_values, np.float64)
        span = slice(source.indptr[place], source.indptr[place + 1])
        return source.indices[span], source.data[span]

    def nonzeros(self, names: Sequence[str]) -> Iterator[tuple[str, Ints, Floats]]:
        """Yield numeric or logical columns as their rows and values that are not 0."""
        for name in self.compressed.intersection(names):
            yield name, *self.entries(name)
        rest = [name for name in names if name not in self.compressed]
        for run, block in self.blocks(rest):
            for name, values in zip(rest[run], block.T, strict=True):
                rows = np.flatnonzero(values != 0)
                yield name, rows, values[rows]

    def column(self, name: str) -> Column:
        """Return a column, cleaned."""
        if name not in self._read:
            self._read[name] = read(self.raw(name), name)
        return self._read[name]

    def numbers(self, name: str, rows: Ints) -> Floats:
        """Return some rows of a column as floats, without converting the others."""
        if name in self.numeric:
            if name not in self._numbers:
                raw = self.raw(name)
                stored = isinstance(raw.dtype, np.dtype)
                self._numbers[name] = (
                    np.asarray(raw) if stored else self.column(name).values
                )
            return as_floats(self._numbers[name][rows])
        return vector(self.column(name), name)[rows]

    def blocks(self, names: Sequence[str]) -> Iterator[tuple[slice, Floats]]:
        """Yield runs of numeric or logical columns, with their values as floats."""
        places = [self.positions[name] for name in names]
        for run in chunks(self.n, len(places)):
            wanted = as_slice(places[run])
            if not isinstance(self._source, pd.DataFrame):
                yield run, as_floats(dense(self._source[:, wanted]))
                continue
            part = self._source.iloc[:, wanted]
            if all(isinstance(dtype, np.dtype) for dtype in set(part.dtypes.tolist())):
                yield run, as_floats(part.to_numpy(dtype=np.float64))
            else:
                columns = [read(values, "").values for _, values in part.items()]
                yield run, np.array(columns).T
