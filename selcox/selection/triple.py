"""The method of Van Lancker, Dukes and Vansteelandt: select three times, then refit.

Its relatives in `METHODS` differ only in which steps they have, and in the lasso that
each step fits.
"""

from dataclasses import dataclass

from selcox._util.notes import Note
from selcox.coxph.estimate import Estimate, design_likelihood, estimate
from selcox.design.design import Design
from selcox.design.periods import split_design
from selcox.design.score import Score
from selcox.selection.methods import Method
from selcox.selection.selector import Choices, Selector


@dataclass(frozen=True)
class Adjusted:
    """A final fit, and the choices behind it.

    Attributes
    ----------
    choices : dict
        The lassos of each step.
    covariates : frozenset of int
        The terms that are adjusted for, as positions in the selector's design.
    design : Design
        The one to which the estimate's columns refer.
    estimate : Estimate
    score : Score or None
        The exposure score, which only guarded selection has.
    notes : tuple of Note
    """

    choices: Choices
    covariates: frozenset[int]
    design: Design
    estimate: Estimate
    score: Score | None = None
    notes: tuple[Note, ...] = ()


def triple_selection(selector: Selector, method: Method) -> Adjusted:
    """Adjust for every term that predicts the outcome, censoring or the exposure."""
    choices = select(selector, method)
    return refit(selector, method, choices, union(choices))


def select(selector: Selector, method: Method) -> Choices:
    """Run the steps. A step that the method or the data lack is left out."""
    # Cox lassos for the ways in which follow-up ends. They can run side by side.
    endings = selector.run(method, ["outcome", "competing", "censoring"])
    # The Schoenfeld residuals of the exposure come from a refit of the outcome's terms.
    exposure = selector.run(method, ["exposure"], refitted=union(endings, "outcome"))
    return endings | exposure


def union(choices: Choices, *steps: str) -> frozenset[int]:
    """Return the terms that any of these steps chose; by default any step at all."""
    lassos = (lasso for step in steps or choices for lasso in choices.get(step, ()))
    return frozenset().union(*(lasso.terms for lasso in lassos))


def refit(
    selector: Selector, method: Method, choices: Choices, covariates: frozenset[int]
) -> Adjusted:
    """Fit the exposure and the covariates without a penalty, with a robust variance."""
    design, errors = selector.design, method.errors(selector.settings)
    if design.periods is None or design.piece_period is not None:
        fitted = selector.estimate(covariates, errors)
    else:  # The lassos did not need follow-up cut into periods, but the fit does.
        design = split_design(design.take_terms(covariates))
        likelihood = design_likelihood(design, selector.settings.ties)
        fitted = estimate(design, likelihood, None, errors)
    return Adjusted(choices, covariates, design, fitted)
