"""Whether the candidates that look weak one by one confound together.

A lasso passes over a confounder that barely predicts the exposure or the event. A
hundred of them bias the estimate all the same, and adding up their evidence finds them.
"""

import numpy as np

from selcox._util.arrays import Floats
from selcox._util.limits import MAX_SCORE_COLUMNS
from selcox.cox.likelihood import Likelihood
from selcox.coxph.competing import with_other_event
from selcox.coxph.estimate import design_likelihood, estimate
from selcox.coxph.scores import with_scores
from selcox.coxph.standard_errors import StandardErrors
from selcox.coxph.wald import joint_p, wald_statistic
from selcox.design.design import Design, lower_order
from selcox.errors import SelcoxError
from selcox.selection.crowding import Choices, predicting_endings, union, width
from selcox.selection.least_squares import exposure_residuals
from selcox.selection.selector import Selector

#: Below these p-values all candidates are adjusted for, or else the fit warns.
ADJUST_BELOW, WARN_BELOW = 0.05, 0.02
# A term predicts the exposure strongly from this many standard errors on.
_STRONG = 3.5
# Adjusting for all must leave this share of the exposure's remaining variance.
_LEFT = 0.25


def weak_confounding_p(selector: Selector, choices: Choices) -> float:
    """Test whether the weak terms' prediction of the exposure also predicts the event.

    With a competing event, the smaller p-value counts. It is 1 if too few columns were
    left out to matter, or if no test can be made.
    """
    design, chosen = selector.design, union(choices)
    # Each moves the estimate by about 1 / sqrt(subjects) standard errors at most.
    if width(design, _plain(design) - chosen) ** 2 <= len(design.subjects):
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
        if width(design, terms) <= min(len(design.rows), MAX_SCORE_COLUMNS):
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
