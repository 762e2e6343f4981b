"""The checked design: what the numerical layers know of a formula and its data."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from selcox._util.arrays import Floats, Ints, column_major, dense
from selcox._util.notes import Note
from selcox._util.text import show
from selcox.data.alignment import per_row
from selcox.data.column import Column, read_groups
from selcox.design.imputed import Imputation
from selcox.design.parts import (
    Levels,
    Outcome,
    Periods,
    Survey,
    Term,
    restrict,
    rows_of,
)
from selcox.design.subjects import Subjects
from selcox.errors import DataError


@dataclass(frozen=True)
class Design:
    """Complete, finite, checked rows in the order of the data.

    Attributes
    ----------
    matrix : (n, p) array or csc_array
        Column-major, in the data's units, without an intercept. Only a design for
        selection can be sparse.
    column_names : tuple of str
        Unique labels such as ``"size[T.>50]"``.
    terms : tuple of Term
        In column order, exposure terms first.
    n_exposure_terms : int
        0 in the design of a plain Cox model.
    kept : tuple of int
        Positions in `terms` of the covariates that every model holds: `keep`, and
        the lower-order terms of those and of exposure interactions.
    outcome : Outcome
    strata, cluster : Levels or None
    weights, offset : (n,) array or None
        Weights are positive.
    rows : (n,) int array
        Position of each analysed row in the data.
    index : Index
        The data's labels of the analysed rows.
    n_data : int
        Rows in the data.
    n_counted : int
        With `freq_weights`, the subjects that they stand for; 0 if that is not known.
    n_missing : int
        Rows dropped for missing values; `subset` and zero weights drop the rest.
    notes : tuple of Note
        Columns left out, and every warning about the data.
    levels : mapping
        The `Levels` of each categorical factor, by the factor's name.
    data_index : Index or None
        The labels of all the data's rows; None if they have none of their own. Files
        and pickles hold those of `without_traces`.
    sources : mapping
        The variables that are not simply a column of `matrix`; see `frame`.
    always_read : tuple of str
        The variables of the strata and the offset.
    freq_weights : str
        The name of the counts, if rows of the data were repeated by them.
    periods : Periods or None
    subject : (n,) int array or None
        Each row's subject, from 0; None if each row is one. Read it as `subjects`.
    id : str
        The name of the variable that identifies the subjects, if one does.
    survey : Survey or None
    shared_effects : bool
        Whether the covariates have one effect in all subgroups and periods.
    modifiers : tuple of tuple of str
        The factors that each of the exposure's interactions multiplies it by.
    subjects_missing : (int, int)
        With an `id`, the subjects who lost all their rows to missing values, and some.
    imputation : Imputation or None
        Set if selcox imputed the data.
    """

    matrix: Any
    column_names: tuple[str, ...]
    terms: tuple[Term, ...]
    n_exposure_terms: int
    kept: tuple[int, ...]
    outcome: Outcome
    strata: Levels | None
    cluster: Levels | None
    weights: Floats | None
    offset: Floats | None
    rows: Ints
    index: pd.Index
    n_data: int
    n_missing: int
    notes: tuple[Note, ...]
    levels: Mapping[str, Levels] = field(default_factory=dict)
    data_index: pd.Index | None = None
    sources: Mapping[str, Column] = field(default_factory=dict)
    always_read: tuple[str, ...] = ()
    freq_weights: str = ""
    periods: Periods | None = None
    subject: Ints | None = None
    id: str = ""
    survey: Survey | None = None
    shared_effects: bool = True
    modifiers: tuple[tuple[str, ...], ...] = ()
    subjects_missing: tuple[int, int] = (0, 0)
    n_counted: int = 0
    imputation: Imputation | None = None

    def __post_init__(self) -> None:
        # Residuals and predictions take this index, and users pickle them.
        vars(self)["index"] = _used_labels(self.index)

    def __getstate__(self) -> dict[str, Any]:
        design = self.without_traces()
        return {name: getattr(design, name) for name in self.__dataclass_fields__}

    def without_traces(self) -> "Design":
        """Return the design without the labels and levels of rows that were left out.

        In `data_index`, those rows repeat the first analysed row's label.
        """
        labels = self.data_index
        # Labels that only number the rows say no more than `rows` does.
        if labels is not None and not _numbers_rows(labels):
            places = np.full(self.n_data, self.rows[0])
            places[self.rows] = self.rows
            labels = _used_labels(labels[places])
        sources = {
            name: column.without_unused() if column.categorical else column
            for name, column in self.sources.items()
        }
        return replace(self, data_index=labels, sources=sources)

    @cached_property
    def subjects(self) -> Subjects:
        """The people behind the rows."""
        return Subjects.of(self.subject, self.outcome.start, self.outcome.stop)

    @cached_property
    def terms_starting_with(self) -> dict[str, list[int]]:
        """The positions of the terms, by their first factor."""
        positions: dict[str, list[int]] = {}
        for i, term in enumerate(self.terms):
            positions.setdefault(term.factors[0], []).append(i)
        return positions

    @property
    def piece_period(self) -> Ints | None:
        """Each row's period, once rows are cut into pieces."""
        if self.periods is None or self.periods.whole_row is None:
            return None
        return np.searchsorted(self.periods.cuts, self.outcome.stop)

    def standing_for(self, values: np.ndarray) -> tuple[Ints, Floats]:
        """Return `Subjects.standing_for` with the sampling weights, which sum to 1."""
        rows, weights = self.subjects.standing_for(values)
        if self.weights is not None:
            weights = weights * self.weights[rows]
        return rows, weights / weights.sum()

    @property
    def exposure(self) -> Floats:
        """The exposure's columns, with their zeros."""
        return dense(self.matrix[:, : self.n_exposure_columns])

    @property
    def n_exposure_columns(self) -> int:
        """The number of columns of the exposure terms, which come first."""
        return sum(len(term.columns) for term in self.terms[: self.n_exposure_terms])

    @property
    def interaction_columns(self) -> list[int]:
        """The exposure's columns that belong to a subgroup, a modifier or a period."""
        exposed = self.terms[: self.n_exposure_terms]
        return [j for term in exposed if len(term.factors) > 1 for j in term.columns]

    @property
    def plain_columns(self) -> Ints:
        """The exposure's columns less the `interaction_columns`, if any are left.

        What the interactions span depends on the reference levels.
        """
        every = np.arange(self.n_exposure_columns)
        plain = np.delete(every, self.interaction_columns)
        return plain if len(plain) else every

    @property
    def subject_or_cluster(self) -> Ints | None:
        """The codes of the rows that belong together; None if each stands alone."""
        return self.subject if self.cluster is None else self.cluster.codes

    @property
    def whole_rows(self) -> Ints:
        """The position of each analysed row; of its first piece, if periods cut it."""
        if self.periods is None or self.periods.whole_row is None:
            return np.arange(len(self.rows))
        return np.flatnonzero(np.diff(self.periods.whole_row, prepend=-1))

    @property
    def has_entry(self) -> bool:
        """Whether the user gave start times."""
        start = self.outcome.start
        return start is not None and bool(start.min() >= 0)

    @property
    def recurrent(self) -> bool:
        """Whether any subject is followed beyond an event."""
        event = self.outcome.event
        return bool(event.sum() > event[self.subjects.last].sum())

    @property
    def origin(self) -> float:
        """The time from which anyone is at risk."""
        start = self.outcome.start
        return 0.0 if start is None else max(float(start.min()), 0.0)

    def width(self, terms: Iterable[int]) -> int:
        """Count the columns of some terms."""
        return sum(len(self.terms[term].columns) for term in terms)

    def columns_of(self, terms: Iterable[int]) -> Ints:
        """Return the positions of some terms' columns, in ascending order."""
        columns = [j for term in sorted(terms) for j in self.terms[term].columns]
        return np.array(columns, np.int64)

    def column(self, position: int) -> Floats:
        """Return one column, with its zeros."""
        return dense(self.matrix[:, position : position + 1])[:, 0]

    def take_rows(self, rows: Ints) -> "Design":
        """Return those rows, which may repeat, with the same columns."""
        groups: dict[str, Any] = {
            name: levels.take(rows)
            for name, levels in (("strata", self.strata), ("cluster", self.cluster))
            if levels is not None
        }
        if self.subject is not None:
            groups["subject"] = np.unique(self.subject[rows], return_inverse=True)[1]
        if self.survey is not None:
            groups["survey"] = replace(self.survey, codes=self.survey.codes[rows])
        return replace(
            self,
            matrix=column_major(self.matrix[rows]),
            outcome=self.outcome.take(rows),
            levels={k: replace(v, codes=v.codes[rows]) for k, v in self.levels.items()},
            sources={name: column.take(rows) for name, column in self.sources.items()},
            **rows_of(self, "weights offset rows index", rows),
            **groups,
        )

    def frame(self) -> pd.DataFrame:
        """Return the analysed rows of the variables in the terms, strata and offset.

        Encoding this frame gives `matrix` again, unless a variable is itself a matrix:
        those are left out. Every call makes a new copy.
        """
        store: Any = np.asarray
        if sparse.issparse(self.matrix):
            store = partial(pd.arrays.SparseArray, fill_value=0.0)
        columns = {
            name: store(self.column(term.columns.start))
            for term in self.terms
            for name in term.variables
            if name not in self.sources and term.factors == (name,)
        }
        for name, source in self.sources.items():
            if source.values.ndim == 1:
                columns[name] = source.to_pandas()
        return pd.DataFrame(columns, index=self.index)

    def take_terms(self, covariates: Iterable[int]) -> "Design":
        """Return the same rows with only the exposure and those terms."""
        terms = {*range(self.n_exposure_terms), *covariates}
        if len(terms) == len(self.terms):
            return self
        return self.take_columns(self.column_names[j] for j in self.columns_of(terms))

    def take_columns(self, names: Iterable[str], in_place: bool = False) -> "Design":
        """Return the same rows with only those columns, in their present order.

        `in_place` overwrites this design's matrix, as a copy would double the memory.
        """
        terms, columns = restrict(self.terms, self.column_names, names)
        in_place = in_place and not sparse.issparse(self.matrix)
        matrix = self.matrix[:, : len(columns)] if in_place else self.matrix[:, columns]
        for to, source in enumerate(columns if in_place else ()):
            matrix[:, to] = self.matrix[:, source]
        exposure = {term.name for term in self.terms[: self.n_exposure_terms]}
        kept = {self.terms[i].name for i in self.kept}
        factors = {name for term in terms for name in term.categorical}
        unused = {name for term in self.terms for name in term.variables}
        unused -= {name for term in terms for name in term.variables}
        return replace(
            self,
            matrix=column_major(matrix),
            column_names=tuple(self.column_names[j] for j in columns),
            terms=tuple(terms),
            n_exposure_terms=sum(term.name in exposure for term in terms),
            kept=tuple(i for i, term in enumerate(terms) if term.name in kept),
            levels={k: v for k, v in self.levels.items() if k in factors},
            sources={
                name: source
                for name, source in self.sources.items()
                if name not in unused or name in self.always_read
            },
        )


