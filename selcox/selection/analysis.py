"""Apply methods to a design: steps, then the final fit."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

from selcox._util.notes import Note, detail
from selcox.coxph.estimate import Estimate
from selcox.coxph.standard_errors import StandardErrors
from selcox.design.design import Design, lower_order
from selcox.design.varying import Offer
from selcox.errors import ConvergenceWarning, DataError, SelcoxError, ValidityWarning
from selcox.lasso.path import GRID_SIZE
from selcox.selection.cautions import validity_cautions
from selcox.selection.crowding import Choices, relieve, standing_alone, union
from selcox.selection.decorrelated import one_step
from selcox.selection.execution import Supervisor, count_threads, single_threaded_blas
from selcox.selection.exposure_sample import exposure_changes
from selcox.selection.final import final_fit
from selcox.selection.methods import METHODS, Method
from selcox.selection.overlap import overlap_cautions
from selcox.selection.selector import Selector, Selectors
from selcox.selection.settings import Settings
from selcox.selection.step import Step
from selcox.selection.steps.folds import fold_cautions
from selcox.selection.steps.kinds import KINDS
from selcox.selection.steps.lasso import Choice
from selcox.selection.weak_confounders import (
    ADJUST_BELOW,
    WARN_BELOW,
    all_that_fit,
    weak_confounding_p,
)

_TOO_MANY_WEAK = Note(
    "Many candidates seem to confound a little, and they are too many to adjust for "
    "all. The estimate may be biased, and its interval does not show that. Offer fewer "
    "candidates, chosen in advance, or sum related ones into scores.",
    ValidityWarning,
)
_SCORE_OF_CHANGING = Note(
    "The exposure changes during follow-up, and its least-squares fit then adjusts "
    "less well. In simulations of that case, weak confounders were missed and there "
    "were too many false findings. Offer fewer candidates, chosen in advance.",
    ValidityWarning,
)


@dataclass(frozen=True)
class Analysis:
    """One method's answer.

    Attributes
    ----------
    method : str
    design : Design
        The one to which the estimate's columns refer.
    estimate : Estimate
        Its notes include those of the steps.
    covariates : frozenset of int
        The adjustment terms, as positions in the design of `offer`.
    steps : dict of Step
    offer : Offer
        All the terms that the method could choose from.
    """

    method: str
    design: Design
    estimate: Estimate
    covariates: frozenset[int]
    steps: dict[str, Step]
    offer: Offer


@contextmanager
def selection_run(
    design: Design,
    settings: Settings,
    names: Sequence[str],
    n_jobs: int | None = 1,
    progress: bool | None = False,
) -> Iterator[Selectors]:
    """Run each lasso that the methods need, once; `conclude` then finds them ready."""
    methods = [METHODS[name] for name in names]
    threads = count_threads(n_jobs, math.prod(design.matrix.shape))
    with single_threaded_blas():
        selectors = Selectors(design, settings)
        sharing: dict[Selector, list[Method]] = {}
        for method in methods:
            if method.kinds:
                sharing.setdefault(selectors.of(method), []).append(method)
        for selector, own in sharing.items():
            kinds = {kind for method in own for kind in method.kinds_for(design)}
            selector.prepare()
            lassos = {"exposure": len(selector.scaled.targets)}
            budgets = {k: GRID_SIZE * lassos.get(KINDS[k].step, 1) for k in kinds}
            supervisor = Supervisor(budgets, progress)
            selector.tick = supervisor.tick
            sequences: dict[int, list[str]] = {}
            for kind in filter(kinds.__contains__, KINDS):
                sequences.setdefault(KINDS[kind].thread, []).append(kind)
            jobs = [
                partial(_run_kinds, selector, supervisor, own, sequence)
                for sequence in sequences.values()
            ]
            supervisor.run(jobs, threads)
        yield selectors


def _adjustment_set(design: Design, method: Method, choices: Choices) -> frozenset[int]:
    exposures, final = range(design.n_exposure_terms), method.final
    if final == "all":
        return frozenset(range(len(exposures), len(design.terms)))
    if final == "none":  # but an interaction makes no sense without its margins
        margins = {term for e in exposures for term in lower_order(design, e)}
        return frozenset(margins.difference(exposures))
    return union(choices)


def _adjustment(
    selector: Selector, method: Method, choices: Choices
) -> tuple[Choices, frozenset[int], frozenset[int] | None, list[Note]]:
    """Return the final choices, the covariates, those outside any score, and notes."""
    design, p, notes = selector.design, 1.0, []
    if method.seeks_weak and "exposure" not in selector.settings.penalties:
        p = weak_confounding_p(selector, choices)
    if p < ADJUST_BELOW and (covariates := all_that_fit(selector, choices)):
        own: frozenset[int] | None = standing_alone(design, choices)
        reason = "Many candidates seem to confound a little, so all are adjusted for. "
        reason += "Of them,"
    else:
        choices, own = relieve(selector, method, choices)
        covariates = _adjustment_set(design, method, choices).union(own or ())
        reason = "The model is crowded, so"
        notes += [_TOO_MANY_WEAK] if p < WARN_BELOW else []
    if own is not None:
        notes.append(
            Note(
                f"{reason} {len(covariates - own):,} terms enter together, through the "
                "exposure's least-squares fit on all the terms."
            )
        )
        notes += [_SCORE_OF_CHANGING] if exposure_changes(design) else []
    return choices, covariates, own, notes


def conclude(selectors: Selectors, name: str) -> Analysis:
    """Make a method's final fit. No warning is issued."""
    method = METHODS[name]
    if method.final == "one_step" and selectors.design.periods is not None:
        raise SelcoxError(f"method={name!r} takes no periods. Use method='triple'.")
    selector = selectors.of(method)
    try:
        return _conclude(selector, name)
    except DataError:
        if not selector.offer.crossed:
            raise
    return _conclude(selectors.without_products(method), name)


