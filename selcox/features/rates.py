"""Event rates, and intervals that allow for weights, clusters and uneven hazards."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from selcox._util.arrays import Bools, Floats
from selcox.coxph.sandwich import sampling_units
from selcox.design.design import Design

# A unit that holds nearly all the person-time says nothing of the spread.
_MOST_LEVERAGE = 0.99


class Rate(NamedTuple):
    """Weighted events per unit of time, and how precise that is.

    Attributes
    ----------
    rate : float
    poisson_time : float
        The unweighted person-time that would be as precise, were events Poisson.
    robust_variance, robust_df : float
        Of the rate, from the spread between the independent units.
    """

    rate: float = np.nan
    poisson_time: float = np.nan
    robust_variance: float = np.nan
    robust_df: float = np.nan


def rate_of(design: Design, time: Floats, rows: Bools) -> Rate:
    """Describe the rate of some rows; `time` is each row's time at risk."""
    weights = 1.0 * rows if design.weights is None else rows * design.weights
    if not (at_risk := weights @ time) > 0:
        return Rate()
    weights, units = weights / at_risk, sampling_units(design)
    rate = weights @ (1.0 * design.outcome.event)
    leverage = np.minimum(units.totals(weights * time), _MOST_LEVERAGE)
    residuals = units.totals(weights * (design.outcome.event - rate * time))
    centred = units.centred((residuals / np.sqrt(1 - leverage))[:, None])
    # By subjects, as how long one happened to stay at risk says nothing of the design.
    sizes = units.totals(weights * design.subjects.shares)
    df = max(units.count(sizes[:, None])[0] - 1, 1.0)
    # Cases can weigh less than others, as in a case-cohort study, so the events' own
    # weights count. One more event, of the usual weight, serves where they are few.
    own = np.append(weights[design.outcome.event], weights**2 @ time)
    return Rate(*map(float, (rate, own.sum() / (own @ own), np.sum(centred**2), df)))


def rate_limits(numbers: pd.DataFrame, alpha: float) -> pd.DataFrame:
    """Return the exact Poisson limits, widened where the robust variance is larger.

    As in Korn and Graubard's intervals, the design enters through an effective size.
    """
    rate, time, variance, df = (numbers[name] for name in Rate._fields)
    allowance = (stats.t.isf(alpha / 2, df) / stats.norm.isf(alpha / 2)) ** 2
    time = np.fmin(time, rate / (allowance * variance).where(variance > 0))
    events = rate * time
    lower = stats.gamma.ppf(alpha / 2, events.where(events > 0)) / time
    upper = stats.gamma.isf(alpha / 2, events + 1) / time
    limits = {"rate_lower": lower.mask(events == 0, 0.0), "rate_upper": upper}
    return pd.DataFrame({"rate": rate, **limits})
