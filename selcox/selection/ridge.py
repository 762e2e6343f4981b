"""The exposure's ridge fit on all candidates, whose fitted values are the score.

Let the candidates' effects on the exposure be random, and their effects on the event
go with those. Given the exposure, the expected prognosis is then a multiple of the
exposure's posterior mean. A model that holds this one column is free of that
confounding, however weak each candidate is. The fit must be in the sample: a
cross-fitted score would be a noisy measure of the confounder.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from selcox._util.arrays import Floats, Ints, dense, side_by_side
from selcox._util.columns import (
    StratumMeans,
    beyond,
    least_squares,
    orthonormal,
    orthonormalizing,
    standardize,
)
from selcox.design.design import Design, lower_order
from selcox.selection.exposure_sample import (
    exposure_sample,
    exposure_strata,
    products_within,
)
from selcox.selection.search.stepwise import evidence

# A term that predicts the exposure by so many standard errors is not shrunk.
_STRONG = 3.5
# The share of the exposure's variance that the shrunk terms explain, as odds.
_ODDS = np.logspace(-7, 3, 101)
# Its prior is Beta(1, 7), as terms that are each weak seldom explain much together.
_PRIOR = np.log(_ODDS / (1 + _ODDS) ** 8)
_NIL = 1e-10  # of the variance of a column in standard units


@dataclass(frozen=True)
class Ridge:
    """The regression of a design's exposure on its covariates, within strata.

    It is held as a square root of the columns' products with each other, which has no
    more rows than the design has columns or subjects. Sampling weights take no part, as
    they say nothing of how precisely a subject's exposure is known.

    Attributes
    ----------
    design : Design
        Only its terms are read.
    root : (r, p) array
    spread : (p,) array
        The units of the root's columns.
    freedom : int
    """

    design: Design
    root: Floats
    spread: Floats
    freedom: int

    def __post_init__(self) -> None:
        self.root[:, np.einsum("ij,ij->j", self.root, self.root) <= _NIL] = 0.0

    @classmethod
    def of(cls, design: Design) -> Self:
        """Set it up from the design's values."""
        k = design.n_exposure_columns
        rows, shares, exposure = exposure_sample(design, design.exposure)
        matrix, shares = design.matrix, shares / shares.sum()
        if design.subjects.split:
            matrix = side_by_side([exposure, matrix[:, k:][rows]])
        strata = exposure_strata(design)
        strata = np.zeros(len(rows), int) if strata is None else strata[rows]
        if matrix.shape[1] < len(rows):
            columns, spread = standardize(matrix, shares)
            root = square_root(products_within(columns, shares, strata))
        else:
            root, spread = standardize(dense(matrix), shares)
            root -= StratumMeans(strata, shares)(root)
            root *= np.sqrt(shares)[:, None]
        freedom = len(rows) - int(np.count_nonzero(np.bincount(strata)))
        return cls(design, root, spread, freedom)

    def _unexplained(self, terms: Iterable[int]) -> tuple[Floats, Floats, Floats]:
        """Return a basis of some terms, the exposure's residuals, their whitening."""
        basis = orthonormal(self.root[:, self.design.columns_of(terms)])
        residuals = beyond(self.root[:, : self.design.n_exposure_columns], basis)
        return basis, residuals, orthonormalizing(residuals.T @ residuals, _NIL)

    def _recoding(self, terms: Iterable[int]) -> tuple[sparse.csc_array, Ints]:
        """Return what makes each term orthonormal and free of its lower-order terms.

        The penalty then depends on no unit and no reference level. Also return the term
        of each new column.
        """
        design, alike = self.design, defaultdict[tuple[int, int], list[Any]](list)
        for i in sorted(terms):
            own, lower = design.terms[i].columns, lower_order(design, i)
            columns = [j for term in lower for j in design.terms[term].columns]
            alike[len(own), len(columns)].append((i, *own, *columns))
        blocks, owners = [sparse.csc_array((self.root.shape[1], 0))], [np.empty(0, int)]
        for (width, _), rows in alike.items():
            term, places = np.hsplit(np.array(rows), [1])
            turn = _free_of_lower(self.root.T[places], width)
            which, column = np.nonzero(turn.any(axis=1))
            starts = np.arange(len(which) + 1) * places.shape[1]
            parts = turn[which, :, column].ravel(), places[which].ravel(), starts
            blocks.append(sparse.csc_array(parts, (self.root.shape[1], len(which))))
            owners.append(term[which, 0])
        return sparse.csc_array(sparse.hstack(blocks)), np.concatenate(owners)

    def strong(self, given: Collection[int], among: Collection[int]) -> frozenset[int]:
        """Find the terms that plainly predict the exposure, beyond the `given` ones."""
        recoding, owners = self._recoding(set(among).difference(given))
        columns, found = self.root @ recoding, set[int]()
        terms, term_of, sizes = np.unique(owners, False, True, True)
        while len(found) < len(terms):
            basis, residuals, whitening = self._unexplained({*given, *found})
            if not (k := whitening.shape[1]):
                break
            chisq = np.sum((columns.T @ residuals @ whitening) ** 2, axis=1)
            chisq = np.bincount(term_of, chisq) * max(self.freedom - basis.shape[1], 0)
            new = terms[evidence(chisq, k * sizes) > _STRONG**2].tolist()
            if not new:
                break
            found.update(new, *(lower_order(self.design, term) for term in new))
        return frozenset(found)

    def fit(self, free: Collection[int], shrunk: Collection[int]) -> Floats:
        """Return the (p, k) coefficients of the design's columns, in their own units.

        The `free` terms are not penalized. The k responses are the exposure's columns,
        made orthonormal, so that their coding is moot.
        """
        basis, residuals, whitening = self._unexplained(free)
        recoding, _ = self._recoding(set(shrunk).difference(free))
        columns = beyond(self.root @ recoding, basis)
        slopes = recoding @ _posterior_mean(
            columns, residuals @ whitening, self.freedom - basis.shape[1]
        )
        left = self.root[:, : len(whitening)] @ whitening - self.root @ slopes
        at = self.design.columns_of(free)
        held = self.root[:, at]
        slopes[at] += least_squares(held.T @ held, held.T @ left)
        return slopes / np.where(self.spread > 0, self.spread, np.inf)[:, None]


