"""Curves, products and rules: the forms in which candidates may also act."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, reduce
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from selcox._util.arrays import Bools, Floats, Ints, side_by_side
from selcox._util.text import unused
from selcox.data.column import Column
from selcox.data.table import chunks
from selcox.design.design import Design
from selcox.design.parts import Term
from selcox.design.subjects import quantile_rows
from selcox.design.varying import Offer
from selcox.formula.expr.bases import fit_curve
from selcox.formula.expr.syntax import Node

# A number with fewer distinct values than this gets no curve.
_CONTINUOUS = 5


@dataclass(frozen=True, eq=False)
class Form:
    """A curve, a product or a rule that selcox has made of candidates.

    Attributes
    ----------
    name : str
    lines : tuple of Term
        The candidates that it is made of. A step that chooses it brings them too.
    values : (n, j) array
    tree : Node
        Makes the values of new rows. A node ``("term", name)`` stands for a candidate.
    needs : tuple of str
        The names of other forms that are its lower-order terms.
    pieces : tuple of Piece
        The factors of a product, or the limits of a rule.
    needed : int
        How many of those limits must hold; 0 for a product.
    """

    name: str
    lines: tuple[Term, ...]
    values: Floats
    tree: Node
    needs: tuple[str, ...] = ()
    pieces: tuple["Piece", ...] = ()
    needed: int = 0

    @property
    def is_curve(self) -> bool:
        """Whether it is the curve of one candidate."""
        return self.tree[0] == "learned"


class Forms(NamedTuple):
    """The forms that the lassos are offered, and those that only a score takes."""

    offered: Sequence[Form] = ()
    minor: Sequence[Form] = ()


def straight_lines(design: Design) -> list[Term]:
    """Find the numeric candidates to which the formula gives no other shape."""
    exposed = design.terms[: design.n_exposure_terms]
    modifiers = {name for term in exposed for name in term.factors}
    shaped = {term.variables for term in design.terms if term.learned}
    binary = _binary_columns(design.matrix).tolist()

    def has_levels(term: Term) -> bool:
        return bool(term.categorical) or binary[term.columns.start]

    # Subgroups that are cut from a number say nothing of its shape.
    alone = [
        term
        for term in design.terms[len(exposed) :]
        if len(term.factors) == 1 and not (term.name in modifiers and has_levels(term))
    ]
    shapes = Counter(term.variables for term in alone)
    return [
        term
        for term in alone
        if not has_levels(term)
        and len(term.columns) == shapes[term.variables] == 1
        and term.variables not in shaped
    ]


def _binary_columns(matrix: Any) -> Bools:
    """Mark the columns that hold only 0 and 1."""
    if sparse.issparse(matrix):
        others = np.append(0, np.cumsum((matrix.data != 0) & (matrix.data != 1)))
        return np.diff(others[matrix.indptr]) == 0
    blocks = (matrix[:, run] for run in chunks(*matrix.shape))
    marks = [((block == 0) | (block == 1)).all(axis=0) for block in blocks]
    return np.concatenate([np.empty(0, bool), *marks])


def curve_of(design: Design, line: Term) -> Form | None:
    """Return what a natural spline adds to a line; None if it has too few values."""
    values, subjects = design.column(line.columns.start), design.subjects
    # As many values as subjects, so that long follow-up does not move the knots.
    own, weights = subjects.standing_for(values)
    steps = (np.arange(len(subjects)) + 0.5) / len(subjects)
    typical = own[quantile_rows(values[own], weights, steps)]
    if np.count_nonzero(np.diff(values[typical])) + 1 < _CONTINUOUS:
        return None
    state, bends = fit_curve(values, typical)
    tree = ("learned", ("curve", state), ("term", line.name))
    return Form(f"curve({line.name})", (line,), bends, tree)


def with_forms(offer: Offer, forms: Sequence[Form]) -> Offer:
    """Add the forms to the candidates, as their last terms."""
    if not forms:
        return offer
    design, trees = offer.design, dict(offer.trees)
    terms, names = list(design.terms), list(design.column_names)
    taken = {*names, *(term.name for term in terms)}
    sources = dict(design.sources)
    for form in forms:
        name, width = unused(form.name, taken), form.values.shape[1]
        read = tuple(dict.fromkeys(v for line in form.lines for v in line.variables))
        factors = (*(line.name for line in form.lines), *form.needs, name)
        columns = range(len(names), len(names) + width)
        terms.append(Term(name, columns, factors, (), read, offered=not form.is_curve))
        names += [f"{name}[{j + 1}]" for j in range(width)] if form.is_curve else [name]
        trees[name] = form.tree, tuple(names[columns.start :])
        for line in form.lines:  # A final model may find the line itself redundant.
            if line.variables == (line.name,) and line.name not in sources:
                column = design.column(names.index(line.name))
                sources[line.name] = Column("number", column)
    design = replace(
        design,
        matrix=side_by_side([design.matrix, *(form.values for form in forms)]),
        column_names=tuple(names),
        terms=tuple(terms),
        sources=sources,
    )
    return replace(offer, design=design, trees=trees)


@dataclass(frozen=True, eq=False)
class Feature:
    """One side of an interaction: a number, or the indicator of a factor's level.

    Attributes
    ----------
    term : Term
        The candidate that it comes from.
    name : str
    tree : Node
    values : (n,) array
    levels : tuple
        Of an indicator, its level; and then the other one, if there are only two.
    """

    term: Term
    name: str
    tree: Node
    values: Floats
    levels: tuple[object, ...] = ()

    @cached_property
    def _distinct(self) -> tuple[Floats, Ints]:
        # Values that differ only by rounding, as after a change of units, are one.
        ordered, places = np.unique(self.values, return_inverse=True)
        apart = np.diff(ordered) > 1e-13 * np.abs(ordered).max()
        return ordered[np.append(apart, True)], np.append(0, np.cumsum(apart))[places]

    @property
    def ranks(self) -> Ints:
        """Each row's position among the distinct values."""
        return self._distinct[1]

    def whole(self) -> "Piece":
        """Return it as a factor of a product."""
        if not self.levels:
            return Piece(self, self.name, self.tree)
        return replace(self.cut(0, True), text=f"{self.name}[{self.levels[0]}]")

    def cut(self, rank: int, above: bool) -> "Piece":
        """Return the condition that it lies above a rank, or else that it does not."""
        if not self.levels:
            low, high = self._distinct[0][rank : rank + 2].tolist()
            symbol, limit = ">" if above else "<=", _shortest_between(low, high)
            value: object = (bound := float(limit))
            text = f"{symbol} {limit}"
            if self._distinct[0][:3].tolist() == [0, 1]:
                text = f"== {int(above)}"
        else:
            symbol, bound = "==" if above or len(self.levels) == 2 else "!=", 0.5
            value = self.levels[0 if above else -1]
            text = (
                f'{symbol} "{value}"' if isinstance(value, str) else f"{symbol} {value}"
            )
        tree = ("fold", (symbol,), self.tree, ("const", value))
        return Piece(self, f"{self.name} {text}", tree, bound, above)


