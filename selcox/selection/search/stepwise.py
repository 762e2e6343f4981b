"""A regression that grows by one product or threshold at a time."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse, stats

from selcox._util.arrays import Floats, Ints
from selcox.design.interactions import Feature, Interaction, Piece

#: The trees see so many of the features.
IN_TREES = 30
# So many of the products, and then of the thresholds, are looked at closely.
_SHORTLIST = 3
# A threshold is the best of many more tries than a product, which its p-value pays for.
# So does a product that is the best of more pairs than these.
_TRIES, _PAIRS = 100, 200
# A leaf holds at least this many rows, and this share of their weight.
_LEAF_ROWS, _LEAF_SHARE = 10, 0.01
_AND, _TIMES = " & ", ":"


@dataclass(frozen=True)
class Target:
    """A weighted least-squares problem on m of a design's rows.

    Attributes
    ----------
    rows : (m,) int array
    weights : (m,) array
    sampling : (m,) array
        The part of the weights that does not make a response more precise.
    response : (m, k) array
    strata : (m,) int array
    """

    rows: Ints
    weights: Floats
    sampling: Floats
    response: Floats
    strata: Ints

    def prepare(self, columns: Floats) -> Floats:
        """Centre (m, j) values within the strata, and weight them for plain sums."""
        shares = self.weights / np.bincount(self.strata, self.weights)[self.strata]
        means = sparse.csr_array((shares, (self.strata, np.arange(len(shares)))))
        centred = columns - (means @ columns)[self.strata]
        return centred * np.sqrt(self.weights)[:, None]


def orthonormal(columns: Floats) -> Floats:
    """Return a basis of what the columns span."""
    lengths = np.linalg.norm(columns, axis=0)
    columns = columns[:, lengths > 0] / lengths[lengths > 0]
    squares, vectors = np.linalg.eigh(columns.T @ columns)
    return columns @ (vectors[:, squares > 1e-9] / np.sqrt(squares[squares > 1e-9]))


class Search:
    """The regression of a target on the columns `base`, and on what was found so far.

    The target's rows are the `rows` of the features, whose strongest come first. The
    `modifiers` get no products here, as all of those are offered later.
    """

    def __init__(
        self,
        target: Target,
        base: Floats,
        features: list[Feature],
        rows: Ints,
        modifiers: Collection[str],
    ) -> None:
        self.target, self.features, self.rows = target, features, rows
        self.roots = np.sqrt(target.weights)[:, None]
        self.basis = self.first_basis = orthonormal(target.prepare(base))
        response = orthonormal(target.prepare(target.response))
        self.residuals = _beyond(response, self.basis)
        self.freedom = len(rows) - len(np.unique(target.strata))
        self.explained = response - self.residuals
        values = np.column_stack([feature.values[rows] for feature in features])
        self.centred = values - target.weights @ values / target.weights.sum()
        squares = self.roots * self.centred**2
        self.variances = squares.T @ squares
        # A product that rests on a few rows, as of two rare codes, only fits those.
        fourth = (squares**2).T @ squares**2
        self.variances[self.variances**2 <= _LEAF_ROWS / 2 * fourth] = 0.0
        terms = np.array([feature.term.columns.start for feature in features])
        free = np.array([feature.term.name not in modifiers for feature in features])
        self.pairs = np.nonzero(
            (terms[:, None] < terms) & (self.variances > 0) & free & free[:, None]
        )
        self.tries = {_AND: _TRIES, _TIMES: max(len(self.pairs[0]) / _PAIRS, 1)}
        self.leaves: list[Interaction] = []

    def step(self, level: float) -> Interaction | None:
        """Add and return the best interaction, if its p-value is below `level`."""
        if np.sum(self.residuals**2) <= 1e-9:
            return None
        products = list(self._products())
        best = self._best([*products, *self.leaves], level)
        # Trees are slow, so they are grown anew only when no product beats the old.
        if not self.leaves or best is None or best.joint == _AND:
            self.leaves = self._thresholds(products)
            best = self._best([*products, *self.leaves], level)
        if best is not None:
            new = _beyond(self._columns([best]), self.basis)
            self.basis = np.column_stack([self.basis, orthonormal(new)])
            self.residuals = _beyond(self.residuals, self.basis)
        return best

    def _best(self, proposed: list[Interaction], level: float) -> Interaction | None:
        best = self._in_order(proposed)[:1]
        return (
            best[0] if best and self._log_p(best, self.basis) < np.log(level) else None
        )

    def _thresholds(self, products: list[Interaction]) -> list[Interaction]:
        """Return the most promising leaves, of trees and of the products' features."""
        rough = [leaf for each in products for leaf in self._quarters(each)]
        # Once the lines are fitted, one side of a threshold hardly shows by itself.
        for share in 0.0, 0.5:
            rough += self._leaves(self.residuals + share * self.explained)
        rough = self._in_order(rough)[:_SHORTLIST]
        return [*rough, *map(self._sharpen, rough)]

    def _columns(self, proposed: Sequence[Interaction]) -> Floats:
        values = [each.values[self.rows] for each in proposed]
        return self.target.prepare(np.column_stack(values))

    def _log_p(self, proposed: Sequence[Interaction], basis: Floats) -> Floats:
        """Test what is new in each, by its score."""
        new = _beyond(columns := self._columns(proposed), basis)
        squares, sampling = np.mean(self.residuals**2, axis=1), self.target.sampling
        # The larger variance, so that neither a few rows nor a lack of events decides.
        usual = sampling * squares.sum() / sampling.sum()
        variances = np.maximum(squares @ new**2, usual @ new**2)
        variances *= len(new) / max(self.freedom - basis.shape[1], 1)
        variances[np.sum(new**2, axis=0) <= 1e-9 * np.sum(columns**2, axis=0)] = np.inf
        chisq = np.sum((self.residuals.T @ new) ** 2, axis=0) / variances
        log_p = stats.chi2.logsf(chisq, self.residuals.shape[1])
        log_p = np.where(np.isinf(log_p), -chisq / 2, log_p)
        return log_p + np.log([self.tries[each.joint] for each in proposed])

    def _in_order(self, proposed: list[Interaction]) -> list[Interaction]:
        """Sort them, best first. Of those that add the same column, keep one."""
        if not proposed:
            return []
        order = np.arange(len(proposed))
        now = self._log_p(proposed, self.basis).round(6)
        if len(np.unique(now)) < len(now):  # Prefer the one that needs no earlier term.
            order = (
                self._log_p(proposed, self.first_basis).round(6).argsort(kind="stable")
            )
        return [proposed[i] for i in order[np.unique(now[order], return_index=True)[1]]]

    def _products(self) -> Iterator[Interaction]:
        """Yield the most promising products of two features."""
        scores = np.zeros_like(self.variances)
        for residuals in (self.residuals * self.roots).T:
            scores += (self.centred.T * residuals @ self.centred) ** 2
        first, second = self.pairs
        scores = scores[first, second] / self.variances[first, second]
        for at in np.argsort(-scores, kind="stable")[:_SHORTLIST]:
            pair = self.features[first[at]], self.features[second[at]]
            yield Interaction(tuple(feature.whole() for feature in pair), _TIMES)

    def _quarters(self, pair: Interaction) -> Iterator[Interaction]:
        """Cut a product's features at their means."""
        sides = []
        for feature in (piece.feature for piece in pair.pieces):
            centred = self.centred[:, self.features.index(feature)]
            below = feature.ranks[self.rows][centred <= 1e-9 * centred.max()]
            if not 0 < len(below) < len(centred):
                return
            sides.append([feature.cut(below.max(), above) for above in (True, False)])
        for pieces in product(*sides):
            yield Interaction(pieces, _AND)

    def _tree(
        self, features: Sequence[Feature], response: Floats, depth: int, among: Any
    ) -> Any:
        """Grow a regression tree on some of the rows."""
        from sklearn.tree import DecisionTreeRegressor  # slow to import

        weights = self.target.weights
        model = DecisionTreeRegressor(
            max_depth=depth,
            min_samples_leaf=_LEAF_ROWS,
            min_weight_fraction_leaf=_LEAF_SHARE,
            random_state=0,
        )
        # Ranks, as scikit-learn's single precision would make units matter.
        ranks = np.array([f.ranks[self.rows[among]] for f in features], np.float32).T
        values = response[among] * np.sqrt(weights.sum() / weights[among, None])
        return model.fit(ranks, values, weights[among] / weights.mean()).tree_

    def _leaves(self, response: Floats) -> Iterator[Interaction]:
        """Yield the first split of a tree of depth 2, and then its leaves."""
        features = sorted(
            self.features[:IN_TREES], key=lambda f: (f.name, str(f.levels))
        )
        tree = self._tree(features, response, 2, slice(None))

        def sides(node: int) -> list[tuple[Piece, int]]:
            if tree.children_left[node] < 0:
                return []
            feature, rank = features[tree.feature[node]], int(tree.threshold[node])
            return [
                (feature.cut(rank, True), tree.children_right[node]),
                (feature.cut(rank, False), tree.children_left[node]),
            ]

        for piece, _ in sides(0)[:1]:
            yield Interaction((piece,), _AND)
        for piece, child in sides(0):
            for other, _ in sides(child):
                yield Interaction((piece, other), _AND)

    def _sharpen(self, leaf: Interaction) -> Interaction:
        """Place each threshold anew, among the rows that meet the other condition."""
        for turn in range(2 * len(leaf.pieces) - 1):
            pieces = sorted(leaf.pieces, key=lambda piece: piece.text)
            piece = pieces.pop(turn % len(pieces))
            among = np.ones(len(self.rows), bool)
            for other in pieces:
                among &= other.values[self.rows] > 0
            new = _beyond(column := self._columns([leaf]), self.basis)
            if not among.any() or np.sum(new**2) <= 1e-9 * np.sum(column**2):
                break
            # Give back the part of the leaf's effect that the lines have taken.
            effect = new.T @ self.residuals / np.sum(new**2)
            response = self.residuals + (column - new) @ effect
            tree = self._tree([piece.feature], response, 1, among)
            if tree.node_count > 1:
                above = bool(piece.values[piece.feature.ranks.argmax()])
                piece = piece.feature.cut(int(tree.threshold[0]), above)
                leaf = Interaction((*pieces, piece), _AND)
        return leaf


def _beyond(columns: Floats, basis: Floats) -> Floats:
    return columns - basis @ (basis.T @ columns)