def _free_of_lower(columns: Floats, width: int) -> Floats:
    """Make the first `width` of each term's columns orthonormal, and free of the rest.

    `columns` is (terms, j, rows). Returns (terms, j, width) combinations, which are 0
    where a term's columns are aliased.
    """
    own, lower = columns[:, :width], columns[:, width:]
    turn = orthonormalizing(lower @ lower.swapaxes(1, 2), _NIL, pad=True)
    slopes = own @ lower.swapaxes(1, 2) @ turn @ turn.swapaxes(1, 2)
    rest = own - slopes @ lower if lower.size else own
    turn = orthonormalizing(rest @ rest.swapaxes(1, 2), _NIL, pad=True)
    return np.concatenate([turn, -slopes.swapaxes(1, 2) @ turn], axis=1)


def square_root(products: Floats) -> Floats:
    """Return columns that have these products, by Cholesky's method with pivoting."""
    triangle, order, rank, _ = lapack.dpstrf(products, tol=1e-13)
    return np.triu(triangle)[:rank, np.argsort(order)]


def _posterior_mean(columns: Floats, responses: Floats, freedom: int) -> Floats:
    """Average the ridge coefficients over the penalty, by its restricted likelihood.

    With more columns than subjects the data say little of the penalty, and its most
    likely value would be erratic.
    """
    wide, k = columns.shape[1] > len(columns), responses.shape[1]
    squares, vectors = np.linalg.eigh(
        columns @ columns.T if wide else columns.T @ columns
    )
    real = squares > _NIL
    if not (k and real.any() and freedom > 0):
        return np.zeros((columns.shape[1], k))
    squares, vectors = squares[real], vectors[:, real]
    lengths = np.sqrt(squares)[:, None]
    if wide:
        coordinates = vectors.T @ responses
    else:
        coordinates = vectors.T @ (columns.T @ responses) / lengths
    # By odds and by direction: the variance of the signal over that of the noise.
    signal = np.outer(_ODDS, squares * freedom / squares.sum())
    kept = signal / (1 + signal)
    noise = np.eye(k) - np.einsum("od,di,dj->oij", kept, coordinates, coordinates)
    log_posterior = _PRIOR - k / 2 * np.log1p(signal).sum(axis=1)
    log_posterior -= freedom / 2 * np.linalg.slogdet(noise)[1]
    weights = np.exp(log_posterior - log_posterior.max())
    fitted = (weights @ kept / weights.sum())[:, None] * coordinates
    if wide:
        return columns.T @ (vectors @ (fitted / lengths**2))
    return vectors @ (fitted / lengths)
