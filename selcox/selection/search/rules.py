"""Rules such as "two of these four limits", and the steps from one rule to the next.

One limit, "all of these" and "any of these" are special cases.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from selcox._util.arrays import Bools, Floats, Ints
from selcox._util.jit import kernel
from selcox.design.forms import Feature, Form, rule_of

_MOST_LIMITS = 4
# A feature with more distinct values is first tried at so many quantiles.
_CUTS = 200
# Neighbouring cuts give nearly the same rule, so all count as at most so many tries.
# Beyond so many rows, the tries grow with the root of their number.
_TRIES, _ROWS = 6, 400
# Among fewer features, a search tries more of the cuts.
_LEAST_FEATURES = 20
# A search tries few of the further limits that a rule could have, so those cost less.
_FURTHER = 0.7


class Limit(NamedTuple):
    """A condition: a feature lies above a cut, or else at or below it."""

    feature: int
    cut: int
    above: bool

    @property
    def opposite(self) -> "Limit":
        return self._replace(above=not self.above)


class Rule(NamedTuple):
    """A condition: at least `needed` of the limits hold."""

    limits: tuple[Limit, ...]
    needed: int

    @classmethod
    def of(cls, needed: int, *limits: Limit) -> "Rule":
        return cls(tuple(sorted(limits)), needed)

    @property
    def opposite(self) -> "Rule":
        """The rule that holds for all other rows, and so gives the same model."""
        needed = len(self.limits) + 1 - self.needed
        return Rule.of(needed, *(limit.opposite for limit in self.limits))

    @property
    def is_readable(self) -> bool:
        """Whether a feature has one limit at most, or two that bound a range."""
        sides = {(limit.feature, limit.above) for limit in self.limits}
        if self.needed in (1, len(self.limits)):
            return len(sides) == len(self.limits)
        return len({feature for feature, _ in sides}) == len(self.limits)


def cuts_of(feature: Feature, rows: Ints) -> Ints:
    """Return the ranks above which a feature may be cut; its sign does not matter."""
    counts = np.bincount(feature.ranks[rows])
    if len(ranks := np.flatnonzero(counts)) <= _CUTS:
        return ranks[:-1]
    below = np.cumsum(counts[ranks])[:-1] * _CUTS
    wanted = np.arange(1, _CUTS) * len(rows)
    after = np.searchsorted(below, wanted).clip(1, len(below) - 1)
    lead = (wanted - below[after - 1]) - (below[after] - wanted)
    taken = np.zeros(len(ranks), bool)
    taken[after[lead >= 0]] = taken[after[lead <= 0] - 1] = True
    return ranks[taken]


def _middle(values: Ints) -> int:
    return int(np.abs(2 * np.cumsum(np.bincount(values)) - len(values)).argmin())


@cache
def counting(limits: int) -> tuple[list[tuple[tuple[int, ...], int]], Floats]:
    """List the rules of three or four among so many limits, as positions and a count.

    Also return whether each holds, by the binary number of the limits that a row meets.
    """
    met = np.arange(2**limits) >> np.arange(limits)[:, None] & 1
    rules = [
        (some, needed)
        for size in range(3, _MOST_LIMITS + 1)
        for some in combinations(range(limits), size)
        for needed in range(1, size + 1)
    ]
    table = [met[list(some)].sum(axis=0) >= needed for some, needed in rules]
    return rules, np.array(table, float).reshape(len(rules), 2**limits)


class Rules:
    """The rules that can be made of f features, on m rows.

    Parameters
    ----------
    features : list of Feature
    cuts : list of int array
        Those of `cuts_of`.
    ranks, bins : (f, m) int arrays
        Each row's rank, and how many of the feature's cuts it lies above.
    weights : (m,) array
    """

    def __init__(
        self,
        features: list[Feature],
        cuts: list[Ints],
        ranks: Ints,
        bins: Ints,
        weights: Floats,
    ) -> None:
        self.features, self.cuts = features, cuts
        self.ranks, self.bins, self.weights = ranks, bins, weights
        self._counts = np.array([len(own) for own in cuts])
        # The cuts that part the rows most evenly, among the ranks and among the bins.
        self._middles = [np.array(list(map(_middle, x))) for x in (ranks, bins)]
        most = _TRIES * np.sqrt(max(len(weights) / _ROWS, 1.0))
        tries = max(len(cuts), _LEAST_FEATURES) * self._counts.clip(1, most)
        self._costs = 2 * np.log(tries)

    def cost(self, rule: Rule) -> float:
        """Return about the chi-squared that the best such rule reaches by chance."""
        costs = [self._costs[limit.feature] for limit in rule.limits]
        return float(_FURTHER * sum(costs) + (1 - _FURTHER) * max(costs))

    def holds(self, rule: Rule) -> Bools:
        """Mark the rows that meet a rule."""
        return self._count(rule.limits) >= rule.needed

    def _count(self, limits: Sequence[Limit]) -> Ints:
        count = np.zeros(len(self.weights), np.int8)
        for feature, cut, above in limits:
            count += self.ranks[feature] > cut if above else self.ranks[feature] <= cut
        return count  # type: ignore[return-value]

    def splits(
        self, sums: Floats, among: Bools, count: int, least: float = 0.0
    ) -> list[Limit]:
        """Return the best split of some rows, for so many of the best features.

        `sums` holds the (m, k) responses times the weights. Each side has at least the
        share `least` of the weight.
        """
        rows = np.flatnonzero(among)
        gains, at = _best_cuts(
            self.bins, self._counts, self._middles[1], rows, sums, self.weights, least
        )
        order = np.argsort(-np.round(gains / (gains.max() or 1), 9), kind="stable")
        best = (j for j in order[:count].tolist() if gains[j] > 0)
        return [Limit(j, int(self.cuts[j][at[j]]), True) for j in best]

    def best_gain(self, sums: Floats) -> float:
        """Return the most that one limit takes off the responses' sums of squares."""
        parts = self.bins, self._counts, self._middles[1], np.arange(len(sums)), sums
        return float(_best_cuts(*parts, self.weights, 0.0)[0].max())

    def _placed(self, limit: Limit, sums: Floats, among: Bools) -> Limit:
        """Move a limit to the best of all ranks, as a few misplaced rows confound."""
        ranks, rows = self.ranks[limit.feature][None], np.flatnonzero(among)
        counts = ranks.max(axis=1).astype(np.int64)
        middle = self._middles[0][limit.feature][None]
        gains, at = _best_cuts(ranks, counts, middle, rows, sums, self.weights, 0.0)
        return limit._replace(cut=int(at[0])) if gains[0] else limit

    def neighbours(self, rule: Rule, sums: Floats) -> Iterator[Rule]:
        """Yield the most promising rules with one limit moved, dropped or added."""
        limits, needed = rule
        for j, old in enumerate(limits):
            others = limits[:j] + limits[j + 1 :]
            # A limit matters only in the rows whose other limits leave the rule open.
            open_ = self._count(others) == needed - 1
            for new in *self.splits(sums, open_, 1), self._placed(old, sums, open_):
                yield Rule.of(needed, *others, new)
                yield Rule.of(needed, *others, new.opposite)
            for fewer in needed - 1, needed:
                if 0 < fewer <= len(others):
                    yield Rule(others, fewer)
        if len(limits) < _MOST_LIMITS:
            count = self._count(limits)
            for more in needed, needed + 1:
                for new in self.splits(sums, count == more - 1, 2):
                    yield Rule.of(more, *limits, new)
                    yield Rule.of(more, *limits, new.opposite)

    def as_form(self, rule: Rule) -> Form:
        """Name a rule or its opposite, whichever is easier to read."""
        if len(rule.limits) == 1:
            plain = rule.limits[0].above
        elif rule.needed in (1, len(rule.limits)):
            plain = rule.needed > 1
        else:
            plain = bool(np.average(self.holds(rule), weights=self.weights) <= 0.5)
        limits, needed = rule if plain else rule.opposite
        return rule_of(
            [self.features[j].cut(cut, above) for j, cut, above in limits],
            needed,
        )


