"""Apply methods to a design: steps, then the final fit."""

import math
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace

from selcox._util.notes import Note
from selcox.coxph.estimate import Estimate
from selcox.design.design import Design, lower_order
from selcox.design.encoder import Encoder
from selcox.design.score import Score
from selcox.design.varying import Offer
from selcox.errors import ConvergenceWarning, DataError, SelcoxError
from selcox.selection.cautions import overlap_cautions, validity_cautions
from selcox.selection.decorrelated import one_step
from selcox.selection.execution import Supervisor, count_threads, single_threaded_blas
from selcox.selection.guarded import guarded_selection
from selcox.selection.methods import METHODS, Method
from selcox.selection.selector import Precedent, Selector, Selectors
from selcox.selection.settings import Settings
from selcox.selection.step import Step
from selcox.selection.steps.folds import fold_cautions
from selcox.selection.steps.lasso import Choice
from selcox.selection.triple import Adjusted, refit, select, triple_selection, union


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
    score : Score or None
    precedent : Precedent or None
        This selection, for other imputed data sets.
    repeated : bool
        Whether the selection is that of another data set.
    """

    method: str
    design: Design
    estimate: Estimate
    covariates: frozenset[int]
    steps: dict[str, Step]
    offer: Offer
    score: Score | None = None
    precedent: Precedent | None = None
    repeated: bool = False

    def encoder(self, written: Encoder) -> Encoder:
        """Return the encoder of the design's columns, from that of the formula's."""
        encoder = self.offer.encoder(written, self.design)
        if self.score is None or not self.score.names:
            return encoder
        return self.score.encoder(written, encoder, self.design)


@contextmanager
def selection_run(
    design: Design,
    settings: Settings,
    names: Sequence[str],
    n_jobs: int | None = 1,
    progress: bool | None = False,
) -> Iterator[Selectors]:
    """Yield the selectors in which the methods will share their lassos."""
    threads = count_threads(n_jobs, math.prod(design.matrix.shape))
    steps = sum(len(METHODS[name].kinds_for(design)) for name in names)
    steps += len({METHODS[name].forms(settings) for name in names} - {False})
    with single_threaded_blas(), closing(Supervisor(steps, progress, threads)) as boss:
        yield Selectors(design, settings, boss)


def conclude(
    selectors: Selectors, name: str, precedent: Precedent | None = None
) -> Analysis:
    """Make a method's final fit, if it can from a `precedent`. No warning is issued."""
    method = METHODS[name]
    if method.final == "one_step" and selectors.design.periods is not None:
        raise SelcoxError(f"method={name!r} takes no periods. Use method='triple'.")
    if precedent and (selector := selectors.following(precedent)):
        with suppress(DataError):
            return replace(_conclude(selectors, selector, name), repeated=True)
    selector = selectors.of(method)
    try:
        return _conclude(selectors, selector, name)
    except DataError:
        if not selector.offer.crossed:
            raise
    return _conclude(selectors, selectors.without_products(method), name)


def _adjust(selector: Selector, method: Method) -> Adjusted:
    design = selector.design
    if method.final == "union":
        return triple_selection(selector, method)
    if method.final == "guarded":
        return guarded_selection(selector, method)
    if method.final == "one_step":
        choices, errors = select(selector, method), method.errors(selector.settings)
        fitted = one_step(selector, choices["outcome"][0], choices["exposure"], errors)
        return Adjusted(choices, union(choices), design, fitted)
    exposures = range(design.n_exposure_terms)
    terms = set(range(len(design.terms)))
    if method.final == "none":  # but an interaction makes no sense without its margins
        terms = {term for e in exposures for term in lower_order(design, e)}
    return refit(selector, method, {}, frozenset(terms.difference(exposures)))


def _conclude(selectors: Selectors, selector: Selector, name: str) -> Analysis:
    method, design = METHODS[name], selector.design
    adjusted = _adjust(selector, method)
    choices, covariates, fitted = (
        adjusted.choices,
        adjusted.covariates,
        adjusted.estimate,
    )

    lassos = [choice.step for step in choices.values() for choice in step]
    notes = [unconverged(step.name) for step in lassos if not step.converged]
    if method.kinds and design.cluster is not None:
        notes += fold_cautions(selector.joined, selector.scaled, selector.folds)
    notes += validity_cautions(selector, name, adjusted)
    notes += overlap_cautions(selector, covariates, fitted)
    notes += selector.offer.notes
    if method.remark and len(design.terms) > design.n_exposure_terms:
        notes.append(Note("method", method.remark))
    notes += [step._note for step in lassos if step._note]
    notes += adjusted.notes
    notes = [replace(note, of_selection=True) for note in notes]
    converged = fitted.converged and all(step.converged for step in lassos)
    fitted = replace(fitted, converged=converged, notes=(*notes, *fitted.notes))
    steps = {step: _merge(design, parts) for step, parts in choices.items()}
    # The paper's methods select in every data set.
    shares = method.final == "guarded"
    precedent = selectors.precedent(selector, choices) if shares else None
    parts = adjusted.design, fitted, covariates, steps, selector.offer, adjusted.score
    return Analysis(name, *parts, precedent)


def unconverged(step: str) -> Note:
    """Warn that a step's lasso did not converge."""
    return Note(
        "lasso_unconverged",
        f"The lasso of the {step} step did not converge at every penalty, so its "
        "selection may be off.",
        ConvergenceWarning,
        advice="Look for extreme values or rare levels.",
        subject=(step,),
    )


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
