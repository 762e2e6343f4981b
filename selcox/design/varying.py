"""Where the exposure's effect may differ, let the covariates' effects differ too.

Otherwise the exposure takes the blame for confounders that matter more in one subgroup
or period than in another. Each covariate is multiplied by each effect modifier, and the
lassos choose among those products as among any other terms.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from math import prod

import numpy as np

from selcox._util.arrays import Floats, dense, side_by_side
from selcox._util.columns import orthonormalizing
from selcox._util.labels import blank_level
from selcox._util.limits import MAX_PRODUCT_CELLS
from selcox._util.matrix import row_products
from selcox._util.notes import Note
from selcox._util.text import abridged, unused
from selcox.design.design import Design, lower_order
from selcox.design.encoder import Encoder
from selcox.design.parts import Term
from selcox.design.periods import count_pieces, split_design, split_encoder
from selcox.errors import SelcoxError, ValidityWarning
from selcox.formula.coding import Factor
from selcox.formula.expr.syntax import Node

#: A group with fewer events keeps the covariates' effects of the largest group.
LEAST_EVENTS = 10

#: One factor of a product: the label of a column, or a factor's name and a level.
Part = str | tuple[str, int]


@dataclass(frozen=True)
class Modifier:
    """The j columns by which covariates are multiplied: a level, or a numeric term.

    Attributes
    ----------
    factors : tuple of str
    name : str
        What follows a covariate's name in that of the product.
    values, centred : (n, j) arrays
        The latter have mean 0 and variance 1, whatever the units or the coding.
    parts : list
        For each column, its label and what it multiplies.
    """

    factors: tuple[str, ...]
    name: str
    values: Floats
    centred: Floats
    parts: list[tuple[str, tuple[Part, ...]]]

    def times(self, other: "Modifier") -> "Modifier":
        """Return the products of the columns of both."""

        def each(a: Floats, b: Floats) -> Floats:
            return (a[:, :, None] * b[:, None]).reshape(len(a), -1)

        return Modifier(
            self.factors + other.factors,
            f"{self.name}:{other.name}",
            each(self.values, other.values),
            each(self.centred, other.centred),
            [
                (f"{a}:{b}", x + y)
                for (a, x), (b, y) in product(self.parts, other.parts)
            ],
        )


@dataclass(frozen=True)
class Offer:
    """A design with the terms that selcox offers beside the formula's, products last.

    Attributes
    ----------
    design : Design
        With periods, its rows are cut into pieces.
    crossed : list of (Modifier, list of int)
        The candidate products, in order: each modifier, and the terms it multiplies.
    parts : mapping
        What each new column multiplies.
    notes : list of Note
    trees : mapping
        For each curve, product or rule of candidates: its `Form.tree`, and the labels
        of its columns.
    """

    design: Design
    crossed: Sequence[tuple[Modifier, list[int]]] = ()
    parts: Mapping[str, tuple[Part, ...]] = field(default_factory=dict)
    notes: Sequence[Note] = ()
    trees: Mapping[str, tuple[Node, tuple[str, ...]]] = field(default_factory=dict)

    def encoder(self, written: Encoder, final: Design) -> Encoder:
        """Return the encoder of a final model's columns, from that of the formula's."""
        written = self._with_forms(written)
        if final.periods is not None:
            written = split_encoder(written, final)
        recipes, factors = dict(written.recipes), dict(written.factors)
        for name in filter(self.parts.__contains__, final.column_names):
            recipes[name] = ()
            for part in self.parts[name]:
                if not isinstance(part, str):
                    recipes[name] += ((part[0], True, part[1]),)
                    continue
                if part not in written.recipes:
                    factors[part] = Factor(("column", part))
                recipes[name] += written.recipes.get(part, ((part, False, 0),))
        names, terms = final.column_names, final.terms
        whole = replace(
            written, column_names=names, terms=terms, recipes=recipes, factors=factors
        )
        return whole.take_columns(names)

    def _with_forms(self, written: Encoder) -> Encoder:
        def resolved(node: Node) -> Node:
            if node[0] != "term":
                return (*node[:2], *map(resolved, node[2:]))
            known = written.factors.get(node[1])
            return ("column", node[1]) if known is None else known.tree

        recipes, factors = dict(written.recipes), dict(written.factors)
        for name, (tree, labels) in self.trees.items():
            factors[name] = Factor(resolved(tree))
            recipes |= {label: ((name, False, j),) for j, label in enumerate(labels)}
        return replace(written, recipes=recipes, factors=factors)


def margins_by_period(design: Design) -> Offer:
    """Cut the rows, and give each effect modifier its own effect in every period.

    Without those terms, the model would depend on the exposure's reference level.
    """
    if design.periods is None or design.shared_effects or not design.modifiers:
        return Offer(design)
    exposures = range(design.n_exposure_terms)
    margins = sorted(
        {t for e in exposures for t in lower_order(design, e)}.difference(exposures)
    )
    pieces, name = split_design(design), design.periods.name
    later = range(1, len(design.periods.cuts) + 1)
    crossed = [(_level(pieces, name, j), margins) for j in later]
    offer = _with_products(Offer(pieces), crossed, offered=False)
    added = range(len(pieces.terms), len(offer.design.terms))
    return replace(offer, design=replace(offer.design, kept=(*pieces.kept, *added)))


def offer_products(design: Design) -> Offer:
    """Add each covariate's products with the exposure's modifiers, and with periods."""
    by, written = (
        list(design.modifiers),
        range(design.n_exposure_terms, len(design.terms)),
    )
    if design.shared_effects or not (by or design.periods):
        return Offer(design)
    if _cells_with_products(design) > MAX_PRODUCT_CELLS:
        raise SelcoxError(
            "The data are too large to let the covariates' effects differ where the "
            "exposure's may, and a difference could then be false. Fit each subgroup "
            "or period by itself, or accept that with shared_effects=True."
        )
    offer = margins_by_period(design)
    if design.periods is not None:
        offer = offer if by else Offer(split_design(design))
        by += [(*factors, design.periods.name) for factors in [(), *by]]
    design, crossed = offer.design, []
    small: list[str] = []
    own = {
        f: list(_modifiers(design, f, small))
        for f in dict.fromkeys(f for each in by for f in each)
    }
    known = {frozenset(term.factors) for term in design.terms}
    matrices = {
        name for name, source in design.sources.items() if source.values.ndim > 1
    }
    for factors in by:
        read = matrices.union(*(_variables(design, factor) for factor in factors))
        terms = [
            i
            for i in written
            if read.isdisjoint((term := design.terms[i]).variables)
            and set(factors).isdisjoint(term.factors)
            and frozenset(term.factors + factors) not in known
        ]
        # Of two modifiers, the product of one with the other is offered once.
        known.update(frozenset(design.terms[i].factors + factors) for i in terms)
        for first, *others in product(*map(own.__getitem__, factors)) if terms else ():
            for other in others:
                first = first.times(other)
            crossed.append((first, terms))
    offer = replace(_with_products(offer, crossed, offered=True), crossed=crossed)
    if not small or not len(written):
        return offer
    note = Note(
        "small_groups",
        f"With under {LEAST_EVENTS} events, {abridged(small, 8)} must share the "
        "covariates' effects with the largest group.",
    )
    return replace(offer, notes=[note])


def shared_after_all(design: Design) -> Offer:
    """Offer no products, for lack of events, and say what follows."""
    note = Note(
        "shared_effects",
        "There are too few events to let the covariates' effects differ where the "
        "exposure's may. If theirs do, a difference in the exposure's effect can be "
        "false.",
        ValidityWarning,
        advice="Check it with a fit in each subgroup or period. shared_effects=True "
        "ends this warning.",
    )
    return Offer(replace(design, shared_effects=True), notes=[note])


def _cells_with_products(design: Design) -> float:
    """Return about the values that the design would store with all its products."""
    widths = {t.factors[0]: len(t.columns) for t in design.terms if len(t.factors) == 1}
    widths |= {name: len(levels.labels) - 1 for name, levels in design.levels.items()}
    copies = 1.0 + sum(
        prod(widths.get(f, 1) for f in each) for each in design.modifiers
    )
    if (periods := design.periods) is not None:
        pieces = count_pieces(design, periods) / len(design.rows)
        copies *= (len(periods.cuts) + 1) * pieces
    return float(copies * design.matrix.size)


def _modifiers(design: Design, factor: str, small: list[str]) -> Iterator[Modifier]:
    """Yield a number's columns, or the levels but the largest; name `small` ones."""
    if factor in design.levels:
        codes, labels = design.levels[factor].codes, design.levels[factor].labels
    else:
        term = next((t for t in design.terms if t.factors == (factor,)), None)
        if term is None:
            return
        values = dense(design.matrix[:, term.columns.start : term.columns.stop])
        distinct, codes = np.unique(values[:, 0], return_inverse=True)
        labels = tuple(f"{value:g}" for value in distinct[:3])
        if len(distinct) > 2 or len(term.columns) > 1:
            codes = codes[:0]
    outcome = design.outcome
    events = np.bincount(codes, outcome.event[: len(codes)])
    time = np.bincount(codes, (outcome.stop * outcome.event)[: len(codes)])
    # The data choose the base, so that the reference level cannot matter.
    others = sorted(np.lexsort([time, events])[:-1].tolist())
    small += [
        blank_level(factor, labels[j]) for j in others if events[j] < LEAST_EVENTS
    ]
    enough = [j for j in others if events[j] >= LEAST_EVENTS]
    if factor in design.levels:
        yield from (_level(design, factor, j) for j in enough)
    elif term is not None and enough == others:
        names = design.column_names[term.columns.start : term.columns.stop]
        parts: list[tuple[str, tuple[Part, ...]]] = [(name, (name,)) for name in names]
        yield Modifier((factor,), factor, values, _orthonormal(design, values), parts)


