"""Cut follow-up into periods, and give the exposure its own columns in each."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from selcox._util.arrays import side_by_side
from selcox._util.limits import MAX_BUILT_CELLS
from selcox._util.text import listing
from selcox.data.column import Column, read, read_numbers
from selcox.design.design import Design
from selcox.design.encoder import Encoder
from selcox.design.parts import Levels, Periods, Term
from selcox.errors import DataError, SelcoxError
from selcox.formula.coding import Factor

# Follow-up without entry times starts before 0, so that an event at 0 has its risk set.
_BEFORE_ZERO = -1e-300


def read_periods(given: Any, design: Design) -> Periods:
    """Check the cut points. Each period is open on the left, as intervals are."""
    cuts = read_numbers(given, "periods")
    if not len(cuts) or not (np.diff([0, *cuts, np.inf]) > 0).all():
        raise SelcoxError(
            "periods must be increasing times above 0, such as [12, 60], not "
            f"[{listing(cuts.tolist())}]."
        )
    cuts = design.outcome.as_observed(cuts)
    taken = {name for term in design.terms for name in (*term.variables, *term.factors)}
    name = "period"
    while name in taken.union(design.always_read):
        name += "_"
    periods, outcome = Periods(tuple(cuts.tolist()), name), design.outcome
    events = np.bincount(
        np.searchsorted(cuts, outcome.stop[outcome.event]), None, len(cuts) + 1
    )
    if not events.all():
        raise DataError(
            f"The period {_labels(periods)[events.argmin()]} has no events. Choose "
            "other periods, in the unit of the follow-up time."
        )
    _check_size(design, periods)
    return periods


def count_pieces(design: Design, periods: Periods) -> int:
    """Count the rows that `split_design` would make."""
    cuts, start = periods.cuts, design.outcome.start
    passed = 0 if start is None else np.searchsorted(cuts, start, "right")
    return int(np.sum(1 + np.searchsorted(cuts, design.outcome.stop) - passed))


def _check_size(design: Design, periods: Periods) -> None:
    pieces, count = count_pieces(design, periods), len(periods.cuts) + 1
    columns = design.n_exposure_columns * count
    if pieces * (columns + design.matrix.size / len(design.rows)) > MAX_BUILT_CELLS:
        raise SelcoxError(
            f"{count:,} periods would cut the rows into {pieces:,} pieces, with "
            f"{columns:,} columns for the exposure; the limit is {MAX_BUILT_CELLS:,} "
            "values. Choose fewer periods. To see a hazard ratio that changes "
            "smoothly, use plot_schoenfeld() of a fit without periods."
        )


def _written(cut: float) -> str:
    """Write a cut as it was given, also if the data hold it in single precision."""
    single = cut < 1e7 and float(np.float32(cut)) == cut
    return f"{float(str(np.float32(cut))) if single else cut:.10g}"


def _labels(periods: Periods) -> tuple[str, ...]:
    ends = [_written(cut) for cut in (0, *periods.cuts)]
    return (*(f"{a} to {b}" for a, b in pairwise(ends)), f"after {ends[-1]}")


def split_design(design: Design) -> Design:
    """Return a piece of each row for each period in which it is at risk."""
    periods, outcome, k = design.periods, design.outcome, design.n_exposure_columns
    assert periods is not None
    start = (
        np.full(len(design.rows), _BEFORE_ZERO)
        if outcome.start is None
        else outcome.start
    )
    edges, labels = np.array([-np.inf, *periods.cuts, np.inf]), _labels(periods)
    row, period = np.nonzero(
        (start[:, None] < edges[1:]) & (outcome.stop[:, None] > edges[:-1])
    )
    # The exposure is no longer a column of the matrix, so it is kept beside it.
    exposure = design.take_columns(design.column_names[:k]).frame()
    sources = {name: read(values, name) for name, values in exposure.items()}
    pieces = replace(design, sources=sources | dict(design.sources)).take_rows(row)
    ended = pieces.outcome
    last = ended.stop <= edges[period + 1]
    ended = replace(
        ended,
        start=np.maximum(start[row], edges[period]),
        stop=np.minimum(ended.stop, edges[period + 1]),
        event=ended.event & last,
        competing=None if ended.competing is None else ended.competing & last,
    )
    within = period[:, None] == np.arange(len(labels))
    crossed = [pieces.column(j)[:, None] * within for j in range(k)]
    names, terms = _crossed(design, periods)
    return replace(
        pieces,
        matrix=side_by_side([*crossed, pieces.matrix[:, k:]]),
        column_names=names,
        terms=terms,
        outcome=ended,
        levels={**pieces.levels, periods.name: Levels(periods.name, labels, period)},
        sources={**pieces.sources, periods.name: Column("factor", period, labels)},
        periods=replace(periods, whole_row=row),
        subject=row if pieces.subject is None else pieces.subject,
    )


def split_encoder(encoder: Encoder, pieces: Design) -> Encoder:
    """Return the encoder of the columns of a design that `split_design` has cut."""
    periods = pieces.periods
    assert periods is not None
    recipes, factors = dict(encoder.recipes), dict(encoder.factors)
    factors[periods.name] = Factor(("column", periods.name), _labels(periods))
    for j, name in enumerate(pieces.column_names[: pieces.n_exposure_columns]):
        column, period = periods.locate(j)
        whole = encoder.column_names[column]
        if whole not in recipes:
            factors[whole] = Factor(("column", whole))
            recipes[whole] = ((whole, False, 0),)
        recipes[name] = (*recipes[whole], (periods.name, True, period))
    names, terms = pieces.column_names, pieces.terms
    return replace(
        encoder, column_names=names, terms=terms, recipes=recipes, factors=factors
    )


def _crossed(
    design: Design, periods: Periods
) -> tuple[tuple[str, ...], tuple[Term, ...]]:
    k, labels, name = design.n_exposure_columns, _labels(periods), periods.name
    names, terms, m = design.column_names, design.terms, len(labels)
    exposed = [
        Term(
            f"{term.name}:{name}",
            range(m * term.columns.start, m * term.columns.stop),
            (*term.factors, name),
            (*term.categorical, name),
            (*term.variables, name),
        )
        for term in terms[: design.n_exposure_terms]
    ]
    shift = k * (m - 1)
    others = [
        replace(t, columns=range(t.columns.start + shift, t.columns.stop + shift))
        for t in terms[design.n_exposure_terms :]
    ]
    crossed = [f"{column}:{name}[{label}]" for column in names[:k] for label in labels]
    return (*crossed, *names[k:]), (*exposed, *others)
