"""What a result remembers of how its covariates were chosen."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from selcox._util.notes import Note
from selcox.coxph.fitted import Fit
from selcox.data.state import pick
from selcox.design.design import Design
from selcox.errors import ValidityWarning
from selcox.selection.analysis import Analysis
from selcox.selection.methods import METHODS
from selcox.selection.settings import Settings
from selcox.selection.step import Step, step_title

#: The steps whose names are exchanged in the model of the competing event.
OTHER_STEP = {"outcome": "competing", "competing": "outcome"}


def _for_other_event(step: Step) -> Step:
    if step.name not in OTHER_STEP:
        return step
    name = OTHER_STEP[step.name]
    target = "event" if name == "outcome" else "competing event"
    note = step._note and replace(step._note, before=step_title(name))
    return replace(step, name=name, target=target, _note=note)


@dataclass(frozen=True)
class Record:
    """The method, its settings and its choices, by name.

    Attributes
    ----------
    method : str
    candidates, kept, selected : tuple of str
        All covariate terms, those that were not penalized, and those that were
        chosen or have a coefficient.
    steps : dict of Step
    l1_share : float
    seed : int or None
        None if the folds were given.
    products : int
        How many of the last candidates are products with an effect modifier.
    found : tuple of str
        The candidates that ``nonlinear="interactions"`` found.
    for_other_event : bool
        Whether this model's competing event was the event of that analysis.
    scored : tuple of str
        The candidates that have no coefficient, and enter through the score.
    minor : int
        How many forms the score holds beside the candidates.
    repeated : bool
        Whether the selection was taken over from another imputed data set.
    searched : bool
        Whether products and rules were sought.
    curves : tuple of str
        The candidates that are curves.
    """

    method: str
    candidates: tuple[str, ...]
    kept: tuple[str, ...]
    selected: tuple[str, ...]
    steps: dict[str, Step]
    l1_share: float
    seed: int | None
    products: int = 0
    found: tuple[str, ...] = ()
    for_other_event: bool = False
    scored: tuple[str, ...] = ()
    minor: int = 0
    searched: bool = False
    curves: tuple[str, ...] = ()
    repeated: bool = False

    @classmethod
    def of(cls, analysis: Analysis, settings: Settings) -> Self:
        """Name what an analysis chose."""
        design = analysis.offer.design
        names = [term.name for term in design.terms]
        kept = analysis.covariates.intersection(design.kept)
        products = sum(len(terms) for _, terms in analysis.offer.crossed)
        uncrossed = design.terms[: len(names) - products]
        scored = set(analysis.score.terms if analysis.score else ())
        # A chosen product with a period is in the score's effect for that period.
        own = {term.name for term in analysis.design.terms}
        if scored:
            scored.update(names[i] for i in analysis.covariates if names[i] not in own)
        return cls(
            method=analysis.method,
            candidates=tuple(names[design.n_exposure_terms :]),
            kept=tuple(names[term] for term in sorted(kept)),
            selected=tuple(names[term] for term in sorted(analysis.covariates)),
            steps=analysis.steps,
            l1_share=settings.l1_share,
            seed=settings.seed if isinstance(settings.folds, int) else None,
            products=products,
            found=tuple(term.name for term in uncrossed if term.offered),
            scored=tuple(filter(scored.__contains__, names)),
            searched=METHODS[analysis.method].forms(settings) == "interactions",
            curves=tuple(t.name for t in uncrossed if t.learned and not t.offered),
            minor=len(scored.difference(names)),
            repeated=analysis.repeated,
        )

    @property
    def written(self) -> list[str]:
        """The candidates of the formula, with any curves."""
        uncrossed = self.candidates[: len(self.candidates) - self.products]
        return [name for name in uncrossed if name not in self.found]

    @property
    def lines(self) -> list[str]:
        """The candidates of the formula, without the curves."""
        curves = set(self.curves)
        return [name for name in self.written if name not in curves]

    @property
    def own(self) -> list[str]:
        """The adjustment terms that have coefficients of their own."""
        scored = set(self.scored)
        return [name for name in self.selected if name not in scored]

    @property
    def has_score(self) -> bool:
        """Whether the final model holds the score of guarded selection."""
        return bool(self.scored or self.minor)

    @property
    def adjusts(self) -> bool:
        """Whether the final model holds anything but the exposure."""
        return bool(self.selected) or self.has_score

    @property
    def beyond_steps(self) -> bool:
        """Whether all candidates were adjusted for, though the steps chose fewer."""
        lines = set(self.lines)
        chosen = {name for step in self.steps.values() for name in step.selected}
        return bool(self.steps) and not lines <= chosen and lines <= set(self.selected)

    def of_competing_event(self) -> Self:
        """Return the same choices, as the other event's model sees them."""
        steps = [_for_other_event(step) for step in self.steps.values()]
        order = [OTHER_STEP.get(step.name, step.name) for step in steps]
        by_name = {step.name: step for step in steps}
        by_name = {
            name: by_name[name] for name in [*order, *by_name] if name in by_name
        }
        return replace(self, steps=by_name, for_other_event=not self.for_other_event)

    def to_state(self) -> dict[str, Any]:
        """Return plain state."""
        state = pick(
            self,
            "method candidates kept selected l1_share seed products found",
        )
        state |= pick(self, "for_other_event scored minor searched curves repeated")
        return {**state, "steps": [step._state() for step in self.steps.values()]}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        """Undo `to_state`."""
        lists = "candidates", "kept", "selected", "found", "scored", "curves"
        names = {key: tuple(state[key]) for key in lists}
        steps = {step["name"]: Step._from_state(step) for step in state["steps"]}
        return cls(**{**state, **names, "steps": steps})