def _numbers_rows(index: pd.Index) -> bool:
    return index.dtype.kind in "iu" and bool(index.isin(np.arange(len(index))).all())


def _used_labels(index: pd.Index) -> pd.Index:
    """Drop the labels that pandas remembers of rows that are gone."""
    if isinstance(index, pd.MultiIndex):
        used = index.remove_unused_levels()
        return used.set_levels([_used_labels(level) for level in used.levels])
    if isinstance(index, pd.CategoricalIndex):
        return index.remove_unused_categories()
    return index


def constant_within(column: Column, strata: Levels | None) -> bool:
    """Tell whether a variable has one value in each stratum, or in all rows."""
    codes = np.zeros(len(column.values), np.int64) if strata is None else strata.codes
    example = np.zeros(codes.max() + 1, np.int64)
    example[codes] = np.arange(len(codes))
    return np.array_equal(column.values, column.values[example[codes]])


def lower_order(design: Design, term_position: int) -> tuple[int, ...]:
    """Find the terms whose factors are a proper subset of those of a term."""
    factors = set(design.terms[term_position].factors)
    if len(factors) == 1:
        return ()
    candidates = {
        i for name in factors for i in design.terms_starting_with.get(name, ())
    }
    return tuple(
        i
        for i in sorted(candidates)
        if len(own := design.terms[i].factors) < len(factors)
        and factors.issuperset(own)
    )


