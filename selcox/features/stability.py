"""Repeat an analysis with other folds, and show how much it varies."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from selcox._util.arguments import check_count
from selcox._util.batches import progress_bar
from selcox._util.notes import Note, tell
from selcox._util.text import format_number, format_p
from selcox.coxph.competing import fit_other_event
from selcox.coxph.wald import ratio_table
from selcox.design.design import Design
from selcox.errors import ConvergenceWarning, SelcoxError
from selcox.render.summary import Summarized, Summary
from selcox.selection.analysis import conclude, selection_run
from selcox.selection.record import Record, choice_shares
from selcox.selection.settings import Settings


@dataclass(frozen=True, eq=False, repr=False)
class Stability(Summarized):
    """An analysis repeated over fold assignments, as returned by ``stability()``.

    Attributes
    ----------
    estimates : DataFrame
        By seed and exposure column: the columns of ``tidy()``, and the number of
        adjustment ``terms``. An infinite coefficient is NaN.
    selection : DataFrame
        For each candidate term, the share of runs in which each step chose it, and
        in which it was in the ``final`` model.
    """

    estimates: pd.DataFrame
    selection: pd.DataFrame

    def summary(self) -> Summary:
        """Return the range of the estimates and the terms' shares, for printing."""
        runs = len(self.estimates.index.unique("seed"))
        summary = Summary(f"Stability over {runs} fold assignments")
        rows = {
            column: {
                "median HR": format_number(table["hr"].median()),
                "lowest": format_number(table["hr"].min()),
                "highest": format_number(table["hr"].max()),
                "p": f"{format_p(table['p'].min())} to {format_p(table['p'].max())}",
                "terms": f"{table['terms'].min()} to {table['terms'].max()}",
            }
            for column, table in self.estimates.groupby("column", sort=False)
        }
        summary.add_df(pd.DataFrame(list(rows.values()), list(rows)))
        shares = self.selection[self.selection["final"] > 0]
        shares = shares.sort_values("final", ascending=False, kind="stable")
        if len(shares):
            table = 100 * shares.rename_axis("Chosen in % of runs")
            summary.add_df(table, float_format="%.0f")
        return summary


def stability(
    source: tuple[Design, Settings] | None,
    record: Record,
    runs: int,
    alpha: float,
    n_jobs: int | None,
    progress: bool | None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the estimates and the terms' shares over the seeds after the fit's."""
    runs = check_count("runs", runs, 2)
    design, settings = _with_drawn_folds(source, record)
    seeds = range(settings.seed, settings.seed + runs)
    tables, records, unconverged = {}, [], []
    for seed in progress_bar(progress, iterable=seeds, desc="Fold assignments"):
        redrawn = replace(settings, seed=seed)
        try:
            with selection_run(design, redrawn, [record.method], n_jobs) as selectors:
                analysis = conclude(selectors, record.method)
        except SelcoxError as error:
            raise type(error)(
                f"With seed={seed} the analysis fails. {error}"
            ) from error
        fit, k = analysis.estimate, analysis.design.n_exposure_columns
        again = Record.of(analysis, redrawn)
        if record.for_other_event:
            final = analysis.design.take_columns(
                analysis.design.column_names[j] for j in fit.columns
            )
            fit, again = (
                fit_other_event(final, fit, settings.ties)[2],
                again.of_competing_event(),
            )
        names = pd.Index(analysis.design.column_names[:k], name="column")
        if not fit.converged:
            unconverged.append(seed)
        log_hr, se = (
            pd.Series(values[:k], names).mask(fit.unknown[:k])
            for values in (fit.params, np.sqrt(np.diag(fit.cov)))
        )
        table = ratio_table(log_hr, se, *fit.errors.take(slice(k)).shapes(k), alpha)
        tables[seed] = table.assign(terms=len(analysis.covariates))
        records.append(again)
    if unconverged:
        tell(
            Note(
                "seeds_unconverged",
                f"The fits with seeds {unconverged} did not converge.",
                ConvergenceWarning,
            )
        )
    return pd.concat(tables, names=["seed"]), choice_shares(records)


def _with_drawn_folds(
    source: tuple[Design, Settings] | None, record: Record
) -> tuple[Design, Settings]:
    lassos = [part for step in record.steps.values() for part in step.parts or [step]]
    if not (folds := [step.folds for step in lassos if step.folds.max() >= 0]):
        raise SelcoxError(
            "This analysis cross-validated no penalty, so it does not depend on folds."
        )
    if source is None:
        raise SelcoxError(
            "A saved result holds only the selected covariates, but stability needs "
            "all candidates. Fit the model again from the data."
        )
    design, settings = source
    if record.seed is None:
        count = max(int(labels.max()) for labels in folds) + 1
        repeats = 1 if folds[0].ndim == 1 else folds[0].shape[1]
        settings = replace(settings, folds=count, repeats=repeats)
    return design, settings
