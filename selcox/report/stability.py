"""How the estimate and the selection vary with the folds."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from selcox._util.arguments import check_count
from selcox._util.numbers import format_number, format_p
from selcox.design.design import Design
from selcox.errors import ConvergenceWarning, SelcoxError, warn
from selcox.estimands.effects import wald_table
from selcox.render.summary import Summary
from selcox.selection.analysis import conclude, selection_run
from selcox.selection.execution import progress_bar
from selcox.selection.record import Record
from selcox.selection.settings import Settings


@dataclass(frozen=True, eq=False)
class Stability:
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

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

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
) -> Stability:
    """Repeat an analysis with the seeds that follow its own."""
    runs = check_count("runs", runs, 2)
    design, settings = _with_drawn_folds(source, record)
    k = design.n_exposure_columns
    names = pd.Index(design.column_names[:k], name="column")
    chosen: dict[str, Counter[str]] = {n: Counter() for n in [*record.steps, "final"]}
    seeds = range(settings.seed, settings.seed + runs)
    tables, unconverged = {}, []
    bar = progress_bar(progress, iterable=seeds, desc="Fold assignments")
    for seed in seeds if bar is None else bar:
        redrawn = replace(settings, seed=seed)
        try:
            with selection_run(design, redrawn, [record.method], n_jobs) as selector:
                analysis = conclude(selector, record.method)
        except SelcoxError as error:
            raise type(error)(
                f"With seed={seed} the analysis fails. {error}"
            ) from error
        fit = analysis.estimate
        unconverged += [seed] * (not fit.converged)
        log_hr, se = (
            pd.Series(values[:k], names).mask(fit.infinite[:k])
            for values in (fit.params, np.sqrt(np.diag(fit.cov)))
        )
        table = wald_table(log_hr, se, np.inf, alpha=alpha)
        tables[seed] = table.assign(terms=len(analysis.covariates))
        for name, step in analysis.steps.items():
            chosen[name].update(step.selected)
        chosen["final"].update(design.terms[i].name for i in analysis.covariates)
    if unconverged:
        warn(f"The fits with seeds {unconverged} did not converge.", ConvergenceWarning)
    terms = pd.Index(record.candidates, dtype=object, name="term")
    shares = {name: [n[term] / runs for term in terms] for name, n in chosen.items()}
    return Stability(pd.concat(tables, names=["seed"]), pd.DataFrame(shares, terms))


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