@kernel
def _best_cuts(
    bins: Ints,
    counts: Ints,
    middles: Ints,
    rows: Ints,
    sums: Floats,
    weights: Floats,
    least: float,
) -> tuple[Floats, Ints]:
    """Find the cut of each feature that parts the mean responses most, as trees do."""
    k = sums.shape[1]
    gains, cuts = np.zeros(len(counts)), np.zeros(len(counts), np.int64)
    table = np.empty((k + 1, counts.max() + 2))
    for j in range(len(counts)):
        own, last = bins[j], counts[j]
        table[:, : last + 1] = 0.0
        for i in rows:
            at = np.uint64(own[np.uint64(i)])
            table[k, at] += weights[np.uint64(i)]
            for c in range(k):
                table[c, at] += sums[np.uint64(i), c]
        for c in range(k + 1):
            for b in range(last):
                table[c, b + 1] += table[c, b]
        total, first, end = table[k, last], 0, 0
        for b in range(last):
            left = table[k, b]
            if min(left, total - left) <= max(least - 1e-9, 1e-9) * total:
                continue
            gain = 0.0
            for c in range(k):
                gain += (table[c, b] - table[c, last] * left / total) ** 2
            gain *= total / (left * (total - left))
            if gain > gains[j] * (1 + 1e-9):
                gains[j], first, end = gain, b, b
            elif left == table[k, first]:
                end = b
        # Of cuts that part these rows alike, the most even one suits either sign.
        cuts[j] = min(max(middles[j], first), end)
    return gains, cuts
