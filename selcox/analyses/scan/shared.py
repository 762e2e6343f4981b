"""The final models of many exposures, from products that are formed only once.

`adjustment` copies and multiplies all the candidates for each exposure. This gives the
same model from a few passes over them, if the exposure is fixed and has no forms of its
own.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from selcox._util.arrays import Floats, Ints
from selcox._util.columns import standardize
from selcox._util.limits import MAX_SCORE_COLUMNS
from selcox._util.matrix import sum_rows, take_rows
from selcox.cox.blocks import gram, row_blocks
from selcox.cox.fit import find_basis, fit_cox
from selcox.cox.likelihood import Likelihood
from selcox.design.design import Design
from selcox.design.varying import Offer
from selcox.selection.exposure_sample import exposure_changes
from selcox.selection.guarded import Terms, lines_of, score_coefs, with_coefficients
from selcox.selection.ridge import Ridge, square_root


@dataclass(frozen=True)
class Start:
    """The k columns of a final model in standard units, and a start for its fit.

    Attributes
    ----------
    matrix : (n, k) array
        The exposure comes first.
    coefs : (k,) array
    information : (k - 1, k - 1) array or None
        About that of the other columns there.
    """

    matrix: Floats
    coefs: Floats
    information: Floats | None = None


class SharedModels:
    """The candidates' products with each other, and their Cox fit without an exposure.

    Parameters
    ----------
    candidates : Design
    outline : Design
        The same after an exposure. Its values are not read.
    chosen : mapping
        The terms of each Cox lasso, in the `outline`.
    likelihood : Likelihood
    """

    @staticmethod
    def suits(candidates: Design) -> bool:
        """Tell whether the products take less room than the rows."""
        room = min(len(candidates.subjects) - 1, MAX_SCORE_COLUMNS)
        return 0 < len(candidates.column_names) < room

    def __init__(
        self,
        candidates: Design,
        outline: Design,
        chosen: Mapping[str, Terms],
        likelihood: Likelihood,
    ) -> None:
        self.outline, self._chosen, self._lines = outline, chosen, lines_of(outline)
        self._columns = standardize(candidates.matrix)[0]
        self._first = first = candidates.subjects.first
        self._of_subjects = self._columns
        if candidates.subjects.split:
            self._of_subjects = take_rows(self._columns, first)
        strata = candidates.strata
        self._strata = (
            np.zeros(len(first), int) if strata is None else strata.codes[first]
        )
        self._products, self._sums = self._moments(np.arange(len(first)))

        endings = frozenset(outline.kept).union(*chosen.values())
        basis = find_basis(likelihood, self._columns, outline.columns_of(endings) - 1)
        fit = fit_cox(likelihood, basis, candidates.offset)
        self._coefs = np.zeros(self._columns.shape[1])
        self._coefs[basis.columns] = fit.params
        self._information = fit.evaluation.information(self._columns)

    def _moments(self, subjects: Ints) -> tuple[Floats, Floats]:
        """Return some subjects' products of the columns, and sums in each stratum."""
        part, ones = take_rows(self._of_subjects, subjects), np.ones(len(subjects))
        places = self._strata[subjects], np.arange(len(subjects))
        shape = self._strata.max() + 1, len(subjects)
        return gram(part, ones), sum_rows(sparse.csr_array((ones, places), shape), part)

    def serves(self, frame: Design, known: Ints) -> bool:
        """Tell whether each subject's exposure is fixed, and known from the start."""
        if not frame.subjects.split and len(self._first) == len(self._columns):
            return True
        starts = np.isin(known[frame.subjects.first], self._first).all()
        return bool(starts) and not exposure_changes(frame)

    def _ridge(self, exposure: Floats, used: Ints) -> Ridge:
        """Regress the subjects' exposure, which may have gaps, on some columns."""
        products, sums, absent = self._products, self._sums, np.isnan(exposure)
        strata, own = self._strata, exposure
        if absent.any():
            gone = self._moments(np.flatnonzero(absent))
            products, sums = products - gone[0], sums - gone[1]
            strata, own = strata[~absent], own[~absent]
        sizes, centred = np.bincount(strata, None, len(sums)), np.zeros(len(absent))
        centred[~absent] = own - (np.bincount(strata, own, len(sums)) / sizes)[strata]
        sums = sums[:, used] / np.sqrt(sizes.clip(1))[:, None]
        whole = np.empty((len(used) + 1,) * 2)
        whole[0, 0] = centred @ centred
        whole[1:, 1:] = products[np.ix_(used, used)] - sums.T @ sums
        whole[0, 1:] = whole[1:, 0] = np.concatenate(
            [centred @ self._of_subjects[:, run] for run in _runs(used)]
        )
        part = square_root(whole / len(own))
        root = np.zeros((len(part), len(products) + 1))
        root[:, np.append(0, used + 1)] = part
        freedom = len(own) - int(np.count_nonzero(sizes))
        return Ridge(self.outline, root, np.ones(root.shape[1]), freedom)

    def model(self, frame: Design, known: Ints, terms: Terms) -> tuple[Terms, Start]:
        """Return the covariates and the model, given the exposure step's terms."""
        values, outline = np.full(len(self._columns), np.nan), self.outline
        values[known] = frame.matrix[:, 0]
        chosen = {**self._chosen, "exposure": terms}
        among = self._lines.union(outline.kept, *chosen.values())
        ridge = self._ridge(values[self._first], used := outline.columns_of(among) - 1)
        offer = Offer(replace(outline, outcome=frame.outcome))
        own, free = with_coefficients(offer, chosen, ridge)
        slopes = score_coefs(ridge, among, free, own)
        sizes = np.linalg.norm(ridge.root @ slopes, axis=0)
        scores = slopes[1:, sizes > 0] / sizes[sizes > 0]

        columns = outline.columns_of(own) - 1
        matrix = np.empty((len(values), 1 + len(columns) + scores.shape[1]))
        last: Any = sum(self._columns[:, run] @ scores[run] for run in _runs(used))
        for rows in row_blocks(matrix):
            parts = values[rows, None], self._columns[rows][:, columns], last[rows]
            np.concatenate(parts, axis=1, out=matrix[rows])
        mix = np.hstack([np.eye(len(scores))[:, columns], scores])
        share = frame.outcome.event.sum() / outline.outcome.event.sum()
        return own.union(*chosen.values()), Start(
            matrix if len(known) == len(matrix) else matrix[known],
            np.concatenate([[0.0], self._coefs[columns], np.zeros(scores.shape[1])]),
            share * mix.T @ self._information @ mix,
        )


def _runs(columns: Ints) -> list[slice]:
    """Cut ascending columns into adjacent ones, which need no copy."""
    parts = np.split(columns, np.flatnonzero(np.diff(columns) > 1) + 1)
    return [slice(part[0], part[-1] + 1) for part in parts]
