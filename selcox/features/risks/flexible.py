"""The model of the default risks, in which the exposure's effect may change with time.

Each level of the exposure gets a baseline hazard of its own. Where the levels cannot
carry one, or the exposure is continuous, it gets a hazard ratio in each of some
periods. The covariates are those of the final model. With delayed entry, the risks
begin once enough subjects have entered.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from selcox._util.arrays import Floats, Ints
from selcox.coxph.estimate import design_likelihood, estimate
from selcox.coxph.fitted import Fit
from selcox.design.design import Design
from selcox.design.periods import read_periods, split_design
from selcox.design.varying import margins_by_period
from selcox.errors import DataError
from selcox.features.risks.population import Population, find_population
from selcox.features.variables import At

#: The estimator that the user did not name.
FLEXIBLE = "flexible"
# Beside strata, a baseline hazard needs so many subjects of the level in each stratum.
_SUBJECTS_PER_BASELINE = 20
# Risks begin when so many are at risk, or else a quarter of the most that ever are.
# For a baseline hazard of its own, a level needs the second number by the next event.
_AT_THE_ORIGIN, _OF_A_LEVEL = 30, 10
# A period needs so many events at each level, or for each of the exposure's columns.
_EVENTS_PER_PERIOD, _MOST_PERIODS = 40, 8
# That is on average. Where a level has fewer than this, periods are joined.
_LEAST_IN_A_PERIOD = 10


def population_for(
    fit: Fit, exposure: str | None, at: At, estimator: str
) -> Population:
    """Return the subjects, with the model from which an estimator takes their risks."""
    population = find_population(fit, exposure, at)
    if estimator != FLEXIBLE:
        return population
    origin = origin_for(fit.design, estimator)
    population = replace(population, origin=origin)
    if fit.scores is not None:  # They tie coefficients together, which no refit keeps.
        return population
    if (levels := _levels_with_baselines(population)) is not None:
        return replace(population, levels=levels)
    if len(cuts := _cuts(population)):
        with suppress(DataError):  # Some periods lack a contrast of the exposure.
            population = find_population(_by_period(fit, cuts), exposure, at)
    return replace(population, origin=origin)


def origin_for(design: Design, estimator: str) -> float:
    """Return the time at which an estimator's risks begin.

    One early event among a handful of subjects would move the whole curve.
    """
    start, stop = design.outcome.start, design.outcome.stop
    if start is None or estimator != FLEXIBLE:
        return design.origin
    entries, entering = np.unique(start, return_counts=True)
    at_risk = np.cumsum(entering) - np.searchsorted(np.sort(stop), entries, "right")
    enough = at_risk >= min(_AT_THE_ORIGIN, at_risk.max() / 4)
    return max(float(entries[enough.argmax()]), 0.0)


def _levels_with_baselines(population: Population) -> Ints | None:
    """Return each row's level, if all levels are seen from each stratum's start."""
    design, variables = population.fit.design, population.variables
    if population.exposure.kind != "levels":
        return None
    levels = np.unique(variables.own_values(population.group), return_inverse=True)[1]
    strata, count = population.row_strata, levels.max() + 1
    cells, outcome = strata * count + levels, population.outcome
    sizes = np.bincount(cells[population.rows], minlength=(strata.max() + 1) * count)
    if design.subjects.changes(levels) or (
        strata.any() and sizes.min() < _SUBJECTS_PER_BASELINE
    ):
        return None
    if outcome.start is not None:
        first = outcome.stop[outcome.event].min(initial=np.inf)
        early = population.rows[outcome.start[population.rows] < first]
        entered = np.bincount(cells[early], minlength=len(sizes))
        if (entered < np.clip(sizes, 1, _OF_A_LEVEL)).any():
            return None
    return levels


def _cuts(population: Population) -> Floats:
    """Return times that part the events equally; none if the model cannot be cut."""
    fit, values = population.fit, population.exposure.values
    several = len(population.variables.exposures()) > 1
    if fit.design.periods is not None or several:
        return np.empty(0)
    outcome = fit.design.outcome
    times = np.sort(outcome.stop[outcome.event])
    own = [outcome.stop[outcome.event & v.rows] for v in values if v.rows is not None]
    fewest = min([len(times) // fit.design.n_exposure_columns, *map(len, own)])
    count = min(fewest // _EVENTS_PER_PERIOD, _MOST_PERIODS)
    cuts = np.unique(times[np.arange(1, count) * len(times) // max(count, 1)])
    kept = [-np.inf]
    for cut in cuts[(cuts > 0) & (cuts < times[-1])]:
        sides = (side for x in own for side in ((kept[-1] < x) & (x <= cut), x > cut))
        if all(side.sum() >= _LEAST_IN_A_PERIOD for side in sides):
            kept.append(cut)
    return np.array(kept[1:])


def _by_period(fit: Fit, cuts: Floats) -> Fit:
    """Fit the same covariates, with the exposure's effect in each period."""
    periods = read_periods(cuts, fit.design)
    offer = margins_by_period(
        replace(fit.design, periods=periods, shared_effects=False)
    )
    design = offer.design
    design = split_design(design) if design.piece_period is None else design
    likelihood = design_likelihood(design, fit.ties)
    fitted = estimate(design, likelihood, None, fit.errors)
    names = [design.column_names[j] for j in fitted.columns]
    return Fit.of(
        fitted,
        design=design.take_columns(names),
        encoder=offer.encoder(fit.encoder, design).take_columns(names),
        likelihood=likelihood,
        ties=fit.ties,
        given_df=fit.given_df,
    )
