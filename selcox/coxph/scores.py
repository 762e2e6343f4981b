"""Covariates that enter a model together, through a few fixed combinations."""

from dataclasses import dataclass, replace

import numpy as np

from selcox._util.arrays import Bools, Floats, Ints, side_by_side
from selcox.design.design import Design
from selcox.design.parts import Term

_NAME = "(exposure score)"


@dataclass(frozen=True)
class Scores:
    """How a model of k columns gets by with fewer coefficients.

    Attributes
    ----------
    own : (k,) bool array
        The columns that have a coefficient to themselves.
    coefs : (k, s) array
        The scores, as combinations of the other columns.
    """

    own: Bools
    coefs: Floats

    @property
    def mixing(self) -> Floats:
        """The matrix that takes the free coefficients to those of the columns."""
        return np.hstack([np.eye(len(self.own))[:, self.own], self.coefs])

    def reduce(self, design: Design) -> Design:
        """Return the design with the scores in place of the columns that they hold."""
        kept = design.take_columns(np.array(design.column_names, object)[self.own])
        return with_scores(kept, design.matrix @ self.coefs)

    def without_aliased(self, estimated: Ints) -> tuple["Scores", Ints]:
        """Keep the free coefficients that were estimated; also return their columns."""
        used = np.isin(np.arange(self.own.sum() + self.coefs.shape[1]), estimated)
        left = ~self.own
        left[self.own] = used[: self.own.sum()]
        coefs = self.coefs[left][:, used[self.own.sum() :]]
        return Scores(self.own[left], coefs), np.flatnonzero(left)


def with_scores(design: Design, scores: Floats) -> Design:
    """Add (n, s) scores to a design, as its last term."""
    first, count = design.matrix.shape[1], scores.shape[1]
    term = Term(_NAME, range(first, first + count), (_NAME,), (), ())
    names = [f"{_NAME}[{j + 1}]" for j in range(count)]
    return replace(
        design,
        matrix=side_by_side([design.matrix, scores]),
        column_names=(*design.column_names, *names),
        terms=(*design.terms, term) if count else design.terms,
    )
