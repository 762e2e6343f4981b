"""Grambsch and Therneau's checks of proportional hazards, as defined by R's cox.zph."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, stats

from selcox._util.arrays import Bools, Floats, Ints
from selcox.cox.blocks import gram
from selcox.cox.covariance import MAX_LEVERAGE, information_shares, leverage
from selcox.cox.fit import find_basis
from selcox.cox.likelihood import Evaluation
from selcox.cox.risksets import build_risk_sets
from selcox.cox.sampling import Units
from selcox.cox.units import Shares

TRANSFORMS = ("km", "rank", "identity", "log")
# A trend that keeps less than this share of a column's information cannot be tested.
_TREND_TOLERANCE = 1e-10


def transform_times(
    start: Floats | None, stop: Floats, event_rows: Ints, transform: str, ends: Bools
) -> Floats:
    """Return the transformed times of the events; `ends` marks the rows to rank."""
    times = stop[event_rows]
    if transform == "identity":
        return times
    if transform == "rank":
        return stats.rankdata(np.where(ends, stop, np.inf))[event_rows]
    if transform == "log":
        return np.log(times)
    # One minus the Kaplan-Meier curve just before the event: no weights, no strata.
    risk = build_risk_sets(stop, np.isin(np.arange(len(stop)), event_rows), start)
    at_risk = risk.sum_at_risk(np.ones(len(stop)))
    survival = np.cumprod(1 - np.bincount(risk.event_time) / at_risk)
    return 1 - np.append(1.0, survival)[np.searchsorted(risk.times, times)]


def trend_tests(
    point: Evaluation,
    matrix: Floats,
    times: Floats,
    groups: Sequence[range],
    infinite: bool,
    shares: Shares | None,
    others_vary: bool = False,
) -> tuple[Floats, Ints, Floats]:
    """Return each group of columns' score test for a linear trend in `times`.

    The degrees of freedom count the trends that the data can tell from a constant.
    With the `shares` of a sample's units, the statistics allow for weights and
    clusters, and only then are p-values given. With `others_vary`, each group is tested
    as if the other columns had trends of their own.
    """
    likelihood = point.likelihood
    basis = find_basis(likelihood, matrix)
    matrix = basis.matrix
    trend = (times - times.min()) / (np.ptp(times) or 1.0)
    weights = likelihood.weights[likelihood.risk.event_rows]
    score = (weights * trend) @ point.schoenfeld_residuals(matrix)
    means = point.means(matrix)
    constant, mixed, varying = (
        gram(matrix, likelihood.weights * point.integrate(trend**power))
        - gram(means, likelihood.event_weights * trend**power)
        for power in range(3)
    )
    # What is known of the trends once the constant coefficients have been estimated.
    explained = linalg.pinvh(constant) @ mixed
    efficient = varying - mixed @ explained
    if shares is not None:
        scores = _trend_scores(point, matrix, trend, explained)
        of_constants = leverage(point, matrix, linalg.pinvh(constant))
    originals = linalg.solve_triangular(basis.transform, np.eye(len(score)))
    chisq, df = np.full(len(groups), np.nan), np.zeros(len(groups), np.int64)
    # Where a coefficient is infinite, only what the iterations left over remains.
    p, least = chisq.copy(), 1e-7 if infinite else 1e-14
    for position, group in enumerate(groups):
        span = np.linalg.qr(originals[:, group])[0]
        if others_vary and len(group) < len(score):
            rest = np.linalg.qr(np.delete(originals, group, axis=1))[0]
            known = linalg.pinvh(rest.T @ efficient @ rest, least * np.trace(constant))
            span = span - rest @ known @ (rest.T @ efficient @ span)
        values, vectors = np.linalg.eigh(span.T @ efficient @ span)
        directions = span @ vectors
        whole = np.einsum("ij,ij->j", directions, constant @ directions)
        known = values > _TREND_TOLERANCE * whole + least * np.trace(constant)
        df[position] = known.sum()
        if not known.any():
            continue
        white = directions[:, known] / np.sqrt(values[known])
        chisq[position] = np.sum((score @ white) ** 2)
        if shares is not None:
            # The residuals are too small by a subject's part in all that is estimated.
            axes = white @ shares.rotation(matrix, white)
            of_trends = information_shares(point, matrix @ axes)
            share = shares.by_subject(
                of_constants + of_trends @ (1 / of_trends.sum(axis=0))
            )
            inflated = scores @ white / (1 - np.minimum(share, MAX_LEVERAGE))[:, None]
            count = stats.hmean(np.maximum(shares.counts(of_trends)[0], 2.0))
            chisq[position], p[position] = _rao_scott(
                chisq[position], _centred(inflated, shares.units), count
            )
    return chisq, df, p


def _trend_scores(
    point: Evaluation, matrix: Floats, trend: Floats, explained: Floats
) -> Floats:
    """Return the weighted scores of the trends, less what the constants explain."""
    likelihood, matrix = point.likelihood, np.asarray(matrix)
    rows = point.integrate(trend[:, None] * point.means(matrix))
    rows -= point.integrate(trend)[:, None] * matrix
    rows[likelihood.risk.event_rows] += trend[:, None] * point.schoenfeld_residuals(
        matrix
    )
    rows -= point.score_residuals(matrix) @ explained
    return likelihood.weights[:, None] * rows


def _centred(scores: Floats, units: Units) -> Floats:
    totals = units.totals(scores)
    if units.strata is None:  # one stratum, as these scores do not sum to 0
        units = Units(
            None, np.zeros(len(totals), np.int64), np.array([max(len(totals), 2)])
        )
    return units.centred(totals)


def _rao_scott(chisq: float, totals: Floats, units: float) -> tuple[float, float]:
    """Correct a model-based statistic by the (u, k) scores of an effective `units`.

    The statistic is divided by the mean design effect. Its p-value is that of an F
    test whose degrees of freedom allow for unequal effects, and for their estimation.
    """
    k, squares = totals.shape[1], np.sum(totals**2, axis=1)
    if not (effect := squares.sum()) > 0:
        return np.nan, np.nan
    # Noise makes estimated effects look unequal, so a Wishart's share is taken out.
    seen, df = np.sum((totals.T @ totals / effect) ** 2), units - 1
    unequal = (df * seen - 1) / (df + 1 - 2 * seen) if df > 1 else 1.0
    rank = 1 / np.clip(unequal, 1 / k, 1.0)
    return k * chisq / effect, float(stats.f.sf(chisq / effect, rank, rank * df))


def scaled_schoenfeld(
    point: Evaluation,
    matrix: Floats,
    params: Floats,
    strata: Ints | None,
    terms: Sequence[range],
    combine: bool,
    unit_weight: float,
) -> Floats:
    """Return each event's estimate of the coefficients at its time.

    With `combine`, a term of several columns becomes its share of the linear
    predictor, whose coefficient is 1. A term, or without `combine` a column, that is
    constant in an event's stratum gets NaN. An event of `unit_weight` counts as one.
    """
    event_rows = point.likelihood.risk.event_rows
    strata = np.zeros(len(matrix), np.int64) if strata is None else strata
    if not combine:
        terms = [range(j, j + 1) for j in range(len(params))]
    varies = _varies_within(matrix, strata, terms)
    # The mean information of an event, among the strata that hold any on the column.
    events = np.bincount(strata[event_rows], minlength=len(varies))
    counts = (varies.T * events) @ varies
    variance = point.information(matrix) / np.maximum(counts, 1) / unit_weight
    residuals = point.schoenfeld_residuals(matrix)
    if combine:
        mixing = np.zeros((len(params), len(terms)))
        for position, term in enumerate(terms):
            mixing[term, position] = params[term] if len(term) > 1 else 1.0
        variance, residuals = mixing.T @ variance @ mixing, residuals @ mixing
        varies = varies[:, [term[0] for term in terms]]
        params = np.array([params[t[0]] if len(t) == 1 else 1.0 for t in terms])

    scaled = np.full(residuals.shape, np.nan)
    patterns, pattern = np.unique(varies > 0, axis=0, return_inverse=True)
    pattern = pattern.ravel()[strata[event_rows]]
    order = np.argsort(pattern, kind="stable")
    runs = np.split(order, np.searchsorted(pattern[order], range(1, len(patterns))))
    for used, rows in zip(patterns & (np.diag(variance) > 0), runs, strict=True):
        if used.any():
            sizes = np.sqrt(np.diag(variance)[used])
            units = np.outer(sizes, sizes)
            inverse = linalg.pinvh(variance[np.ix_(used, used)] / units) / units
            scaled[np.ix_(rows, used)] = residuals[np.ix_(rows, used)] @ inverse
    return scaled + params


def _varies_within(matrix: Floats, strata: Ints, terms: Sequence[range]) -> Floats:
    """Return 1 where a column's term varies within a stratum, else 0."""
    example = np.zeros(strata.max() + 1, np.int64)
    example[strata] = np.arange(len(strata))
    varies = np.zeros((len(example), matrix.shape[1]))
    for term in terms:
        columns = matrix[:, term]
        differs = (columns != columns[example[strata]]).any(axis=1)
        varies[:, term] = (np.bincount(strata, differs) > 0)[:, None]
    return varies
