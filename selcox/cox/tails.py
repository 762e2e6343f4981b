"""The test that holds in the tail, where the likelihood of a contrast is skewed.

Wald's limit lies q standard errors from the estimate, for a quantile q. Here it lies
``q + bend * q**2`` away, with a bend for each side. The bend towards 0 makes the
p-value that of Barndorff-Nielsen's r*. No bend is negative, so the interval holds
Wald's.

The r* has the term for the other coefficients, and is scaled by HC0 if that exceeds the
model-based variance.
"""

from collections.abc import Callable

import numpy as np
from scipy import special, stats

from selcox._util.arrays import Floats
from selcox.cox.fit import CoxFit

# The likelihood is probed this many standard errors to each side.
_PROBE = 2.0
# The data are ample below this bend, which a rare exposure with 100 events has.
_SLIGHT = 1 / 60
# Between these z-values lie the thresholds of multiple tests. There even a slight bend
# counts, if it makes Wald's p-value three times too small.
_FAR_TAIL, _TOO_SMALL = (3.3, 7.0), np.log(3)
# Nearer to 0 than this, the other coefficients need no refit.
_REFIT_BEYOND = 1.5
_MAX_STEPS, _MAX_HALVINGS, _TOLERANCE = 30, 20, 1e-9
# So much of one event's information hides the coefficients that run to infinity.
_RIDGE = 1e-5


def find_bends(
    fit: CoxFit,
    loads: Floats,
    se: Floats,
    df: Floats,
    robust: Callable[[int], float] | None,
    always: bool = False,
) -> Floats:
    """Return the (m, 2) bends below and above; 0 for a contrast with ample data.

    Parameters
    ----------
    fit : CoxFit
    loads : (m, k) array
        Contrasts of the fit's coefficients.
    se, df : (m,) array
        Those of Wald's test.
    robust : callable or None
        Gives a contrast's plain sandwich variance. None trusts the model.
    always : bool
        Whether to bend with ample data too.
    """
    bends, estimates = np.zeros((len(loads), 2)), loads @ fit.params
    likelihood = fit.evaluation.likelihood
    weights = likelihood.weights[likelihood.risk.event_rows]
    for j in np.flatnonzero((se > 0) & (df > 0)).tolist():
        profile = _Profile(fit, loads[j] @ fit.basis.transform)
        variance, z = profile.variance, estimates[j] / se[j]
        if robust:
            variance *= (weights @ weights) / weights.sum()
        steps = _PROBE * np.array([-1.0, 1.0])
        wald = np.sqrt(variance)
        roots = np.array([profile.root(x * wald, variance) for x in steps])
        skews, null = (_PROBE - roots) / roots**2, int(z < 0)
        in_tail = _FAR_TAIL[0] < abs(z) < _FAR_TAIL[1]
        matters = in_tail and skews[null] * abs(z) ** 3 > _TOO_SMALL
        if not (always or matters or skews.max() > _SLIGHT):
            continue
        if robust:  # A sandwich that is smaller than the events allow is so by chance.
            variance = max(variance, robust(j))
        steps[null] *= max(abs(z) / _PROBE, 1.0)
        for side, step in enumerate(steps):
            refit = side == null and abs(z) > _REFIT_BEYOND
            star = profile.corrected_root(step * se[j], variance, refit)
            bends[j, side] = _bend(abs(step), star, df[j])
    return bends


def _bend(distance: float, star: float, df: float) -> float:
    """Return the bend with which that many standard errors have the p-value of r*."""
    quantile = star if np.isinf(df) else stats.t.isf(special.ndtr(-star), df)
    quantile = abs(quantile)  # SciPy gives minus infinity far in the tail of t.
    return float((distance - quantile) / quantile**2) if quantile < distance else 0.0


class _Profile:
    """The likelihood along one contrast, with the other coefficients at their best."""

    def __init__(self, fit: CoxFit, load: Floats) -> None:
        self._fit, self._point = fit, fit.evaluation
        direction = fit.inverse_information @ load
        #: The model-based one.
        self.variance = float(load @ direction)
        self._load, self._column = load, fit.basis.matrix @ (direction / self.variance)

    def root(self, step: float, variance: float) -> float:
        """Return the root of the deviance, with the others moved along a line."""
        moved = self._point.likelihood.at(self._point.predictor + step * self._column)
        return self._root(moved.loglike, variance)

    def _root(self, loglike: float, variance: float) -> float:
        deviance = 2 * (self._point.loglike - loglike) * self.variance / variance
        return float(np.sqrt(np.clip(deviance, 1e-12, 1e12)))

    def corrected_root(self, step: float, variance: float, refit: bool) -> float:
        """Return r* for the contrast's value that lies a step from its estimate."""
        if refit:
            loglike, log_ratio = self._refit(step)
            root = self._root(loglike, variance)
        else:
            root, log_ratio = self.root(step, variance), 0.0
        wald = abs(step) / np.sqrt(variance)
        # The correction is made for a large root, and must not undo a small one.
        return max(root + (np.log(wald / root) + log_ratio) / max(root, 1.0), root / 2)

    def _refit(self, step: float) -> tuple[float, float]:
        """Return the best log-likelihood at that step, and r*'s term for the others.

        That term is half the log ratio of their information's determinants.
        """
        fit, load = self._fit.whole or self._fit, self._load
        if self._fit.whole:
            load = fit.basis.transform[0]
        matrix, likelihood = fit.basis.matrix, self._point.likelihood
        unit = likelihood.event_weights.mean()
        ridge = _RIDGE * unit * np.eye(len(load))

        def of_others(information: Floats) -> tuple[Floats, float]:
            """Return the inverse for moves that keep the contrast, and the log det."""
            inverse = np.linalg.inv(information + ridge)
            pull = inverse @ load
            size = np.linalg.slogdet(information + ridge)[1] + np.log(load @ pull)
            return inverse - np.outer(pull, pull) / (load @ pull), size

        point = likelihood.at(self._point.predictor + step * self._column)
        for _ in range(_MAX_STEPS):
            inverse, size = of_others(point.information(matrix))
            move = inverse @ (score := point.score(matrix))
            if not score @ move > _TOLERANCE * unit:
                break
            change = matrix @ move
            trials = (
                likelihood.at(point.predictor + np.ldexp(change, -halvings))
                for halvings in range(_MAX_HALVINGS)
            )
            better = next((x for x in trials if x.loglike > point.loglike), None)
            if better is None:
                break
            point = better
        at_estimate = of_others(self._point.information(matrix))[1]
        return point.loglike, (at_estimate - size) / 2
