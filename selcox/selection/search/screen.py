"""Tell cheaply whether an exposure of a scan needs a search of its own.

A scan has already found the forms that predict the event. A form that it missed has a
z-value of about 5 at most. If that form explains a share r² of the exposure, it moves
the estimate by under 5 r standard errors. The screen looks for such a share in every
product of two features' ranks, and in every single limit.
"""

import numpy as np

from selcox._util.arrays import Floats
from selcox.selection.search.rules import Rules
from selcox.selection.search.stepwise import FIRST_MARGIN, NOTABLE, Base, Target

# In fewer subjects the screen could miss a share that matters. It then clears only an
# exposure that the lines and curves do not predict either.
_SUBJECTS = 20_000
#: The screen needs no more subjects than these, of whom some may lack the exposure.
MOST_SCREENED = 25_000


class Screen:
    """The tests for the exposures of the subjects of a `target`."""

    def __init__(self, target: Target, base: Base, rules: Rules) -> None:
        self._target, self._rules = target, rules
        self._roots = np.sqrt(target.weights)
        self._basis = np.asfortranarray(base.basis, np.float32)
        shares, ranks = target.weights / target.weights.sum(), []
        for bins in rules.bins:
            below = np.cumsum(sizes := np.bincount(bins, shares))
            ranks.append((below - sizes / 2 - 0.5)[bins])
        self._ranks, self._pairs = np.array(ranks, np.float32), base.pairs
        squares = np.array(ranks) ** 2 * self._roots
        self._sizes = np.maximum((squares @ squares.T)[base.pairs], 1e-300)
        self._chance = 2 * np.log(len(self._sizes) + 10 * len(ranks)) + FIRST_MARGIN

    def clears(self, exposure: Floats) -> bool:
        """Tell whether no product or rule can matter. The rows may have gaps."""
        known = ~np.isnan(exposure := exposure[self._target.rows])
        if not (known.any() and np.ptp(exposure[known])):
            return False
        values = np.where(known, exposure - exposure[known].mean(), 0.0)
        response = self._target.prepare(values[:, None])[:, 0]
        response /= max(float(np.linalg.norm(response)), 1e-300)
        slopes = response.astype(np.float32) @ self._basis
        n, df = len(response), max(len(slopes), 1)
        related = n * float(slopes @ slopes) > df + NOTABLE * np.sqrt(2 * df)
        if related and known.sum() < _SUBJECTS:
            return False
        left = response - self._basis @ slopes
        sums = left * self._roots * np.sqrt((n - df) / max(float(left @ left), 1e-12))
        products = (self._ranks * sums.astype(np.float32)) @ self._ranks.T
        chisq = np.max(products[self._pairs] ** 2 / self._sizes, initial=0.0)
        chisq = max(chisq, self._rules.best_gain(sums[:, None]))
        return bool(chisq <= self._chance)
