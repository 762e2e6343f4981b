"""An analysis as the user asked for it, and the one function that runs it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from selcox._util.arguments import check_choice
from selcox._util.batches import progress_bar
from selcox._util.notes import muted, tell
from selcox.coxph.model import CoxPH, ExposureOnlyModel
from selcox.coxph.pooling import notes_of
from selcox.design.build import build_design
from selcox.design.design import Design
from selcox.design.encoder import Encoder
from selcox.design.options import DESIGN_ARGUMENTS, DesignOptions
from selcox.errors import DataError, SelcoxError
from selcox.formula.expr.scope import caller_context
from selcox.imputation.imputer import DATA_SETS, ITERATIONS, Imputer
from selcox.pooled import PooledResults, check_poolable
from selcox.results import TripleCoxResults
from selcox.selection.analysis import conclude, selection_run
from selcox.selection.methods import DEFAULT_METHOD, METHODS, usual_comparison
from selcox.selection.record import Record
from selcox.selection.settings import (
    FIT_ARGUMENTS,
    Settings,
    check_fold_work,
    check_settings,
)

_OTHERS = frozenset(["method", "n_jobs", "progress"])


@dataclass(frozen=True)
class Request:
    """The arguments of `triple_cox`, but for the formula and the data.

    Several `methods` share their lassos. None at all means the `usual_comparison`.
    """

    options: DesignOptions
    settings: Settings
    methods: tuple[str, ...]
    n_jobs: int | None
    progress: bool | None

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """Take and check the arguments that `triple_cox` has; ignore any others."""
        method = arguments.get("method", DEFAULT_METHOD)
        methods = (check_choice("method", method, tuple(METHODS)),)
        of_fit = {k: v for k, v in arguments.items() if k in FIT_ARGUMENTS}
        return cls(
            DesignOptions.among(arguments),
            check_settings(**of_fit),
            methods,
            arguments.get("n_jobs"),
            arguments.get("progress"),
        )

    @classmethod
    def read(cls, caller: str, options: Mapping[str, Any], **named: Any) -> Self:
        """Check a function's ``**options``, and add the arguments that it names."""
        if unknown := options.keys() - DESIGN_ARGUMENTS - FIT_ARGUMENTS - _OTHERS:
            names = ", ".join(sorted(unknown))
            raise SelcoxError(f"{caller} has no argument {names}.")
        return cls.among({**options, **named})

    @property
    def method(self) -> str:
        """The first method."""
        return self.methods[0]

    def design(self, formula: str, data: Any) -> tuple[Design, Encoder]:
        """Build the design of one data set. Any imputation must be done already."""
        options = self.options
        if options.imputes:
            options = replace(options, missing="drop")
        return build_design(formula, data, options, caller_context())

    def data_sets(
        self, formula: str, data: Any, by: Sequence[object] = ()
    ) -> list[Any]:
        """Return the data; or their imputations, if those are wanted and needed."""
        if not self.options.imputes:
            return [data]
        imputer = Imputer(formula, data, self.options, caller_context(), by)
        if not imputer.incomplete:
            return [data]
        if not any(variable.unknown.any() for variable in imputer.incomplete):
            # Every gap can be filled from another row of the same subject.
            return [imputer.with_placeholders()]
        with muted():  # Faults in the data are reported before the long wait.
            self.design(formula, imputer.with_placeholders())
        arguments = self.settings.seed, self.n_jobs, self.progress
        tables = list(imputer.tables(DATA_SETS, ITERATIONS, *arguments))
        tell(*imputer.notes)
        return tables


def run(
    request: Request, formula: str, sets: Sequence[Any]
) -> dict[str, TripleCoxResults]:
    """Return each method's results on the `Request.data_sets`."""
    if len(sets) == 1 and not request.options.imputes:
        return fit_design(request, *request.design(formula, sets[0]))
    quiet, each = replace(request, progress=False), []
    with muted():
        for data in progress_bar(request.progress, iterable=sets, desc="Analysing"):
            try:
                each.append(fit_design(quiet, *request.design(formula, data)))
            except DataError as error:
                where = f" (in data set {len(each) + 1} of {len(sets)})"
                raise DataError(f"{error}{where}" if each else error) from None
        for name in each[0]:
            check_poolable([one[name]._fit for one in each])
    pooled = {name: PooledResults([one[name] for one in each]) for name in each[0]}
    tell(*(note for results in pooled.values() for note in notes_of(results._fits)))
    return dict(pooled)


def fit_design(
    request: Request, design: Design, encoder: Encoder
) -> dict[str, TripleCoxResults]:
    """Select and fit by each method on one design, and give the warnings."""
    methods, settings = request.methods or usual_comparison(design), request.settings
    if any(METHODS[method].kinds for method in methods):
        check_fold_work(settings, design)
    execution = request.n_jobs, request.progress
    with selection_run(design, settings, methods, *execution) as selectors:
        analyses = [conclude(selectors, method) for method in methods]
    results = {}
    for analysis in analyses:
        one_step = METHODS[analysis.method].final == "one_step"
        model = (ExposureOnlyModel if one_step else CoxPH)._from_design(
            analysis.design,
            encoder if analysis.design is design else analysis.encoder(encoder),
            settings.ties,
            None if design.periods else selectors.as_written.likelihood,
        )
        record = Record.of(analysis, settings)
        results[analysis.method] = TripleCoxResults(
            model, analysis.estimate, record, (design, settings)
        )
    tell(*(note for analysis in analyses for note in analysis.estimate.notes))
    return results
