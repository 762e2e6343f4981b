"""One penalized fit by proximal Newton steps with its own Hessian and a line search.

This is the safe solver. The path falls back on it, and uses it where full precision
is needed.
"""

from dataclasses import dataclass

import numpy as np

from selcox._util.arrays import Floats
from selcox._util.matrix import Matrix
from selcox.lasso.losses import Loss
from selcox.lasso.penalty import Groups
from selcox.lasso.quadratic import QuadraticModel

_EXACT_TOLERANCE = 1e-7  # in standard errors
_MAX_STEPS = 100
_MAX_HALVINGS = 30
_ROUNDING = 1e-13  # of the objective, relative


@dataclass(frozen=True)
class Solution:
    """One fit at one penalty.

    Attributes
    ----------
    coefs, gradient : (p,) arrays
        The gradient is that of the loss alone.
    converged : bool
    """

    coefs: Floats
    gradient: Floats
    converged: bool


def solve_alone(
    loss: Loss,
    matrix: Matrix,
    groups: Groups,
    penalty: float | None,
    coefs: Floats,
    tolerance: float = _EXACT_TOLERANCE,
) -> Solution:
    """Solve on all rows from a warm start; no penalty means the null model."""
    coefs = coefs.copy()
    working = (groups.weights == 0) | (groups.norms(coefs) > 0)
    converged = True
    while True:
        subset, columns = groups.take(working)
        part = matrix[:, columns]
        if len(columns):
            coefs[columns], converged = _newton(
                loss,
                part,
                subset,
                penalty or 0.0,
                coefs[columns],
                tolerance**2 * loss.noise,
            )
        gradient = loss.slopes(part @ coefs[columns]) @ matrix
        if penalty is None:
            return Solution(coefs, gradient, converged)
        missed = ~working & (groups.entry_penalties(gradient[None]) > penalty)
        if not missed.any():
            return Solution(coefs, gradient, converged)
        working |= missed


def _newton(
    loss: Loss,
    matrix: Matrix,
    groups: Groups,
    penalty: float,
    coefs: Floats,
    tolerance: float,
) -> tuple[Floats, bool]:
    """Minimize over the columns of an (n, w) matrix from `coefs`.

    Stops after a step whose squared length in the Hessian's metric is within
    `tolerance`. Returns the coefficients and whether that happened.
    """
    predictor = matrix @ coefs
    objective = loss.value(predictor) + penalty * groups.cost(coefs)
    for _ in range(_MAX_STEPS):
        gradient = loss.slopes(predictor) @ matrix
        model = QuadraticModel(loss.hessian(matrix, predictor)[None], groups)
        step = _minimum(model, groups, penalty, coefs, gradient, tolerance) - coefs
        if step @ model.hessians[0] @ step <= tolerance:
            return coefs + step, True
        for _ in range(_MAX_HALVINGS):
            predictor = matrix @ (coefs + step)
            trial = loss.value(predictor) + penalty * groups.cost(coefs + step)
            if trial <= objective + _ROUNDING * (1 + abs(objective)):
                break
            step /= 2
        else:
            break
        coefs, objective = coefs + step, trial
    return coefs, False


def _minimum(
    model: QuadraticModel,
    groups: Groups,
    penalty: float,
    origin: Floats,
    gradient: Floats,
    tolerance: float,
) -> Floats:
    """Alternate descent, which finds the support, with linear solves on it."""
    coefs, hessian = origin.copy(), model.hessians[0]
    for _ in range(20):
        slope = gradient + hessian @ (coefs - origin)
        step = model.descend(coefs[None], slope[None], penalty, 0.01 * tolerance)
        if step[0] <= tolerance:
            break
        coefs = _step_on_support(hessian, groups, penalty, coefs, slope)
    return coefs


def _step_on_support(
    hessian: Floats, groups: Groups, penalty: float, coefs: Floats, slope: Floats
) -> Floats:
    """Take a Newton step in the non-zero groups, where the penalty is smooth."""
    active, columns = groups.take(groups.norms(coefs) > 0)
    current = coefs[columns]
    norms = np.repeat(active.norms(current), active.sizes)
    weights = penalty * np.repeat(active.weights, active.sizes)
    l1, l2 = weights * groups.l1_share, weights * (1 - groups.l1_share)
    direction = current / norms
    member = np.repeat(np.arange(len(active.sizes)), active.sizes)
    across = np.eye(len(columns)) - np.outer(direction, direction) * (
        member == member[:, None]
    )
    block = hessian[np.ix_(columns, columns)]
    system = block + np.diag(l2) + (l1 / norms)[:, None] * across
    try:
        step = -np.linalg.solve(system, slope[columns] + l1 * direction + l2 * current)
    except np.linalg.LinAlgError:
        return coefs
    # Go no further than where the first penalized group passes through zero.
    inward = -np.bincount(member, step * direction / norms) * (active.weights > 0)
    step /= max(inward.max(initial=0.0), 1.0)
    rise = slope[columns] @ step + step @ block @ step / 2
    if not rise + penalty * (active.cost(current + step) - active.cost(current)) < 0:
        return coefs
    coefs = coefs.copy()
    coefs[columns] += step
    return coefs
