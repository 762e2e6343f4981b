"""What each kind of step regresses on what."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from selcox._util.arrays import Bools, Floats, Ints
from selcox._util.columns import StratumMeans
from selcox._util.matrix import Matrix, Sparse, take_rows
from selcox.cox.fit import find_basis, fit_cox
from selcox.cox.likelihood import Evaluation
from selcox.cox.risksets import RiskSets, build_risk_sets
from selcox.cox.ties import build_likelihood
from selcox.design.design import Design
from selcox.errors import SelcoxError
from selcox.lasso.folds import merge_empty_folds
from selcox.lasso.losses import CoxLoss, LinearLoss, LogisticLoss, Loss
from selcox.lasso.penalty import Groups
from selcox.selection.exposure_sample import (
    exposure_changes,
    exposure_sample,
    exposure_strata,
)
from selcox.selection.steps.scaling import Scaled, Target

_MIN_FOLDS = 3


@dataclass(frozen=True)
class Problem:
    """One lasso, on some of the rows of a `Scaled` design.

    Attributes
    ----------
    target, family : str
        What it predicts, and with which likelihood.
    loss : callable
        Makes the loss from fold labels, or from None.
    matrix : callable
        Makes the (rows, columns) matrix, which may be too large to keep.
    groups : Groups
    first_term : int
        The design's term that is group 0.
    rows : int array
    cases : (rows,) bool array
        The rows that make it informative, such as the events.
    cases_are : str
        What to call those.
    obstacle : str
        Why there is nothing to fit, if so.
    """

    target: str
    family: str
    loss: Callable[[Ints | None], Loss]
    matrix: Callable[[], Matrix]
    groups: Groups
    first_term: int
    rows: Ints
    cases: Bools
    cases_are: str
    obstacle: str = ""

    def adapt_folds(self, folds: Ints) -> Ints | None:
        """Return folds for these rows, or None if too few would hold a case."""
        needed = min(_MIN_FOLDS, max(2, folds.max() + 1))
        folds = folds[:, self.rows]
        merged = merge_empty_folds(folds, self.cases)
        if merged.max(axis=1).min() + 1 < needed:
            return None
        # A logistic loss is defined on a fold without cases; the others are not.
        return folds if self.family == "binomial" else merged


def _sorted_risk_sets(design: Design, scaled: Scaled, event: Bools) -> RiskSets:
    """Return the risk sets, in the rows of `scaled`, of an event of the design's."""
    start, strata, order = design.outcome.start, design.strata, scaled.order
    return build_risk_sets(
        design.outcome.stop[order],
        event[order],
        None if start is None else start[order],
        None if strata is None else strata.codes[order],
    )


def _sorted_offset(scaled: Scaled, offset: Floats | None) -> Floats | None:
    return None if offset is None else offset[scaled.order] - offset.mean()


def cox_problem(
    design: Design,
    scaled: Scaled,
    target: str,
    ended: Bools,
    offset: Floats | None = None,
    first_term: int = 0,
    obstacle: str = "",
) -> Problem:
    """The Cox lasso of one kind of ending on the terms from `first_term` on."""
    groups, columns = _groups_between(scaled, first_term, -1)
    risk = _sorted_risk_sets(design, scaled, ended)
    return Problem(
        target=target,
        family="cox",
        loss=partial(CoxLoss, risk, scaled.weights, _sorted_offset(scaled, offset)),
        matrix=lambda: scaled.matrix[:, columns],
        groups=groups,
        first_term=first_term,
        rows=np.arange(len(scaled.order)),
        cases=risk.event,
        cases_are=target + "s",
        obstacle=obstacle,
    )


def _refit(
    design: Design, scaled: Scaled, columns: Ints, ties: str | None
) -> Evaluation:
    """Fit the event on some columns without a penalty."""
    risk = _sorted_risk_sets(design, scaled, design.outcome.event)
    offset = _sorted_offset(scaled, design.offset)
    likelihood = build_likelihood(risk, scaled.weights, ties)
    basis = find_basis(likelihood, scaled.matrix, columns)
    params = fit_cox(likelihood, basis, offset).params
    predictor = scaled.matrix[:, basis.columns] @ params
    # The paper's risk-set mean is Breslow's, whatever ties the refit used.
    breslow = build_likelihood(risk, scaled.weights, "breslow")
    return breslow.at(predictor if offset is None else predictor + offset)


