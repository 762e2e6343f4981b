"""The design as the lassos see it: sorted by time, centred and scaled."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from selcox._util.arrays import Floats, Ints, dense
from selcox._util.columns import orthonormalizing, standardize
from selcox._util.matrix import Matrix, Sparse, joined_columns, row_products
from selcox.cox.blocks import cut
from selcox.data.column import Column
from selcox.design.design import Design, constant_within, lower_order
from selcox.design.parts import Term
from selcox.lasso.penalty import Groups

_BLOCK_CELLS = 2**17
# A term of several columns stays sparse if at most this share of its cells is filled.
_SPARSE_TERM = 0.25
_RANK_TOLERANCE = 1e-9
_SPARSE_RANK_TOLERANCE = 1e-11  # of squared lengths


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
    matrix : (n, p + 1) column-major array, or Sparse if the design's is sparse
        A term's columns are orthonormal; the last column is 1.
    groups : Groups
        One for each term, and one for the intercept.
    weights : (n,) array
        With mean 1.
    targets : tuple of Target
    """

    order: Ints
    matrix: Matrix
    groups: Groups
    weights: Floats
    targets: tuple[Target, ...]


def scale_design(
    design: Design, l1_share: float, crossed: Sequence[tuple[Floats, list[int]]] = ()
) -> Scaled:
    """Scale a design whose last terms are the `crossed` products of an `Offer`.

    A product is made of its scaled factors, and so depends on no unit or coding.
    """
    if not crossed:
        return _without_absorbed(design, _scale_terms(design, l1_share))
    written = design.terms[-sum(len(terms) for _, terms in crossed)].columns.start
    scaled = _scale_terms(design.take_columns(design.column_names[:written]), l1_share)
    blocks, weights = [scaled.matrix[:, :-1]], [scaled.groups.weights[:-1]]
    for values, positions in crossed:
        columns = [j for i in positions for j in design.terms[i].columns]
        blocks.append(row_products(scaled.matrix[:, columns], values[scaled.order]))
        sizes = [len(design.terms[i].columns) * values.shape[1] for i in positions]
        weights.append(np.sqrt(sizes))
    bounds = np.array(
        [0, *(term.columns.stop for term in design.terms), len(design.column_names) + 1]
    )
    groups = Groups(bounds, np.concatenate([*weights, [0.0]]), l1_share)
    matrix = joined_columns([*blocks, scaled.matrix[:, -1:]])
    return _without_absorbed(design, replace(scaled, matrix=matrix, groups=groups))


def _without_absorbed(design: Design, scaled: Scaled) -> Scaled:
    """Set to 0 the kept terms that the strata hold, on which the solver would crawl."""
    if design.strata is None:
        return scaled
    absorbed = [
        j
        for term in (design.terms[i] for i in design.kept)
        if all(
            constant_within(Column("number", design.column(j)), design.strata)
            for j in term.columns
        )
        for j in term.columns
    ]
    if not isinstance(matrix := scaled.matrix, Sparse):
        matrix[:, absorbed] = 0.0
        return scaled
    others = np.isin(np.arange(matrix.shape[1]), absorbed, invert=True).astype(float)
    mix = sparse.csc_array(matrix.mix @ sparse.diags(others))
    return replace(scaled, matrix=replace(matrix, mix=mix))


def _scale_terms(design: Design, l1_share: float) -> Scaled:
    """Sort, centre and scale a design, without a second copy of its matrix."""
    n = design.matrix.shape[0]
    keys = [design.outcome.stop] + ([design.strata.codes] if design.strata else [])
    order = np.lexsort(keys)
    weights = np.ones(n) if design.weights is None else design.weights[order]
    weights = weights / weights.mean()
    shares = weights / n
    if design.subjects.split:  # A subject weighs the same, however many rows they have.
        shares = weights * design.subjects.shares[order]
        shares /= shares.sum()
    source: Any = design.matrix
    stays_sparse = sparse.issparse(source)
    columns = None if stays_sparse else _scale_dense(source, order, shares)

    sizes = np.array([len(term.columns) for term in design.terms] + [1])
    ranks = sizes.astype(float)
    targets: list[Target] = []
    filled: dict[range, Any] = {}  # of a sparse design: terms with new values,
    rotated: dict[int, range] = {}  # and terms that only need a rotation
    for position, term in enumerate(design.terms):
        exposed = position < design.n_exposure_terms
        # Beside an uncentred modifier, a target would be little but the exposure.
        modified = exposed and not design.shared_effects
        crossed = bool(term.categorical) or modified or term.offered
        crossed &= len(term.factors) > 1
        if not (exposed or crossed or sizes[position] > 1):
            continue
        begin, end = term.columns.start, term.columns.stop
        if stays_sparse and not (exposed or crossed):
            entries = source.indptr[end] - source.indptr[begin]
            if entries <= _SPARSE_TERM * n * sizes[position]:
                rotated[position] = term.columns
                continue
        values = _read(design, term.columns, order)
        if crossed:
            values = _beyond_margins(design, position, values, order, shares)
        if exposed:
            targets += _targets(design, position, values, shares)
        if crossed or sizes[position] > 1:
            values, ranks[position] = _orthonormal(values, shares)
            if columns is None:
                filled[term.columns] = sparse.csc_array(values.T)
            else:
                columns[begin:end] = values
    matrix: Matrix
    if columns is None:
        matrix = standardize(_replace_columns(source[order], filled), shares)[0]
        matrix, ranks[list(rotated)] = _rotate(matrix, list(rotated.values()), shares)
    else:
        matrix = columns.T
    ranks[[*design.kept, -1]] = 0.0
    groups = Groups(np.append(0, np.cumsum(sizes)), np.sqrt(ranks), l1_share)
    return Scaled(order, matrix, groups, weights, tuple(targets))


