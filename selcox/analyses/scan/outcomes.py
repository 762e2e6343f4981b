"""A scan of one exposure for many outcomes."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from selcox._util.notes import Note, muted
from selcox._util.text import listing, spelled
from selcox.analyses.scan.background import Background, prepare
from selcox.analyses.scan.imputed import Alone
from selcox.analyses.scan.markers import Marker, in_standard_deviations
from selcox.analyses.scan.row import Row, analyse, prepare_exposure
from selcox.analyses.scan.run import Execution, fingerprint, run_rows
from selcox.analyses.scan.single import as_analysis
from selcox.data.table import Table
from selcox.design.build import read_formula
from selcox.design.design import Design
from selcox.design.encoder import Encoder
from selcox.design.options import DesignOptions
from selcox.errors import DataError, FormulaError, SelcoxError
from selcox.formula.expr.evaluate import variables
from selcox.formula.terms import DOT, parse_side
from selcox.request import Request
from selcox.selection.analysis import Analysis
from selcox.selection.execution import single_threaded_blas
from selcox.selection.settings import Settings
from selcox.selection.step import Step

_Task = tuple[Design, Alone | None]


class OutcomeScan:
    """The outcomes that wait. Each has rows, checks and Cox lassos of its own.

    Attributes
    ----------
    design : Design
        Of the first outcome that has one.
    notes : list of Note
        Empty, as each row carries the notes on its data.
    """

    of = "outcome"

    def __init__(
        self, request: Request, formula: str, data: Any, outcomes: Any
    ) -> None:
        self._table, self._request = Table.from_data(data), request
        self.settings, self.method = request.settings, request.method
        options, context = request.options, request.visible()
        self.notes: list[Note] = []
        self._formulas = _formulas(formula, outcomes)
        self._options = _options_by_outcome(options, list(self._formulas))
        read: set[str] = set()
        starts: list[tuple[str, ...]] = []
        statuses: dict[str, set[float]] = {}
        for name, response in outcomes.items():
            own = DesignOptions(
                has_exposure=False, competing=self._options[str(name)].competing
            )
            with np.errstate(all="ignore"), muted():
                plan = read_formula(f"{response} ~ 1", self._table, own, context)
            trees = [part.tree for part in plan.others() if part.tree]
            read.update(*map(variables, trees))
            start = plan.response.get("start")
            starts.append(variables(start.tree) if start and start.tree else ())
            if (
                status := plan.response.get("status")
            ) and status.column.kind == "number":
                statuses[str(name)] = set(
                    np.unique(status.column.values[~status.column.missing])
                )
        # Among outcomes coded 1 and 2, a column of 1 has no events.
        by_two = {1, 2} in statuses.values()
        self._eventless = {k for k, seen in statuses.items() if by_two and seen == {1}}
        self._scanned = frozenset(read)
        for entry in _passed_over(formula, set().union(*starts)):
            if not all(entry in own for own in starts):
                raise DataError(
                    f"'.' leaves out {entry!r} for all outcomes, as some have it for "
                    "their entry time. If it is a baseline covariate, add "
                    f"'+ {spelled(entry)}'; if not, '- {spelled(entry)}' confirms that."
                )
        self.design = self._first_design()

    def alone(self, name: str, spread: float | None = None) -> Alone:
        """Return an outcome as a call of its own; with a `spread`, in that unit."""
        options = replace(self._options[name], scanned=self._scanned)
        request, table = replace(self._request, options=options), self._table
        formula, term = self._formulas[name], spread and self.design.terms[0]
        if term and not term.categorical:
            own = spelled(term.name) if term.variables == (term.name,) else term.name
            formula += f"\n - {own} + I({own} / {spread!r})"
            options = replace(options, exposure=list(term.variables))
        return Alone(replace(request, options=options), formula, table)

    def _build(self, name: str) -> tuple[Design, Encoder, Alone | None]:
        """Return the design; and the call, if its gaps have only stand-ins."""
        if name in self._eventless:
            raise DataError("There are no events: 2 marks them in the other outcomes.")
        alone, table = self.alone(name), self._table
        with muted():  # The rows carry the notes, which are then grouped.
            if imputer := alone.request.imputer(alone.formula, table):
                table = imputer.with_placeholders()
            design, encoder = alone.request.design(alone.formula, table)
        if imputer:
            design = replace(design, notes=(*design.notes, *imputer.notes))
        design = replace(design, notes=(*design.notes, *self._remarks(design)))
        if design.n_exposure_columns > 1:
            columns = design.column_names[: design.n_exposure_columns]
            raise FormulaError(
                "A scan gives one hazard ratio for each outcome, but the exposure has "
                f"the columns {listing(columns)}. Use a number or two levels, or call "
                "triple_cox for each outcome."
            )
        return design, encoder, alone if imputer else None

    def _remarks(self, design: Design) -> Iterator[Note]:
        if design.n_missing:
            yield Note("incomplete_rows", "Rows with missing values were left out.")

    def _tasks(self) -> Iterator[tuple[str, _Task | str]]:
        for name in self._formulas:
            try:
                design, _, alone = self._build(name)
                yield name, (design, alone)
            except DataError as error:
                yield name, str(error)

    def _first_design(self) -> Design:
        reasons = []
        for _, task in self._tasks():
            if not isinstance(task, str):
                return task[0]
            reasons.append(task)
        raise DataError(f"No outcome can be analysed. {reasons[0]}")

    def run(self, execution: Execution) -> dict[str, Row]:
        """Analyse every outcome."""
        rows = run_rows(
            partial(_analyse_outcome, self.settings, self.method),
            ([task] for task in self._tasks()),
            lambda task: fingerprint(
                [task if isinstance(task, str) else task[0], self.settings, self.method]
            ),
            len(self._formulas),
            # The Cox lassos take far longer than an exposure's analysis.
            20 * len(self.design.rows) * (len(self.design.column_names) + 10),
            execution,
        )
        return {name: rows[name] for name in self._formulas}

    def single(self, name: str, standardize: bool) -> tuple[Analysis, Encoder]:
        """Return an estimable outcome's analysis, and the encoder of its formula."""
        design, encoder, _ = self._build(name)
        background, steps, notes = _prepare(design, self.settings, self.method)
        exposure = prepare_exposure(background, design.column(0)[background.order])
        if standardize:
            scale = exposure.centre, exposure.spread
            design, encoder = in_standard_deviations(design, encoder, *scale)
        return as_analysis(background, exposure, design, steps, notes), encoder


