"""Guarded selection: what selcox adds to the method of the paper."""

from dataclasses import replace

import numpy as np

from selcox._util.arrays import Floats
from selcox._util.limits import MAX_SCORE_COLUMNS
from selcox._util.notes import Note
from selcox.cox.likelihood import Likelihood
from selcox.coxph.competing import with_other_event
from selcox.coxph.estimate import (
    design_likelihood,
    estimate,
    estimate_with_scores,
)
from selcox.coxph.scores import Scores, with_scores
from selcox.coxph.standard_errors import StandardErrors
from selcox.coxph.wald import joint_p, wald_statistic
from selcox.design.design import Design, lower_order
from selcox.design.periods import split_design
from selcox.errors import SelcoxError, ValidityWarning
from selcox.selection.exposure_sample import exposure_changes
from selcox.selection.least_squares import exposure_residuals, least_squares
from selcox.selection.methods import Method
from selcox.selection.selector import Choices, Selector
from selcox.selection.steps.kinds import KINDS
from selcox.selection.triple import Adjusted, refit, select, union

# In a crowded model these steps' penalties lie this far from "min" towards "1se".
_RETREAT = {"outcome": 0.25, "exposure": 0.75}
# Terms have coefficients of their own only if each column has this many events.
EVENTS_PER_OWN_COLUMN = 3
_EVENTS_PER_COLUMN = 5
#: Below these p-values all candidates are adjusted for, or else the fit warns.
ADJUST_BELOW, WARN_BELOW = 0.05, 0.02
# A term predicts the exposure strongly from this many standard errors on.
_STRONG = 3.5
# Adjusting for all must leave this share of the exposure's remaining variance.
_LEFT = 0.25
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


def guarded_selection(selector: Selector, method: Method) -> Adjusted:
    """Select as the paper does, then allow for weak confounders and few events."""
    choices = select(selector, method)
    choices, covariates, own, notes = _adjustment(selector, method, choices)
    if own is None:
        return replace(refit(selector, method, choices, covariates), notes=tuple(notes))
    design = whole = selector.only(covariates)
    columns, likelihood = selector.columns(covariates), selector.likelihood
    if design.periods is not None and design.piece_period is None:
        design = split_design(design)
        likelihood = design_likelihood(design, selector.settings.ties)
    k = design.n_exposure_columns
    alone = np.isin(columns, selector.columns(own))[whole.n_exposure_columns :]
    coefs, _, spread = least_squares(whole)
    spread = spread[whole.n_exposure_columns :]
    coefs /= np.where(alone | (spread == 0), np.inf, spread)[:, None]
    scores = Scores(np.append(np.ones(k, bool), alone), np.pad(coefs, ((k, 0), (0, 0))))
    errors = method.errors(selector.settings)
    fitted = estimate_with_scores(design, likelihood, scores, errors)
    return Adjusted(choices, covariates, design, fitted, tuple(notes))


def _adjustment(
    selector: Selector, method: Method, choices: Choices
) -> tuple[Choices, frozenset[int], frozenset[int] | None, list[Note]]:
    """Return the final choices, the covariates, those outside any score, and notes."""
    design, p, notes = selector.design, 1.0, []
    if "exposure" not in selector.settings.penalties:
        p = weak_confounding_p(selector, choices)
    if p < ADJUST_BELOW and (covariates := all_that_fit(selector, choices)):
        own: frozenset[int] | None = standing_alone(design, choices)
        reason = "Many candidates seem to confound a little, so all are adjusted for. "
        reason += "Of them,"
    else:
        choices, own = relieve(selector, method, choices)
        covariates = union(choices).union(own or ())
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


def predicting_endings(choices: Choices) -> frozenset[int]:
    """Return the terms that the Cox lassos chose."""
    return union({name: step for name, step in choices.items() if name != "exposure"})


def standing_alone(design: Design, choices: Choices) -> frozenset[int]:
    """Return the terms that keep their own coefficients beside a score."""
    events = design.outcome.event.sum()
    smaller = predicting_endings(choices), union({"outcome": choices["outcome"]})
    return next(
        (t for t in smaller if design.width(t) * EVENTS_PER_OWN_COLUMN <= events),
        frozenset(design.kept),
    )


