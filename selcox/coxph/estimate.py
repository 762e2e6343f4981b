"""From a design to coefficients, their covariance and what the user must be told."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from selcox._util.arguments import check_choice
from selcox._util.arrays import Bools, Floats, Ints
from selcox._util.notes import Note, detail
from selcox._util.text import abridged
from selcox.cox.fit import Basis, CoxFit, find_basis, fit_cox
from selcox.cox.likelihood import Likelihood, build_likelihood
from selcox.cox.risksets import build_risk_sets
from selcox.coxph.scores import Scores
from selcox.coxph.standard_errors import (
    StandardErrors,
    error_cautions,
    robust_covariance,
)
from selcox.design.design import Design
from selcox.errors import ConvergenceWarning, DataError

TIES = ("efron", "breslow")
_MAX_NAMES = 8
_RARE = 0.05


@dataclass(frozen=True)
class Estimate:
    """An unpenalized Cox fit of k columns of a design.

    Attributes
    ----------
    columns : (k,) int array
        Positions in the design matrix, ascending, so exposure columns come first.
    params : (k,) array
    cov : (k, k) array
    errors : StandardErrors
    loglike : float
    converged : bool
    infinite : (k,) bool array
    notes : tuple of Note
        Not yet told.
    scores : Scores or None
        Set if some columns have no coefficient to themselves.
    """

    columns: Ints
    params: Floats
    cov: Floats
    errors: StandardErrors
    loglike: float
    converged: bool
    infinite: Bools
    notes: tuple[Note, ...] = ()
    scores: Scores | None = None


def design_likelihood(design: Design, ties: str) -> Likelihood:
    """Set up the partial likelihood of a design's outcome."""
    outcome = design.outcome
    strata = None if design.strata is None else design.strata.codes
    risk = build_risk_sets(outcome.stop, outcome.event, outcome.start, strata)
    return build_likelihood(risk, design.weights, check_choice("ties", ties, TIES))


def estimate(
    design: Design,
    likelihood: Likelihood,
    columns: Ints | Sequence[int] | None,
    errors: StandardErrors,
    max_iterations: int = 60,
) -> Estimate:
    """Fit some columns of a design (with None, all), leaving out aliased covariates.

    No warning is issued. Data that cannot carry the model raise `DataError`.
    """
    if columns is None:
        columns = np.arange(design.matrix.shape[1])
    asked = np.unique(np.asarray(columns, np.int64))
    _check_events(design, len(asked), len(likelihood.event_weights))
    basis = estimable_basis(design, likelihood, asked)
    notes = []
    if len(basis.columns) < len(asked):
        aliased = np.setdiff1d(asked, basis.columns)
        notes.append(
            detail(
                "Left out, because constant among those at risk or determined by other "
                f"columns: {_names(design, aliased)}."
            )
        )

    fit = fit_cox(likelihood, basis, design.offset, max_iterations)
    if not np.isfinite(fit.evaluation.loglike):
        raise DataError(
            "The weights or the offset span too wide a range for the likelihood to be "
            "computed. Look for extreme values."
        )
    cov, errors = robust_covariance(design, fit, errors)
    rare = _rare_codes(design, basis.columns[fit.infinite])
    if rare:
        notes.append(
            detail(
                "Rare codes with an infinite coefficient, as when no carrier has the "
                f"event, do no harm to the exposure's: {_names(design, rare)}."
            )
        )
    notes += _convergence_cautions(design, fit, rare)
    if errors.cov_type != "nonrobust":
        notes += error_cautions(design, fit, cov, errors)
    elif design.cluster is not None:
        notes.append(Note("The model-based standard errors ignore the clusters."))
    back = np.argsort(basis.columns)
    return Estimate(
        columns=basis.columns[back],
        params=fit.params[back],
        cov=cov[back][:, back],
        errors=errors.take(back),
        loglike=fit.evaluation.loglike,
        converged=fit.converged,
        infinite=fit.infinite[back],
        notes=tuple(notes),
    )


