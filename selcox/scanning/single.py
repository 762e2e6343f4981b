"""One row of a scan as an ordinary analysis."""

from dataclasses import replace

import numpy as np

from selcox._util.arrays import Ints
from selcox._util.notes import Note
from selcox.coxph.estimate import design_likelihood, estimate
from selcox.design.design import Design
from selcox.design.varying import Offer
from selcox.scanning.background import Background
from selcox.scanning.exposure_lasso import Selection
from selcox.scanning.row import Prepared, choose
from selcox.selection.analysis import Analysis
from selcox.selection.methods import METHODS
from selcox.selection.step import Step
from selcox.selection.steps.lasso import chosen_terms, path_by_term


def as_analysis(
    background: Background,
    exposure: Prepared,
    design: Design,
    method: str,
    steps: dict[str, Step],
    notes: list[Note],
) -> Analysis:
    """Choose and fit again, on a design of the exposure and all the candidates."""
    terms, selection, crowded = choose(background, exposure)
    # The design has the rows in the order of the data, and the background by time.
    by_data = exposure.known[np.argsort(background.order[exposure.known])]
    rows = background.order[by_data]
    steps = {
        name: replace(step, folds=step.folds[rows]) for name, step in steps.items()
    }
    if selection is not None:
        name, capped = design.column_names[0], bool(crowded)
        steps["exposure"] = _exposure_step(background, selection, name, by_data, capped)
    columns = np.append(0, background.columns(terms) + 1)
    likelihood = design_likelihood(design, background.ties)
    fitted = estimate(design, likelihood, columns, background.errors)
    if remark := METHODS[method].remark:
        notes = [*notes, Note(remark)]
    notes = [replace(note, of_selection=True) for note in (*notes, *crowded)]
    fitted = replace(fitted, notes=(*notes, *fitted.notes))
    covariates = frozenset(term + 1 for term in terms)
    return Analysis(method, design, fitted, covariates, steps, Offer(design))


def _exposure_step(
    background: Background, selection: Selection, name: str, rows: Ints, capped: bool
) -> Step:
    lasso, terms, trace = background.lasso, background.candidates.terms, selection.trace
    assert lasso is not None
    penalty, nonzero = selection.penalties[0], np.flatnonzero(selection.nonzero[0])
    rule, folds = "capped" if capped else str(lasso.rule), lasso.folds(rows).T
    if not isinstance(lasso.rule, str) or np.isnan(penalty):
        rule, folds = "skipped" if np.isnan(penalty) else "fixed", 0 * folds[:, :1] - 1
    path, on_path = path_by_term(trace, lasso.groups, 0, len(terms))
    chosen = chosen_terms(background.candidates, nonzero)
    return Step(
        name="exposure",
        target=name,
        family="gaussian",
        rule=rule,
        penalty=float(penalty),
        selected=tuple(terms[i].name for i in sorted(chosen)),
        grid=trace.grid,
        folds=folds[:, 0] if folds.shape[1] == 1 else folds,
        converged=trace.converged,
        note="No term is related to the exposure." if rule == "skipped" else "",
        _curve=np.column_stack([trace.cv_mean, trace.cv_se]),
        _path=path,
        _path_terms=tuple(terms[i].name for i in on_path),
    )