def _level(design: Design, factor: str, level: int) -> Modifier:
    levels = design.levels[factor]
    values = (levels.codes == level).astype(float)[:, None]
    label = f"{factor}[{levels.labels[level]}]"
    name = label if len(levels.labels) > 2 else factor
    return Modifier(
        (factor,),
        name,
        values,
        _orthonormal(design, values),
        [(label, ((factor, level),))],
    )


def _orthonormal(design: Design, values: Floats) -> Floats:
    shares = design.subjects.shares * (
        1.0 if design.weights is None else design.weights
    )
    shares /= shares.sum()
    centred = values - shares @ values
    centred /= np.maximum(np.abs(centred).max(axis=0), 1e-300)
    return centred @ orthonormalizing(centred.T * shares @ centred, 1e-14, pad=True)


def _with_products(
    offer: Offer, crossed: Sequence[tuple[Modifier, list[int]]], offered: bool
) -> Offer:
    design, parts = offer.design, dict(offer.parts)
    blocks, terms, names = (
        [design.matrix],
        list(design.terms),
        list(design.column_names),
    )
    labels, titles = set(names), {term.name for term in terms}
    for modifier, positions in crossed:
        width, bases = len(modifier.parts), [design.terms[i] for i in positions]
        categorical = tuple(f for f in modifier.factors if f in design.levels)
        variables = [name for f in modifier.factors for name in _variables(design, f)]
        for base in bases:
            form = "({})" if base.offered and " " in base.name else "{}"
            for j, (label, own) in product(base.columns, modifier.parts):
                names.append(
                    unused(f"{form.format(design.column_names[j])}:{label}", labels)
                )
                parts[names[-1]] = (design.column_names[j], *own)
            terms.append(
                Term(
                    unused(f"{form.format(base.name)}:{modifier.name}", titles),
                    range(len(names) - width * len(base.columns), len(names)),
                    base.factors + modifier.factors,
                    base.categorical + categorical,
                    (*base.variables, *variables),
                    offered,
                )
            )
        columns = [j for base in bases for j in base.columns]
        blocks.append(row_products(design.matrix[:, columns], modifier.values))
    if len(terms) == len(design.terms):
        return offer
    matrix = side_by_side(blocks)
    design = replace(
        design, matrix=matrix, column_names=tuple(names), terms=tuple(terms)
    )
    return replace(offer, design=design, parts=parts)


def _variables(design: Design, factor: str) -> tuple[str, ...]:
    """Return what a modifier reads. A period or a stratum has no term of its own."""
    if design.periods is not None and factor == design.periods.name:
        return (factor,)
    terms = sorted(
        (t for t in design.terms if factor in t.factors), key=lambda t: len(t.factors)
    )
    alone = len(terms[0].factors) == 1
    return tuple(
        name for name in terms[0].variables if alone or name in design.always_read
    )
