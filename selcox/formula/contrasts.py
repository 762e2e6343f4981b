"""How factors are coded: formulaic's contrasts and its rules for full rank."""

from collections import defaultdict
from collections.abc import Container, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula
from formulaic.transforms import contrasts as formulaic_contrasts

from selcox._util.arrays import Floats
from selcox._util.limits import MAX_UNNESTED
from selcox._util.text import listing, show
from selcox.data.column import Column, plain_label, positions_in
from selcox.errors import FormulaError
from selcox.formula.terms import Product

#: One block of a term's columns: its factors, and whether each has every level.
Block = tuple[tuple[str, bool], ...]

_CLASSES: dict[str, Any] = {
    "Treatment": formulaic_contrasts.TreatmentContrasts,
    "SAS": formulaic_contrasts.SASContrasts,
    "Sum": formulaic_contrasts.SumContrasts,
    "Helmert": formulaic_contrasts.HelmertContrasts,
    "Diff": formulaic_contrasts.DiffContrasts,
    "Poly": formulaic_contrasts.PolyContrasts,
}
#: The contrast behind each of patsy's, formulaic's and R's spellings.
CONTRASTS = {
    **{name: name for name in _CLASSES},
    **{f"contr.{name.lower()}": name for name in _CLASSES},
    "contr.SAS": "SAS",
}


def make_contrast(spelling: str, /, *args: Any, **kwargs: Any) -> dict[str, Any]:
    """Describe a call such as ``Treatment(reference="a")`` in plain values."""
    name = CONTRASTS[spelling]
    settings = [*args, *kwargs.values()]
    takes_reference = name in ("Treatment", "SAS") and set(kwargs) <= {
        "reference",
        "base",
    }
    if len(settings) > takes_reference:
        raise ValueError(
            "the only setting of a contrast is Treatment(reference=...); for others "
            "give C() a matrix"
        )
    reference = settings[0] if settings else None
    return {
        "name": name,
        "reference": None if reference is None else plain_label(reference),
    }


def describe_contrast(contrast: Any) -> dict[str, Any] | None:
    """Describe in plain values whatever was given to ``C()`` as contrasts."""
    if contrast is None or (isinstance(contrast, dict) and "reference" in contrast):
        return contrast
    if isinstance(contrast, list):
        return {"name": "matrix", "matrix": np.array(contrast, dtype=float).tolist()}
    if isinstance(contrast, str) and contrast in CONTRASTS:
        return make_contrast(contrast)
    kind = contrast if isinstance(contrast, type) else type(contrast)
    name = kind.__name__.removesuffix("Contrasts")
    if name not in _CLASSES or not kind.__module__.startswith(("patsy", "formulaic")):
        raise ValueError(f"the contrast must be a matrix or one of {listing(_CLASSES)}")
    if contrast is kind:
        return make_contrast(name)
    defaults = vars(kind())
    changed = {k: v for k, v in vars(contrast).items() if v is not defaults[k]}
    return make_contrast(name, **changed)


def contrast_coding(
    column: Column, name: str
) -> tuple[Floats | None, int | None, list[str]]:
    """Code a factor beside an intercept.

    Returns
    -------
    matrix : (levels, columns) array or None
        None for treatment contrasts, which need only the reference.
    reference : int or None
    suffixes : list of str
        What follows the factor's name in each column's label.
    """
    labels = column.labels
    contrast = column.contrast or make_contrast("Treatment")
    if contrast["name"] == "matrix":
        matrix = np.array(contrast["matrix"])
        if matrix.ndim != 2 or len(matrix) != len(labels):
            raise FormulaError(
                f"The contrast matrix of {name} needs one row for each of the levels "
                f"{listing(labels)}."
            )
        return matrix, None, [f"[{j + 1}]" for j in range(matrix.shape[1])]
    if len(labels) == 1:
        return None, 0, []
    places = list(range(len(labels)))
    if contrast["name"] in ("Treatment", "SAS"):
        reference = _reference(contrast, labels, name)
        return None, reference, [f"[T.{labels[i]}]" for i in places if i != reference]
    coder = _CLASSES[contrast["name"]]()
    coding = coder.get_coding_matrix(places)
    fields = [f if isinstance(f, str) else labels[f] for f in coding.columns]
    pattern = coder.get_factor_format(places)
    suffixes = [pattern.format(name="", field=field) for field in fields]
    return coding.to_numpy(np.float64), None, suffixes


def _reference(contrast: dict[str, Any], labels: Sequence[Any], name: str) -> int:
    wanted = contrast["reference"]
    if wanted is None:
        return len(labels) - 1 if contrast["name"] == "SAS" else 0
    at = int(positions_in(Column("factor", None, (wanted,)), labels)[0])
    if at >= 0:
        return at
    # patsy reads an integer that is no level as a position; among numbers it is a slip.
    textual = all(isinstance(label, str) for label in labels)
    if textual and isinstance(wanted, int) and -len(labels) <= wanted < len(labels):
        return wanted % len(labels)
    raise FormulaError(
        f"The reference {show(wanted)} of {name} is not among the levels of the "
        f"analysed rows: {listing(labels)}."
    )


@lru_cache(maxsize=256)
def _full_rank(pattern: tuple[tuple[int, ...], ...]) -> list[list[dict[int, bool]]]:
    """Ask formulaic how to code these products of factors, on a stand-in table."""
    present = {frozenset(term) for term in pattern}
    # With every margin present each factor loses a level; formulaic need not be asked.
    if all(term - {f} in present for term in present for f in term):
        return [[dict.fromkeys(term, False)] for term in pattern]
    if sum(2 ** len(term) for term in pattern) > MAX_UNNESTED:
        raise FormulaError(
            "The formula passes the limit on interactions of factors that lack their "
            "lower-order terms. Write a * b in place of a:b, or ask for fewer."
        )
    stand_in = pd.DataFrame(
        {f"f{i}": pd.Categorical([0, 1]) for term in pattern for i in term}
    )
    terms = [":".join(f"f{i}" for i in term) or "1" for term in pattern]
    formula = Formula(terms, _ordering="none")
    spec = formula.get_model_matrix(stand_in, output="numpy").model_spec
    return [
        [
            {int(f.factor.expr[1:]): not f.reduced for f in scoped.factors}
            for scoped in row.scoped_terms
        ]
        for row in spec.structure
    ]


def full_rank_blocks(
    terms: Sequence[Product], numeric: Container[str], categorical: Container[str]
) -> dict[Product, list[Block]]:
    """Decide which factors lose a level in each term, so that none is redundant.

    `terms` come in order of degree. `numeric` names the plain columns that are terms
    of their own but not listed. Only terms with the same numeric factors bear on each
    other, so formulaic gets each such family alone, and like families only once.
    """
    families: dict[frozenset[str], list[Product]] = defaultdict(list)
    blocks: dict[Product, list[Block]] = {}
    interacting = {f for term in terms if len(term) > 1 for f in term}
    for term in terms:
        if term[0] in interacting:
            families[frozenset(f for f in term if f not in categorical)].append(term)
        else:
            blocks[term] = [((term[0], False),)]
    for shared, family in families.items():
        number: dict[str, int] = {}
        pattern = [
            tuple(number.setdefault(f, len(number)) for f in term if f in categorical)
            for term in family
        ]
        # The baseline hazard is the intercept; a plain column is its family's.
        implied = not shared or (len(shared) == 1 and min(shared) in numeric)
        coded = _full_rank(tuple([()] * implied + pattern))[implied:]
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