def relieve(
    selector: Selector, method: Method, choices: Choices
) -> tuple[Choices, frozenset[int] | None]:
    """Return the choices to use, and if they are crowded, the terms that stand alone.

    The other terms enter through one score. As they cost no coefficient, the outcome
    step can then take more of them.
    """
    design, given = selector.design, selector.settings.penalties
    events = design.outcome.event.sum()
    needed = _EVENTS_PER_COLUMN
    if exposure_changes(design):  # A score then adjusts less well.
        needed = min(needed, EVENTS_PER_OWN_COLUMN)
    crowded = design.width(union(choices)) * needed > events
    if not crowded or "exposure" in given:
        return choices, None
    own = standing_alone(design, choices)
    # With more columns, least squares would fit the exposure by chance alone.
    room = len(design.subjects) / 2
    for retreats in _RETREAT, dict.fromkeys(_RETREAT, 1.0):
        choices = dict(choices)
        for kind in method.kinds_for(design):
            if (name := KINDS[kind].step) in retreats.keys() - given.keys():
                choices[name] = [
                    lasso.choose_above_min(round(retreats[name] * lasso.leeway))
                    for lasso in selector.lassos(kind)
                ]
        terms = own | union(choices)
        if design.width(terms) <= room:
            break
    return choices, None if terms == own else own


def weak_confounding_p(selector: Selector, choices: Choices) -> float:
    """Test whether the weak terms' prediction of the exposure also predicts the event.

    With a competing event, the smaller p-value counts. It is 1 if too few columns were
    left out to matter, or if no test can be made.
    """
    design, chosen = selector.design, union(choices)
    # Each moves the estimate by about 1 / sqrt(subjects) standard errors at most.
    if design.width(_plain(design) - chosen) ** 2 <= len(design.subjects):
        return 1.0
    strong = predicting_endings(choices)
    z = _relation_to_exposure(selector, strong)
    for term in chosen:
        if np.sum(own := z[design.terms[term].columns] ** 2) > own.size * _STRONG**2:
            strong |= {term, *lower_order(design, term)}
    z, weak = _relation_to_exposure(selector, strong), _plain(design) - strong
    z[np.setdiff1d(np.arange(len(z)), selector.columns(weak))] = 0.0
    if not z.any():  # The strong terms determine the exposure.
        return 1.0
    scores = (selector.scaled.matrix @ z)[selector.places]
    tested = with_scores(_only(design, selector, strong), scores)
    p = _last_term_p(tested, selector.likelihood)
    if design.outcome.competing is None:
        return p
    other = with_other_event(tested)
    return min(p, _last_term_p(other, design_likelihood(other, selector.settings.ties)))


def _last_term_p(design: Design, likelihood: Likelihood) -> float:
    try:
        fitted = estimate(design, likelihood, None, StandardErrors.of(None))
    except SelcoxError:  # The events are too few.
        return 1.0
    at = (fitted.columns >= design.terms[-1].columns.start) & ~fitted.unknown
    if not at.any():
        return 1.0
    df = np.inf if fitted.errors.df is None else fitted.errors.df[at].min()
    return joint_p(*wald_statistic(fitted.params[at], fitted.cov[np.ix_(at, at)]), df)


def _plain(design: Design) -> frozenset[int]:
    """Return the covariates that `nonlinear` had no part in."""
    learned = {term.name for term in design.terms if term.learned}
    covariates = range(design.n_exposure_terms, len(design.terms))
    return frozenset(
        i for i in covariates if learned.isdisjoint(design.terms[i].factors)
    )


def all_that_fit(selector: Selector, choices: Choices) -> frozenset[int] | None:
    """Return the chosen terms and all plain ones, if they leave enough to compare.

    That must hold in each subgroup and period. If it does not, try without the
    products that let the effects differ.
    """
    design, chosen, plain = selector.joined, union(choices), _plain(selector.design)
    before = _whitening(exposure_residuals(_only(design, selector, chosen)))
    shared = frozenset(i for i in plain if not design.terms[i].offered)
    for terms in dict.fromkeys([chosen | plain, chosen | shared]):
        if design.width(terms) <= min(len(design.rows), MAX_SCORE_COLUMNS):
            after = exposure_residuals(_only(design, selector, terms)) @ before
            if (np.linalg.eigvalsh(after.T @ after) >= _LEFT).all():
                return terms
    return None


def _only(design: Design, selector: Selector, terms: frozenset[int]) -> Design:
    return design.take_columns(design.column_names[j] for j in selector.columns(terms))


def _whitening(residuals: Floats) -> Floats:
    """Return what makes the columns orthonormal, so that their coding is moot."""
    squares, vectors = np.linalg.eigh(residuals.T @ residuals)
    varying = squares > 1e-9 * squares.sum()
    return vectors[:, varying] / np.sqrt(squares[varying])


def _relation_to_exposure(selector: Selector, given: frozenset[int]) -> Floats:
    """Return each scaled column's z-values for the exposure, beyond some terms."""
    residuals = exposure_residuals(_only(selector.joined, selector, given))
    residuals = residuals[selector.scaled.order] @ _whitening(residuals)
    z = (residuals.T @ selector.scaled.matrix).T
    z[selector.columns(given)] = 0.0
    return z
