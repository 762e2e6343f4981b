"""Everyone's predicted risk, had they had each level in turn, and its mean."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import Any

import numpy as np
import pandas as pd

from selcox._util.arrays import Floats, Ints
from selcox.cox.incidence import (
    Steps,
    mean_risks,
    risks_and_slopes,
    survival_and_slopes,
)
from selcox.coxph.fitted import Fit
from selcox.coxph.prediction import read_times
from selcox.features.risks.causes import Cause, find_causes, merge_steps
from selcox.features.risks.evidence import observed_at
from selcox.features.risks.flexible import population_for
from selcox.features.risks.population import Population
from selcox.features.variables import At, Value


@dataclass(frozen=True)
class Block:
    """The subjects of one stratum in one period, at one exposure level.

    Attributes
    ----------
    members : (n,) int array
        Positions in the population.
    predictors : (n, causes) array
    steps, places
        As from `merge_steps`.
    reached : (n,) array
        The chance of being free of all events at the period's start.
    """

    members: Ints
    predictors: Floats
    steps: Steps
    places: list[tuple[slice, Ints]]
    reached: Floats


def blocks(
    population: Population, causes: list[Cause], value: Value, until: float
) -> Iterator[list[Block]]:
    """Yield each stratum's blocks, one for each period."""
    periods, keys = population.fit.design.periods, population.baselines_at(value)
    edges = [-np.inf, *(periods.cuts if periods else ()), np.inf]
    if population.origin > 0:
        edges = [max(edge, population.origin) for edge in edges]
    effects = np.column_stack([cause.params[population.columns] for cause in causes])
    rest = np.column_stack([cause.rest[population.rows] for cause in causes])
    predictors = rest[:, None] + population.encode(value) @ effects
    order = np.argsort(keys, kind="stable")
    for members in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
        course, reached = [], np.ones(len(members))
        shifts = [cause.shift(keys[members[0]]) for cause in causes]
        for period, (after, end) in enumerate(pairwise(edges)):
            steps, places = merge_steps(
                causes, keys[members[0]], after, min(end, until)
            )
            own = predictors[members, period] - shifts
            course.append(Block(members, own, steps, places, reached))
            if end < np.inf:
                reached = reached * survival_and_slopes(own, steps, own[:, :0])[0]
        yield course


def adjusted_survival(
    fit: Fit, times: Any, exposure: str | None, at: At, estimator: str
) -> pd.DataFrame:
    """Return one minus the mean risk, with a row for each time."""
    population = population_for(fit, exposure, at, estimator)
    causes, values = find_causes(population), population.exposure.values
    shown = read_times(fit.design, times)
    asked = fit.design.outcome.as_observed(shown)
    observed = observed_at(population, asked)
    known = asked <= population.horizon
    curves = np.full((len(asked), len(values)), np.nan)
    curves[known] = 1.0
    for curve, value in zip(curves.T, values, strict=True):
        courses = blocks(population, causes, value, asked[known].max(initial=0.0))
        for block in chain.from_iterable(courses):
            shares = population.shares[block.members] * block.reached
            risks = mean_risks(block.predictors, shares, block.steps)
            curve[known] -= risks[
                np.searchsorted(block.steps.grid[1:], asked[known], "right")
            ]
    curves[~observed] = np.nan
    levels = pd.Index([value.label for value in values], name=population.exposure.name)
    return pd.DataFrame(curves, pd.Index(shown, name="time"), levels)


def standardized_risks(
    population: Population, causes: list[Cause], level: int, times: Floats
) -> tuple[Floats, Floats, list[Floats]]:
    """Return the mean risks and times lost, as in `Paths.at`, and what moves them.

    Those are each row's influence with the coefficients held fixed, and the derivative
    in each cause's coefficients.
    """
    shares = population.shares
    values, influence, gradients = predictions(population, causes, level, times, shares)
    means = shares @ values
    influence[population.rows] += shares[:, None] * (values - means)
    return means, influence, gradients


def predictions(
    population: Population,
    causes: list[Cause],
    level: int,
    times: Floats,
    shares: Floats,
) -> tuple[Floats, Floats, list[Floats]]:
    """Return each subject's predictions, and how the models move ``shares @`` those."""
    matrix = population.fit.design.matrix
    value = population.exposure.values[level]
    encoded = population.encode(value)
    n, q, columns = matrix.shape[0], 2 * len(times), population.columns
    values = np.empty((len(shares), q))
    by_predictor = np.zeros((len(causes), n, q))
    by_step = [np.zeros((len(c.point.likelihood.risk.times), q)) for c in causes]
    by_effect = np.zeros((len(causes), len(columns), q))
    for course in blocks(population, causes, value, times.max()):
        members = course[0].members
        own_columns = encoded[members] if len(encoded) > 1 else encoded
        # From the last period back: what a subject who reaches one can still expect.
        later = None
        for period, block in reversed(list(enumerate(course))):
            own = shares[members] * block.reached
            ahead, slopes, steps = risks_and_slopes(
                block.predictors, own, block.steps, times
            )
            if later is not None:
                passed, falls, further = survival_and_slopes(
                    block.predictors, block.steps, own[:, None] * later
                )
                ahead, steps = ahead + passed[:, None] * later, steps + further
                slopes = list(slopes + falls[:, :, None] * later)
            values[members] = later = ahead
            exposed = np.broadcast_to(own_columns[:, period], (len(own), len(columns)))
            for k, (span, where) in enumerate(block.places):
                weighted = own[:, None] * slopes[k]
                by_predictor[k, population.rows[members]] += weighted
                by_effect[k] += exposed.T @ weighted
                by_step[k][span] += steps[k][where]
    influence, gradients = np.zeros((n, q)), []
    for k, cause in enumerate(causes):
        gradient = (by_predictor[k].T @ matrix).T
        gradient[columns] = by_effect[k]
        rows, through_hazard = cause.hazard_influence(by_step[k])
        influence += rows
        gradients.append(gradient + through_hazard)
    return values, influence, gradients
