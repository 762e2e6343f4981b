"""A scan of many exposures for one outcome."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from selcox._util.notes import first_of_each, muted
from selcox._util.text import unused
from selcox.analyses.scan.background import prepare
from selcox.analyses.scan.imputed import Alone, analyse_imputed
from selcox.analyses.scan.markers import (
    Marker,
    Markers,
    in_standard_deviations,
    with_variable,
)
from selcox.analyses.scan.row import Row, analyse, prepare_exposure
from selcox.analyses.scan.run import Execution, fingerprint, run_rows
from selcox.analyses.scan.single import as_analysis
from selcox.data.column import Column
from selcox.data.table import Table
from selcox.design.encoder import Encoder
from selcox.request import Request
from selcox.selection.analysis import Analysis
from selcox.selection.execution import single_threaded_blas


class ExposureScan:
    """The checked candidates, their Cox lassos, and the exposures that wait.

    Attributes
    ----------
    design : Design
        Of the candidates alone.
    notes : list of Note
        Those that hold for every exposure.
    """

    of = "exposure"

    def __init__(
        self, request: Request, formula: str, data: Any, exposures: Any
    ) -> None:
        table = analysed = Table.from_data(data)
        with muted() as told:
            self._markers = Markers(exposures, table)
        self._table, self._scanned = table, self._markers.in_data
        options = replace(request.options, has_exposure=False, scanned=self._scanned)
        request = replace(request, options=options)
        self._alone, self._unexplained = Alone(request, formula, table), None
        if imputer := request.imputer(formula, table):
            seed = request.settings.seed
            (analysed,) = imputer.tables(range(1), seed, 1, request.progress)
            self._unexplained = imputer.unexplained() if imputer.draws else None
            told.extend(imputer.notes)
        self.design, self._encoder = request.design(formula, analysed)
        notes = first_of_each([*told, *self.design.notes])
        self.design = replace(self.design, notes=tuple(notes))
        self.settings, self.method = request.settings, request.method
        users = dict.fromkeys(self.design.always_read, "the strata or the offset")
        users |= {x: term.name for term in self.design.terms for x in term.variables}
        for name in self._markers.in_data.intersection(users):
            self._markers.obstacles[name] = (
                f"The formula adjusts for the exposure itself, in {users[name]}. Scan "
                "it without that, or use triple_cox for an interaction."
            )

    def run(self, execution: Execution) -> dict[str, Row]:
        """Analyse every exposure."""
        design, names = self.design, self._markers.names
        with single_threaded_blas():
            self._background, self._steps, self._lasso_notes = prepare(
                design, self.settings, self.method, execution.n_jobs, execution.progress
            )
            self._background.finish()
        self.notes = [*design.notes, *self._lasso_notes]
        self._rows = design.rows[self._background.order]
        shared = execution.checkpoint and fingerprint(
            [design, self.settings, self.method]
        )
        function = partial(analyse, self._background)
        if self._unexplained is not None:
            by_row = (
                self._unexplained
                / np.bincount(self._rows, None, len(self._unexplained)).clip(1)
            )[self._rows]
            parts = self._background, self._alone, self._rows, by_row
            function = partial(analyse_imputed, *parts)
        rows = run_rows(
            function,
            (
                [(x.name, x) for x in block]
                for block in self._markers.blocks(self._rows)
            ),
            lambda marker: fingerprint([shared, *vars(marker).values()]),
            len(names),
            len(self._rows) * (len(design.column_names) + 10),
            execution,
        )
        return {name: rows[name] for name in names}

    def _marker(self, name: str) -> Marker:
        place = self._markers.names.index(name)
        return self._markers.read(slice(place, place + 1), self._rows)[0]

    def alone(self, name: str, spread: float | None) -> Alone:
        """Return an exposure as a call of its own; with a `spread`, in that unit."""
        marker = self._marker(name)
        if spread and marker.values is not None and not marker.levels:
            marker = Marker(f"scale({name})", marker.values / spread)
        return self._alone.of(marker, self._rows)

    def single(self, name: str, standardize: bool) -> tuple[Analysis, Encoder]:
        """Return an estimable exposure's analysis, and the encoder of the formula."""
        marker, background = self._marker(name), self._background
        assert marker.values is not None
        exposure = prepare_exposure(background, marker.values)
        values = marker.values[np.argsort(background.order)]
        design, known = self.design, np.flatnonzero(~np.isnan(values))
        if lost := len(values) - len(known):
            design = replace(design.take_rows(known), n_missing=design.n_missing + lost)
        column = Column("number", values[known])
        if marker.levels:
            column = Column("factor", column.values.astype(np.int64), marker.levels)
        name = unused(name, {*design.column_names, *design.sources})
        design, encoder = with_variable(design, self._encoder, name, column)
        if standardize and not marker.levels:
            scale = exposure.centre, exposure.spread
            design, encoder = in_standard_deviations(design, encoder, *scale)
        parts = self._steps, self._lasso_notes
        return as_analysis(background, exposure, design, *parts), encoder