def _formulas(formula: Any, outcomes: Any) -> dict[str, str]:
    example = '{"stroke": "Surv(t1, d1)", "cancer": "Surv(t2, d2)"}'
    named = isinstance(outcomes, Mapping) and len(outcomes) > 0
    if not named or not all(isinstance(text, str) for text in outcomes.values()):
        raise SelcoxError(f"outcomes must map names to responses, as in {example}.")
    if not isinstance(formula, str) or "~" in formula.lstrip().removeprefix("~"):
        raise FormulaError(
            'With outcomes=, the formula has no left side, as in "~ treatment + .".'
        )
    terms = formula.lstrip().removeprefix("~")
    return {str(name): f"{response} ~ {terms}" for name, response in outcomes.items()}


def _passed_over(formula: str, names: set[str]) -> list[str]:
    """Return the names that a ``.`` would have brought in, and that are not written."""
    written = parse_side(formula.lstrip().removeprefix("~")).written
    named = {node[1] for node in written if node[0] in ("name", "quoted")}
    return sorted(names - named) if DOT in written else []


def _options_by_outcome(
    options: DesignOptions, names: list[str]
) -> dict[str, DesignOptions]:
    """Give each outcome its competing event, if `competing` maps outcomes to those."""
    if not isinstance(options.competing, Mapping):
        return dict.fromkeys(names, options)
    competing = {str(name): value for name, value in options.competing.items()}
    if unknown := sorted(competing.keys() - set(names)):
        raise SelcoxError(f"competing names {listing(unknown)}, which is no outcome.")
    return {name: replace(options, competing=competing.get(name)) for name in names}


def _prepare(
    design: Design, settings: Settings, method: str
) -> tuple[Background, dict[str, Step], list[Note]]:
    with single_threaded_blas():
        return prepare(
            design.take_columns(design.column_names[1:]), settings, method, 1, False
        )


def _analyse_outcome(settings: Settings, method: str, task: _Task | str) -> Row:
    if isinstance(task, str):
        return Row().failing(task)
    design, alone = task
    try:
        background, _, notes = _prepare(design, settings, method)
    except DataError as error:
        return Row().failing(error)
    row = analyse(background, Marker("", design.column(0)[background.order]))
    shared = [note for note in (*design.notes, *notes) if note.footnote]
    row = replace(row, notes=[*row.notes, *shared])
    return row if alone is None or np.isnan(row.se) else alone.revised(row)
