"""Everyone's predicted risk, had they had each level in turn, and its mean."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from selcox._util.arrays import Floats, Ints
from selcox.cox.incidence import mean_risks, risks_and_slopes
from selcox.coxph.fitted import Fit
from selcox.coxph.prediction import read_times
from selcox.errors import SelcoxError
from selcox.estimands.risks.causes import Cause, find_causes, merge_steps
from selcox.estimands.risks.evidence import observed_at
from selcox.estimands.risks.population import Population, find_population
from selcox.estimands.variables import At

_MAX_COURSES = 100


@dataclass(frozen=True)
class Block:
    """Subjects whose hazards are proportional to each other at one exposure level.

    Attributes
    ----------
    members : (n,) int array
        Positions in the population.
    predictors : (n, causes) array
    grid, steps, places
        As from `merge_steps`, with any effect of the period in the steps.
    scales : (causes, m) array
        That effect.
    course : (m, columns) array or None
        With periods, the exposure's columns at each time.
    """

    members: Ints
    predictors: Floats
    grid: Floats
    steps: Floats
    places: list[tuple[slice, Ints]]
    scales: Floats
    course: Floats | None


def blocks(
    population: Population, causes: list[Cause], encoded: Floats, until: float
) -> Iterator[Block]:
    """Group the subjects by stratum and, with periods, by their effect modifiers."""
    periods, n = population.fit.design.periods, len(population.rows)
    effects = np.column_stack([cause.params[population.columns] for cause in causes])
    predictors = np.column_stack([cause.rest[population.rows] for cause in causes])
    kind = np.zeros(n, np.int64)
    if periods is None:
        predictors += encoded[:, 0] @ effects
    else:
        courses, kind = np.unique(encoded, axis=0, return_inverse=True)
        if len(courses) > _MAX_COURSES:
            raise SelcoxError(
                "With periods=, risks need effect modifiers of few values. Cut a "
                "continuous one into groups."
            )
    keys = kind.ravel() * (population.strata.max() + 1) + population.strata
    order = np.argsort(keys, kind="stable")
    for members in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
        grid, steps, places = merge_steps(causes, population.strata[members[0]], until)
        scales, course = np.ones_like(steps), None
        if periods is not None:
            course = courses[kind.ravel()[members[0]]][
                np.searchsorted(periods.cuts, grid)
            ]
            scales = np.exp(course @ effects).T
        yield Block(
            members, predictors[members], grid, steps * scales, places, scales, course
        )


def adjusted_survival(
    fit: Fit, times: Any, exposure: str | None, at: At
) -> pd.DataFrame:
    """Return one minus the mean risk, with a row for each time."""
    population = find_population(fit, exposure, at)
    causes, values = find_causes(population), population.exposure.values
    asked = read_times(fit.design, times)
    observed = observed_at(population, asked)
    known = asked <= population.horizon
    curves = np.full((len(asked), len(values)), np.nan)
    curves[known] = 1.0
    for curve, value in zip(curves.T, values, strict=True):
        encoded = population.encode(value)
        for block in blocks(population, causes, encoded, asked[known].max(initial=0.0)):
            shares = population.shares[block.members]
            risks = mean_risks(block.predictors, shares, block.steps, block.grid)
            curve[known] -= risks[
                np.searchsorted(block.grid[1:], asked[known], "right")
            ]
    curves[~observed] = np.nan
    levels = pd.Index([value.label for value in values], name=population.exposure.name)
    return pd.DataFrame(curves, pd.Index(asked, name="time"), levels)


def standardize(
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
    encoded = population.encode(population.exposure.values[level])
    n, q, columns = matrix.shape[0], 2 * len(times), population.columns
    values = np.empty((len(shares), q))
    by_predictor = np.zeros((len(causes), n, q))
    by_step = [np.zeros((len(c.point.likelihood.risk.times), q)) for c in causes]
    by_effect = np.zeros((len(causes), len(columns), q))
    for block in blocks(population, causes, encoded, times.max()):
        own = shares[block.members]
        values[block.members], slopes, steps = risks_and_slopes(
            block.predictors, own, block.steps, block.grid, times
        )
        for k, (span, where) in enumerate(block.places):
            by_predictor[k, population.rows[block.members]] = own[:, None] * slopes[k]
            by_step[k][span] += (steps[k] * block.scales[k, :, None])[where]
            if block.course is not None:
                by_effect[k] += block.course.T @ (steps[k] * block.steps[k, :, None])
    influence, gradients = np.zeros((n, q)), []
    for k, cause in enumerate(causes):
        gradient = (by_predictor[k].T @ matrix).T
        if population.fit.design.periods is None:
            exposed = np.broadcast_to(encoded[:, 0], (len(shares), len(columns)))
            by_effect[k] = exposed.T @ by_predictor[k, population.rows]
        gradient[columns] = by_effect[k]
        rows, through_hazard = cause.hazard_influence(by_step[k])
        influence += rows
        gradients.append(gradient + through_hazard)
    return values, influence, gradients
