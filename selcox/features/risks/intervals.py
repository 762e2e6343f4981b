"""Risks, restricted means and their contrasts, with intervals."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from selcox._util.arguments import check_choice
from selcox._util.arrays import Floats
from selcox._util.notes import Note, muted, tell
from selcox.cox.blocks import cut
from selcox.cox.covariance import LEVERAGE_POWER, MAX_LEVERAGE
from selcox.coxph.fitted import Fit
from selcox.coxph.pooling import rubin
from selcox.coxph.sandwich import sampling_units, strata_are_units
from selcox.coxph.wald import wald_table
from selcox.data.column import read_numbers
from selcox.errors import DataWarning, SelcoxError
from selcox.features.hazard_ratios import shared_at
from selcox.features.risks.aipw import DoublyRobust
from selcox.features.risks.causes import find_causes
from selcox.features.risks.evidence import (
    comparable,
    has_events,
    level_corrections,
    observed_at,
)
from selcox.features.risks.flexible import FLEXIBLE, population_for
from selcox.features.risks.population import Population
from selcox.features.risks.standardized import standardized_risks
from selcox.features.variables import At, Variables

ESTIMATORS = ("standardized", "aipw")
# More steps than this cannot be told apart on a page.
_MAX_STEPS = 200
# Each block of times repeats some work on all the rows, so none is shorter than this.
_CELLS_AT_ONCE, _TIMES_AT_ONCE = 500_000, 12
# Each time costs a pass over all the rows.
_MOST_TIMES = 5_000


def check_estimator(estimator: Any, choices: Sequence[str] = ESTIMATORS) -> str:
    """Return the estimator that the user named, or else `FLEXIBLE`."""
    return (
        FLEXIBLE if estimator is None else check_choice("estimator", estimator, choices)
    )


def read_times(times: Any) -> Floats:
    """Check the times of risks, and put them in order."""
    asked = np.unique(read_numbers(times, "times"))
    if not len(asked) or not (np.isfinite(asked) & (asked >= 0)).all():
        raise SelcoxError(
            f"times must be one or more finite times from 0, not {times!r}."
        )
    if len(asked) > _MOST_TIMES:
        raise SelcoxError(
            f"times holds {len(asked):,} distinct times, but risks with intervals take "
            f"at most {_MOST_TIMES:,}. Choose fewer; plot() draws the whole curves. "
            "adjusted_survival takes any number of times, and gives no intervals."
        )
    return asked


def absolute_tables(
    fits: Sequence[Fit],
    times: Any,
    exposure: str | None,
    at: At,
    estimator: str,
    alpha: float,
) -> tuple[list[Population], dict[str, pd.DataFrame], Floats]:
    """Return each fit's population, the (pooled) tables, and the first fit's df."""
    asked = read_times(times)
    if strata_are_units(design := fits[0].design, fits[0].likelihood.risk):
        matched = " For a matched cohort, fit with cluster() in place of strata()."
        raise SelcoxError(
            "Small strata, such as matched sets or small hospitals, are too small to "
            "give baseline risks. Hospitals can be covariates instead, as in "
            f"'+ C(site) + cluster(site)'.{matched if design.cluster is None else ''}"
        )
    populations = find_populations(fits, exposure, at, estimator)
    each = [_raw_tables(population, asked, estimator) for population in populations]
    tables, origin = {}, populations[0].origin
    for name in each[0]:
        raw = rubin(fits, [one[name] for one in each])
        tables[name] = _with_intervals(name, raw, alpha, origin)
    if origin > 0:
        reason = f"Nobody is observed before the first entry at {origin:.6g}"
        if origin > design.origin:
            reason = f"Few subjects are under observation before {origin:.6g}"
        words = (
            f"{reason}, so all risks are conditional on being free of the event "
            "until then. The restricted mean includes the time before that."
        )
        tell(Note("conditional_on_entry", words))
    df = np.append(each[0]["risks"]["df"], each[0]["differences"]["df"])
    return populations, tables, df


def find_populations(
    fits: Sequence[Fit], exposure: str | None, at: At, estimator: str
) -> list[Population]:
    """Return each fit's population, all with the same values of the exposure."""
    if len(fits) > 1:
        variables = Variables(fits[0], at)
        name = variables.name(variables.one_exposure(exposure))
        at = shared_at(fits, at, name, ratios=False)
    populations = [population_for(fit, exposure, at, estimator) for fit in fits]
    if len({tuple(v.label for v in one.exposure.values) for one in populations}) > 1:
        raise SelcoxError(
            "The imputed data sets have different levels of the exposure. Choose the "
            "values with at=."
        )
    return populations


