"""What the summary of a fit with selection says."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from selcox.cox.describe import fit_facts, fit_notes, hazard_ratio_table
from selcox.cox.results import CoxPHResults
from selcox.cox.summary import Summary, format_p
from selcox.selection.methods import RECIPES
from selcox.selection.record import Record
from selcox.selection.step import Step

_MAX_LISTED = 15
_MAX_ROWS = 60


def summarize(
    results: CoxPHResults, record: Record, joint: pd.DataFrame, alpha: float
) -> Summary:
    """Lead with the exposure; then the data, the settings and the selection."""
    summary = Summary(f"Cox model: {RECIPES[record.method].title}")
    summary.add_df(hazard_ratio_table(results.tidy(alpha), alpha, results.use_t))
    design = results.model._design
    factors = (f for t in design.terms[: design.n_exposure_terms] for f in t.factors)
    for factor in dict.fromkeys(factors):
        if contrast := _contrast(results, factor):
            summary.add_text(contrast)
    for name, test in joint[joint["df"] > 1].iterrows():
        p = format_p(test["p"])
        summary.add_text(
            f"Joint Wald test of {name}: chi-squared {test['chisq']:.2f} on "
            f"{test['df']:.0f} df, p {p if p.startswith('<') else '= ' + p}"
        )
    summary.add_facts({**fit_facts(results), **_selection_facts(record)})
    _add_terms(summary, record)
    if record.steps and record.selected:
        summary.add_text(
            "Adjustment terms get no p-values: only the exposure's survive selection."
        )
    for note in fit_notes(results):
        summary.add_text(note)
    return summary


def summarize_comparison(
    tables: Mapping[str, pd.DataFrame], terms: Mapping[str, int], alpha: float
) -> Summary:
    """Set each method's ``tidy(alpha)`` and count of adjustment terms side by side."""
    summary = Summary("Cox model: methods compared")
    stacked = pd.concat(tables).swaplevel()
    for column in stacked.index.unique(0):
        table = hazard_ratio_table(stacked.loc[column], alpha, use_t=False)
        table["terms"] = [terms[method] for method in table.index]
        summary.add_df(table.rename_axis(index=column))
    for method in tables:
        if remark := RECIPES[method].remark:
            summary.add_text(f"{method}: {remark}")
    return summary


def _contrast(results: CoxPHResults, factor: str) -> str:
    """Say what a hazard ratio compares."""
    design = results.model._design
    if factor in design.levels:
        levels = design.levels[factor]
        if levels.reference is None:
            return ""
        return f"Reference level of {factor}: {levels.labels[levels.reference]}"
    if factor not in design.column_names:
        return ""
    values = design.matrix[:, design.column_names.index(factor)]
    if np.isin(values, (0, 1)).all():
        return f"Reference level of {factor}: 0"
    return f"The hazard ratio of {factor} is per unit."


def _selection_facts(record: Record) -> dict[str, str]:
    facts = {}
    if folds := [step.folds for step in record.steps.values() if step.folds.max() >= 0]:
        text = f"{max(labels.max() for labels in folds) + 1} folds"
        if folds[0].ndim > 1:
            text += f", {folds[0].shape[1]} repeats"
        given = ", as given" if record.seed is None else f", seed {record.seed}"
        facts["Cross-validation"] = text + given
    if record.steps:
        facts["Penalties"] = ", ".join(map(_penalty, record.steps.values()))
        if record.l1_share < 1:
            facts["Elastic net"] = f"L1_wt = {record.l1_share:g}"
    facts["Adjusted for"] = (
        f"{len(record.selected):,} of {len(record.candidates):,} terms"
    )
    return facts


def _penalty(step: Step) -> str:
    if step.rule == "skipped" and not step.parts:
        return f"{step.name} skipped"
    if step.parts:
        rules = "/".join(dict.fromkeys(part.rule for part in step.parts))
        return f"{step.name} {len(step.parts)} lassos ({rules})"
    return f"{step.name} {step.penalty:.3g} ({step.rule})"


def _add_terms(summary: Summary, record: Record) -> None:
    if not record.steps:
        if record.selected:
            summary.add_text(f"Adjustment terms: {_listed(record.selected)}")
        return
    shown = record.selected[:_MAX_ROWS]
    table = {
        name: [
            "kept" if term in record.kept else "x" if term in step.selected else "."
            for term in shown
        ]
        for name, step in record.steps.items()
    }
    if shown:
        summary.add_df(pd.DataFrame(table, pd.Index(shown, name="Chosen by step")))
    else:
        summary.add_text("No step chose a term, so the hazard ratio is not adjusted.")
    if hidden := len(record.selected) - len(shown):
        summary.add_text(f"{hidden:,} more were chosen; see the attribute selection.")
    chosen = set(record.selected)
    if left_out := tuple(term for term in record.candidates if term not in chosen):
        summary.add_text(f"Not chosen: {_listed(left_out)}")


def _listed(names: tuple[str, ...]) -> str:
    more = len(names) - _MAX_LISTED
    return ", ".join(names[:_MAX_LISTED]) + (f" and {more:,} more" if more > 0 else "")