def estimate_with_scores(
    design: Design, likelihood: Likelihood, scores: Scores, errors: StandardErrors
) -> Estimate:
    """Fit the own columns and the scores, and express that in all the columns."""
    free = estimate(scores.reduce(design), likelihood, None, errors)
    scores, columns = scores.without_aliased(free.columns)
    mixing = scores.mixing
    # A column in a score takes its degrees of freedom from the last coefficient.
    source = np.where(scores.own, np.cumsum(scores.own) - 1, -1)
    return replace(
        free,
        columns=columns,
        params=mixing @ free.params,
        cov=mixing @ free.cov @ mixing.T,
        errors=free.errors.take(source),
        infinite=free.infinite[source] & scores.own,
        scores=scores,
    )


def estimable_basis(design: Design, likelihood: Likelihood, columns: Ints) -> Basis:
    """Drop the aliased covariates among ascending columns; refuse such an exposure."""
    exposed = columns < design.n_exposure_columns
    # Exposure last, so that it is the one found aliased if the covariates determine it.
    order = columns[np.argsort(exposed, kind="stable")]
    basis = find_basis(likelihood, design.matrix, order)
    if lost := set(columns[exposed].tolist()).difference(basis.columns.tolist()):
        raise DataError(_explain_aliased(design, likelihood, basis, min(lost)))
    return basis


def _names(design: Design, columns: Iterable[int]) -> str:
    names = [design.column_names[column] for column in sorted(columns)]
    return abridged(names, _MAX_NAMES)


def _rare_codes(design: Design, columns: Ints) -> list[int]:
    """Find the covariates among these that are columns of their own, and mostly 0."""
    if not design.n_exposure_terms or not len(columns):
        return []
    covariates = design.terms[design.n_exposure_terms :]
    bare = {
        term.columns.start
        for term in covariates
        if term.variables == (term.name,) and not term.categorical
    }
    shares = (design.matrix[:, columns] != 0).mean(axis=0)
    return [
        j
        for j, share in zip(columns, shares, strict=True)
        if j in bare and share <= _RARE
    ]


def _check_events(design: Design, n_columns: int, n_events: int) -> None:
    if n_columns < n_events:
        return
    advice = "Use fewer terms, or merge rare levels"
    if design.n_exposure_terms:
        advice += "; a larger `penalty` or a shorter `keep` selects fewer"
    raise DataError(
        f"The Cox model has {n_columns} column(s) but only {n_events} event(s), and "
        f"needs more events than columns. {advice}."
    )


def _explain_aliased(
    design: Design, likelihood: Likelihood, basis: Basis, column: int
) -> str:
    """Name the columns that determine an exposure column within the risk sets."""
    values = design.column(column)
    values = values - values.mean()
    joint = np.column_stack([basis.matrix, values])
    information = likelihood.at(np.zeros(len(joint))).information(joint)
    slopes = basis.transform @ np.linalg.solve(
        information[:-1, :-1], information[:-1, -1]
    )
    causes = basis.columns[np.abs(slopes) * basis.spread > 1e-6 * values.std()]
    start = f"The effect of the exposure {design.column_names[column]} cannot be "
    start += "estimated: "
    within = ""
    if design.strata is not None:
        within = f" within the strata of {design.strata.name}"
    if len(causes):
        return (
            f"{start}it is determined by {_names(design, causes)}{within}. Take what "
            "determines it out of the formula."
        )
    return (
        f"{start}it does not vary among those at risk at any event time{within}. "
        "Exposed and unexposed rows must be under observation together."
    )


def _convergence_cautions(design: Design, fit: CoxFit, rare: list[int]) -> list[Note]:
    messages, n_exposure = [], design.n_exposure_columns
    if not fit.converged:
        messages.append(
            "The Cox fit did not converge, so its estimates and intervals are not to "
            "be trusted. Look for extreme values, rare levels or too many columns."
        )
    if len(infinite := np.setdiff1d(fit.basis.columns[fit.infinite], rare)):
        exposed = infinite < n_exposure
        cause = "is infinite, as when a level has no events."
        if exposed.any():
            messages.append(
                f"The coefficient of the exposure {_names(design, infinite[exposed])} "
                f"{cause} Its hazard ratio, interval and p-value are meaningless."
            )
        if not exposed.all():
            effect = "Its hazard ratio, interval and p-value are meaningless."
            if n_exposure:
                effect = "" if exposed.any() else "The exposure is still estimated."
            names = _names(design, infinite[~exposed])
            messages.append(f"The coefficient of {names} {cause} {effect}".strip())
    return [Note(message, ConvergenceWarning) for message in messages]
