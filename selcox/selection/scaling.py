"""The design as the lassos see it: sorted by time, centred and scaled."""

from dataclasses import dataclass

import numpy as np

from selcox._util.arrays import Floats, Ints
from selcox.design.design import Design, lower_order
from selcox.lasso.penalty import Groups

_BLOCK_CELLS = 2**17
_RANK_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Target:
    """A column that an exposure lasso predicts.

    Attributes
    ----------
    name : str
    values : (n,) array
        Mean 0 and variance 1.
    binary : bool
        Whether it takes two values.
    column : int or None
        Its position in the design; None for the indicator of a reference level.
    """

    name: str
    values: Floats
    binary: bool
    column: int | None


@dataclass(frozen=True)
class Scaled:
    """The n rows of a design in time order, and its p columns in standard units.

    Attributes
    ----------
    order : (n,) int array
        Each row's position in the design.
    matrix : (n, p + 1) array
        Column-major. A term's columns are orthonormal; the last column is 1.
    groups : Groups
        One for each term, and one for the intercept.
    weights : (n,) array
        With mean 1.
    targets : tuple of Target
    """

    order: Ints
    matrix: Floats
    groups: Groups
    weights: Floats
    targets: tuple[Target, ...]


def scale_design(design: Design, l1_share: float) -> Scaled:
    """Sort, centre and scale a design, without a second copy of its matrix."""
    n, p = design.matrix.shape
    keys = [design.outcome.stop] + ([design.strata.codes] if design.strata else [])
    order = np.lexsort(keys)
    weights = np.ones(n) if design.weights is None else design.weights[order]
    weights = weights / weights.mean()
    shares = weights / n
    columns = np.empty((p + 1, n))
    columns[p] = 1.0
    step = max(1, _BLOCK_CELLS // n)
    for begin in range(0, p, step):
        block = slice(begin, min(begin + step, p))
        design.matrix.T[block].take(order, axis=1, out=columns[block], mode="clip")
        _standardize(columns[block], shares)

    sizes = np.array([len(term.columns) for term in design.terms] + [1])
    ranks = sizes.astype(float)
    targets: list[Target] = []
    for position, term in enumerate(design.terms):
        crossed = bool(term.categorical) and len(term.factors) > 1
        exposed = position < design.n_exposure_terms
        if not (exposed or crossed or sizes[position] > 1):
            continue
        values = design.matrix.T[term.columns.start : term.columns.stop][:, order]
        if crossed:
            values = _beyond_margins(design, position, values, order, shares)
        if exposed:
            targets += _targets(design, position, values, shares)
        if crossed or sizes[position] > 1:
            block = slice(term.columns.start, term.columns.stop)
            columns[block], ranks[position] = _orthonormal(values, shares)
    ranks[[*design.kept, -1]] = 0.0
    groups = Groups(np.append(0, np.cumsum(sizes)), np.sqrt(ranks), l1_share)
    return Scaled(order, columns.T, groups, weights, tuple(targets))


def _standardize(columns: Floats, shares: Floats) -> Floats:
    """Centre and scale the rows of a (k, n) array in place."""
    columns -= (columns @ shares)[:, None]
    spread = np.sqrt(columns**2 @ shares)
    columns /= np.where(spread > 0, spread, 1.0)[:, None]
    return columns


def _orthonormal(columns: Floats, shares: Floats) -> tuple[Floats, int]:
    """Return an orthonormal basis of the span, padded with zeros, and its rank."""
    columns = _standardize(columns.copy(), shares)
    triangle = np.linalg.qr((columns * np.sqrt(shares)).T, mode="r")
    _, lengths, rotation = np.linalg.svd(triangle, full_matrices=False)
    rank = np.count_nonzero(lengths > _RANK_TOLERANCE)
    basis = np.zeros_like(columns)
    basis[:rank] = (rotation[:rank] / lengths[:rank, None]) @ columns
    return basis, max(int(rank), 1)


def _beyond_margins(
    design: Design, position: int, columns: Floats, order: Ints, shares: Floats
) -> Floats:
    """Take out of an interaction what a change of reference level would move."""
    term = design.terms[position]
    margins = [
        column
        for other in (design.terms[i] for i in lower_order(design, position))
        if set(term.factors) - set(other.factors) <= set(term.categorical)
        for column in other.columns
    ]
    columns = columns - (columns @ shares)[:, None]
    if not margins:
        return columns
    basis, _ = _orthonormal(design.matrix.T[margins][:, order], shares)
    rest = columns - ((columns * shares) @ basis.T) @ basis
    rest[rest**2 @ shares <= _RANK_TOLERANCE**2 * (columns**2 @ shares)] = 0.0
    return rest


def _targets(
    design: Design, position: int, columns: Floats, shares: Floats
) -> list[Target]:
    term = design.terms[position]
    named: list[tuple[str, Floats, int | None]] = [
        (design.column_names[column], values, column)
        for column, values in zip(term.columns, columns, strict=True)
    ]
    if term.categorical and len(columns) > 1:
        # With a lasso for every level, it cannot matter which one is the reference.
        named.append((f"{term.name}[reference]", -columns.sum(axis=0), None))
    return [
        Target(
            name,
            _standardize(values[None].copy(), shares)[0],
            len(np.unique(values)) == 2,
            column,
        )
        for name, values, column in named
    ]
