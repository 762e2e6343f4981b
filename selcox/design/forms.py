"""Forms in which candidates may act beside their straight lines, as further terms."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from selcox._util.arrays import Floats, side_by_side
from selcox._util.text import unused
from selcox.data.column import Column
from selcox.design.design import Design
from selcox.design.parts import Term
from selcox.design.subjects import quantiles
from selcox.design.varying import Offer
from selcox.formula.expr.bases import apply_curve, learn_curve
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
    """

    name: str
    lines: tuple[Term, ...]
    values: Floats
    tree: Node
    needs: tuple[str, ...] = ()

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
    # Subgroups that are cut from a number say nothing of its shape.
    alone = [
        term
        for term in design.terms[len(exposed) :]
        if len(term.factors) == 1
        and not (term.name in modifiers and _has_levels(design, term))
    ]
    shapes = Counter(term.variables for term in alone)
    return [
        term
        for term in alone
        if not _has_levels(design, term)
        and len(term.columns) == shapes[term.variables] == 1
        and term.variables not in shaped
    ]


def _has_levels(design: Design, term: Term) -> bool:
    return (
        bool(term.categorical)
        or np.isin(design.column(term.columns.start), (0, 1)).all().item()
    )


def curve_of(design: Design, line: Term) -> Form | None:
    """Return what a natural spline adds to a line; None if it has too few values."""
    values, subjects = design.column(line.columns.start), design.subjects
    # As many values as subjects, so that long follow-up does not move the knots.
    own, weights = subjects.standing_for(values)
    steps = (np.arange(len(subjects)) + 0.5) / len(subjects)
    typical = quantiles(values[own], weights, steps)
    if len(np.unique(typical)) < _CONTINUOUS:
        return None
    state = learn_curve(Column("number", typical))
    bends = apply_curve(Column("number", values), **state).values
    tree = ("learned", ("curve", state), ("term", line.name))
    return Form(f"curve({line.name})", (line,), bends.reshape(len(values), -1), tree)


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
