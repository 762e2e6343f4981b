"""The competing event's model, and the warning for risks that ignore such events."""

from dataclasses import replace

from selcox._util.notes import Note, tell
from selcox.cox.likelihood import Likelihood
from selcox.coxph.estimate import (
    Estimate,
    design_likelihood,
    estimate,
    estimate_with_scores,
)
from selcox.coxph.fitted import Fit
from selcox.design.design import Design
from selcox.design.parts import Outcome
from selcox.errors import DataError, DataWarning, SelcoxError


def fit_competing(fit: Fit) -> tuple[Design, Likelihood, Estimate]:
    """Fit the same columns to the competing event, without the offset."""
    outcome = fit.design.outcome
    if fit.refusal or outcome.competing is None:
        raise SelcoxError(fit.refusal or "This model was fitted without competing=.")
    swapped = replace(
        outcome,
        name=f"{outcome.competing_name}, which competes with {outcome.name}",
        event=outcome.competing,
        coding=outcome.competing_name,
        competing=outcome.event,
        competing_name=outcome.coding,
    )
    design = replace(fit.design, outcome=swapped, offset=None)
    likelihood = design_likelihood(design, fit.ties)
    try:
        if fit.scores is None:
            return design, likelihood, estimate(design, likelihood, None, fit.errors)
        fitted = estimate_with_scores(design, likelihood, fit.scores, fit.errors)
    except DataError as error:
        raise DataError(f"The competing event cannot be modelled. {error}") from None
    return design, likelihood, fitted


def warn_of_other_causes(outcome: Outcome) -> None:
    """Warn that a curve takes competing events for censoring, if there are any."""
    problem = "takes competing events for censoring, and so overstates the risk."
    if outcome.competing is not None:
        advice = "For cumulative incidences use absolute_effects after triple_cox."
        tell(Note(f"The curve of one cause's hazard {problem} {advice}", DataWarning))
    elif outcome.cause_column:
        tell(
            Note(
                f"{outcome.cause_column!r} has further values that may be other "
                f"causes. This result {problem} Mark them with competing=, or pass "
                "competing=False if they are all censoring.",
                DataWarning,
            )
        )
