"""Survival curves by exposure level, standardized to the analysed covariates."""

from typing import Any

import numpy as np
import pandas as pd

from selcox._util.arrays import Bools, Floats
from selcox.cox.baseline import baseline_hazards, cumulative_hazard
from selcox.coxph.fitted import Fit
from selcox.coxph.prediction import read_times
from selcox.design.checks.subjects import looks_split
from selcox.design.design import Design
from selcox.errors import DataWarning, SelcoxError, warn
from selcox.estimands.variables import At, Variables

_CELLS_AT_ONCE = 1_000_000


def adjusted_survival(
    fit: Fit, times: Any, exposure: str | None, at: At
) -> pd.DataFrame:
    """Average everyone's predicted survival, had they had each level in turn."""
    design, params = fit.design, fit.params
    n_strata = 1 if design.strata is None else len(design.strata.labels)
    hazards = baseline_hazards(fit.point, 0.0, n_strata)
    variables = Variables(fit, at)
    groups = variables.exposures(exposure)
    if len(groups) > 1:
        names = ", ".join(repr(variables.name(group)) for group in groups)
        raise SelcoxError(f"Choose one of {names} with exposure=.")
    variable = variables.values_of(groups[0])
    if not variable.values or set(variables.reads(groups[0])) & set(design.always_read):
        raise SelcoxError(
            f"There are no curves by {variable.name}: it must be one variable that is "
            "not part of the strata or the offset."
        )

    grid = read_times(design, times)
    weights = np.where(_first_rows(design), _or(design.weights, 1.0), 0.0)
    strata = np.zeros(len(weights), np.int64)
    strata += 0 if design.strata is None else design.strata.codes
    columns = variables.columns(groups[0])
    others = params.copy()
    others[columns] = 0.0
    rest = design.matrix @ others + _or(design.offset, 0.0)
    curves = np.zeros((len(grid), len(variable.values)))
    size = max(1, _CELLS_AT_ONCE // max(len(grid), 1))
    for curve, value in zip(curves.T, variable.values, strict=True):
        own = variables.encode(groups[0], [value], slice(None))
        predictor = rest + own @ params[columns]
        for start in range(0, len(weights), size):
            rows = slice(start, start + size)
            every = np.broadcast_to(grid, (len(weights[rows]), len(grid)))
            hazard = cumulative_hazard(hazards, strata[rows], every, predictor[rows])
            curve += weights[rows] @ np.exp(-hazard) / weights.sum()
    curves[grid > design.outcome.stop.max()] = np.nan
    levels = pd.Index([value.label for value in variable.values], name=variable.name)
    return pd.DataFrame(curves, pd.Index(grid, name="time"), levels)


def _or(values: Floats | None, default: float) -> Floats | float:
    return default if values is None else values


def _first_rows(design: Design) -> Bools:
    """Mark one row for each subject, so that long follow-up does not count twice."""
    start, stop = design.outcome.start, design.outcome.stop
    first = np.ones(len(stop), bool)
    if start is None:
        return first
    if design.cluster is not None:
        order = np.lexsort([start, design.cluster.codes])
        later = np.diff(design.cluster.codes[order]) == 0
        if (start[order][1:] >= stop[order][:-1])[later].all():
            first[order[1:][later]] = False
            return first
    if looks_split(design.outcome):
        warn(
            "Some rows start where others stop, and the curves count each row as a "
            "subject. If subjects have several rows, fit with their id as cluster.",
            DataWarning,
        )
    return first
