"""The hazard ratio along a continuous exposure, and whether it is a straight line."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from selcox._util.arrays import Floats
from selcox.coxph.fitted import Fit
from selcox.errors import SelcoxError
from selcox.estimands.contrasts import exposure_rows
from selcox.estimands.effects import Effects
from selcox.estimands.hypotheses import joint_p, spanned
from selcox.estimands.pooling import pooled_effects, shared_at
from selcox.estimands.variables import At, Variables, percentiles

_POINTS = 60


@dataclass(frozen=True)
class DoseResponse:
    """A curve's hazard ratios, the subjects' values, and a test of non-linearity."""

    effects: Effects
    name: str
    reference: float
    observed: Floats
    shares: Floats
    p_nonlinear: float


def dose_response(
    fits: Sequence[Fit], exposure: str | None, reference: float | None, at: At
) -> DoseResponse:
    """Compare values from the 1st to the 99th percentile with a reference."""
    fit, variables = fits[0], Variables(fits[0], at)
    group = variables.one_exposure(exposure)
    shared = shared_at(fits, at, variables.name(group), ratios=False)
    usual = Variables(fit, shared).values_of(group)
    if usual.kind != "curve":
        raise SelcoxError(
            f"A dose-response curve needs one continuous exposure, which {usual.name} "
            "is not. Use plot_forest()."
        )
    observed = variables.frame[usual.name].to_numpy(float)
    rows, shares = fit.design.standing_for(observed)
    if reference is None:
        reference = usual.values[usual.reference].label
    low, high = percentiles(fit.design, observed, [0.01, 0.99])
    if low == high:
        low, high = observed.min(), observed.max()
    if usual.name not in (at or ()):  # The curve reaches the values of the tables.
        shown = [low, high, *(value.label for value in usual.values)]
        low, high = min(shown), max(shown)
    grid = np.linspace(low, high, _POINTS)
    at = {**(at or {}), usual.name: [reference, *grid[grid != reference]]}
    effects = pooled_effects(fits, at, usual.name)

    variables = Variables(fit, at)
    values = np.array(at[usual.name], float)
    weights = np.array([row.weights for row in exposure_rows(variables, group)])
    curves = weights.reshape(-1, len(values), weights.shape[1])
    line = (values - reference) / np.linalg.norm(values - reference)
    bends = curves - line[:, None] * (line @ curves)[:, None]
    whole, bent = (
        spanned(x.reshape(weights.shape), variables) for x in (curves, bends)
    )
    # Unless the model holds the straight line, this would test for any effect at all.
    p = joint_p(fits, [bent]) if len(bent) < len(whole) else np.nan
    return DoseResponse(effects, usual.name, reference, observed[rows], shares, p)
