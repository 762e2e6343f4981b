"""Functions that make or unmake factors, in the two halves that `bases` describes."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from selcox._util.limits import MAX_LEVELS
from selcox._util.text import listing, show
from selcox.data.column import NUMBER, Column, as_factor, plain_label, positions_in
from selcox.formula.coding import count_levels, make_contrast, read_contrast
from selcox.formula.expr.bases import State, observed
from selcox.formula.expr.operators import as_list, floats


def _levels(x: Column) -> list[Any]:
    return list(as_factor(x, "the variable").labels)


def _labels(values: Any) -> list[Any]:
    return [plain_label(value) for value in as_list(values)]


def _find(label: Any, levels: Sequence[Any]) -> int:
    return int(positions_in(Column("factor", None, (plain_label(label),)), levels)[0])


def learn_factor(
    x: Column, levels: Any = None, labels: Any = None, *, ordered: bool = False
) -> State:
    """Fix the levels. Values outside given `levels` become missing, as in R."""
    seen = as_factor(x, "the variable").without_unused()
    chosen = list(seen.labels) if levels is None else _labels(levels)
    if levels is not None and len(set(chosen)) < len(chosen):
        raise ValueError(f"levels are repeated in {listing(chosen)}")
    names = None if labels is None else _labels(labels)
    if names is not None and len(names) != len(chosen):
        raise ValueError(f"{len(names)} labels are given for {len(chosen)} levels")
    state: State = {"levels": chosen, "labels": names, "contrast": None, "omitted": []}
    if levels is not None:
        state["omitted"] = [
            seen.labels[i] for i in np.flatnonzero(positions_in(seen, chosen) < 0)
        ]
        if state["omitted"]:
            state["warning"] = (
                f"the values {listing(state['omitted'])} are not among the levels, so "
                "their rows count as missing"
            )
    return state


def learn_c(
    x: Column,
    contrasts: Any = None,
    levels: Any = None,
    *,
    base: Any = None,
    **other: Any,
) -> State:
    """Fix the levels and the contrasts; patsy and R have own names for the latter."""
    for keyword, value in other.items():
        if keyword not in ("contrast", "contr"):
            raise ValueError(f"C() has no argument {keyword!r}")
        contrasts = value
    state, contrast = learn_factor(x, levels), read_contrast(contrasts)
    if base is not None:  # R's C() passes it on to the contrast.
        contrast = {**(contrast or make_contrast("contr.treatment")), "reference": base}
        if contrast["name"] != "Treatment":
            raise ValueError("base= goes with contr.treatment")
    if contrast is not None:
        # R counts unused categories too.
        counted = _levels(x) if levels is None else state["levels"]
        state["contrast"], warning = count_levels(contrast, counted)
        if warning:
            state["warning"] = "; ".join(filter(None, [state.get("warning"), warning]))
    return state


def learn_relevel(x: Column, ref: Any) -> State:
    """Put the reference first. As in R, a number counts levels if it can."""
    levels = _levels(x)
    state: State = {"levels": levels, "labels": None, "contrast": None, "omitted": []}
    at = _find(ref, levels)
    counts = not isinstance(ref, str | bool) and ref in range(1, len(levels) + 1)
    # R refuses to relevel numbers, so there the number can only be a value.
    if counts and x.categorical:
        if at not in (-1, ref - 1):
            state["warning"] = (
                f"as in R, ref={show(ref)} means level number {show(ref)}, which is "
                f"{show(levels[int(ref) - 1])}; for the value write ref='{show(ref)}'"
            )
        at = int(ref) - 1
    if at < 0:
        raise ValueError(f"{show(ref)} is not among the levels {listing(levels)}")
    levels.insert(0, levels.pop(at))
    return state


def apply_factor(
    x: Column,
    levels: list[Any],
    labels: list[Any] | None,
    contrast: State | None,
    omitted: list[Any],
) -> Column:
    """Code by the fitted levels. New values come last, for the encoder to refuse."""
    x = as_factor(x, "the variable")
    if labels is None and list(x.labels) == levels:
        return Column("factor", x.values, x.labels, contrast)
    names = levels if labels is None else labels
    place = {name: i for i, name in enumerate(dict.fromkeys(names))}
    codes = []
    for label, at in zip(x.labels, positions_in(x, [*levels, *omitted]), strict=True):
        if at >= len(levels):
            codes.append(-1)
        elif at >= 0:
            codes.append(place[names[at]])
        else:
            unseen = label if labels is None else f"{label} (unlabelled)"
            codes.append(place.setdefault(unseen, len(place)))
    return Column("factor", x.lookup(codes, -1), tuple(place), contrast)


def learn_cut(
    x: Column,
    breaks: Any,
    labels: Any = None,
    include_lowest: bool = False,
    right: bool = True,
) -> State:
    """Fix the intervals. A single number asks for that many, of equal width."""
    edges = np.sort(floats(breaks), axis=None)
    count = edges[0] if len(edges) == 1 else len(edges) - 1
    if not 1 <= count <= MAX_LEVELS:
        raise ValueError(f"it makes from 1 to the limit of {MAX_LEVELS:,} intervals")
    if len(edges) == 1:
        low, high = observed(x)[[0, -1]]
        edges = np.linspace(low, high, int(count) + 1)
        edges[[0, -1]] += np.array([-1, 1]) * (high - low) / 1000
    if not (np.diff(edges) > 0).all():
        raise ValueError(f"the breaks ({listing(edges.tolist())}) are not distinct")
    if labels is None:
        for digits in range(3, 18):
            texts = [f"{edge:.{digits}g}".replace("inf", "Inf") for edge in edges]
            if len(set(texts)) == len(texts):
                break
        opening, closing = "(]" if right else "[)"
        labels = [f"{opening}{a},{b}{closing}" for a, b in pairwise(texts)]
        if include_lowest and right:
            labels[0] = "[" + labels[0][1:]
        elif include_lowest:
            labels[-1] = labels[-1][:-1] + "]"
    labels = _labels(labels)
    if len(set(labels)) != len(labels) or len(labels) != len(edges) - 1:
        raise ValueError(f"it needs {len(edges) - 1} distinct labels")
    state: State = {
        "edges": edges.tolist(),
        "labels": labels,
        "closed": bool(include_lowest),
        "right": bool(right),
    }
    if (outside := apply_cut(x, **state).missing & ~x.missing).any():
        words = (
            f"{outside.sum():,} rows, with values such as "
            f"{x.values[outside].min():.10g}, lie outside the breaks. Widen those, use "
            "include.lowest=TRUE, or leave the rows out with subset="
        )
        state["fault"] = words, outside
    return state


def apply_cut(
    x: Column, edges: list[float], labels: list[Any], closed: bool, right: bool
) -> Column:
    """Find each value's interval."""
    values = floats(x)
    codes = np.searchsorted(edges, values, side="left" if right else "right") - 1
    if closed:
        codes[values == edges[0]] = 0
        codes[values == edges[-1]] = len(labels) - 1
    return Column("factor", np.where(codes < len(labels), codes, -1), tuple(labels))


