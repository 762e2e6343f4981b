"""The record of one selection step."""

from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np
import pandas as pd

from selcox._util.arrays import Floats, Ints
from selcox._util.notes import Note
from selcox.data.state import pick


def step_title(name: str) -> str:
    """Return the start of a step's note."""
    return f"The {name} step "


@dataclass(frozen=True, eq=False)
class Step:
    """One lasso of an analysis, as found in ``results.steps``.

    Attributes
    ----------
    name : str
        ``"outcome"``, ``"censoring"`` or ``"exposure"``.
    target : str
        What it predicts: ``"event"``, ``"censoring"`` or an exposure column.
    family : str
        ``"cox"``, ``"gaussian"`` or ``"binomial"``.
    rule : str
        How the penalty was set: ``"1se"``, ``"min"``, ``"fixed"`` or ``"skipped"``.
        A result of release 1.0 may have ``"capped"``: between the first two.
    penalty : float
        NaN if the step was skipped.
    selected : tuple of str
        The covariates it chose, with their lower-order terms and the kept terms.
    grid : ndarray
        The 100 penalties, from the smallest that selects nothing.
    folds : ndarray
        The fold of each analysed row, from 0; -1 if the step did not use the row.
        With repeats it has one column for each.
    converged : bool
    parts : tuple of Step
        If the exposure has several columns, the lasso of each. `selected` is then
        their union, and the other attributes describe the first.
    """

    name: str
    target: str
    family: str
    rule: str
    penalty: float
    selected: tuple[str, ...]
    grid: Floats = field(repr=False)
    folds: Ints = field(repr=False)
    converged: bool
    _note: Note | None = field(repr=False)
    _curve: Floats = field(repr=False)
    _path: Floats = field(repr=False)
    _path_terms: tuple[str, ...] = field(repr=False)
    parts: tuple["Step", ...] = field(default=(), repr=False)

    @property
    def note(self) -> str:
        """Why the step was skipped or has fewer folds; empty otherwise."""
        return self._note.text if self._note else ""

    @property
    def cv(self) -> pd.DataFrame:
        """The cross-validation curve by penalty, with columns ``mean`` and ``se``.

        They are ``cvm`` and ``cvsd`` of R's cv.glmnet. The curve ends once its
        minimum is safely behind, unless the fit had ``early_stop=False``.
        """
        return self._by_penalty(self._curve, ("mean", "se"))

    @property
    def path(self) -> pd.DataFrame:
        """Standardized coefficients by penalty, for the terms that ever enter.

        A term with several columns has the length of its coefficient vector.
        """
        return self._by_penalty(self._path, self._path_terms)

    def _by_penalty(self, values: Floats, columns: tuple[str, ...]) -> pd.DataFrame:
        index = pd.Index(self.grid[: len(values)], name="penalty")
        return pd.DataFrame(values, index=index, columns=list(columns), copy=True)

    def _state(self) -> dict[str, Any]:
        state = pick(self, "name target family rule penalty selected grid folds")
        state.update(
            converged=self.converged, note=self._note and self._note.to_state()
        )
        state.update(curve=self._curve, path=self._path, path_terms=self._path_terms)
        state["parts"] = [part._state() for part in self.parts]
        return state

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        state = {
            **state,
            "selected": tuple(state["selected"]),
            "path_terms": tuple(state["path_terms"]),
            "note": Note.from_state(state["note"]) if state["note"] else None,
            "folds": np.asarray(state["folds"]),
            "parts": tuple(cls._from_state(part) for part in state["parts"]),
        }
        return cls(**{f.name: state[f.name.lstrip("_")] for f in fields(cls)})
