"""One analysis as the user asked for it, to run on one data set or on imputed ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from selcox._util.notes import muted, tell
from selcox.design.options import DesignOptions
from selcox.errors import DataError
from selcox.estimands.pooling import check_poolable, notes_of
from selcox.formula.expr.scope import caller_context
from selcox.imputation.imputer import DATA_SETS, ITERATIONS, Imputer
from selcox.model import TripleCox
from selcox.outputs.pooled import PooledResults
from selcox.outputs.selected import TripleCoxResults
from selcox.selection.execution import progress_bar
from selcox.selection.settings import Settings


@dataclass(frozen=True)
class Request:
    """The arguments of `triple_cox`, but for the formula and the data."""

    options: DesignOptions
    settings: Settings
    method: str
    n_jobs: int | None
    progress: bool | None

    def model(self, formula: str, data: Any) -> TripleCox:
        """Check the data. If they are to be imputed, that has been done."""
        options = self.options
        if options.imputes:
            options = replace(options, missing="drop")
        return TripleCox._from_options(formula, data, options, self.settings.ties)

    def single(self, formula: str, data: Any) -> TripleCoxResults:
        """Analyse one data set."""
        return self.methods(formula, data, [self.method])[self.method]

    def methods(
        self, formula: str, data: Any, methods: Sequence[str]
    ) -> dict[str, TripleCoxResults]:
        """Apply methods that share their lassos to one data set."""
        arguments = methods, self.settings, self.n_jobs, self.progress
        return self.model(formula, data)._fit_methods(*arguments)

    def imputed(self, formula: str, data: Any, by: Sequence[object] = ()) -> list[Any]:
        """Return imputed data sets; just the data, if they have no gaps to fill."""
        imputer = Imputer(formula, data, self.options, caller_context(), by)
        if not imputer.incomplete:
            return [data]
        if not any(variable.unknown.any() for variable in imputer.incomplete):
            return [imputer.with_placeholders()]  # The subjects' other rows tell all.
        with muted():  # Faults in the data are reported before the long wait.
            self.model(formula, imputer.with_placeholders())
        arguments = self.settings.seed, self.n_jobs, self.progress
        tables = list(imputer.tables(DATA_SETS, ITERATIONS, *arguments))
        tell(*imputer.notes)
        return tables

    def data_sets(self, formula: str, data: Any) -> list[Any]:
        """Return the data, or their imputations if those were asked for."""
        return self.imputed(formula, data) if self.options.imputes else [data]

    def pooled(self, formula: str, sets: Sequence[Any]) -> PooledResults:
        """Analyse each data set, and give like warnings once."""
        pooled = self.pooled_methods(formula, sets, [self.method])[self.method]
        tell(*notes_of(pooled._fits))
        return pooled

    def pooled_methods(
        self, formula: str, sets: Sequence[Any], methods: Sequence[str]
    ) -> dict[str, PooledResults]:
        """Apply methods that share their lassos to each data set, without warnings."""
        bar = progress_bar(self.progress, iterable=sets, desc="Analysing")
        quiet, each = replace(self, progress=False), []
        with muted():
            for one in sets if bar is None else bar:
                try:
                    each.append(quiet.methods(formula, one, methods))
                except DataError as error:
                    where = f" (in data set {len(each) + 1} of {len(sets)})"
                    raise DataError(f"{error}{where}" if each else error) from None
            pooled = {x: PooledResults([one[x] for one in each]) for x in methods}
            for results in pooled.values():
                check_poolable(results._fits)
        return pooled
