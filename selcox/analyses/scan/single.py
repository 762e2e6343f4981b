"""One row of a scan as an ordinary analysis."""

from dataclasses import replace

import numpy as np

from selcox._util.arrays import Ints
from selcox._util.notes import Note, detail
from selcox.analyses.scan.background import Background
from selcox.analyses.scan.choice import Choice, choose, on_rows
from selcox.analyses.scan.row import Prepared
from selcox.coxph.estimate import design_likelihood, estimate
from selcox.design.design import Design
from selcox.design.forms import with_forms
from selcox.design.varying import Offer
from selcox.selection.analysis import Analysis
from selcox.selection.methods import METHODS
from selcox.selection.step import Step
from selcox.selection.steps.lasso import path_by_term

_UNRELATED = detail("step_skipped", "No term is related to the exposure.")


def as_analysis(
    background: Background,
    exposure: Prepared,
    design: Design,
    steps: dict[str, Step],
    notes: list[Note],
) -> Analysis:
    """Choose and fit again, on a design of the exposure and the formula's terms."""
    # The design has the rows in the order of the data, and the background by time.
    by_data = np.argsort(background.order[exposure.known])
    rows = background.order[exposure.known[by_data]]
    choice = choose(background, exposure.frame, exposure.known).on_rows(by_data)
    shared = with_forms(Offer(design), on_rows(background.forms, rows))
    offer, final = choice.adjust(background, shared)
    steps = {
        name: replace(step, folds=step.folds[rows]) for name, step in steps.items()
    }
    if choice.selection is not None:
        known = exposure.known[by_data]
        steps["exposure"] = _exposure_step(background, choice, offer.design, known)
    likelihood = design_likelihood(design, background.ties)
    fitted = estimate(final.design, likelihood, None, background.errors)
    if remark := METHODS[background.method].remark:
        notes = [*notes, Note("method", remark)]
    notes = [replace(note, of_selection=True) for note in (*notes, *final.notes)]
    fitted = replace(fitted, notes=(*notes, *fitted.notes))
    parts = final.design, fitted, final.covariates, steps, offer, final.score
    return Analysis(background.method, *parts)


def _exposure_step(
    background: Background, choice: Choice, design: Design, rows: Ints
) -> Step:
    lasso, terms, selection = (
        background.lasso,
        background.candidates.terms,
        choice.selection,
    )
    assert lasso is not None and selection is not None
    trace, penalty = selection.trace, selection.penalty
    rule, folds = str(lasso.rule), lasso.folds(rows).T
    if not isinstance(lasso.rule, str) or np.isnan(penalty):
        rule, folds = "skipped" if np.isnan(penalty) else "fixed", 0 * folds[:, :1] - 1
    path, on_path = path_by_term(trace, lasso.groups, 0, len(terms))
    return Step(
        name="exposure",
        target=design.column_names[0],
        family="gaussian",
        rule=rule,
        penalty=float(penalty),
        selected=tuple(
            design.terms[i].name for i in sorted(choice.exposure_terms(design))
        ),
        grid=trace.grid,
        folds=folds[:, 0] if folds.shape[1] == 1 else folds,
        converged=trace.converged,
        _note=_UNRELATED if rule == "skipped" else None,
        _curve=np.column_stack([trace.cv_mean, trace.cv_se]),
        _path=path,
        _path_terms=tuple(terms[i].name for i in on_path),
    )
