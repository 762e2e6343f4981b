"""The exposure's ridge fit on all candidates, whose fitted values are the score.

Let the candidates' effects on the exposure be random, and their effects on the event
go with those. Given the exposure, the expected prognosis is then a multiple of the
exposure's posterior mean. A model that holds this one column is free of that
confounding, however weak each candidate is. The fit must be in the sample: a
cross-fitted score would be a noisy measure of the confounder.
"""

from collections.abc import Collection, Iterable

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


class Ridge:
    """The regression of a design's exposure on its covariates, within strata.

    It is held as a square root of the columns' products with each other, which has no
    more rows than the design has columns or subjects. Sampling weights take no part, as
    they say nothing of how precisely a subject's exposure is known.
    """

    def __init__(self, design: Design) -> None:
        self.design, k = design, design.n_exposure_columns
        rows, shares, exposure = exposure_sample(design, design.exposure)
        matrix, shares = design.matrix, shares / shares.sum()
        if design.subjects.split:
            matrix = side_by_side([exposure, matrix[:, k:][rows]])
        strata = exposure_strata(design)
        strata = np.zeros(len(rows), int) if strata is None else strata[rows]
        self.freedom = len(rows) - np.count_nonzero(np.bincount(strata))
        if matrix.shape[1] < len(rows):
            columns, self.spread = standardize(matrix, shares)
            self.root = _root(products_within(columns, shares, strata))
        else:
            self.root, self.spread = standardize(dense(matrix), shares)
            self.root -= StratumMeans(strata, shares)(self.root)
            self.root *= np.sqrt(shares)[:, None]
        self.root[:, np.einsum("ij,ij->j", self.root, self.root) <= _NIL] = 0.0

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
        root, design = self.root, self.design
        plain = {
            i: term.columns.start
            for i in sorted(terms)
            if len((term := design.terms[i]).columns) == len(term.factors) == 1
        }
        rows = np.array(list(plain.values()), np.int64)
        lengths = np.sqrt(np.einsum("ij,ij->j", root, root))[rows]
        places, owners = [rows], list(plain)
        entries = [1 / np.where(lengths > 0, lengths, np.inf)]
        counts = [1] * len(plain)
        for i in sorted(set(terms) - plain.keys()):
            own, lower = (
                self.design.columns_of([i]),
                self.design.columns_of(lower_order(design, i)),
            )
            slopes = least_squares(
                root[:, lower].T @ root[:, lower], root[:, lower].T @ root[:, own]
            )
            rest = root[:, own] - root[:, lower] @ slopes
            turn = orthonormalizing(rest.T @ rest, _NIL)
            for column in np.vstack([turn, -slopes @ turn]).T:
                places.append(np.append(own, lower))
                entries.append(column)
                counts.append(len(column))
                owners.append(i)
        parts = np.concatenate(entries), np.concatenate(places), np.cumsum([0, *counts])
        shape = root.shape[1], len(owners)
        return sparse.csc_array(parts, shape), np.array(owners, np.int64)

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


def _root(products: Floats) -> Floats:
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
