"""Whether the candidates that look weak one by one confound together.

A lasso passes over a confounder that barely predicts the exposure or the event. A
hundred of them bias the estimate all the same, and adding up their evidence finds them.
"""

import numpy as np

from selcox._util.arrays import Floats
from selcox._util.limits import MAX_SCORE_COLUMNS
from selcox.coxph.estimate import estimate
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
# With more columns for each subject, too little of the exposure would be left.
_ROOM = 0.75


def weak_confounding_p(selector: Selector, choices: Choices) -> float:
    """Test whether the weak terms' prediction of the exposure also predicts the event.

    Returns 1 if too few columns were left out to matter, or if no test can be made.
    """
    design, chosen = selector.design, union(choices)
    left_out = design.matrix.shape[1] - len(selector.columns(chosen))
    # Each moves the estimate by about 1 / sqrt(subjects) standard errors at most.
    if left_out**2 <= len(design.subjects):
        return 1.0
    strong = predicting_endings(choices)
    z = _relation_to_exposure(selector, strong)
    for term in chosen:
        if np.sum(own := z[design.terms[term].columns] ** 2) > own.size * _STRONG**2:
            strong |= {term, *lower_order(design, term)}
    scores = selector.scaled.matrix @ _relation_to_exposure(selector, strong)
    if not scores.any():  # The strong terms determine the exposure.
        return 1.0
    tested = with_scores(_only(design, selector, strong), scores[selector.places])
    try:
        fitted = estimate(tested, selector.likelihood, None, StandardErrors.of(None))
    except SelcoxError:  # The events are too few.
        return 1.0
    at = (fitted.columns >= tested.terms[-1].columns.start) & ~fitted.unknown
    if not at.any():
        return 1.0
    df = np.inf if fitted.errors.df is None else fitted.errors.df[at].min()
    return joint_p(*wald_statistic(fitted.params[at], fitted.cov[np.ix_(at, at)]), df)


def room_for_all(design: Design) -> bool:
    """Tell whether least squares can fit the exposure on every candidate."""
    means = 1 if design.strata is None else len(design.strata.labels)
    columns = width(design, range(design.n_exposure_terms, len(design.terms)))
    return columns <= min(_ROOM * (len(design.subjects) - means), MAX_SCORE_COLUMNS)


def _only(design: Design, selector: Selector, terms: frozenset[int]) -> Design:
    return design.take_columns(design.column_names[j] for j in selector.columns(terms))


def _relation_to_exposure(selector: Selector, given: frozenset[int]) -> Floats:
    """Return each scaled column's z-values for the exposure, beyond some terms.

    The exposure's columns are first made uncorrelated, so its coding does not matter.
    """
    scaled = selector.scaled
    residuals = exposure_residuals(_only(selector.joined, selector, given))
    squares, vectors = np.linalg.eigh(residuals.T @ residuals)
    varying = squares > 1e-9 * squares.sum()
    residuals = residuals @ vectors[:, varying] / np.sqrt(squares[varying])
    z = (residuals[scaled.order].T @ scaled.matrix).T
    z[selector.columns(given)] = 0.0
    return z
