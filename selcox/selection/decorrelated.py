"""Fang, Ning and Liu's one-step estimator, at the lasso estimates."""

from dataclasses import replace

import numpy as np

from selcox._util.arrays import dense
from selcox._util.notes import Note
from selcox.cox.covariance import adjusted_scores
from selcox.coxph.estimate import Estimate, estimable_basis
from selcox.coxph.sandwich import groupings
from selcox.coxph.standard_errors import StandardErrors
from selcox.errors import ConvergenceWarning, DataError
from selcox.selection.selector import Selector
from selcox.selection.steps.lasso import Choice

# In log hazard per standard deviation: far beyond where the score is linear.
_LONG_STEP = 5.0


def one_step(
    selector: Selector, outcome: Choice, exposure: list[Choice], errors: StandardErrors
) -> Estimate:
    """Take one Newton step on the decorrelated score from the lasso's estimate."""
    design, scaled = selector.design, selector.scaled
    crude = _check_exposure(selector, [outcome, *exposure], errors)
    notes = [note for note in crude.notes if note.category]
    errors = crude.errors.take(slice(design.n_exposure_columns))
    rows = selector.places
    k = design.n_exposure_columns
    covariates = scaled.matrix[:, k:-1]
    # The exposure less what the covariates predict of it within the risk sets.
    residual = np.column_stack(
        [
            target.values - covariates @ choice.coefs
            for target, choice in zip(scaled.targets, exposure, strict=True)
            if target.column is not None
        ]
    )[rows]

    # A scaled interaction also holds some of its lower-order terms, which are kept.
    raw = dense(design.matrix[:, selector.columns(design.kept)])
    raw = raw - raw.mean(axis=0)
    spread = raw.std(axis=0)
    raw /= spread
    share = (scaled.matrix[:, :k] @ outcome.coefs[:k])[rows]
    start = np.linalg.lstsq(raw, share - share.mean(), rcond=None)[0][:k]

    predictor = (scaled.matrix[:, :-1] @ outcome.coefs)[rows]
    if design.offset is not None:
        predictor += design.offset
    point = selector.likelihood.at(predictor)
    joint = point.information(np.column_stack([residual, raw[:, :k]]))
    information, slope = joint[:k, :k], joint[:k, k:]
    least = np.linalg.svd(slope, compute_uv=False)[-1]
    if not least > 1e-7 * selector.likelihood.event_weights.sum():
        raise DataError(
            "The decorrelated score has no slope: among those at risk the exposure "
            "does not vary, or the covariates determine it."
        )
    bread = np.linalg.inv(slope)
    step = bread @ point.score(residual)
    loglike = selector.likelihood.at(predictor + raw[:, :k] @ step).loglike
    overshot = Note(
        "long_step",
        "The one-step estimate lies too far from the lasso's to be trusted.",
        ConvergenceWarning,
        "Look for extreme values or rare levels, or use method='triple'.",
    )
    if not np.isfinite(loglike):
        raise DataError(overshot.text)
    if np.abs(step).max() > _LONG_STEP:
        notes.append(overshot)
    if errors.cov_type != "nonrobust":
        units = groupings(design, errors.by_strata)[0]
        inverse = np.linalg.inv(information).astype(np.float64)
        scores = adjusted_scores(point, residual, inverse, errors.cov_type, units.codes)
        scores = units.centred(scores)
        information = scores.T @ scores
    bread /= spread[:k, None]
    return Estimate(
        columns=np.arange(k),
        params=(start + step) / spread[:k],
        cov=bread @ information @ bread.T,
        errors=replace(errors, by_contrast=False),
        loglike=loglike,
        converged=True,
        infinite=np.zeros(k, bool),
        undetermined=np.zeros(k, bool),
        notes=tuple(notes),
    )


def _check_exposure(
    selector: Selector, choices: list[Choice], errors: StandardErrors
) -> Estimate:
    """Run a full fit's checks: one step is finite even where no estimate exists."""
    design, likelihood = selector.design, selector.likelihood
    chosen = selector.columns(frozenset().union(*(c.terms for c in choices)))
    if len(chosen) < len(likelihood.event_weights):
        estimable_basis(design, likelihood, chosen)
    crude = selector.estimate(frozenset(design.kept), errors)
    if crude.undetermined[: design.n_exposure_columns].any():
        raise DataError(
            "A subgroup has no events or lacks a level of the exposure, which "
            "method='decorrelated' cannot allow for. Use method='triple'."
        )
    return crude
