"""Estimates and joint tests of contrasts, each judged by what it rests on."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, stats

from selcox._util.arrays import Bools, Floats
from selcox.coxph.fitted import Fit
from selcox.coxph.wald import contrast_df, joint_p, log_p_value, wald_statistic


class Estimates(NamedTuple):
    """Of m contrasts; NaN for those that cannot be estimated.

    The degrees of freedom are infinite for the normal distribution.
    """

    estimate: Floats
    se: Floats
    df: Floats
    bend_below: Floats
    bend_above: Floats

    @property
    def bends(self) -> Floats:
        """The (m, 2) of `find_bends`."""
        return np.column_stack([self.bend_below, self.bend_above])

    def p(self, values: Floats | float = 0.0) -> Floats:
        """Return the p-values for those true values."""
        z = (self.estimate - values) / np.where(self.se > 0, self.se, np.nan)
        return np.exp(log_p_value(z, self.df, self.bends))


class JointTest(NamedTuple):
    """Wald's statistic, its rank, the denominator's degrees of freedom, and p."""

    chisq: float = np.nan
    rank: int = 0
    df: float = np.nan
    p: float = np.nan


def estimable(fit: Fit, weights: Floats) -> Bools:
    """Tell which of (m, k) contrasts the data determine. A row with NaN is none."""
    written = ~np.isnan(weights).any(axis=1)
    weights = np.nan_to_num(weights)
    if fit.estimability is not None:
        return written & fit.estimability.holds(fit.in_free(weights))
    # A penalty may have set a coefficient to 0.
    blind = fit.unknown | (np.diag(fit.cov) == 0)
    return written & (np.count_nonzero(weights[:, blind], axis=1) == 0)


def estimable_part(fit: Fit, constraints: Floats) -> Floats:
    """Return the (r, q) combinations of q constraints that the data determine."""
    if estimable(fit, constraints).all():
        return np.eye(len(constraints))
    if fit.estimability is None:
        return np.zeros((0, len(constraints)))
    return fit.estimability.part(fit.in_free(constraints))


def estimate_contrasts(fit: Fit, weights: Floats) -> Estimates:
    """Estimate (m, k) contrasts."""
    known = estimable(fit, weights)
    weights = np.where(known[:, None], weights, 0.0)
    variance = np.abs(np.sum(weights @ fit.cov * weights, axis=1))
    df = contrast_df(weights, fit.df)
    # A single coefficient was judged when it was fitted.
    mixed = np.flatnonzero(np.count_nonzero(weights, axis=1) > 1)
    bends = (weights > 0) @ fit.bends + (weights < 0) @ fit.bends[:, ::-1]
    bends[mixed] = 0.0
    if fit.judges_contrasts and len(mixed):
        free = fit.in_free(weights[mixed])
        support = fit.sandwich.support(free)
        variance[mixed], df[mixed] = (
            fit.sandwich.variances(free, support),
            support.usable_df,
        )
        if fit.errors.bends is not None:
            bends[mixed] = fit.sandwich.bends(free, np.sqrt(variance[mixed]), df[mixed])
    numbers = weights @ fit.params, np.sqrt(variance), df, *bends.T
    return Estimates(*(np.where(known, values, np.nan) for values in numbers))


def corrections(fit: Fit, weights: Floats) -> tuple[list[str], Floats]:
    """Return the covariance type and the df of numbers that hang on contrasts."""
    if not fit.judges_contrasts or fit.design.n_exposure_columns == 1:
        df = fit.df[weights.any(axis=0)].min(initial=fit.df[0])
        return [fit.cov_type] * len(weights), np.full(len(weights), df)
    support = fit.sandwich.support(fit.in_free(weights))
    return support.cov_types, support.usable_df


def joint_covariance(fit: Fit, constraints: Floats) -> tuple[Floats, float]:
    """Return the covariance of estimable constraints, and df that serve them all."""
    if not fit.judges_contrasts or len(constraints) == 1:
        _, se, df, *_ = estimate_contrasts(fit, constraints)
        cov = constraints @ fit.cov @ constraints.T if len(se) > 1 else se[None] ** 2
        return cov, float(df.min())
    free = fit.in_free(constraints)
    support = fit.sandwich.support(fit.sandwich.axes(free) @ free)
    cov = free @ fit.sandwich.cov(support.strongest) @ free.T
    return cov, float(1 / np.mean(1 / support.df)) if support.few.any() else np.inf


def bent_p(walds: float, one: Estimates, value: Floats | float) -> float:
    """Return the p-value of a joint test of one contrast, which is that contrast's."""
    return float(one.p(value)[0]) if (one.bends > 0).any() else walds


def joint_test(
    fit: Fit, constraints: Floats, values: Floats | float = 0.0
) -> JointTest:
    """Test that estimable ``constraints @ params`` equal the values.

    With few units the test is Hotelling's. If some directions rest on fewer units than
    others, as the tail of a spline does, each is first referred to its own t
    distribution, so that it neither fakes a finding nor hides the others'.
    """
    if not len(constraints):
        return JointTest()
    excess = constraints @ fit.params - values
    if not fit.judges_contrasts or len(constraints) == 1:
        cov, df = joint_covariance(fit, constraints)
        chisq, rank = wald_statistic(excess, cov)
        p = joint_p(chisq, rank, df, fit.given_df is None)
        if len(constraints) == 1:
            p = bent_p(p, estimate_contrasts(fit, constraints), values)
        return JointTest(chisq, rank, df, p)
    axes = fit.sandwich.axes(fit.in_free(constraints))
    free = axes @ fit.in_free(constraints)
    support, excess = fit.sandwich.support(free), axes @ excess
    cov = free @ fit.sandwich.cov(support.strongest) @ free.T
    # Added, since their covariance can be singular without any small variance.
    cov += np.diag(fit.sandwich.least_variances(free, support))
    chisq, rank = wald_statistic(excess, cov)
    if not support.few.any():
        return JointTest(chisq, rank, np.inf, joint_p(chisq, rank, np.inf))
    own = np.maximum(support.count - 1, 1.0)
    df = float(own.max() if rank == len(excess) else own.min())
    if rank == len(excess):
        order = np.argsort(-own, kind="stable")
        root = np.linalg.cholesky(cov[np.ix_(order, order)])
        steps = np.abs(linalg.solve_triangular(root, excess[order], lower=True))
        alike = stats.t.isf(stats.t.sf(steps, own[order]), df)
        chisq = float(np.sum(np.minimum(steps, np.abs(alike)) ** 2))
    return JointTest(chisq, rank, df, joint_p(chisq, rank, df, few_units=True))