@dataclass(frozen=True, kw_only=True)
class SelectedFit(Fit):
    """A final model, and how its covariates were chosen."""

    record: Record


def choice_shares(records: Sequence[Record]) -> pd.DataFrame:
    """Return, by candidate, the share of analyses in which each step chose it.

    The last column, ``final``, is the share of the final models that hold it.
    """
    terms = dict.fromkeys(term for record in records for term in record.candidates)
    index = pd.Index(list(terms), dtype=object, name="term")
    chosen = {
        name: [record.steps[name].selected for record in records]
        for name in records[0].steps
    }
    chosen["final"] = [record.selected for record in records]
    shares = {k: np.mean(list(map(index.isin, v)), axis=0) for k, v in chosen.items()}
    return pd.DataFrame(shares, index)


def record_of(fit: Fit) -> Record | None:
    """Return how the covariates were chosen; None for a plain Cox model."""
    return fit.record if isinstance(fit, SelectedFit) else None


def carried_over(notes: Sequence[Note], event: str) -> list[Note]:
    """Keep the notes of the selection, and say whose figures and steps they give."""
    heading = f"From the analysis of {event}: "
    return [
        note if note.kind == "method" else note.under(heading)
        for note in notes
        if note.of_selection
    ]


def few_competing_events(design: Design, record: Record) -> list[Note]:
    """Warn if no lasso, or one with too few events, has looked for its predictors."""
    method, events = METHODS[record.method], int(design.outcome.event.sum())
    if not record.steps or not method.valid or not record.for_other_event:
        return []
    candidates = [term for term in record.lines if term not in record.kept]
    if set(candidates).issubset(record.selected):
        return []
    if "outcome" not in record.steps:
        problem = f"{method.title.capitalize()} fits no lasso for this event"
    elif events < method.events_per_candidate * len(candidates):
        problem = (
            f"There are {events:,} of these events for {len(candidates):,} candidates"
        )
    else:
        return []
    note = Note(
        "few_competing_events",
        f"{problem}, so confounders of its hazard ratio may have been left out.",
        ValidityWarning,
        advice="Use method='guarded'.",
    )
    return [note]
