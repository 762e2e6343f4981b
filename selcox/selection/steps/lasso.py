"""Run one lasso: find its penalty, fit there, and record the step."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from selcox._util.arrays import Bools, Floats, Ints
from selcox._util.labels import blank
from selcox._util.matrix import Matrix, mix_columns
from selcox._util.notes import Note
from selcox.coxph.model import CoxPH
from selcox.design.design import Design, lower_order
from selcox.lasso.crossval import PATH_TOLERANCE, Trace, settle, trace_path
from selcox.lasso.losses import CoxLoss
from selcox.lasso.newton import Solution, solve_alone
from selcox.lasso.penalty import Groups
from selcox.selection.settings import PenaltyRule
from selcox.selection.step import Step, step_title
from selcox.selection.steps.problems import Problem

_ZERO = 1e-8  # of a standardized coefficient
_NEARLY_IN = 0.95  # groups this close to entering go to statsmodels too


@dataclass(frozen=True)
class Choice:
    """A lasso at its penalty.

    Attributes
    ----------
    step : Step
    terms : frozenset of int
        The covariates in ``step.selected``, as positions in the design.
    coefs : array
        For the columns of the problem's matrix.
    """

    step: Step
    terms: frozenset[int]
    coefs: Floats


class Lasso:
    """A problem whose cross-validation runs once, however many methods use it.

    Parameters
    ----------
    name : str
        The step's name.
    problem : Problem
    design : Design
    by_row : callable
        Takes labels of the scaled design's n rows to the analysed rows.
    folds : (repeats, n) int array
    wanted_folds : int
    early_stop : bool
    tick : callable
        Called at each penalty.
    """

    def __init__(
        self,
        name: str,
        problem: Problem,
        design: Design,
        by_row: Callable[[Ints], Ints],
        folds: Ints,
        wanted_folds: int,
        early_stop: bool,
        tick: Callable[[], None],
    ) -> None:
        self._name, self._problem, self._design = name, problem, design
        self._by_row, self._wanted_folds = by_row, wanted_folds
        self._early_stop, self._tick = early_stop, tick
        self._n = folds.shape[1]
        self._folds = None if problem.obstacle else problem.adapt_folds(folds)
        self._traces: dict[float | None, Trace] = {}
        self._settled: dict[str, Trace] = {}
        self._choices: dict[PenaltyRule, Choice] = {}

    def choose(self, rule: PenaltyRule) -> Choice:
        """Fit at the penalty ``"1se"``, ``"min"`` or a number."""
        if rule not in self._choices:
            self._choices[rule] = self._choose(rule)
        return self._choices[rule]

    def terms_near_min(self) -> frozenset[int]:
        """Return the covariates at the lowest loss, without settling a close call."""
        if self._obstacle(cross_validated=True):
            return frozenset(self._design.kept)
        trace = self._trace_once(None)
        penalty = trace.grid[trace.choose("min")] if len(trace.grid) else np.inf
        return self._covariates(
            self._problem.groups.norms(trace.warm_start(penalty)) > _ZERO
        )

    @cached_property
    def _matrix(self) -> Matrix:
        return self._problem.matrix()

    def _choose(self, rule: PenaltyRule) -> Choice:
        trace = self._trace(rule)
        if isinstance(trace, str):
            return self._skip(trace)
        if isinstance(rule, str):
            return self._fit(trace, trace.grid[trace.choose(rule)], rule)
        return self._fit(trace, rule, "fixed")

    def _trace(self, rule: PenaltyRule) -> Trace | str:
        """Return the path that settles a rule, or why there is none."""
        fixed = None if isinstance(rule, str) else rule
        if obstacle := self._obstacle(cross_validated=fixed is None):
            return obstacle
        trace = self._trace_once(fixed)
        if not len(trace.grid):
            return "no term is related to its target"
        if not isinstance(rule, str):
            return trace
        if rule not in self._settled:
            problem = self._problem
            if len(trace.in_doubt(rule)):
                loss = problem.loss(self._folds)
                trace = settle(
                    trace, rule, loss, self._matrix, problem.groups, self._tick
                )
            self._settled[rule] = trace
        return self._settled[rule]

    def _trace_once(self, fixed: float | None) -> Trace:
        problem = self._problem
        if fixed not in self._traces:
            self._traces[fixed] = trace_path(
                problem.loss(self._folds if fixed is None else None),
                self._matrix,
                problem.groups,
                down_to=fixed or 0.0,
                early_stop=self._early_stop,
                tolerance=PATH_TOLERANCE,
                tick=self._tick,
            )
        return self._traces[fixed]

    def _obstacle(self, cross_validated: bool) -> str:
        problem = self._problem
        if not problem.groups.weights.any():
            return "there are no candidate terms"
        if not problem.obstacle and cross_validated and self._folds is None:
            cases = f"{problem.cases_are} ({problem.cases.sum():,})"
            return f"its {cases} fill too few folds to cross-validate"
        return problem.obstacle

    def _fit(self, trace: Trace, penalty: float, rule: str) -> Choice:
        problem, loss = self._problem, self._problem.loss(None)
        solution = trace.null
        if penalty < trace.grid[0]:
            solution = solve_alone(
                loss, self._matrix, problem.groups, penalty, trace.warm_start(penalty)
            )
        coefs, converged = solution.coefs, solution.converged and trace.converged
        if isinstance(loss, CoxLoss):
            coefs, agreed = _fit_with_statsmodels(
                self._matrix, problem.groups, loss, solution, penalty
            )
            converged &= agreed
        vars(self).pop("_matrix", None)  # makes room for the final fit
        terms = self._covariates(problem.groups.norms(coefs) > _ZERO)
        folds = None if rule == "fixed" else self._folds
        note = None
        if folds is not None and folds.max(axis=1).min() + 1 < self._wanted_folds:
            used, cluster = folds.max(axis=1).min() + 1, self._design.cluster
            reason = f"each fold must hold one of the {problem.cases_are}"
            if cluster is not None and used == len(cluster.labels):
                reason = "there are no more clusters"
            note = self._note("fewer_folds", f"used {used} folds, as {reason}.")
        step = self._record(rule, penalty, terms, trace, folds, converged, note)
        return Choice(step, terms, coefs)

    def _skip(self, reason: str) -> Choice:
        terms = frozenset(self._design.kept)
        note = self._note("step_skipped", f"was skipped and selects nothing: {reason}.")
        step = self._record("skipped", np.nan, terms, None, None, True, note)
        return Choice(step, terms, np.zeros(self._problem.groups.bounds[-1]))

    def _note(self, kind: str, words: str) -> Note:
        target = self._problem.target
        if self._name == "exposure":
            words = f"for {blank(target)} {words}"
        before = step_title(self._name)
        return Note(kind, words, subject=(target,), footnote=False, before=before)

    def _covariates(self, nonzero: Bools) -> frozenset[int]:
        return chosen_terms(
            self._design, self._problem.first_term + nonzero.nonzero()[0]
        )

    def _record(
        self,
        rule: str,
        penalty: float,
        terms: frozenset[int],
        trace: Trace | None,
        folds: Ints | None,
        converged: bool,
        note: Note | None,
    ) -> Step:
        problem, names = self._problem, self._design.terms
        labels = np.full((self._n, 1 if folds is None else len(folds)), -1)
        if folds is not None:
            labels[problem.rows] = folds.T
        labels = self._by_row(labels)
        path, on_path = np.empty((0, 0)), np.empty(0, np.int64)
        curve = np.empty((0, 2))
        if trace is not None:
            path, on_path = path_by_term(
                trace, problem.groups, problem.first_term, len(names)
            )
            curve = np.column_stack([trace.cv_mean, trace.cv_se])
        return Step(
            name=self._name,
            target=problem.target,
            family=problem.family,
            rule=rule,
            penalty=float(penalty),
            selected=tuple(names[term].name for term in sorted(terms)),
            grid=np.empty(0) if trace is None else trace.grid,
            folds=labels[:, 0] if labels.shape[1] == 1 else labels,
            converged=bool(converged),
            _note=note,
            _curve=curve,
            _path=path,
            _path_terms=tuple(names[term].name for term in on_path),
        )


def chosen_terms(design: Design, nonzero: Ints) -> frozenset[int]:
    """Return the covariates among some terms, with their margins and the kept terms."""
    chosen = set(design.kept)
    for term in nonzero.tolist():
        if design.n_exposure_terms <= term < len(design.terms):
            chosen.add(term)
            if len(design.terms[term].factors) > 1:
                chosen.update(lower_order(design, term))
    return frozenset(chosen)


def path_by_term(
    trace: Trace, penalized: Groups, first_term: int, n_terms: int
) -> tuple[Floats, Ints]:
    """Return the path with one column for each term on it, and those terms."""
    member = np.searchsorted(penalized.bounds, trace.columns, side="right") - 1
    groups, first = np.unique(member, return_index=True)
    path = trace.coefs[:, first]
    for position in (penalized.sizes[groups] > 1).nonzero()[0]:
        block = trace.coefs[:, member == groups[position]]
        path[:, position] = np.linalg.norm(block, axis=1)
    terms = groups + first_term
    return path[:, terms < n_terms], terms[terms < n_terms]  # without the intercept


def _fit_with_statsmodels(
    matrix: Matrix, groups: Groups, loss: CoxLoss, warm: Solution, penalty: float
) -> tuple[Floats, bool]:
    """Make the selecting Cox fit with statsmodels' elastic net, on screened groups.

    A group enters as one column, its fitted direction. The unpenalized terms enter
    as an offset, since one with an infinite coefficient would never converge.
    """
    entries = groups.entry_penalties(warm.gradient[None])
    screened = (entries >= min(_NEARLY_IN * penalty, entries.max())) & (entries > 0)
    screened |= (groups.norms(warm.coefs) > 0) & (groups.weights > 0)
    if not screened.any():  # The strata hold all that the candidates could say.
        return warm.coefs, True
    subset, columns = groups.take(screened)
    start = subset.norms(warm.coefs[columns])
    active = np.repeat(start > 0, subset.sizes)
    direction = np.where(active, warm.coefs[columns], -warm.gradient[columns])
    direction /= np.repeat(subset.norms(direction), subset.sizes)
    mix = np.zeros((len(columns), len(start)))
    mix[np.arange(len(columns)), np.repeat(np.arange(len(start)), subset.sizes)] = (
        direction
    )
    exog: Any = mix_columns(matrix[:, columns], mix)

    coefs = warm.coefs.copy()
    coefs[columns] = 0.0
    offset = loss.offset
    if len(free := coefs.nonzero()[0]):
        offset = matrix[:, free] @ coefs[free] + (0 if offset is None else offset)
    model = CoxPH._on_likelihood(loss.likelihood, exog, offset)
    with np.errstate(all="ignore"):  # A saturated likelihood has no curvature.
        result = model.fit_regularized(
            method="elastic_net",
            alpha=penalty * subset.weights,
            L1_wt=groups.l1_share,
            start_params=start,
            cnvrg_tol=1e-6,
            zero_tol=_ZERO,
            check_step=False,  # its fallback line search ignores the penalty
        )
    if not np.isfinite(result.params).all():
        return warm.coefs, False
    coefs[columns] = np.repeat(result.params, subset.sizes) * direction
    return coefs, bool(result.converged)