def _conclude(selector: Selector, name: str) -> Analysis:
    method, design = METHODS[name], selector.design
    choices = {
        KINDS[k].step: run_step(selector, method, k) for k in method.kinds_for(design)
    }
    choices, covariates, own, remarks = _adjustment(selector, method, choices)
    errors = StandardErrors.of(selector.settings.cov_type, method.cov_type)
    if method.final == "one_step":
        (outcome,) = choices["outcome"]
        final, fitted = design, one_step(selector, outcome, choices["exposure"], errors)
    else:
        final, fitted = final_fit(selector, covariates, errors, own)

    lassos = [choice.step for step in choices.values() for choice in step]
    notes = [unconverged(step.name) for step in lassos if not step.converged]
    if method.kinds:
        notes += fold_cautions(selector.joined, selector.scaled, selector.folds)
    notes += validity_cautions(selector, name, covariates, errors)
    notes += overlap_cautions(selector, covariates, fitted)
    notes += selector.offer.notes
    if method.remark:
        notes.append(Note(method.remark))
    notes += [detail(step.note) for step in lassos if step.note]
    notes += remarks
    notes = [replace(note, of_selection=True) for note in notes]
    converged = fitted.converged and all(step.converged for step in lassos)
    fitted = replace(fitted, converged=converged, notes=(*notes, *fitted.notes))
    steps = {step: _merge(design, parts) for step, parts in choices.items()}
    return Analysis(name, final, fitted, covariates, steps, selector.offer)


def unconverged(step: str) -> Note:
    """Warn that a step's lasso did not converge."""
    return Note(
        f"The lasso of the {step} step did not converge at every penalty, so its "
        "selection may be off. Look for extreme values or rare levels.",
        ConvergenceWarning,
    )


def run_step(selector: Selector, method: Method, kind: str) -> list[Choice]:
    """Fit a step's lassos at the method's penalty."""
    rule = partial(method.rule, settings=selector.settings)
    return selector.choose(kind, rule(kind), rule("outcome"))


def _run_kinds(
    selector: Selector,
    supervisor: Supervisor,
    methods: Sequence[Method],
    kinds: Sequence[str],
) -> None:
    for kind in kinds:
        for method in methods:
            if kind in method.kinds:
                run_step(selector, method, kind)
        supervisor.tick(kind, finished=True)


def _merge(design: Design, choices: list[Choice]) -> Step:
    if len(choices) == 1:
        return choices[0].step
    terms = sorted(frozenset().union(*(choice.terms for choice in choices)))
    return replace(
        choices[0].step,
        selected=tuple(design.terms[term].name for term in terms),
        converged=all(choice.step.converged for choice in choices),
        parts=tuple(choice.step for choice in choices),
    )
