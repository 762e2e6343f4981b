"""The calls to formulaic, which decides rank, codes factors and multiplies them.

It sees evaluated variables under aliases, never a name or an expression of the user's.
"""

from collections import defaultdict
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from functools import lru_cache
from math import prod
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula
from formulaic.materializers import PandasMaterializer
from formulaic.parser import types
from formulaic.transforms import encode_contrasts

from selcox._util.arrays import Floats
from selcox._util.limits import MAX_UNNESTED
from selcox.errors import FormulaError
from selcox.formula.coding import Factor
from selcox.formula.terms import Product

#: One block of a term's columns: its factors, and whether each has every level.
Block = tuple[tuple[str, bool], ...]

# formulaic copies what it makes, so it gets this many blocks and values at a time.
_BLOCKS_AT_ONCE = 256
_CELLS_AT_ONCE = 2**19


def _materialize(
    terms: Sequence[Sequence[str]], variables: Mapping[str, Any], n: int, rank: bool
) -> Any:
    """Return the model matrix of products of aliases; an empty one is the intercept."""
    intercept = [types.Factor("1", eval_method="literal")]
    parsed = [
        types.Term([types.Factor(f, eval_method="lookup") for f in term] or intercept)
        for term in terms
    ]
    spec = ModelSpec(
        SimpleFormula(parsed, _ordering="none"),
        ensure_full_rank=rank,
        na_action="ignore",
        output="numpy",
    )
    materializer = PandasMaterializer(pd.DataFrame(index=range(n)), variables)
    matrix = materializer.get_model_matrix(spec)
    # It refers to itself, so its arrays would stay until the next garbage collection.
    vars(materializer).clear()
    return matrix


@lru_cache(maxsize=256)
def _full_rank(pattern: tuple[tuple[int, ...], ...]) -> list[list[dict[int, bool]]]:
    """Ask formulaic how to code these products of factors, on two stand-in rows."""
    if sum(2 ** len(term) for term in pattern) > MAX_UNNESTED:
        # Too many to ask about. With every margin present, each factor loses a level.
        present = {frozenset(term) for term in pattern}
        if all(term - {f} in present for term in present for f in term):
            return [[dict.fromkeys(term, False)] for term in pattern]
        raise FormulaError(
            "The formula passes the limit on interactions of factors that lack their "
            "lower-order terms. Write a * b in place of a:b, or ask for fewer."
        )
    terms = [[f"f{i}" for i in term] for term in pattern]
    stand_in = {f: pd.Categorical([0, 1]) for term in terms for f in term}
    return [
        [
            {int(f.factor.expr[1:]): not f.reduced for f in scoped.factors}
            for scoped in row.scoped_terms
        ]
        for row in _materialize(terms, stand_in, 2, rank=True).model_spec.structure
    ]


def full_rank_blocks(
    terms: Sequence[Product], numeric: Container[str], categorical: Container[str]
) -> dict[Product, list[Block]]:
    """Decide which factors lose a level in each term, so that none is redundant.

    `terms` come in order of degree. `numeric` names the columns that are terms of
    their own but not listed. Only terms with the same numeric factors bear on each
    other, so formulaic gets each such family alone, and like families only once.
    """
    families: dict[frozenset[str] | str, list[Product]] = defaultdict(list)
    interacting = {f for term in terms if len(term) > 1 for f in term}
    for term in terms:
        shared = frozenset(f for f in term if f not in categorical)
        families[shared if term[0] in interacting else term[0]].append(term)
    blocks: dict[Product, list[Block]] = {}
    for family in families.values():
        shared = frozenset(f for f in family[0] if f not in categorical)
        number: dict[str, int] = {}
        pattern = [
            tuple(number.setdefault(f, len(number)) for f in term if f in categorical)
            for term in family
        ]
        # The baseline hazard is the intercept; a numeric column is its family's.
        if not shared or (len(shared) == 1 and min(shared) in numeric):
            coded = _full_rank(((), *pattern))[1:]
        else:
            coded = _full_rank(tuple(pattern))
        for term, parts in zip(family, coded, strict=True):
            blocks[term] = [
                tuple(
                    (f, False) if f in shared else (f, part[number[f]])
                    for f in term
                    if f in shared or number[f] in part
                )
                for part in parts
            ]
    return blocks


def block_columns(
    blocks: Sequence[Block],
    factors: Mapping[str, Factor],
    values: Callable[[str, slice], Any],
    n: int,
) -> Iterator[tuple[Block, slice, Floats]]:
    """Yield each block's columns for runs of the n rows.

    `values` gives a factor's numbers, or its positions among its levels, for a run.
    The array has the axis of the rows, then one for each factor's columns.
    """
    for begin in range(0, len(blocks), _BLOCKS_AT_ONCE):
        batch = blocks[begin : begin + _BLOCKS_AT_ONCE]
        parts = dict.fromkeys(part for block in batch for part in block)
        alias = {part: f"f{i}" for i, part in enumerate(parts)}
        terms = [[alias[part] for part in block] for block in batch]
        width = {
            (f, full): factors[f].width(values(f, slice(1)), full) for f, full in parts
        }
        shapes = [[width[part] for part in block] for block in batch]
        edges = np.cumsum([0, *map(prod, shapes)])
        step = max(1, _CELLS_AT_ONCE // max(edges[-1], 1))
        for first in range(0, n, step):
            rows = slice(first, min(first + step, n))
            coded = {
                alias[f, full]: _code(factors[f], values(f, rows), full)
                for f, full in parts
            }
            made = np.asarray(_materialize(terms, coded, rows.stop - first, rank=False))
            for i, (block, shape) in enumerate(zip(batch, shapes, strict=True)):
                # In formulaic's columns, as in R's, the first factor varies fastest.
                columns = made[:, edges[i] : edges[i + 1]]
                yield block, rows, columns.reshape(len(made), *shape, order="F")


def _code(factor: Factor, values: Any, full: bool) -> Any:
    if factor.labels is None:
        return values if values.ndim == 1 else dict(enumerate(values.T))
    levels = pd.Categorical.from_codes(values, range(len(factor.labels)))
    coding = factor.for_formulaic(full)
    return encode_contrasts(levels, coding, reduced_rank=not full, output="numpy")
