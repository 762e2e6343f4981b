"""Lay out the columns of each term: levels, contrasts, labels and recipes."""

from collections import Counter
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import combinations, product
from math import prod
from typing import Any

import numpy as np

from selcox._util.arrays import Ints
from selcox._util.labels import quoted
from selcox._util.limits import MAX_BUILT_CELLS, MAX_BUILT_COLUMNS
from selcox._util.notes import Fault, detail
from selcox._util.text import brief, listing
from selcox.data.column import Column, not_numbers
from selcox.design.checks.redundancy import constant_exposure
from selcox.design.checks.suspects import check_factor, date_by_dot
from selcox.design.design import constant_within
from selcox.design.encoder import Recipe
from selcox.design.parts import Levels, Term
from selcox.design.plan import Plan
from selcox.errors import DataError, FormulaError
from selcox.formula.coding import Factor, contrast_coding
from selcox.formula.expr.evaluate import variables
from selcox.formula.matrix import Block, full_rank_blocks
from selcox.formula.terms import Product, key


@dataclass
class Layout:
    """The terms and columns of a design, before any is found to be redundant.

    `values` holds each evaluated factor's numbers, or its positions among its levels,
    on the analysed rows.
    """

    terms: list[Term] = field(default_factory=list)
    column_names: list[str] = field(default_factory=list)
    n_exposure_terms: int = 0
    recipes: dict[str, Recipe] = field(default_factory=dict)
    factors: dict[str, Factor] = field(default_factory=dict)
    values: dict[str, Any] = field(default_factory=dict)
    levels: dict[str, Levels] = field(default_factory=dict)
    # What follows a factor's name in its labels, without and with every level.
    suffixes: dict[str, tuple[list[str], list[str]]] = field(default_factory=dict)


# Simulations ask for the same few hundred terms a hundred thousand times.
@lru_cache(maxsize=4096)
def _numeric_term(name: str, start: int) -> Term:
    return Term(name, range(start, start + 1), (name,), (), (name,))


def _add_factor(layout: Layout, plan: Plan, name: str, rows: Ints) -> None:
    variable = plan.factor(name)
    column, tree = variable.column, variable.tree or ()
    if column.kind == "date":
        if name in plan.by_dot:
            raise date_by_dot(name, plan)
        raise not_numbers(column, name)
    column = column if len(rows) == plan.table.n else column.take(rows)
    if column.kind == "number":
        width = 0 if column.values.ndim == 1 else column.values.shape[1]
        suffixes = [f"[{j + 1}]" for j in range(width)] or [""]
        layout.factors[name] = Factor(tree)
        layout.suffixes[name] = (suffixes, suffixes)
    elif column.kind == "logical":
        # A factor to the rank rules, as in R, but one plain column wherever it can be.
        column = Column("factor", column.values.astype(np.int64), (False, True))
        layout.factors[name] = Factor(tree, column.labels, 0)
        layout.suffixes[name] = ([""], ["[False]", "[True]"])
    else:
        column = column.without_unused()
        check_factor(name, column, plan)
        contrasts, reference, suffixes = contrast_coding(column, name)
        layout.factors[name] = Factor(tree, column.labels, reference, contrasts)
        layout.suffixes[name] = (suffixes, [f"[{label}]" for label in column.labels])
        layout.levels[name] = Levels(name, column.labels, column.values, reference)
    layout.values[name] = column.values


def _check_size(layout: Layout, blocks: dict[Product, list[Block]], n: int) -> None:
    widths = {
        term: sum(prod(len(layout.suffixes[f][full]) for f, full in b) for b in parts)
        for term, parts in blocks.items()
    }
    total = sum(widths.values())
    if total > MAX_BUILT_COLUMNS or total * n > MAX_BUILT_CELLS:
        widest = max(widths, key=widths.__getitem__)
        raise FormulaError(
            f"The formula makes {total:,} dummy, spline and interaction columns of "
            f"{n:,} rows; the limit is {MAX_BUILT_COLUMNS:,} columns and "
            f"{MAX_BUILT_CELLS:,} values. The widest term has {widths[widest]:,}: "
            f"{brief(':'.join(widest))}. Ask for fewer interactions or levels."
        )