def plotted_times(population: Population, until: float) -> Floats:
    """Return the times at which a curve is computed."""
    outcome, first = population.outcome, population.origin
    times = np.unique(outcome.stop[outcome.event & (outcome.stop <= until)])
    if len(times) > _MAX_STEPS:
        # Evenly in time, so that the steps are small where events are many, too.
        even = np.linspace(first, until, _MAX_STEPS)
        times = times[np.maximum(np.searchsorted(times, even, "right") - 1, 0)]
    # A step is drawn up to the next time, so each level's end must be among them.
    ends = np.array(list(map(population.end_of, population.exposure.values)))
    ends = ends[ends < until]
    return np.unique([first, *times, *ends, *(ends + (until - ends) * 1e-6), until])


def whole_curves(
    fits: Sequence[Fit], exposure: str | None, at: At, estimator: str
) -> tuple[list[Population], pd.DataFrame]:
    """Return the risks over all of follow-up, with 95% limits where there are any."""
    populations = find_populations(fits, exposure, at, estimator)
    shortest = min(populations, key=lambda population: population.horizon)
    shortest.warn_if_cut_short(fits[0].design.outcome.stop)
    times = plotted_times(shortest, shortest.horizon)
    with muted() as told:
        each = [_raw_tables(one, times, estimator)["risks"] for one in populations]
    # Every curve starts with few events, so judge their number at its end alone.
    tell(*(x for x in told if x.kind not in ("no_events_yet", "few_events_yet")))
    has_events(shortest, times[-1:], own_events=False)
    risks = _with_intervals("risks", rubin(fits, each), 0.05, shortest.origin)
    return populations, risks[["estimate"]] if fits[0].errors.by_strata else risks


def _raw_tables(
    population: Population, shown: Floats, estimator: str
) -> dict[str, pd.DataFrame]:
    """Return ``estimate, se, df``; the ratios are on the log scale."""
    exposure = population.exposure
    times = population.fit.design.outcome.as_observed(shown)
    labels, base = [value.label for value in exposure.values], exposure.reference
    alone, contrasted = level_corrections(population)
    cov_types = sorted({*alone.cov_types, *contrasted.cov_types})
    means, covs = _estimate(population, times, estimator, cov_types)
    observed = observed_at(population, times)
    own_events = estimator == "aipw" or population.levels is not None
    certain = has_events(population, times, own_events)
    enough = comparable(population, times, own_events)
    means[:, ~observed] = np.nan
    means[:, observed & ~certain] = np.maximum(means[:, observed & ~certain], 0.0)
    known = observed & certain
    if (impossible := known & (np.abs(means[0] - 0.5) > 0.5 + 1e-9)).any():
        note = Note(
            "impossible_risk",
            "A doubly robust risk lies outside 0 to 1, as happens when a few subjects "
            "carry its weight, and so has no interval.",
            DataWarning,
            advice='Choose other times, or estimator="standardized".',
        )
        tell(note)
        known &= ~impossible
    covs[:, :, ~(known[:, :, None] & known[:, None, :])] = np.nan
    # At the first event's own time, no time has been lost yet.
    covs[:, 1, ~(means[1] > 0).any(axis=1)] = np.nan
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(np.where(means > 0, means, np.nan))
        logs[:, ~known] = np.nan
        relative = covs / (means[..., None] * means[..., None, :])

    def table(
        estimate: Floats, variances: Floats, contrast: bool = False
    ) -> pd.DataFrame:
        """Pick for each level the variance of that level's `cov_type`."""
        correction = contrasted if contrast else alone
        own = [cov_types.index(cov_type) for cov_type in correction.cov_types]
        variances = variances[own, :, range(len(labels))].T
        df = np.tile(correction.df, len(times))
        index = pd.MultiIndex.from_product([shown, labels], names=["time", "level"])
        se = np.sqrt(np.maximum(variances, 0.0))
        frame = pd.DataFrame(
            {"estimate": estimate.ravel(), "se": se.ravel(), "df": df}, index
        )
        return frame[np.arange(len(frame)) % len(labels) != base] if contrast else frame

    def against_base(values: Floats, spread: Floats) -> pd.DataFrame:
        own = np.einsum("...ii->...i", spread)
        variances = own + own[..., [base]] - 2 * spread[..., base]
        variances[:, ~(enough & enough[:, [base]])] = np.nan
        return table(values - values[:, [base]], variances, contrast=True)

    variance = np.einsum("...ii->...i", covs)
    return {
        "risks": table(means[0], variance[:, 0]),
        "differences": against_base(means[0], covs[:, 0]),
        "ratios": against_base(logs[0], relative[:, 0]),
        "restricted_means": table(times[:, None] - means[1], variance[:, 1]),
        "restricted_mean_differences": against_base(-means[1], covs[:, 1]),
    }