def _read(design: Design, columns: Sequence[int], order: Ints) -> Floats:
    """Return a few columns as the rows of a dense (k, n) array."""
    return dense(design.matrix[:, list(columns)]).T.take(order, axis=1)


def _scale_dense(source: Floats, order: Ints, shares: Floats) -> Floats:
    """Return the sorted, standardized columns and the intercept as (p + 1, n) rows."""
    n, p = source.shape
    columns = np.empty((p + 1, n))
    columns[p] = 1.0
    for block in cut(p, max(1, _BLOCK_CELLS // n)):
        source.T[block].take(order, axis=1, out=columns[block], mode="clip")
        standardize(columns[block].T, shares, overwrite=True)
    return columns


def _replace_columns(source: Any, blocks: dict[range, Any]) -> Any:
    """Put blocks, given from left to right, in the place of a csc_array's columns."""
    parts, done = [], 0
    for columns, block in blocks.items():
        parts += [source[:, done : columns.start], block]
        done = columns.stop
    return sparse.csc_array(sparse.hstack([*parts, source[:, done:]], format="csc"))


def _rotate(matrix: Sparse, terms: list[range], shares: Floats) -> tuple[Sparse, Ints]:
    """Make those terms orthonormal and add the intercept; also return their ranks."""
    p, blocks, ranks = matrix.shape[1], {}, []
    for columns in terms:
        block = slice(columns.start, columns.stop)
        rotation = orthonormalizing(
            matrix[:, block].gram(shares), _SPARSE_RANK_TOLERANCE, pad=True
        )
        blocks[columns] = matrix.mix[:, block] @ sparse.csc_array(rotation[:, ::-1])
        ranks.append(max(rotation.any(axis=0).sum(), 1))
    # The last stored column is all ones.
    blocks[range(p, p)] = sparse.csc_array(([1.0], ([p], [0])), (p + 1, 1))
    return Sparse(matrix.stored, _replace_columns(matrix.mix, blocks)), np.array(ranks)


def _orthonormal(columns: Floats, shares: Floats) -> tuple[Floats, int]:
    """Return an orthonormal basis of the span, padded with zeros, and its rank."""
    columns = standardize(columns.T, shares)[0].T
    # `orthonormalizing` squares the columns, which would lose a raw cubic in the year.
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
    every = position < design.n_exposure_terms and not design.shared_effects
    every |= term.offered
    margins = [
        column
        for other in (design.terms[i] for i in lower_order(design, position))
        if every or set(term.factors) - set(other.factors) <= set(term.categorical)
        for column in other.columns
    ]
    columns = columns - (columns @ shares)[:, None]
    lower = _read(design, margins, order)
    if (period := design.piece_period) is not None:  # which the baseline hazard holds
        lower = np.vstack([lower, period[order] == np.arange(period.max())[:, None]])
    if not len(lower):
        return columns
    basis, _ = _orthonormal(lower, shares)
    rest = columns - ((columns * shares) @ basis.T) @ basis
    rest[rest**2 @ shares <= _RANK_TOLERANCE**2 * (columns**2 @ shares)] = 0.0
    return rest


def _references(design: Design, term: Term) -> int:
    """Count the reference level's columns: like the others, it has one a period."""
    periods = design.periods
    if not (periods and periods.name in term.categorical and term.categorical[1:]):
        return 1
    count = len(periods.cuts) + 1
    return count if len(term.columns) > count else 1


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
        count = _references(design, term)
        for k in range(count):
            which = f"reference, {k + 1}" if count > 1 else "reference"
            named.append(
                (f"{term.name}[{which}]", -columns[k::count].sum(axis=0), None)
            )
    return [
        Target(
            name,
            standardize(values[:, None], shares)[0][:, 0],
            len(np.unique(values)) == 2,
            column,
        )
        for name, values, column in named
        if np.ptp(values)  # It is constant for a subgroup that lacks a level.
    ]
