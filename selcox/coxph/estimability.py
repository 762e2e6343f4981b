"""Which combinations of the coefficients the data determine.

The likelihood can be blind in two ways. It does not change at all along an aliased
column, as for a subgroup in which nobody is exposed. And it has become flat where
coefficients run to infinity, as for a subgroup without events. Which coefficients are
hit depends on the reference levels; which contrasts are hit does not.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg

from selcox._util.arrays import Bools, Floats, Ints
from selcox.cox.fit import Basis, CoxFit
from selcox.cox.likelihood import Likelihood
from selcox.coxph.sandwich import independent_rows
from selcox.design.design import Design

# A direction is flat if it keeps less than this share of its information at 0, and
# less than this share of the information of one event.
_FLAT = 1e-3
# An aliased column counts as this many times less precise than a sound one.
_ALIASED = 1e6
_RARE = 0.05


@dataclass(frozen=True)
class Estimability:
    """A root of the model-based covariance of k coefficients, in three parts.

    Attributes
    ----------
    sound, flat, aliased : (k, any) arrays
    """

    sound: Floats
    flat: Floats
    aliased: Floats

    @classmethod
    def of(cls, design: Design, fit: CoxFit, columns: Ints, infinite: bool) -> Self:
        """Examine a fit of ascending columns, of which it may have left some out."""
        basis, point = fit.basis, fit.evaluation
        likelihood, places = point.likelihood, np.searchsorted(columns, basis.columns)
        at_zero = likelihood.at(np.zeros(len(basis.matrix))).information(basis.matrix)
        ratios, vectors = linalg.eigh(point.information(basis.matrix), at_zero)
        flat = (ratios < _FLAT) & infinite
        for j in np.flatnonzero(flat):
            one_event = np.ptp(basis.matrix @ vectors[:, j]) ** 2
            flat[j] = ratios[j] < _FLAT * one_event * likelihood.event_weights.mean()
        root = np.zeros((len(columns), len(places)))
        root[places] = basis.transform @ vectors / np.sqrt(np.maximum(ratios, 1e-14))
        left_out = np.setdiff1d(np.arange(len(columns)), places)
        aliased = np.eye(len(columns))[:, left_out]
        for direction, j in zip(aliased.T, columns[left_out], strict=True):
            direction[places] = -slopes_of(design, likelihood, basis, j)
            direction /= np.ptp(design.column(j)) or 1.0
        aliased *= _ALIASED / np.sqrt(likelihood.event_weights.sum())
        return cls(root[:, ~flat], root[:, flat], aliased)

    def holds(self, weights: Floats, flat_too: bool = True) -> Bools:
        """Tell which of (m, k) contrasts are estimable."""
        blind = np.hstack([self.flat, self.aliased]) if flat_too else self.aliased
        lost, known = (np.linalg.norm(weights @ x, axis=1) for x in (blind, self.sound))
        return lost <= known

    def part(self, constraints: Floats) -> Floats:
        """Return the (r, q) combinations of q constraints that are estimable."""
        loads = constraints @ np.hstack([self.flat, self.aliased, self.sound])
        white = independent_rows(loads)
        blind = (white @ loads)[:, : loads.shape[1] - self.sound.shape[1]]
        shares, vectors = np.linalg.eigh(blind @ blind.T)
        return vectors[:, shares < 0.5].T @ white


def slopes_of(
    design: Design, likelihood: Likelihood, basis: Basis, column: int
) -> Floats:
    """Regress an aliased column on the basis's columns, within the risk sets."""
    values = design.column(column)
    joint = np.column_stack([basis.matrix, values - values.mean()])
    information = likelihood.at(np.zeros(len(joint))).information(joint)
    slopes = basis.transform @ np.linalg.solve(
        information[:-1, :-1], information[:-1, -1]
    )
    return np.where(np.abs(slopes) * basis.spread > 1e-6 * values.std(), slopes, 0.0)


def rare_codes(design: Design, columns: Ints) -> list[int]:
    """Find the covariates among these that are mostly 0: plain columns or products."""
    if not design.n_exposure_terms or not len(columns):
        return []
    covariates = design.terms[design.n_exposure_terms :]
    bare = {
        j
        for term in covariates
        for j in term.columns
        if (term.variables == (term.name,) and not term.categorical) or term.offered
    }
    carriers = design.subjects.shares @ (design.matrix[:, columns] != 0)
    return [
        j
        for j, count in zip(columns, carriers, strict=True)
        if j in bare and count <= _RARE * len(design.subjects)
    ]
