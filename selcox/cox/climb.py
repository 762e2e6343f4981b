"""A Cox fit from a good start, with few evaluations of the information.

`fit_cox` serves any data. This fit is several times faster on many rows, and gives up
on aliased columns and infinite coefficients.
"""

import numpy as np
from scipy.linalg import lapack

from selcox._util.arrays import Floats
from selcox.cox.fit import Basis, CoxFit
from selcox.cox.likelihood import Evaluation

_MAX_STEPS, _MAX_HALVINGS = 30, 20
# The steps end at this squared distance from the maximum, in standard units. One of
# Newton's follows, which makes the coefficients exact.
_TOLERANCE = 1e-12
# The other columns must leave this share of a column's information.
_INDEPENDENT = 1e-5


def climb(
    point: Evaluation,
    matrix: Floats,
    offset: Floats | float,
    coefs: Floats,
    information: Floats | None = None,
) -> CoxFit | None:
    """Maximize over (n, k) columns in standard units, by the BFGS method.

    `point` is the likelihood at the start `coefs`, and `information` near that there.
    """
    likelihood = point.likelihood
    unit = likelihood.event_weights.mean()
    tolerance = _TOLERANCE * likelihood.event_weights.sum()
    inverse = None if information is None else _invert(information, unit)
    if (
        inverse is None
        and (inverse := _invert(point.information(matrix), unit)) is None
    ):
        return None
    score = point.score(matrix)
    for _ in range(_MAX_STEPS):
        step = inverse @ score
        if score @ step <= tolerance:
            break
        for _ in range(_MAX_HALVINGS):
            candidate = likelihood.at(matrix @ (coefs + step) + offset)
            if candidate.loglike >= point.loglike - 1e-12 * abs(point.loglike):
                break
            step = step / 2
        else:
            return None
        coefs, point, before = coefs + step, candidate, score
        score = point.score(matrix)
        if (curvature := step @ (before - score)) > 0:
            turn = np.eye(len(step)) - np.outer(step, before - score) / curvature
            inverse = turn @ inverse @ turn.T + np.outer(step, step) / curvature
    if (inverse := _invert(point.information(matrix), unit)) is None:
        return None
    # Towards an infinite coefficient, Newton's step keeps its size.
    step, k = inverse @ score, len(coefs)
    if not score @ step <= 100 * tolerance or (np.abs(step) > 1e-4).any():
        return None
    basis = Basis(np.arange(k), matrix, np.eye(k), np.ones(k))
    return CoxFit(basis, coefs + step, point, inverse, True, np.zeros(k, bool))


def _invert(information: Floats, unit: float) -> Floats | None:
    if not len(information):
        return information
    triangle, failed = lapack.dpotrf(information)
    least = _INDEPENDENT * np.maximum(np.diag(information), unit)
    if failed or not (np.diag(triangle) ** 2 > least).all():
        return None
    root = lapack.dtrtri(triangle)[0]
    return root @ root.T
