"""The rows, weights and values on which the exposure is regressed on covariates."""

import numpy as np

from selcox._util.arrays import Floats, Ints
from selcox.cox.units import cross
from selcox.coxph.estimate import design_likelihood
from selcox.design.design import Design
from selcox.design.subjects import Subjects


def exposure_strata(design: Design) -> Ints | None:
    """Return the groups within which exposures are compared: strata and periods."""
    strata = None if design.strata is None else design.strata.codes
    period = design.piece_period
    if strata is None or period is None:
        return period if strata is None else strata
    return cross(strata, period)


def _members(design: Design) -> Subjects:
    """Return the subjects, who count anew in each period that they enter."""
    if (period := design.piece_period) is None:
        return design.subjects
    codes = cross(design.subjects.codes, period)
    return Subjects.of(codes, design.outcome.start, design.outcome.stop)


def exposure_changes(design: Design) -> bool:
    """Tell whether the exposure changes during follow-up, other than by period."""
    return design.subjects.split and _members(design).changes(design.exposure)


def exposure_sample(design: Design, values: Floats) -> tuple[Ints, Floats, Floats]:
    """Return rows, their shares of their subjects, and their (n, k) exposure values.

    A baseline exposure is read from each subject's first row. One that changes is
    compared with the mean of those at risk at the same time. Without that, the frail
    would not look more exposed, since they also leave before many others start.
    """
    subjects = _members(design)
    if not subjects.changes(design.exposure):
        return subjects.first, np.ones(len(subjects)), values[subjects.first]
    point = design_likelihood(design, "breslow").at(np.zeros(len(values)))
    # Time runs on the scale of the cumulative hazard, and each subject weighs 1.
    time, rows = point.expected, np.flatnonzero(point.expected > 0)
    shares = time[rows] / np.bincount(subjects.codes, time)[subjects.codes[rows]]
    means = point.integrate(point.means(values))[rows] / time[rows, None]
    return rows, shares, values[rows] - means
