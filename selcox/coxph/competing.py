"""The competing event's model, and the check that no such event goes undeclared."""

from dataclasses import replace

import numpy as np

from selcox._util.columns import StratumMeans, least_squares, standardize
from selcox._util.notes import Note
from selcox.cox.blocks import gram
from selcox.cox.likelihood import Likelihood
from selcox.coxph.estimate import (
    Estimate,
    design_likelihood,
    estimate,
    estimate_with_scores,
)
from selcox.coxph.fitted import Fit
from selcox.coxph.scores import Scores
from selcox.design.design import Design
from selcox.design.parts import Outcome
from selcox.errors import DataError, SelcoxError

#: The start of a note on the competing event's model.
OF_COMPETING = "For the competing event: "
#: After guarded selection, each column with a coefficient has so many events.
EVENTS_PER_COLUMN = 3
_TIED = Note(
    "covariates_tied",
    "These events are few, so covariates entered together, through the exposure's "
    "least-squares fit on them.",
)


def with_other_event(design: Design) -> Design:
    """Exchange the event and the competing event, which has no offset."""
    outcome = design.outcome
    assert outcome.competing is not None
    swapped = replace(
        outcome,
        name=f"{outcome.competing_name}, which competes with {outcome.name}",
        event=outcome.competing,
        coding=outcome.competing_name,
        competing=outcome.event,
        competing_name=outcome.coding,
    )
    return replace(design, outcome=swapped, offset=None)


def fit_competing(fit: Fit) -> tuple[Design, Likelihood, Estimate]:
    """Fit the same columns to the competing event, without the offset."""
    outcome = fit.design.outcome
    if fit.refusal or outcome.competing is None:
        raise SelcoxError(fit.refusal or "This model was fitted without competing=.")
    return fit_other_event(fit.design, fit, fit.ties)


def fit_other_event(
    design: Design, first: Estimate, ties: str | None
) -> tuple[Design, Likelihood, Estimate]:
    """Do that for the `first` estimate, of all the columns of a design."""
    design = with_other_event(design)
    likelihood = design_likelihood(design, ties)
    try:
        if (scores := scores_for(design, first)) is None:
            return design, likelihood, estimate(design, likelihood, None, first.errors)
        fitted = estimate_with_scores(design, likelihood, scores, first.errors)
    except DataError as error:
        raise DataError(f"The competing event cannot be modelled. {error}") from None
    return design, likelihood, replace(fitted, notes=(*fitted.notes, _TIED))


def scores_for(design: Design, first: Estimate) -> Scores | None:
    """Tie the covariates of guarded selection together, if the events are too few.

    They then enter through the exposure's least-squares fit on them.
    """
    if not any(term.scored for term in design.terms):
        return first.scores
    k, plain = len(design.column_names), design.plain_columns
    if k * EVENTS_PER_COLUMN <= design.outcome.event.sum():
        return None
    own = np.arange(k) < design.n_exposure_columns
    own[design.columns_of(design.kept)] = True
    others = np.arange(design.n_exposure_columns, k)
    shares = design.subjects.shares / len(design.subjects)
    columns, spread = standardize(design.matrix, shares)
    strata = (
        np.zeros(len(shares), int) if design.strata is None else design.strata.codes
    )
    columns = np.asarray(columns)
    products = gram(columns - StratumMeans(strata, shares)(columns), shares)
    coefs = np.zeros((k, len(plain)))
    coefs[others] = least_squares(
        products[np.ix_(others, others)], products[np.ix_(others, plain)]
    )
    coefs[own] = 0.0
    return Scores(own, coefs / np.where(spread > 0, spread, np.inf)[:, None])


def check_causes_declared(outcome: Outcome) -> None:
    """Refuse risks and curves that may take another cause for censoring."""
    if outcome.competing is None and outcome.cause_column:
        raise SelcoxError(
            f"There are no risks or curves: {outcome.cause_column!r} has further "
            "values. If any of them is another cause, taking it for censoring would "
            "overstate the risk. Mark such values with competing=, or pass "
            "competing=False if they are all censoring."
        )


def causes_of(design: Design) -> list[Design]:
    """Return the design, and the same for any competing event."""
    competing = design.outcome.competing
    if competing is None or not competing.any():
        return [design]
    return [design, with_other_event(design)]