def learn_numeric(x: Column) -> State:
    """Note a factor's levels: as in R, its numbers are their positions."""
    state: State = {"levels": _levels(x) if x.kind == "factor" else None}
    if x.kind == "text":
        strays = [label for label in x.labels if not NUMBER.fullmatch(label)]
        if len(strays) == len(x.labels):
            raise ValueError(f"{listing(strays, 3)} are not numbers; see factor()")
        if strays:
            state["warning"] = f"text such as {listing(strays, 3)} counts as missing"
    elif all(NUMBER.fullmatch(str(label)) for label in x.labels) and any(
        float(label) != i for i, label in enumerate(x.labels, 1)
    ):
        words = (
            f"R would turn the levels {listing(x.labels)} into 1, 2, ... For their "
            "values write as.numeric(as.character(x)); for their positions, make a "
            "column of .cat.codes"
        )
        state["fault"] = words, None
    return state


def apply_numeric(x: Column, levels: list[Any] | None) -> Column:
    """Turn a column of any kind into numbers."""
    if levels is not None:
        x = as_factor(x, "the variable").without_unused()
        found = positions_in(x, levels)
        if (found < 0).any():
            raise ValueError(f"the level {show(x.labels[found.argmin()])} is new")
        return Column("number", x.lookup(found + 1, np.nan))
    if not x.categorical:
        return Column("number", x.values)
    parsed = [float(v) if NUMBER.fullmatch(str(v)) else np.nan for v in x.labels]
    return Column("number", x.lookup(parsed, np.nan))


def apply_integer(x: Column, levels: list[Any] | None) -> Column:
    """Turn a column of any kind into whole numbers."""
    return Column("number", np.trunc(apply_numeric(x, levels).values))