@dataclass(frozen=True, eq=False)
class Piece:
    """A feature; or the condition that it is `above` a `bound`, or that it is not."""

    feature: Feature
    text: str
    tree: Node
    bound: float | None = None
    above: bool = True

    @property
    def values(self) -> Floats:
        """The feature's values, or 1 where the condition holds."""
        values = self.feature.values
        if self.bound is None:
            return values
        return 1.0 * ((values > self.bound) == self.above)


def product_of(first: Feature, second: Feature) -> Form:
    """Return the product of two features."""
    return rule_of([first.whole(), second.whole()], 0)


def rule_of(pieces: Sequence[Piece], needed: int) -> Form:
    """Return whether at least so many conditions hold; with 0, the pieces' product."""
    # By name, so that the order of the data's columns is moot.
    pieces = sorted(pieces, key=lambda piece: (piece.feature.name, "<=" in piece.text))
    counts = 0 < needed < len(pieces)
    values = reduce(np.add if counts else np.multiply, (x.values for x in pieces))
    name = (", " if counts else " & " if needed else ":").join(x.text for x in pieces)
    tree, *others = (piece.tree for piece in pieces)
    if others:
        tree = ("fold", ("+" if counts else "*",) * len(others), tree, *others)
    if counts:
        name, values = f"{needed} of ({name})", (values >= needed).astype(float)
        tree = ("fold", (">=",), tree, ("const", float(needed)))
    lines = tuple(dict.fromkeys(piece.feature.term for piece in pieces))
    return Form(name, lines, values[:, None], tree, (), tuple(pieces), needed)


def forms_in(design: Design, forms: Sequence[Form]) -> list[Form]:
    """Make some forms again, in a design that has the same columns but other values."""

    @cache
    def features(term: Term) -> dict[tuple[object, ...], Feature]:
        return {feature.levels: feature for feature in features_of(design, term)}

    def again(form: Form) -> Form | None:
        if form.is_curve:
            return curve_of(design, form.lines[0])
        pieces = [
            replace(x, feature=features(x.feature.term)[x.feature.levels])
            for x in form.pieces
        ]
        return replace(rule_of(pieces, form.needed), needs=form.needs)

    return list(filter(None, map(again, forms)))


def _shortest_between(low: float, high: float) -> str:
    """Write a number that parts two neighbouring values, in as few digits as can be."""
    if low.is_integer() and high.is_integer() and abs(low) < 1e15:
        return str(int(low))
    size = max(abs(low), abs(high))
    for decimals in count(-math.ceil(math.log10(size))):
        for value in low, (low + high) / 2:
            if low <= (rounded := round(value, decimals)) < high:
                return repr(rounded + 0.0).removesuffix(".0")
    raise AssertionError


def features_of(design: Design, term: Term) -> Iterator[Feature]:
    """Yield what a term of one factor gives to interactions."""
    name, tree = term.name, ("term", term.name)
    if (levels := design.levels.get(name)) is not None:
        labels = levels.labels
        for j in range(two := len(labels) == 2, len(labels)):
            own = labels[::-1] if two else (labels[j],)
            yield Feature(term, name, tree, 1.0 * (levels.codes == j), own)
    elif len(term.columns) == 1:
        yield Feature(term, name, tree, design.column(term.columns.start))
    elif len(term.variables) == 1:  # a spline or a polynomial
        (name,) = term.variables
        source = design.sources[name]
        plain = source.kind == "number" and source.values.ndim == 1
        if plain and np.isfinite(source.values).all():
            yield Feature(term, name, ("column", name), source.values)