def _add_term(layout: Layout, plan: Plan, term: Product, blocks: list[Block]) -> bool:
    """Append a term's columns, and tell whether it has any."""
    start = len(layout.column_names)
    for block in blocks:
        choices = [
            [(f + s, (f, full, j)) for j, s in enumerate(layout.suffixes[f][full])]
            for f, full in reversed(block)
        ]
        # The first factor varies fastest, as in R and patsy.
        for choice in product(*choices):
            name = ":".join(label for label, _ in reversed(choice))
            layout.column_names.append(name)
            layout.recipes[name] = tuple(part for _, part in reversed(choice))
    columns = range(start, len(layout.column_names))
    if columns:
        categorical = tuple(f for f in term if f in layout.levels)
        layout.terms.append(
            Term(":".join(term), columns, term, categorical, plan.variables(term))
        )
    return bool(columns)


def _check_unique(names: list[str]) -> None:
    if len(set(names)) < len(names):
        twice = [name for name, count in Counter(names).items() if count > 1]
        raise DataError(
            f"Two terms or columns would both be labelled {listing(twice)}. Rename the "
            "column or level that looks like a piece of a formula."
        )


def _in_baseline(plan: Plan, rows: Ints, strata: Levels | None) -> list[Product]:
    """Find the absent lower-order terms that the strata's baseline hazards hold.

    Without them, ``x:factor(a) + strata(a)`` would get columns for ``a`` itself.
    """
    interactions = [term for term in plan.terms if len(term) > 1]
    if strata is None or not interactions:
        return []
    present = {key(term) for term in plan.terms}
    stratifying = {v for part in plan.strata if part.tree for v in variables(part.tree)}
    held = {
        name
        for name in {name for term in interactions for name in term}
        if ((name,) not in present or stratifying.issuperset(plan.variables((name,))))
        and constant_within(plan.factor(name).column.take(rows), strata)
    }
    margins = {
        key(part)
        for term in interactions
        for size in range(1, len(term))
        for part in combinations([name for name in term if name in held], size)
    }
    return sorted(margins - present)


def make_layout(
    plan: Plan, numeric: set[str], rows: Ints, strata: Levels | None
) -> Layout:
    """Lay out the plan's terms, exposure first; `numeric` are columns as they are."""
    layout = Layout()
    built = [term for term in plan.terms if len(term) > 1 or term[0] not in numeric]
    for name in dict.fromkeys(f for term in built for f in term):
        try:
            _add_factor(layout, plan, name, rows)
        except DataError as error:  # The other columns are still checked.
            if not plan.exposure.isdisjoint(plan.variables((name,))):
                raise
            plan.notes.faults.append(Fault(str(error), name))
            plan.terms = [term for term in plan.terms if name not in term]
            built = [term for term in built if name not in term]
    coded = {name for name, f in layout.factors.items() if f.labels is not None}
    implied = _in_baseline(plan, rows, strata)
    blocks = full_rank_blocks(sorted([*implied, *built], key=len), numeric, coded)
    for term in implied:
        del blocks[term]
    _check_size(layout, blocks, len(rows))
    exposed = {
        term for term in built if not plan.exposure.isdisjoint(plan.variables(term))
    } | {(name,) for name in plan.exposure & numeric}
    for term in sorted(plan.terms, key=exposed.__contains__, reverse=True):
        if term not in blocks:
            layout.terms.append(_numeric_term(term[0], len(layout.column_names)))
            layout.column_names.append(term[0])
        elif not _add_term(layout, plan, term, blocks[term]):
            name = ":".join(term)
            if term in exposed and len(term) == 1:
                raise constant_exposure(name, layout.levels[name].labels[0])
            words = f"Left out, being constant: {quoted(name)}."
            plan.notes.extend([detail("constant", words)])
            continue
        layout.n_exposure_terms += term in exposed
    if built:
        _check_unique(layout.column_names)
        _check_unique([term.name for term in layout.terms])
    return layout
