"""The model of the exposure's level on a fit's adjustment terms and strata."""

from typing import Any

import numpy as np

from selcox._util.arrays import Ints, side_by_side
from selcox.coxph.fitted import Fit
from selcox.errors import SelcoxError
from selcox.features.variables import Group, Variables
from selcox.selection.propensity import Propensity, fit_propensity

# With more strata than this, they are taken for matched sets and left out.
MAX_STRATA = 50


def exposure_levels(variables: Variables, group: Group, purpose: str) -> Ints:
    """Return each row's level, or refuse an exposure that has none."""
    if variables.levels(group) is None:
        raise SelcoxError(
            f"{purpose} needs an exposure with levels, but {variables.name(group)} is "
            "continuous. Cut it into groups with cut()."
        )
    return np.unique(variables.own_values(group), return_inverse=True)[1]


def adjustment_columns(fit: Fit, rows: Ints, score: bool = True) -> Any:
    """Return the final model's covariates, and columns for strata and periods."""
    design = fit.free().design
    terms = design.terms[design.n_exposure_terms :]
    wanted = [j for term in terms if score or not term.scored for j in term.columns]
    columns = design.matrix[:, wanted][rows]
    few = design.strata is not None and len(design.strata.labels) <= MAX_STRATA
    groups = [design.strata.codes] if design.strata and few else []
    groups += [] if design.piece_period is None else [design.piece_period]
    for codes in (each[rows] for each in groups):
        dummies = 1.0 * (codes[:, None] == np.arange(1, codes.max() + 1))
        columns = side_by_side([columns, dummies])
    return columns


def propensity_of(fit: Fit, level: Ints, score: bool = True) -> Propensity:
    """Fit the levels, on the rows that `Design.standing_for` gives for them."""
    rows, shares = fit.design.standing_for(level)
    return fit_propensity(adjustment_columns(fit, rows, score), level[rows], shares)
