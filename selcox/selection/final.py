"""The final fit on the chosen terms."""

import numpy as np

from selcox.coxph.estimate import (
    Estimate,
    design_likelihood,
    estimate,
    estimate_with_scores,
)
from selcox.coxph.scores import Scores
from selcox.coxph.standard_errors import StandardErrors
from selcox.design.design import Design
from selcox.design.periods import split_design
from selcox.selection.least_squares import least_squares
from selcox.selection.selector import Selector


def final_fit(
    selector: Selector,
    covariates: frozenset[int],
    errors: StandardErrors,
    own: frozenset[int] | None = None,
) -> tuple[Design, Estimate]:
    """Return the fit, and the design to which its columns refer.

    With `own`, the other covariates enter through the exposure's least-squares fit.
    """
    design, likelihood = selector.design, selector.likelihood
    uncut = design.periods is not None and design.piece_period is None
    if own is None and not uncut:
        return design, selector.estimate(covariates, errors)
    columns = selector.columns(covariates)
    design = whole = design.take_columns(design.column_names[j] for j in columns)
    if uncut:
        design = split_design(design)
        likelihood = design_likelihood(design, selector.settings.ties)
    if own is None:
        return design, estimate(design, likelihood, None, errors)
    k = design.n_exposure_columns
    alone = np.isin(columns, selector.columns(own))[whole.n_exposure_columns :]
    coefs, _, spread = least_squares(whole)
    spread = spread[whole.n_exposure_columns :]
    coefs /= np.where(alone | (spread == 0), np.inf, spread)[:, None]
    scores = Scores(np.append(np.ones(k, bool), alone), np.pad(coefs, ((k, 0), (0, 0))))
    return design, estimate_with_scores(design, likelihood, scores, errors)