def _estimate(
    population: Population, times: Floats, estimator: str, cov_types: list[str]
) -> tuple[Floats, Floats]:
    """Return (2, times, levels) risks and times lost, and the levels' covariances."""
    fit, causes = population.fit, find_causes(population)
    levels, units = range(len(population.exposure.values)), sampling_units(fit.design)
    of_level: Any = partial(standardized_risks, population, causes)
    leverage = 0.0
    if estimator == "aipw":
        robust = DoublyRobust(population, causes)
        of_level, causes, leverage = robust.estimate, robust.models, robust.leverage
    # Each unit has a part in its own prediction.
    weights = units.totals(fit.likelihood.weights * fit.design.subjects.shares)
    share = np.minimum(weights / weights.sum() + leverage, MAX_LEVERAGE)
    means = np.full((2, len(times), len(levels)), np.nan)
    covs = np.full((len(cov_types), *means.shape, len(levels)), np.nan)
    known = np.flatnonzero(times <= population.horizon)
    size = max(_TIMES_AT_ONCE, _CELLS_AT_ONCE // (len(fit.design.rows) * len(levels)))
    for run in (known[block] for block in cut(len(known), size)):
        each = [of_level(level, times[run]) for level in levels]
        means[:, run] = np.array([one[0] for one in each]).T.reshape(2, len(run), -1)
        direct = units.totals(np.hstack([one[1] for one in each]))
        for cov, cov_type in zip(covs, cov_types, strict=True):
            influence = direct / (1 - share[:, None]) ** LEVERAGE_POWER.get(
                cov_type, 0.0
            )
            for k, cause in enumerate(causes):
                slopes = np.hstack([one[2][k] for one in each])
                influence += cause.coefficient_influence(slopes, units.codes, cov_type)
            influence = units.centred(influence).reshape(-1, len(levels), 2, len(run))
            cov[:, run] = np.einsum("uakt,ubkt->ktab", influence, influence)
    return means, covs


def _with_intervals(
    name: str, raw: pd.DataFrame, alpha: float, origin: float
) -> pd.DataFrame:
    estimate, se, df = raw["estimate"], raw["se"], raw["df"]
    table = wald_table(estimate, se, df, alpha).drop(columns="z")
    if name == "ratios":
        table[["estimate", "lower", "upper"]] = np.exp(
            table[["estimate", "lower", "upper"]]
        )
        table["se"] *= table["estimate"]
    if name == "risks":
        # On the scale of the log cumulative hazard, the limits stay between 0 and 1.
        inside = (estimate > 0) & (estimate < 1)
        hazard = -np.log1p(-estimate.where(inside))
        logs = wald_table(np.log(hazard), se / (1 - estimate) / hazard, df, alpha)
        for end in "lower", "upper":
            bounded = -np.expm1(-np.exp(logs[end].clip(upper=50)))
            table[end] = bounded.where(inside, table[end].clip(0, 1))
    times = table.index.get_level_values("time").to_numpy(float)
    possible = {
        "differences": (-1, 1),
        "restricted_means": (origin, times),
        "restricted_mean_differences": (origin - times, times - origin),
    }
    if name in possible:
        for end in "lower", "upper":
            table[end] = np.clip(table[end], *possible[name])
    return table.drop(columns="p") if name in ("risks", "restricted_means") else table
