"""A regression that grows by one product or rule at a time."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np
from scipy import sparse

from selcox._util.arrays import Bools, Floats, Ints
from selcox._util.columns import StratumMeans, beyond, orthonormal, orthonormalizing
from selcox.cox.blocks import FEW_CELLS, cut
from selcox.design.forms import Feature, Form, product_of
from selcox.selection.search.rules import Limit, Rule, Rules, counting

# Each step starts from so many of the leading limits, and pursues its best starts.
_ROOTS, _SHORTLIST = 12, 4
# All rules that count so many of the leading limits are tried.
_COUNTED = 9
# A score takes so many limits, and the pairs of so many. In fewer rows than these it
# takes fewer, as they would fit the exposure by chance.
_LIMITS, _PAIRED, _ROWS_FOR_ALL = 24, 16, 400
# A rule holds for at least so many rows, and fails for as many.
_LEAST_ROWS = 10
# A leading limit holds for at least this share of the rows, and fails for as many.
_LEAST_SHARE = 0.05
# A term's chi-squared must exceed that of chance by so much. A chance term would fit
# the event, and so make the interval too short.
_MARGIN = 3.0
#: The first term needs more, so that nothing is found where straight lines suffice.
FIRST_MARGIN = 9.0
#: With this z-value of `Search.relation`, a response goes with the covariates.
NOTABLE = 1.5
# A rule that is this far from being worth its cost is not improved further.
_HOPELESS = -8.0

#: Reports progress, and raises an error if the work is to stop.
Tick = Callable[[], None]


def idle() -> None:
    """Report to nobody."""


@dataclass(frozen=True)
class Target:
    """A weighted least-squares problem on m of a design's rows.

    Attributes
    ----------
    rows : (m,) int array
    weights : (m,) array
    sampling : (m,) array
        The part of the weights that does not make a response more precise.
    responses : tuple of (m, k) arrays
        The exposure, or an event's residuals, or first the one and then the others.
    strata : (m,) int array
    """

    rows: Ints
    weights: Floats
    sampling: Floats
    responses: tuple[Floats, ...]
    strata: Ints

    @cached_property
    def _means(self) -> StratumMeans:
        return StratumMeans(self.strata, self.weights)

    def prepare(self, columns: Floats) -> Floats:
        """Centre (m, j) values within the strata, and weight them for plain sums."""
        centred = columns - self._means(columns)
        centred *= np.sqrt(self.weights)[:, None]
        return centred

    def standard_responses(self) -> list[Floats]:
        """Return each response, prepared and orthonormal."""
        return [orthonormal(self.prepare(response)) for response in self.responses]


def evidence(chisq: Floats, df: Floats | int) -> Floats:
    """Return about the chi-squared on one df that has the same p-value."""
    return np.maximum(np.sqrt(chisq) - np.sqrt(df) + 1, 0) ** 2


class Product(NamedTuple):
    """The product of two features."""

    first: int
    second: int


class Base:
    """What a search needs of the covariates, whatever the target's response.

    Parameters
    ----------
    target : Target
    columns : (m, q) array
        The lines and curves that products and rules must improve on.
    curved : (q,) bool array
        The curves to test; see `Search.relation`.
    features : list of Feature
    rows : (m,) int array
        The features' rows that the target's rows stand for.
    modifiers : collection of str
        They get no products here, as all of those are offered later.
    """

    def __init__(
        self,
        target: Target,
        columns: Floats,
        curved: Bools,
        features: list[Feature],
        rows: Ints,
        modifiers: Collection[str],
    ) -> None:
        columns, self.features = target.prepare(columns), features
        straight = orthonormal(columns[:, ~curved])
        bends = beyond(columns[:, curved], straight)
        least = 1e-9 * target.weights.sum()
        self.basis = np.hstack(
            [straight, bends @ orthonormalizing(bends.T @ bends, least)]
        )
        self.straight = straight.shape[1]
        values = np.array([feature.values[rows] for feature in features]).T
        shares = target.weights / target.weights.sum()
        self.centred = values - shares @ values
        self.centred /= np.maximum(np.abs(self.centred).max(axis=0), 1e-300)
        squares = np.sqrt(target.weights)[:, None] * self.centred**2
        variances = squares.T @ squares
        squares **= 2
        # A product that rests on a few rows, as of two rare codes, only fits those.
        broad = variances**2 > _LEAST_ROWS / 2 * (squares.T @ squares)
        terms = np.array([feature.term.columns.start for feature in features])
        free = np.array([feature.term.name not in modifiers for feature in features])
        self.pairs = np.nonzero(
            np.triu((terms[:, None] != terms) & broad & free & free[:, None])
        )
        self.variances = variances[self.pairs]


class Search:
    """The regression of a target on a base, and on what was found so far."""

    def __init__(self, target: Target, base: Base, rules: Rules) -> None:
        self.target, self.base, self.rules = target, base, rules
        self.roots = np.sqrt(target.weights)[:, None]
        self.parts = target.standard_responses()
        self.response = np.hstack(self.parts)
        self.freedom = len(target.rows) - np.count_nonzero(np.bincount(target.strata))
        self.everyone = np.ones(len(target.rows), bool)
        self._limits = self._leading_limits()
        self.leading = list(islice(self._limits, _ROOTS))
        self._given([])

    def _leading_limits(self) -> Iterator[Limit]:
        """Yield the limits that explain most of the responses, each beyond the earlier.

        The base takes no part: once its lines are fitted, a limit hardly shows. The
        responses are not made orthogonal. That would favour limits that fit them with
        opposite signs by chance, and adjusting for those would add to the confounding.
        """
        rules, left, basis = self.rules, self.response, self.response[:, :0]
        least = max(_LEAST_ROWS / len(left), _LEAST_SHARE)
        while splits := rules.splits(left * self.roots, self.everyone, 1, least):
            new = beyond(self._columns([Rule.of(1, splits[0])]), basis)
            if np.sum((left.T @ new) ** 2) <= 1e-12 * np.sum(new**2) + 1e-20:
                return
            basis = np.column_stack([basis, new / np.linalg.norm(new)])
            left = beyond(left, basis[:, -1:])
            yield splits[0]

    def relation(self, response: Floats, curves: bool = False) -> float:
        """Return the z-value of the test that a response needs none of the base.

        With `curves`, test the base's curves alone, beyond its lines.
        """
        given, tested = np.hsplit(
            self.base.basis, [self.base.straight if curves else 0]
        )
        left = beyond(response, given)
        left = left @ orthonormalizing(left.T @ left)
        if not (df := tested.shape[1] * left.shape[1]):
            return 0.0
        chisq = np.sum((tested.T @ left) ** 2) * (self.freedom - given.shape[1])
        return float((chisq - df) / np.sqrt(2 * df))

    def limits(self) -> list[Form]:
        """Return the leading limits, and the pairs of the first ones."""
        share = min(self.freedom / _ROWS_FOR_ALL, 1.0)
        limits = [*self.leading, *islice(self._limits, _LIMITS - len(self.leading))]
        first = limits[: round(_PAIRED * share)]
        limits = limits[: max(round(_LIMITS * share**2), len(first))]
        alone = {
            limit: self.rules.as_form(Rule.of(1, limit))
            for limit in limits
            if len(self.rules.cuts[limit.feature]) > 1  # or it is the line itself
        }
        return [*alone.values()] + [
            replace(
                self.rules.as_form(Rule.of(2, one, other)),
                needs=tuple(alone[x].name for x in (one, other) if x in alone),
            )
            for one, other in combinations(first, 2)
            if one.feature != other.feature
        ]

    def run(self, most: int, tick: Tick) -> list[Form]:
        """Find so many terms at most, whose evidence exceeds that of chance."""
        found: list[Product | Rule] = []
        while len(found) < most and self.residuals.size:
            tick()
            starts = self._ranked(self._starts())[:_SHORTLIST]
            ends = [self._improved(term, merit) for term, merit in starts]
            best = self._ranked(term for term, _ in ends)
            if not best or best[0][1] <= (_MARGIN if found else FIRST_MARGIN):
                break
            found.append(best[0][0])
            self._given(found)
        # An early term may have stood in for later ones, so each is judged again.
        for term in found[:-1]:
            tick()
            found.remove(term)
            self._given(found)
            for better, merit in [self._improved(*x) for x in self._ranked([term])]:
                found += [better] if merit > _MARGIN else []
        return list(map(self._as_form, found))

    def _given(self, found: Sequence[Product | Rule]) -> None:
        """Take the residuals of the regression on the base and these terms."""
        self.basis = self.base.basis
        if found:
            new = orthonormal(beyond(self._columns(found), self.basis))
            self.basis = np.column_stack([self.basis, new])
        left = beyond(self.response, self.basis)
        self.residuals = left @ orthonormalizing(left.T @ left)
        squares, sampling = np.sum(self.residuals**2, axis=1), self.target.sampling
        self.variances = np.array([squares, sampling * squares.sum() / sampling.sum()])
        freedom = max(self.freedom - self.basis.shape[1], 1)
        self.variances *= len(squares) / freedom / max(self.residuals.shape[1], 1)
        self._merits: dict[Product | Rule, tuple[float, float]] = {}

    def _values(self, term: Product | Rule) -> np.ndarray:
        if isinstance(term, Rule):
            return self.rules.holds(term)
        return self.base.centred[:, term.first] * self.base.centred[:, term.second]

    def _columns(self, terms: Sequence[Product | Rule]) -> Floats:
        return self.target.prepare(np.array(list(map(self._values, terms)), float).T)

    def _cost(self, term: Product | Rule) -> float:
        if isinstance(term, Product):
            return 2 * np.log(len(self.base.variances))
        return self.rules.cost(term)

    def _judge(self, terms: Sequence[Product | Rule]) -> None:
        """Test what is new in each term by its score, and take off the term's cost."""
        values = np.array(list(map(self._values, terms)), float)
        held = np.count_nonzero(values, axis=1)
        columns = self.target.prepare(values.T)
        new = beyond(columns, self.basis)
        chisq = np.sum((self.residuals.T @ new) ** 2, axis=0)
        new *= new
        sizes = np.einsum("ij,ij->j", columns, columns)
        usable = (new.sum(axis=0) > 1e-9 * sizes) & (
            sizes > 1e-20 * self.roots.max() ** 2
        )
        # The larger variance, so that neither a few rows nor a lack of events decides.
        variances = np.where(usable, (self.variances @ new).max(axis=0), np.inf)
        merits = evidence(chisq / variances, self.residuals.shape[1])
        alone = np.sum((self.response.T @ columns) ** 2, axis=0) / (sizes + 1e-300)
        for j, term in enumerate(terms):
            rare = min(held[j], values.shape[1] - held[j]) < _LEAST_ROWS
            if usable[j] and not (rare and isinstance(term, Rule)):
                merit = round(merits[j] - self._cost(term), 6)
                self._merits[term] = merit, round(alone[j], 9)
            else:
                self._merits[term] = -np.inf, 0.0

    def _ranked(
        self, proposed: Iterable[Product | Rule]
    ) -> list[tuple[Product | Rule, float]]:
        """Return terms and their merits, from the best.

        Of terms that add the same to the regression, the first explains most alone.
        """
        terms = list(
            dict.fromkeys(
                min(x, x.opposite) if isinstance(x, Rule) else x
                for x in proposed
                if isinstance(x, Product) or x.is_readable
            )
        )
        unknown = [term for term in terms if term not in self._merits]
        for block in cut(len(unknown), max(4 * FEW_CELLS // len(self.roots), 1)):
            self._judge(unknown[block])
        terms.sort(key=self._merits.__getitem__, reverse=True)
        merits = ((term, self._merits[term][0]) for term in terms)
        return [(term, merit) for term, merit in merits if merit > -np.inf]

    def _starts(self) -> Iterator[Product | Rule]:
        """Yield the most promising products, limits and pairs of limits."""
        base, rules, sums = self.base, self.rules, self.residuals * self.roots
        scores = sum((base.centred.T * own @ base.centred) ** 2 for own in sums.T)
        scores = scores[base.pairs] / base.variances  # type: ignore[index]
        best = np.argsort(-scores, kind="stable")[:_SHORTLIST]
        yield from (Product(*(int(side[at]) for side in base.pairs)) for at in best)
        yield from self._counting_rules()
        singles = rules.splits(sums, self.everyone, _SHORTLIST)
        yield from (Rule.of(1, limit) for limit in singles)
        for root in dict.fromkeys([*singles, *self.leading]):
            for side in root, root.opposite:
                for other in rules.splits(sums, rules.holds(Rule.of(1, side)), 1):
                    yield from (Rule.of(2, side, x) for x in (other, other.opposite))

    def _counting_rules(self) -> list[Rule]:
        """Return the best rules of three or four leading limits that act alike.

        Steps of one limit at a time seldom reach them.
        """
        if len(limits := self.leading[:_COUNTED]) < 3:
            return []
        effects = self._columns([Rule.of(1, x) for x in limits]).T @ self.response
        alike = effects @ effects[0] > 0
        limits = [x if up else x.opposite for x, up in zip(limits, alike, strict=True)]
        # Rows that meet the same limits are summed first.
        met = sum(self.rules.holds(Rule.of(1, x)) << j for j, x in enumerate(limits))
        entries = self.roots[:, 0], (met, np.arange(len(self.roots)))
        cells = sparse.csr_array(entries, (2 ** len(limits), len(self.roots)))
        rules, table = counting(len(limits))
        sizes = table @ (cells @ self.roots[:, 0])
        new = sizes * (1 - sizes / self.target.weights.sum())
        new -= np.sum((table @ (cells @ self.basis)) ** 2, axis=1)
        scores = np.sum((table @ (cells @ self.residuals)) ** 2, axis=1)
        scores /= np.where(new > 1e-9 * sizes.max(), new, np.inf)
        best = np.argsort(-np.round(scores, 12), kind="stable")[:_SHORTLIST]
        return [Rule.of(rules[i][1], *(limits[j] for j in rules[i][0])) for i in best]

    def _improved(
        self, term: Product | Rule, merit: float
    ) -> tuple[Product | Rule, float]:
        """Change one limit of a rule at a time, while that raises its merit."""
        while isinstance(term, Rule) and merit > _HOPELESS:
            new = beyond(column := self._columns([term]), self.basis)
            # Give back the part of the rule's effect that the lines have taken.
            effect = new.T @ self.residuals / np.sum(new**2)
            sums = (self.residuals + (column - new) @ effect) * self.roots
            best = self._ranked(self.rules.neighbours(term, sums))
            if not best or best[0][1] <= merit:
                break
            term, merit = best[0]
        return term, merit

    def _as_form(self, term: Product | Rule) -> Form:
        if isinstance(term, Rule):
            return self.rules.as_form(term)
        return product_of(*(self.base.features[j] for j in term))
