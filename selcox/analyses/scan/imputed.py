"""The rows of a scan that need an imputation of their own.

Candidates that were imputed without an exposure have lost their relation to it, and so
adjust for less. Where that could move the estimate, the row is an ordinary analysis.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from selcox._util.arrays import Floats, Ints
from selcox._util.notes import Note, detail, muted
from selcox._util.text import spelled, unused
from selcox.analyses.scan.background import Background
from selcox.analyses.scan.markers import Marker
from selcox.analyses.scan.row import Row, analyse
from selcox.coxph.pooling import pooled_columns
from selcox.coxph.wald import BENDS, log_p_value
from selcox.data.table import Table
from selcox.errors import SelcoxError
from selcox.request import Request, run
from selcox.results import TripleCoxResults

# The shared imputation serves unless it moves an estimate by so many standard errors.
_NEGLIGIBLE = 0.25
OWN_IMPUTATION = detail(
    "own_imputation", "The candidates were imputed several times for this row alone."
)


@dataclass(frozen=True)
class Alone:
    """A scan's row as a call of `triple_cox`."""

    request: Request
    formula: str
    table: Table

    def of(self, marker: Marker, rows: Ints) -> Self:
        """Add an exposure whose values are those of some rows of the data."""
        options, values = self.request.options, np.full(self.table.n, np.nan)
        values[rows], name = marker.values, marker.name
        column: Any = values
        if marker.levels:
            codes = np.nan_to_num(values, nan=-1).astype(int)
            column = pd.Categorical.from_codes(codes, pd.Index(marker.levels))
        if name not in (options.scanned or ()):
            name = unused(name, set(self.table.positions))
        options = replace(
            options, has_exposure=True, exposure=name, subset=~np.isnan(values)
        )
        return replace(
            self,
            request=replace(self.request, options=options),
            formula=f"{self.formula}\n + {spelled(name)}",
            table=Table.from_data(self.table.to_pandas().assign(**{name: column})),
        )

    def results(self, complete: bool = True) -> TripleCoxResults:
        """Impute, select and fit."""
        request = replace(self.request, n_jobs=1, progress=False)
        sets = request.data_sets(self.formula, self.table)
        return run(request, self.formula, sets, complete)[request.method]

    def revised(self, row: Row) -> Row:
        """Replace the estimate and the terms of a row that had a single imputation."""
        try:
            with muted():
                results = self.results(complete=False)
        except SelcoxError as error:
            return row.failing(error)
        pooled = pooled_columns(results._fits).iloc[0]
        estimate, se, df = map(float, pooled[["estimate", "se", "df"]])
        if not (df > 0 and se > 0):
            return row.failing("Too few units or events carry the information.")
        forms = {x for one in results._records for x in (*one.found, *one.curves)}
        below, above = bends = pooled[BENDS].tolist()
        notes: list[Note] = [*row.notes, OWN_IMPUTATION]
        return replace(
            row,
            log_hr=estimate,
            se=se,
            df=df,
            log_p=float(log_p_value(estimate / se, df, bends)),
            bend_below=below,
            bend_above=above,
            terms=results.selected,
            forms=[term for term in results.selected if term in forms],
            notes=notes,
        )


def analyse_imputed(
    background: Background,
    alone: Alone,
    rows: Ints,
    unexplained: Floats,
    marker: Marker,
) -> Row:
    """Analyse an exposure with the shared imputation, or else with its own.

    `rows` are the background's in the data. `unexplained` is `Chain.unexplained`.
    """
    row = analyse(background, marker)
    if marker.values is None or np.isnan(row.se):
        return row
    centred = np.nan_to_num(marker.values - np.nanmean(marker.values))
    # The score that the lost relation leaves, in standard errors.
    moved = abs(centred @ unexplained) * row.events / row.n * row.se
    return row if moved <= _NEGLIGIBLE else alone.of(marker, rows).revised(row)
