"""The exposures of a scan: read a block at a time, and put into a design."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from selcox._util.arrays import Floats, Ints, dense, side_by_side
from selcox._util.text import listing, spelled
from selcox.analyses.scan.matching import match_rows
from selcox.cox.blocks import cut
from selcox.data.column import NUMBER, Column, read
from selcox.data.table import Table, as_matrix, is_table
from selcox.design.design import Design
from selcox.design.encoder import Encoder
from selcox.design.parts import Levels, Term
from selcox.design.plan import as_names
from selcox.errors import DataError, SelcoxError
from selcox.formula.coding import Factor

_BLOCK_CELLS, _LONGEST_BLOCK = 2_000_000, 25
_MANY_LEVELS = (
    "The exposure has more than two levels, and a scan gives one hazard ratio for "
    "each. Code it as numbers, or analyse it with triple_cox."
)


@dataclass(frozen=True)
class Marker:
    """One exposure on the analysed rows.

    Attributes
    ----------
    name : str
    values : (n,) array or None
        NaN where it is missing. None if it cannot be analysed.
    obstacle : str
        Why not.
    levels : tuple
        Of text or a factor, the levels that the values 0 and 1 stand for.
    """

    name: str
    values: Floats | None
    obstacle: str = ""
    levels: tuple[Any, ...] = ()


class Markers:
    """Columns of the data, or of a table or a matrix that has the data's rows.

    Attributes
    ----------
    names : list of str
    in_data : frozenset of str
        The columns of the data that are among them, or that they are matched by.
    obstacles : dict
        Why some cannot be analysed, whatever their values.
    """

    def __init__(self, exposures: Any, data: Table) -> None:
        self.obstacles: dict[str, str] = {}
        self._order: Ints | None = None
        self._matrix: Any = None
        if isinstance(exposures, pd.Series) and exposures.dtype.kind in "fiub":
            exposures = exposures.to_frame()
        if isinstance(exposures, np.ndarray) and exposures.shape == (data.n,):
            exposures = (
                exposures[:, None] if exposures.dtype.kind in "fiub" else exposures
            )
        labels = getattr(exposures, "columns", None)
        if isinstance(labels, pd.Index) and labels.has_duplicates:
            twice = listing(labels[labels.duplicated()].unique())
            raise DataError(
                f"exposures has several columns named {twice}. Rename them."
            )
        if is_table(exposures):
            self._table = Table.from_data(exposures)
        elif len(getattr(exposures, "shape", ())) == 2:
            self._matrix = as_matrix(exposures, "exposures")
            self._table = Table.from_array(self._matrix)
        else:
            self._table = data
        self.names, theirs = list(self._table.positions), None
        if self._table is data:
            self.names = [data.require(x, "in exposures") for x in as_names(exposures)]
        else:
            self._order, key, theirs = match_rows(self._table, data)
            self.names = [name for name in self.names if name != key]
        if not self.names:
            raise SelcoxError("exposures is empty. Name at least one column.")
        if again := [name for name, n in Counter(self.names).items() if n > 1]:
            raise SelcoxError(f"exposures names {listing(again)} more than once.")
        named = self.names if self._matrix is None else ()
        self.in_data = frozenset([*named, theirs or ""]).intersection(data.positions)

    def blocks(self, rows: Ints) -> Iterator[list[Marker]]:
        """Yield the exposures on those rows of the data, in their order."""
        size = max(1, min(_BLOCK_CELLS // len(rows), _LONGEST_BLOCK))
        for block in cut(len(self.names), size):
            yield self.read(block, rows)

    def read(self, block: slice, rows: Ints) -> list[Marker]:
        """Return some of the exposures on those rows of the data."""
        rows, names = (
            rows if self._order is None else self._order[rows],
            self.names[block],
        )
        if self._matrix is None:
            columns = [self._table.raw(name) for name in names]
        else:  # One pass over the rows serves all, as a file may be stored by rows.
            columns = list(np.array(dense(self._matrix[:, block]), order="F").T)
        return [
            Marker(name, None, self.obstacles[name])
            if name in self.obstacles
            else _marker(name, column, rows)
            for name, column in zip(names, columns, strict=True)
        ]


def _marker(name: str, raw: Any, rows: Ints) -> Marker:
    try:
        column = read(raw, "The exposure").take(rows)
    except DataError as error:
        return Marker(name, None, _unquoted(error))
    if (absent := rows < 0).any():
        gap = -1 if column.categorical else np.nan
        column = replace(column, values=np.where(absent, gap, column.values))
    if column.kind in ("number", "logical"):
        return Marker(name, column.values)
    if column.categorical and len((column := column.without_unused()).labels) <= 2:
        values = np.where(column.missing, np.nan, column.values)
        return Marker(name, values, levels=column.labels)
    if column.kind == "factor":
        return Marker(name, None, _MANY_LEVELS)
    if column.kind == "date":
        return Marker(name, None, "The exposure holds dates.")
    if not any(c.isdigit() for label in column.labels[:10] for c in label):
        return Marker(name, None, _MANY_LEVELS)
    if not any(NUMBER.fullmatch(x.replace(",", ".")) for x in column.labels[:100]):
        return Marker(name, None, "The exposure holds identifiers or free text.")
    # A scan is made to be shared, and a longer text could name a patient.
    marks = [x for x in column.labels if len(x) <= 4 and not NUMBER.fullmatch(x)][:3]
    such = f", such as {listing(marks)}," if marks else ""
    words = f"The exposure holds text{such} where numbers are expected."
    return Marker(name, None, f"{words} Convert it with pd.to_numeric.")


def _unquoted(error: DataError) -> str:
    return str(error).replace("'The exposure'", "The exposure")


def with_exposure(design: Design, name: str, values: Floats) -> Design:
    """Put a numeric term first."""
    term = Term(name, range(1), (name,), (), (name,))
    shifted = (
        replace(own, columns=range(own.columns.start + 1, own.columns.stop + 1))
        for own in design.terms
    )
    return replace(
        design,
        matrix=side_by_side([values[:, None], design.matrix]),
        column_names=(name, *design.column_names),
        terms=(term, *shifted),
        n_exposure_terms=1,
        kept=tuple(position + 1 for position in design.kept),
    )


def with_variable(
    design: Design, encoder: Encoder, name: str, column: Column
) -> tuple[Design, Encoder]:
    """Add a number, or a factor of two levels, as a formula's first term would."""
    if not column.categorical:
        design = with_exposure(design, name, column.values)
        return design, replace(
            encoder, column_names=design.column_names, terms=design.terms
        )
    label = f"{name}[T.{column.labels[1]}]"
    design = with_exposure(design, name, column.values.astype(float))
    design = replace(
        design,
        column_names=(label, *design.column_names[1:]),
        terms=(replace(design.terms[0], categorical=(name,)), *design.terms[1:]),
        levels={**design.levels, name: Levels(name, column.labels, column.values, 0)},
        sources={**design.sources, name: column},
    )
    return design, _coded(encoder, design, Factor(("column", name), column.labels, 0))


