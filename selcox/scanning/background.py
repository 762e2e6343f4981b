"""What the analyses of all exposures share: the candidates and the Cox lassos."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from selcox._util.arrays import Floats, Ints, dense
from selcox._util.jit import kernel
from selcox._util.notes import Note, detail
from selcox.cox.climb import climb
from selcox.cox.likelihood import Evaluation
from selcox.coxph.estimate import design_likelihood
from selcox.coxph.standard_errors import StandardErrors
from selcox.design.design import Design
from selcox.design.parts import Term
from selcox.errors import ValidityWarning
from selcox.scanning.exposure_lasso import ExposureLasso
from selcox.selection.analysis import selection_run, unconverged
from selcox.selection.guarded import standing_alone
from selcox.selection.methods import METHODS
from selcox.selection.settings import Settings
from selcox.selection.step import Step
from selcox.selection.steps.folds import fold_cautions
from selcox.selection.triple import select, union

#: The exposure's name while it is analysed, so that like notes are equal.
EXPOSURE = "(exposure)"
# With more candidate columns, their shared information costs more than it saves.
_MOST_SHARED = 300


@dataclass(frozen=True)
class Background:
    """The n rows in order of time, and the p candidate columns.

    Attributes
    ----------
    candidates : Design
        Its matrix is stored by rows, in standard units, unless it is sparse.
    frame : Design
        The same rows, with one column for the exposure and no other.
    order : (n,) int array
        Each row's position in the design as it was built.
    ties : str
    errors : StandardErrors
    shared : frozenset of int
        The terms of every model.
    start : (p,) array
        Their coefficients without any exposure.
    predictor : (n,) array
        The linear predictor of those, with the offset.
    point : Evaluation
        The likelihood there.
    information : (p, p) array or None
        That of all columns at those coefficients.
    lasso : ExposureLasso or None
    """

    candidates: Design
    frame: Design
    order: Ints
    ties: str
    errors: StandardErrors
    shared: frozenset[int]
    start: Floats
    predictor: Floats
    point: Evaluation
    information: Floats | None
    lasso: ExposureLasso | None

    def columns(self, terms: frozenset[int]) -> Ints:
        """Return the columns of some terms."""
        own = self.candidates.terms
        return np.array([j for i in sorted(terms) for j in own[i].columns], np.int64)

    def matrix(self, exposure: Floats, rows: Ints, columns: Ints) -> Floats:
        """Return an exposure and some candidates, on some rows, in standard units."""
        source, out = self.candidates.matrix, np.empty((len(rows), 1 + len(columns)))
        if sparse.issparse(source):
            source, columns = _standardized(source[:, columns]), np.arange(len(columns))
        _gather(source, rows, columns, exposure, out)
        return out


def prepare(
    design: Design,
    settings: Settings,
    name: str,
    n_jobs: int | None,
    progress: bool | None,
) -> tuple[Background, dict[str, Step], list[Note]]:
    """Run a method's Cox lassos on a design that has no exposure."""
    method, order = METHODS[name], _time_order(design)
    bare = replace(design, levels={}, sources={}, notes=(), data_index=None)
    candidates = replace(bare, index=pd.RangeIndex(len(order))).take_rows(order)
    if not sparse.issparse(candidates.matrix):
        candidates = replace(candidates, matrix=_standardized(candidates.matrix))
    frame = _frame(candidates)
    terms = frozenset(range(len(design.terms)) if method.final == "all" else ())
    lasso, steps, notes = None, {}, list[Note]()
    if method.kinds and design.terms:
        with selection_run(
            design, replace(settings, nonlinear=False), [name], n_jobs, progress
        ) as selectors:
            selector = selectors.of(method)
            choices = select(selector, method)
            lasso = ExposureLasso(
                selector, frame, order, method.rule("baseline", settings)
            )
        steps = {step: choice.step for step, (choice,) in choices.items()}
        notes += [unconverged(x.name) for x in steps.values() if not x.converged]
        notes += fold_cautions(selector.joined, selector.scaled, selector.folds)
        notes += [detail(step.note) for step in steps.values() if step.note]
        if (terms := standing_alone(design, choices)) != union(choices):
            notes.append(_TOO_MANY_CHOSEN)
    predictor = np.zeros(len(order)) if frame.offset is None else frame.offset
    background = Background(
        candidates=candidates,
        frame=frame,
        order=order,
        ties=settings.ties,
        errors=method.errors(settings),
        shared=terms,
        start=np.zeros(len(design.column_names)),
        predictor=predictor,
        point=design_likelihood(frame, settings.ties).at(predictor),
        information=None,
        lasso=lasso,
    )
    return _with_start(background), steps, notes


_TOO_MANY_CHOSEN = Note(
    "The Cox lassos chose more columns than the events can carry, so some were left "
    "out, and confounding may remain. Offer fewer candidates.",
    ValidityWarning,
)


def _time_order(design: Design) -> Ints:
    strata = [] if design.strata is None else [design.strata.codes]
    return np.lexsort([design.outcome.stop, *strata])


def _standardized(matrix: Any) -> Floats:
    columns = np.array(dense(matrix), order="C")
    columns -= columns.mean(axis=0)
    spread = np.sqrt(np.einsum("ij,ij->j", columns, columns) / len(columns))
    columns /= np.where(spread > 0, spread, np.inf)
    return columns


def _frame(candidates: Design) -> Design:
    return replace(
        candidates,
        matrix=np.zeros((len(candidates.rows), 1)),
        column_names=(EXPOSURE,),
        terms=(Term(EXPOSURE, range(1), (EXPOSURE,), (), (EXPOSURE,)),),
        n_exposure_terms=1,
        kept=(),
    )


def _with_start(background: Background) -> Background:
    columns, candidates = background.columns(background.shared), background.candidates
    rows = np.arange(len(background.order))
    if len(columns) >= candidates.outcome.event.sum():
        return background
    matrix = background.matrix(np.zeros(len(rows)), rows, columns)[:, 1:]
    offset = background.predictor
    fit = climb(background.point, matrix, offset, np.zeros(len(columns)))
    if fit is None:
        return background
    start, information = background.start.copy(), None
    start[columns] = fit.params
    predictor = offset + matrix @ fit.params
    point = fit.evaluation.likelihood.at(predictor)
    if len(start) <= _MOST_SHARED and not sparse.issparse(candidates.matrix):
        information = point.information(candidates.matrix)
    return replace(
        background,
        start=start,
        predictor=predictor,
        point=point,
        information=information,
    )


@kernel
def _gather(
    source: Floats, rows: Ints, columns: Ints, first: Floats, out: Floats
) -> None:
    for i in range(len(rows)):
        row = np.uint64(rows[i])
        out[i, 0] = first[i]
        for j in range(len(columns)):
            out[i, j + 1] = source[row, np.uint64(columns[j])]
