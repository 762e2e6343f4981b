"""Turn rows, fitted or new, into the columns of the design."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from selcox._util.arrays import Floats, Ints
from selcox._util.text import listing
from selcox.data.column import Column, as_factor, numbers, positions_in, vector
from selcox.data.state import as_labels, from_pairs, pick
from selcox.data.table import Table, as_matrix, as_slice, is_table
from selcox.design.parts import Term, restrict
from selcox.errors import DataError
from selcox.formula.coding import Factor
from selcox.formula.expr.evaluate import Evaluator, variables
from selcox.formula.expr.scope import caller_context
from selcox.formula.expr.syntax import Node
from selcox.formula.matrix import Block, block_columns

#: The factors that a column multiplies: (name, coded with every level?, which column).
Recipe = tuple[tuple[str, bool, int], ...]
#: An expression's text and its frozen tree.
Expression = tuple[str, Node]
# From this many on, numeric columns that are terms of their own skip formulaic.
WIDE = 200
# A design stays sparse with at most this share of its cells filled. Dense columns are
# compressed only if they are wide and have this many cells.
_SPARSE, _LARGE = 0.15, 2**20


@dataclass(frozen=True)
class NewRows:
    """Encoded rows, all of them and in their order.

    Attributes
    ----------
    matrix : (m, p) array
        NaN where a value is missing.
    offset : (m,) array or None
        The offset that the formula or a column name gave; None if there is none. An
        offset that was given as an array is not known for new rows.
    strata : (m,) int array or None
        Positions among the fitted strata, -1 where missing. None if the model has no
        strata or the rows do not say.
    index : Index
    """

    matrix: Floats
    offset: Floats | None
    strata: Ints | None
    index: pd.Index


def _refuse_unseen(name: str, unseen: Sequence[Any], fitted: Sequence[Any]) -> None:
    if unseen:
        raise DataError(
            f"{name} has the level {listing(unseen)}, which the model has not seen. "
            f"Its levels are {listing(fitted)}. Recode those rows or leave them out."
        )


def _codes(column: Column, labels: Sequence[Any], name: str) -> Ints:
    column = as_factor(column, name).without_unused()
    found = positions_in(column, labels)
    _refuse_unseen(name, [column.labels[i] for i in np.flatnonzero(found < 0)], labels)
    return column.lookup(found, -1)


def cross_groups(columns: Sequence[Column]) -> Column:
    """Combine factors into one whose levels are the combinations that occur."""
    if len(columns) == 1:
        return columns[0].without_unused()
    complete = ~np.any([column.missing for column in columns], axis=0)
    codes = first = np.zeros(complete.sum(), dtype=np.int64)
    for column in columns:
        codes = codes * len(column.labels) + column.values[complete]
        _, first, codes = np.unique(codes, return_index=True, return_inverse=True)
    parts = [[c.labels[i] for i in c.values[complete][first]] for c in columns]
    values = np.full(len(complete), -1, dtype=np.int64)
    values[complete] = codes
    return Column("factor", values, tuple(zip(*parts, strict=True)))


@dataclass(frozen=True, eq=False)
class Combination:
    """How new rows get s scores: from the p columns of an encoder of their own.

    Attributes
    ----------
    names : tuple of str
    encoder : Encoder
    coefs : (p, s) array
    means : (s,) array
    """

    names: tuple[str, ...]
    encoder: "Encoder"
    coefs: Floats
    means: Floats

    def columns(self, new_data: Any) -> dict[str, Column]:
        """Compute the scores."""
        values = self.encoder.transform(new_data).matrix @ self.coefs - self.means
        return {x: Column("number", values[:, j]) for j, x in enumerate(self.names)}

    def to_state(self) -> dict[str, Any]:
        """Describe it in plain values."""
        return {**pick(self, "names coefs means"), "encoder": self.encoder.to_state()}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Combination":
        """Undo `to_state`."""
        encoder = Encoder.from_state(state["encoder"])
        return cls(tuple(state["names"]), encoder, state["coefs"], state["means"])


@dataclass(frozen=True)
class Encoder:
    """Codes new rows with the fitted knots, scales, levels and contrasts.

    Attributes
    ----------
    column_names : tuple of str
    terms : tuple of Term
        As in the design.
    recipes : mapping
        How each column is made. One without a recipe is the variable of its name.
    factors : mapping
        The factors that the recipes name.
    times : mapping
        The expressions for ``"stop"`` and ``"start"``, where there are any.
    offsets, strata : tuple
        The expressions for those. Strata given as an array have none.
    stratum_labels : tuple or None
    array_width : int or None
        The number of columns of ``exog``, if the design came from arrays.
    array_positions : mapping
        Each variable's place among them.
    score : Combination or None
        Makes the variables of any scores, unless the rows bring them along.
    """

    column_names: tuple[str, ...]
    terms: tuple[Term, ...]
    recipes: Mapping[str, Recipe]
    factors: Mapping[str, Factor]
    times: Mapping[str, Expression]
    offsets: tuple[Expression, ...]
    strata: tuple[Expression, ...]
    stratum_labels: tuple[Any, ...] | None
    array_width: int | None
    array_positions: Mapping[str, int]
    score: Combination | None = None

    def build(self, table: Table, values: Mapping[str, Any], rows: Ints) -> Floats:
        """Make the matrix from each factor's numbers or level positions on `rows`."""
        names = self.column_names
        matrix = np.empty((len(rows), len(names)), order="F")
        every = slice(None) if len(rows) == table.n else rows
        wide = self._bare(table)
        wide = wide if len(wide) >= WIDE else []
        for run, block in table.blocks([names[j] for j in wide]):
            matrix[:, as_slice(wide[run])] = block[every]
        for j, run, made in self._made(table, values, rows, wide):
            matrix[run, j] = made
        return matrix

    def build_compact(self, table: Table, values: Mapping[str, Any], rows: Ints) -> Any:
        """Like `build`, but give a csc_array if the matrix is mostly zeros."""
        names, bare = self.column_names, self._bare(table)
        places = {names[j]: j for j in bare}
        large = len(bare) >= WIDE and table.n * len(bare) >= _LARGE
        if not large and table.compressed.isdisjoint(places):
            return self.build(table, values, rows)
        # A term that is not bare counts as one full column, as a factor's dummies do.
        room = table.n * (_SPARSE * len(names) - len(self.terms) + len(bare))
        pieces: list[list[tuple[Ints, Floats]]] = [[] for _ in names]
        position = np.full(table.n, -1, np.int32)
        position[rows] = np.arange(len(rows))
        for name, found, entries in table.nonzeros(list(places)):
            if (room := room - len(found)) < 0:
                return self.build(table, values, rows)
            used = (position[found] >= 0) & (entries != 0)
            pieces[places[name]].append((position[found[used]], entries[used]))
        for j, run, made in self._made(table, values, rows, bare):
            found = np.flatnonzero(made)
            pieces[j].append(((run.start + found).astype(np.int32), made[found]))
        return _compress(pieces, len(rows))

    def _bare(self, table: Table) -> list[int]:
        """Find the columns that are the table's own, as they stand."""
        return [
            j
            for j, name in enumerate(self.column_names)
            if name not in self.recipes
            and (name in table.numeric or name in table.logical)
        ]

    def _made(
        self, table: Table, values: Mapping[str, Any], rows: Ints, done: list[int]
    ) -> Iterator[tuple[int, slice, Floats]]:
        """Yield what formulaic makes of the other columns, for runs of the rows."""
        names, factors = self.column_names, dict(self.factors)
        wanted: dict[Block, list[tuple[int, Any]]] = {}
        for j in sorted(set(range(len(names))).difference(done)):
            name = names[j]
            if name not in self.recipes:
                factors[name] = Factor(("column", name))
            recipe = self.recipes.get(name, ((name, False, 0),))
            key = tuple((factor, full) for factor, full, _ in recipe)
            wanted.setdefault(key, []).append((j, (..., *(k for _, _, k in recipe))))

        def read(name: str, run: slice) -> Any:
            return (
                values[name][run] if name in values else table.numbers(name, rows[run])
            )

        for key, run, made in block_columns(list(wanted), factors, read, len(rows)):
            for j, place in wanted[key]:
                yield j, run, made[place]

    def transform(self, new_data: Any) -> NewRows:
        """Encode new rows.

        Parameters
        ----------
        new_data : DataFrame, dict, polars or Arrow table, or array
            An array, laid out as ``exog`` was, serves only a design from arrays.

        Returns
        -------
        NewRows
        """
        table = self._table(new_data)
        evaluator = Evaluator(table, caller_context(), None)
        if self.score and not table.positions.keys() >= set(self.score.names):
            evaluator = evaluator.replacing(self.score.columns(new_data))
        for name in self.column_names:
            if name not in self.recipes and name not in table.positions:
                raise table.unknown(name, "needed by the model")
        with np.errstate(all="ignore"):
            values = {name: self._values(name, evaluator) for name in self.factors}
            matrix = self.build(table, values, np.arange(table.n))
            offsets = [vector(evaluator.column(t, s)[0], s) for s, t in self.offsets]
            offset = np.sum(offsets, axis=0) if offsets else None
            codes = self._strata(evaluator)
        unknown = {
            name: values[name] < 0
            for name, factor in self.factors.items()
            if factor.labels is not None
        }
        for term in self.terms:
            for name in unknown.keys() & term.factors:
                matrix[unknown[name], term.columns.start : term.columns.stop] = np.nan
        infinite = [
            self.column_names[j] for j in np.flatnonzero(np.isinf(matrix).any(0))
        ]
        if offset is not None and np.isinf(offset).any():
            infinite.append("the offset")
        if infinite:
            raise DataError(
                f"The new rows have infinite values in {listing(infinite)}. Correct "
                "them or make them missing."
            )
        return NewRows(matrix, offset, codes, table.row_labels)

    def outcome(self, new_data: Any) -> tuple[Floats | None, Floats] | None:
        """Return new rows' start (None without delayed entry) and stop times.

        Returns None if `new_data` lacks a variable that they need.
        """
        table = self._table(new_data)
        if "stop" not in self.times or not _has_variables(table, self.times.values()):
            return None
        evaluator = Evaluator(table, caller_context(), None)
        with np.errstate(all="ignore"):
            times = {
                role: vector(evaluator.column(tree, text)[0], text).copy()
                for role, (text, tree) in self.times.items()
            }
        return times.get("start"), times["stop"]

    def _table(self, data: Any) -> Table:
        if isinstance(data, pd.Series) and not isinstance(data.index, pd.RangeIndex):
            data = data.to_frame().T  # One row, as from data.iloc[0].
        if is_table(data) or self.array_width is None:
            return Table.from_data(data)
        array = as_matrix(data, "exog")
        if array.ndim == 1:
            array = array[:, None] if self.array_width == 1 else array[None, :]
        if array.ndim != 2 or array.shape[1] != self.array_width:
            raise DataError(
                f"The new rows have shape {array.shape}, but need the "
                f"{self.array_width} columns of the fitted exog, in its order."
            )
        return Table.from_array(array, dict(self.array_positions))

    def values(self, name: str, data: Any) -> Any:
        """Return a factor's numbers, or its positions among its levels, in a table."""
        with np.errstate(all="ignore"):
            return self._values(
                name, Evaluator(self._table(data), caller_context(), None)
            )

    def _values(self, name: str, evaluator: Evaluator) -> Any:
        factor = self.factors[name]
        column, _ = evaluator.column(factor.tree, name)
        if factor.labels is None:
            return numbers(column, name)
        return _codes(column, factor.labels, name)

    def _strata(self, evaluator: Evaluator) -> Ints | None:
        table, labels = evaluator.table, self.stratum_labels
        if labels is None or not self.strata or not _has_variables(table, self.strata):
            return None
        columns = [evaluator.groups(tree, text)[0] for text, tree in self.strata]
        return _codes(cross_groups(columns), labels, "The stratum")

    def take_columns(self, names: Iterable[str]) -> "Encoder":
        """Return an encoder of only those columns, in their present order."""
        terms, columns = restrict(self.terms, self.column_names, names)
        names = tuple(self.column_names[j] for j in columns)
        recipes = {name: self.recipes[name] for name in names if name in self.recipes}
        factors = {name for term in terms for name in term.factors}
        read = {name for term in terms for name in term.variables}
        return replace(
            self,
            column_names=names,
            terms=tuple(terms),
            recipes=recipes,
            factors={k: v for k, v in self.factors.items() if k in factors},
            array_positions={
                k: v for k, v in self.array_positions.items() if k in read
            },
            score=self.score if any(term.scored for term in terms) else None,
        )

    def to_state(self) -> dict[str, Any]:
        """Describe the encoder in dicts, lists, text, numbers and numeric arrays."""
        state = pick(self, "column_names recipes times offsets strata stratum_labels")
        state |= pick(self, "array_width array_positions")
        state["terms"] = [term.to_state() for term in self.terms]
        state["factors"] = {
            name: pick(factor, "tree labels reference contrasts")
            for name, factor in self.factors.items()
        }
        state["score"] = self.score and self.score.to_state()
        return state

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Encoder":
        """Undo `to_state`."""
        state = from_pairs(state)
        labels = state["stratum_labels"]
        return cls(
            tuple(state["column_names"]),
            tuple(map(Term.from_state, state["terms"])),
            {name: as_labels(recipe) for name, recipe in state["recipes"].items()},
            {
                name: Factor(
                    s["tree"],
                    None if s["labels"] is None else tuple(s["labels"]),
                    s["reference"],
                    s["contrasts"],
                )
                for name, s in state["factors"].items()
            },
            {role: tuple(expression) for role, expression in state["times"].items()},
            as_labels(state["offsets"]),
            as_labels(state["strata"]),
            None if labels is None else as_labels(labels),
            state["array_width"],
            state["array_positions"],
            Combination.from_state(state["score"]) if state["score"] else None,
        )


def _has_variables(table: Table, expressions: Iterable[Expression]) -> bool:
    return all(table.find(name) for _, tree in expressions for name in variables(tree))


def _compress(pieces: list[list[tuple[Ints, Floats]]], n: int) -> Any:
    """Join each column's rows and values into a csc_array."""
    starts = np.cumsum([0, *(sum(len(rows) for rows, _ in part) for part in pieces)])
    rows, values = (
        np.concatenate([piece[k] for part in pieces for piece in part]) for k in (0, 1)
    )
    starts = starts.astype(np.int32 if starts[-1] < 2**31 else np.int64)
    return sparse.csc_array((values, rows, starts), (n, len(pieces)))
