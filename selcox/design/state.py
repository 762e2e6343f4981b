"""What a saved result holds of a design and its encoder."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from selcox._util.notes import Note
from selcox.data.column import Column
from selcox.data.state import (
    index_from_state,
    index_to_state,
    pick,
)
from selcox.design.design import Design
from selcox.design.encoder import Encoder
from selcox.design.imputed import Imputation
from selcox.design.parts import Levels, Outcome, Periods, Survey, Term


def design_to_state(design: Design) -> dict[str, Any]:
    """Describe the design in dicts, lists, text, numbers and numeric arrays."""
    design = design.without_traces()
    state = pick(design, "matrix column_names n_exposure_terms kept weights offset")
    state |= pick(design, "rows n_data n_counted n_missing always_read freq_weights")
    state |= pick(design, "subject id subjects_missing shared_effects modifiers")
    state["survey"] = design.survey and pick(design.survey, "name codes sizes")
    state["notes"] = [note.to_state() for note in design.notes]
    state["imputation"] = design.imputation and design.imputation.to_text()
    state["periods"] = design.periods and pick(design.periods, "cuts name whole_row")
    if sparse.issparse(design.matrix):
        state["matrix"] = pick(design.matrix, "data indices indptr shape")
    state["terms"] = [term.to_state() for term in design.terms]
    state["outcome"] = pick(design.outcome, "name start stop event coding")
    state["outcome"] |= pick(design.outcome, "competing competing_name cause_column")
    state["levels"] = [levels.to_state() for levels in design.levels.values()]
    state["sources"] = [
        {"name": name, **pick(column, "kind values labels")}
        for name, column in design.sources.items()
    ]
    for name, levels in ("strata", design.strata), ("cluster", design.cluster):
        state[name] = None if levels is None else levels.to_state()
    for name, index in ("index", design.index), ("data_index", design.data_index):
        state[name] = None if index is None else index_to_state(index)
    return state


def design_from_state(state: dict[str, Any]) -> Design:
    """Undo `design_to_state`."""
    parts = dict(state)
    parts["matrix"] = _matrix_from_state(state["matrix"])
    parts["terms"] = tuple(map(Term.from_state, state["terms"]))
    parts["outcome"] = Outcome(**state["outcome"])
    parts["levels"] = {s["name"]: Levels.from_state(s) for s in state["levels"]}
    parts["sources"] = {
        s["name"]: Column(s["kind"], s["values"], tuple(s["labels"]))
        for s in state["sources"]
    }
    parts["notes"] = tuple(map(Note.from_state, state["notes"]))
    for name in ("column_names", "kept", "always_read"):
        parts[name] = tuple(state[name])
    for name in ("strata", "cluster"):
        parts[name] = state[name] and Levels.from_state(state[name])
    for name in ("index", "data_index"):
        parts[name] = state[name] and index_from_state(state[name])
    if periods := state["periods"]:
        parts["periods"] = Periods(**{**periods, "cuts": tuple(periods["cuts"])})
    parts["subjects_missing"] = tuple(state["subjects_missing"])
    parts["modifiers"] = tuple(map(tuple, state["modifiers"]))
    if imputation := state["imputation"]:
        parts["imputation"] = Imputation.from_text(imputation)
    if survey := state["survey"]:
        parts["survey"] = Survey(**survey)
    return Design(**parts)


def with_fitted_levels(encoder: Encoder) -> Encoder:
    """Make ``factor(x)`` and its like forget the levels of rows that were left out."""
    factors = {
        name: replace(factor, tree=_with_levels(factor.tree, set(factor.labels or ())))
        for name, factor in encoder.factors.items()
    }
    used = _parts(encoder.stratum_labels or ())
    strata = tuple((name, _with_levels(tree, used)) for name, tree in encoder.strata)
    if score := encoder.score:
        score = replace(score, encoder=with_fitted_levels(score.encoder))
    return replace(encoder, factors=factors, strata=strata, score=score)


def _parts(labels: Iterable[Any]) -> set[Any]:
    return set().union(*(_parts(x) if isinstance(x, tuple) else {x} for x in labels))


def _with_levels(tree: Any, used: set[Any]) -> Any:
    """Only the outermost calls change, as others may read a level's position."""
    if tree[0] != "learned":
        return tree
    _, (function, state), argument = tree
    if "omitted" not in state or state["labels"] is not None:
        return tree
    state = state | {"levels": [x for x in state["levels"] if x in used]}
    return "learned", (function, state), _with_levels(argument, used)


def _matrix_from_state(state: Any) -> Any:
    if not isinstance(state, dict):
        return np.asfortranarray(state)
    parts = state["data"], state["indices"], state["indptr"]
    matrix = sparse.csc_array(parts, tuple(state["shape"]))
    matrix.check_format()  # Compiled code trusts the indices.
    return matrix
