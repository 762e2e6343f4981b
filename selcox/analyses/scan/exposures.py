"""A scan of many exposures for one outcome."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from selcox._util.notes import muted
from selcox._util.text import unused
from selcox.analyses.scan.background import prepare
from selcox.analyses.scan.markers import Markers, in_standard_deviations, with_variable
from selcox.analyses.scan.row import Row, analyse, prepare_exposure
from selcox.analyses.scan.run import Execution, fingerprint, run_rows
from selcox.analyses.scan.single import as_analysis
from selcox.data.column import Column
from selcox.data.table import Table
from selcox.design.build import build_design
from selcox.design.encoder import Encoder
from selcox.design.options import DesignOptions
from selcox.selection.analysis import Analysis
from selcox.selection.execution import single_threaded_blas
from selcox.selection.settings import Settings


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
        self,
        formula: str,
        data: Any,
        exposures: Any,
        options: DesignOptions,
        settings: Settings,
        method: str,
        context: Mapping[str, Any],
    ) -> None:
        table = Table.from_data(data)
        with muted() as told:
            self._markers = Markers(exposures, table)
        options = replace(options, has_exposure=False, scanned=self._markers.in_data)
        self.design, self._encoder = build_design(formula, table, options, context)
        self.design = replace(self.design, notes=(*told, *self.design.notes))
        self.settings, self.method = settings, method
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
        self.notes = [*design.notes, *self._lasso_notes]
        self._rows = design.rows[self._background.order]
        shared = execution.checkpoint and fingerprint(
            [design, self.settings, self.method]
        )
        rows = run_rows(
            partial(analyse, self._background),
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

    def single(self, name: str, standardize: bool) -> tuple[Analysis, Encoder]:
        """Return an estimable exposure's analysis, and the encoder of the formula."""
        place, background = self._markers.names.index(name), self._background
        (marker,) = self._markers.read(slice(place, place + 1), self._rows)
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
