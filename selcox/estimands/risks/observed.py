"""What was seen at each exposure level, without a model."""

import numpy as np
import pandas as pd

from selcox._util.arrays import Floats
from selcox.cox.risksets import build_risk_sets
from selcox.estimands.risks.population import Population


def observed_risks(population: Population, times: Floats) -> pd.DataFrame:
    """Return Kaplan and Meier's risks, or Aalen and Johansen's, by time and level."""
    outcome, weights = population.fit.design.outcome, population.fit.likelihood.weights
    columns = {}
    for value in population.exposure.values:
        if value.rows is None:
            continue
        own, shares = outcome.take(np.flatnonzero(value.rows)), weights[value.rows]
        ended = own.event if own.competing is None else own.event | own.competing
        risk = build_risk_sets(own.stop, ended, own.start)
        at_risk, rows = risk.sum_at_risk(shares), risk.event_rows
        survival = np.cumprod(1 - risk.sum_tied(shares[rows]) / at_risk)
        steps = risk.sum_tied((shares * own.event)[rows]) / at_risk
        curve = np.append(0.0, np.cumsum(steps * np.append(1.0, survival)[:-1]))
        curve = curve[np.searchsorted(risk.times, times, "right")]
        columns[value.label] = np.where(times <= own.stop.max(), curve, np.nan)
    return pd.DataFrame(columns, times)


def numbers_at_risk(population: Population, times: Floats) -> pd.DataFrame:
    """Count the subjects under observation, by time and level, without weights."""
    outcome = population.fit.design.outcome
    start = np.full(len(outcome.stop), -1.0) if outcome.start is None else outcome.start
    moments = outcome.as_observed(times)
    # At the first entry time, count those who enter then.
    moments = np.where(moments == start.min(), np.nextafter(moments, np.inf), moments)
    columns = {
        value.label: np.searchsorted(np.sort(start[value.rows]), moments)
        - np.searchsorted(np.sort(outcome.stop[value.rows]), moments)
        for value in population.exposure.values
        if value.rows is not None
    }
    return pd.DataFrame(columns, times)