def schoenfeld_problems(
    design: Design, scaled: Scaled, refitted: Ints, ties: str | None
) -> Iterator[Problem]:
    """Linear lassos of the exposure's Schoenfeld residuals on the covariates'."""
    refit = _refit(design, scaled, refitted, ties)
    first = design.n_exposure_terms
    groups, columns = _groups_between(scaled, first, -1)
    rows = refit.likelihood.risk.event_rows
    cases = np.ones(len(rows), bool)

    def matrix() -> Matrix:
        return refit.schoenfeld_residuals(scaled.matrix[:, columns])

    for target in scaled.targets:
        response = refit.schoenfeld_residuals(target.values[:, None])[:, 0]
        loss = partial(LinearLoss, response, scaled.weights[rows])
        yield Problem(
            target.name, "gaussian", loss, matrix, groups, first, rows, cases, "events"
        )


def baseline_problems(design: Design, scaled: Scaled, family: str) -> Iterator[Problem]:
    """Linear or logistic lassos of the subjects' exposure on their covariates."""
    first = design.n_exposure_terms
    groups, columns = _groups_between(scaled, first, None)
    places = np.argsort(scaled.order)
    targets = np.column_stack([target.values[places] for target in scaled.targets])
    own, shares, targets = exposure_sample(design, targets)
    by_time = np.argsort(places[own])
    rows, shares, targets = places[own[by_time]], shares[by_time], targets[by_time]
    weights, centred = scaled.weights, exposure_changes(design)
    if design.subjects.split:
        weights = weights[rows] * shares / np.mean(weights[rows] * shares)
    if (strata := exposure_strata(design)) is not None:
        strata = strata[scaled.order[rows]]

    def matrix() -> Matrix:
        part = scaled.matrix[:, columns]
        if len(rows) < len(part):
            part = take_rows(part, rows)
        return part if strata is None else centre_within(part, strata, weights)

    for target, values in zip(scaled.targets, targets.T.copy(), strict=True):
        cases, cases_are = np.ones(len(rows), bool), "rows"
        loss: Callable[[Ints | None], Loss]
        if logistic := _is_logistic(target, family, centred or strata is not None):
            exposed = values > 0
            cases = exposed if 2 * exposed.sum() <= len(rows) else ~exposed
            cases_are = f"rows with the rarer value of {target.name}"
            loss = partial(LogisticLoss, exposed.astype(float), weights)
        else:
            if strata is not None:
                values = values - StratumMeans(strata, weights)(values)
            loss = partial(LinearLoss, values, weights)
        name = "binomial" if logistic else "gaussian"
        yield Problem(
            target.name, name, loss, matrix, groups, first, rows, cases, cases_are
        )


def _groups_between(
    scaled: Scaled, begin: int, end: int | None
) -> tuple[Groups, slice]:
    groups = scaled.groups
    bounds = groups.bounds[begin:end]
    part = Groups(bounds - bounds[0], groups.weights[begin:end], groups.l1_share)
    return part, slice(bounds[0], bounds[-1])


def _is_logistic(target: Target, family: str, centred: bool) -> bool:
    if family == "binomial" and not target.binary:
        raise SelcoxError(
            f"exposure_family='binomial' needs two values, but {target.name} has "
            "more. Use 'gaussian' or 'auto'."
        )
    return target.binary and family != "gaussian" and not centred


def centre_within(matrix: Matrix, strata: Ints, weights: Floats) -> Matrix:
    """Take the strata's means out of every column but the last, the intercept."""
    means_of = StratumMeans(strata, weights)
    if not isinstance(matrix, Sparse):
        matrix = matrix.copy(order="F")
        for column in matrix.T[:-1]:
            column -= means_of(column)
        return matrix
    rows = np.arange(len(strata))
    members = sparse.csr_array((np.ones(len(rows)), (rows, strata)))
    means = sparse.csr_array(means_of.averaging) @ matrix.stored
    # The stored ones, which come last, now serve the intercept alone.
    means.data[means.indices == means.shape[1] - 1] = 0.0
    mix = matrix.mix.copy()
    others = slice(mix.indptr[-2])
    mix.data[others][mix.indices[others] == mix.shape[0] - 1] = 0.0
    return Sparse(sparse.csr_array(sparse.vstack([matrix.stored, means])), mix, members)