def _by_analysed_labels(
    values: Any, design: Design, index: pd.Index
) -> tuple[Any, pd.Index]:
    """Match values to the data if the analysed rows' labels suffice for that.

    A loaded design knows no others. Returns the values and the index for `per_row`.
    """
    given, rows = values.index, np.unique(design.rows)
    labels = index[rows]
    if len(given) == len(index) and given[rows].equals(labels):
        return values, given
    # A default index may match some labels by chance.
    chosen = not given.equals(pd.RangeIndex(len(given)))
    comparable = given.is_unique and labels.is_unique and given.nlevels == index.nlevels
    if chosen and comparable and (found := given.get_indexer(labels)).min() >= 0:
        places = np.zeros(len(index), np.int64)
        places[rows] = found
        return values.iloc[places], given[places]
    return values, index


def align_rows(values: Any, design: Design, name: str) -> np.ndarray:
    """Take labels given for every row of the data to the analysed rows.

    Parameters
    ----------
    values : array-like or Series
        One per row of the data. A Series is matched by its index.
    design : Design
    name : str
        The argument's name, for messages.

    Returns
    -------
    (n,) array
        Of integers if the labels are whole numbers, else of floats or objects.
    """
    index = design.data_index
    if index is not None and isinstance(values, pd.Series | pd.DataFrame):
        values, index = _by_analysed_labels(values, design, index)
    ordered = per_row(values, index, design.n_data, name)
    column = read_groups(ordered, name).take(design.rows)
    if column.missing.any():
        first = design.index[column.missing].tolist()[0]
        raise DataError(
            f"{name} is missing for {column.missing.sum()} of the analysed rows, first "
            f"at {show(first)}. Give every row a value."
        )
    textual = any(isinstance(label, str) for label in column.labels)
    return np.array(column.labels, dtype=object if textual else None)[column.values]