def in_standard_deviations(
    design: Design, encoder: Encoder, centre: float, spread: float
) -> tuple[Design, Encoder]:
    """Turn the one numeric column of the exposure into ``scale()`` of its term."""
    term, values = design.terms[0], design.column(0)
    known = encoder.factors.get(term.name)
    tree = ("column", term.name) if known is None else known.tree
    label = f"scale({spelled(term.name) if tree[0] == 'column' else term.name})"
    design = replace(
        design,
        matrix=side_by_side(
            [((values - centre) / spread)[:, None], design.matrix[:, 1:]]
        ),
        column_names=(label, *design.column_names[1:]),
        terms=(replace(term, name=label, factors=(label,)), *design.terms[1:]),
        sources=design.sources
        if known
        else {**design.sources, term.name: Column("number", values)},
    )
    state = {"center": centre, "scale": spread}
    return design, _coded(encoder, design, Factor(("learned", ("scale", state), tree)))


def _coded(encoder: Encoder, design: Design, factor: Factor) -> Encoder:
    """Return the encoder of a design whose first term is that factor."""
    name = design.terms[0].name
    return replace(
        encoder,
        column_names=design.column_names,
        terms=design.terms,
        recipes={**encoder.recipes, design.column_names[0]: ((name, False, 0),)},
        factors={**encoder.factors, name: factor},
    )
