"""Draw a donor for each gap, from a model of one variable.

Each draw weights the donors by the Bayesian bootstrap. That draws the model's
parameters and the donors' distribution, which Rubin's variance needs.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.spatial import KDTree
from scipy.special import log_softmax

from selcox._util.arrays import Floats, Ints

_DONORS = 5
# Both ridges are worth less than one subject. They only serve redundant columns, and
# levels that the predictors separate.
_LINEAR_RIDGE, _LOGISTIC_RIDGE = 0.1, 0.25
# Predictions, in standard deviations, that differ by less than this are tied.
_TIED = 1e-9
# A draw needs no exact maximum, and the next starts where this one stops.
_ROUGHLY = {"gtol": 1e-3, "ftol": 1e-14, "maxiter": 100, "maxls": 50}
_CURVATURE = 0.15  # about that of a logistic loss

Random = np.random.Generator


def predict(
    predictors: Floats, donors: Ints, targets: Floats, weights: Floats
) -> Floats:
    """Predict (donors, t) targets for all subjects, by least squares."""
    roots = np.sqrt(weights)
    known = predictors.T.take(donors, axis=1)
    known *= roots
    # scikit-learn's ridge takes longer to check its arguments than to solve this.
    gram = known @ known.T + _LINEAR_RIDGE * np.eye(len(known))
    return predictors @ np.linalg.solve(gram, known @ (targets * roots[:, None]))


def match(
    of_donors: Floats, of_recipients: Floats, weights: Floats, random: Random
) -> Ints:
    """Draw one of the donors with the nearest predictions, or any tied with them."""
    key = of_donors @ np.cos(np.arange(of_donors.shape[1]) / 7)
    order = np.argsort(key)
    opens = np.append(True, np.diff(key[order]) > _TIED)
    tie = np.empty(len(key), np.int64)
    tie[order] = np.cumsum(opens) - 1
    sizes, totals = np.bincount(tie), np.bincount(tie, weights)
    tree = KDTree(of_donors[order[opens]], leafsize=32, balanced_tree=False)
    k = min(_DONORS, len(sizes))
    near = tree.query(of_recipients, k)[1].reshape(-1, k)
    needed = np.cumsum(sizes[near], axis=1) - sizes[near] < _DONORS
    place = _draw_columns(totals[near] * needed, random)
    return _draw_members(tie, weights, near[np.arange(len(near)), place], random)


class Levels:
    """A logistic or multinomial model of a factor, which starts from its last fit."""

    def __init__(self, levels: Ints) -> None:
        self._levels = np.unique(levels, return_inverse=True)[1]
        self._count = self._levels.max() + 1
        # Of two levels, the first is the reference. More have a row each, so that the
        # ridge treats them alike.
        self._rows = 1 if self._count == 2 else self._count
        self._coefs = np.zeros(1)

    def _log_chances(self, coefs: Floats, predictors: Floats) -> Floats:
        scores = np.zeros((self._count, len(predictors)))
        scores[-self._rows :] = coefs @ predictors.T
        return log_softmax(scores, axis=0)

    def chances(
        self, of_donors: Floats, of_recipients: Floats, weights: Floats
    ) -> Floats:
        """Fit the donors, and return the recipients' (r, levels) probabilities."""
        observed = self._levels, np.arange(len(weights))
        shares, ridge = weights / weights.sum(), _LOGISTIC_RIDGE / weights.sum()

        # The steps are taken in orthonormal predictors, where a few suffice.
        scaled = of_donors * np.sqrt(shares * _CURVATURE)[:, None]
        squares, axes = np.linalg.eigh(scaled.T @ scaled)
        turn = axes / np.sqrt(squares.clip(0) + ridge) @ axes.T
        start = np.zeros((self._rows, len(turn))) + self._coefs

        def loss(move: Floats) -> tuple[float, Floats]:
            coefs = start + move.reshape(start.shape) @ turn
            logs = self._log_chances(coefs, of_donors)
            errors = np.exp(logs)
            errors[observed] -= 1
            slope = (errors[-self._rows :] * shares) @ of_donors + ridge * coefs
            value = ridge / 2 * np.sum(coefs**2) - shares @ logs[observed]
            return value, (slope @ turn).ravel()

        still = np.zeros(start.size)
        fit = minimize(loss, still, method="L-BFGS-B", jac=True, options=_ROUGHLY)
        self._coefs = start + fit.x.reshape(start.shape) @ turn
        return np.exp(self._log_chances(self._coefs, of_recipients)).T

    def draw(
        self, of_donors: Floats, of_recipients: Floats, weights: Floats, random: Random
    ) -> Ints:
        """Draw a level for each recipient, and then a donor who has that level."""
        chances = self.chances(of_donors, of_recipients, weights)
        drawn = _draw_columns(chances, random)
        return _draw_members(self._levels, weights, drawn, random)


def random_intercepts(
    residuals: Floats, donors: Ints, groups: Ints, random: Random
) -> Floats:
    """Draw each group's (s, t) departure from its predictions, given its donors'."""
    # Each draw is made by itself, which suits uncorrelated columns only.
    _, lengths, axes = np.linalg.svd(residuals, full_matrices=False)
    axes = axes * np.sign(axes[:, :1] + 1e-8)
    residuals = residuals @ axes[lengths > 1e-6 * lengths[0]].T
    count, own = groups.max() + 1, groups[donors]
    sizes, sums = (
        np.bincount(own, minlength=count)[:, None],
        _sums(residuals, own, count),
    )
    share = np.clip(correlation_within(residuals, own)[0], 0.0, 0.99)
    pull = share / (1 - share + sizes * share)
    noise = np.sqrt(pull * (1 - share) * np.mean(residuals**2, axis=0))
    return (pull * sums + noise * random.normal(size=sums.shape))[groups]


def correlation_within(residuals: Floats, groups: Ints) -> tuple[Floats, int]:
    """Return each column's correlation between members of a group, and their pairs."""
    sizes, squares = np.bincount(groups), np.sum(residuals**2, axis=0)
    pairs = int(sizes @ (sizes - 1)) // 2
    products = (np.sum(_sums(residuals, groups, len(sizes)) ** 2, axis=0) - squares) / 2
    return products / max(pairs, 1) / (squares / len(groups) + 1e-12), pairs


def _sums(values: Floats, groups: Ints, count: int) -> Floats:
    sums = [np.bincount(groups, column, count) for column in values.T]
    return np.array(sums, float).reshape(-1, count).T


def _draw_columns(chances: Floats, random: Random) -> Ints:
    """Draw a column for each row, in proportion to its entries."""
    running = np.cumsum(chances, axis=1)
    return np.sum(running < random.random((len(running), 1)) * running[:, -1:], axis=1)


def _draw_members(groups: Ints, weights: Floats, wanted: Ints, random: Random) -> Ints:
    """Draw a member of each wanted group, in proportion to the weights."""
    sizes = np.bincount(groups)
    # The sort of small integers is several times faster.
    order = np.argsort(groups.astype(np.min_scalar_type(len(sizes))), kind="stable")
    running, ends = np.append(0.0, np.cumsum(weights[order])), np.cumsum(sizes)
    begin, end = (ends - sizes)[wanted], ends[wanted]
    points = running[begin] + random.random(len(wanted)) * (
        running[end] - running[begin]
    )
    return order[np.clip(np.searchsorted(running, points) - 1, begin, end - 1)]
