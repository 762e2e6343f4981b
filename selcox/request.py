"""An analysis as the user asked for it, and the one function that runs it."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

from selcox._util.arguments import check_choice
from selcox._util.batches import progress_bar
from selcox._util.notes import muted, tell
from selcox.coxph.model import CoxPH, ExposureOnlyModel
from selcox.coxph.pooling import notes_of
from selcox.data.table import Table
from selcox.design.build import Arrays, build_design
from selcox.design.design import Design
from selcox.design.encoder import Encoder
from selcox.design.options import DESIGN_ARGUMENTS, DesignOptions
from selcox.errors import DataError, SelcoxError
from selcox.formula.expr.scope import caller_context
from selcox.imputation.imputer import DATA_SETS, Imputer, has_gaps
from selcox.imputation.sets import BATCH, DataSets
from selcox.pooled import PooledResults, check_poolable
from selcox.results import TripleCoxResults
from selcox.selection.analysis import conclude, selection_run
from selcox.selection.methods import DEFAULT_METHOD, METHODS, usual_comparison
from selcox.selection.record import Record
from selcox.selection.selector import Precedent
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
    context: Mapping[str, Any] | None = None

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """Take and check the arguments that `triple_cox` has; ignore any others."""
        method = arguments.get("method", DEFAULT_METHOD)
        methods = (check_choice("method", method, tuple(METHODS)),)
        of_fit = {k: v for k, v in arguments.items() if k in FIT_ARGUMENTS}
        return cls(
            DesignOptions.among({"missing": None, **arguments}),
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

    def visible(self) -> Mapping[str, Any]:
        """Return the names that the formula can see beside the columns."""
        return caller_context() if self.context is None else self.context

    def design(self, formula: str | Arrays, data: Any) -> tuple[Design, Encoder]:
        """Build the design of one data set. Any imputation must be done already."""
        options = self.options
        if options.imputes:
            options = replace(options, missing=None)
        return build_design(formula, data, options, self.visible())

    def imputer(
        self, formula: str | Arrays, data: Any, by: Sequence[object] = ()
    ) -> Imputer | None:
        """Return the means to fill the gaps, unless none are to be filled."""
        options, context = self.options, self.visible()
        if not options.imputes and options.missing is not None:
            return None
        dropping = replace(options, missing="drop")
        if not has_gaps(formula, data, dropping, context, by):
            return None
        imputer = Imputer(formula, data, options, context, by)
        if not imputer.incomplete or (not options.imputes and imputer.is_needless()):
            return None
        imputer.check(options.imputes)
        return imputer

    def data_sets(
        self, formula: str | Arrays, data: Any, by: Sequence[object] = ()
    ) -> DataSets:
        """Return the data; or their imputations, if those are wanted and needed."""
        asked = self.options.imputes
        if (imputer := self.imputer(formula, data, by)) is None:
            return DataSets([data], asked)
        tell(*imputer.notes)

        def draw(numbers: range) -> Iterator[Table]:
            seed = self.settings.seed
            return imputer.tables(numbers, seed, self.n_jobs, self.progress)

        if not imputer.draws:
            return DataSets(draw(range(1)), asked)
        if asked:
            return DataSets(draw(range(DATA_SETS)), True, data)
        return DataSets([], True, data, draw)


def run(
    request: Request, formula: str | Arrays, sets: DataSets, complete: bool = True
) -> dict[str, TripleCoxResults]:
    """Return each method's results; if `complete`, with those of the complete rows."""
    if not sets.pooled:
        return fit_design(request, *request.design(formula, sets[0]))
    with muted():
        each = _of_each_set(request, formula, sets)
        for results in each.values():
            check_poolable([result._fit for result in results])
        rows = {}
        if complete and sets.incomplete is not None:
            rows = _of_complete_rows(request, formula, sets.incomplete, list(each))
    pooled = {name: PooledResults(each[name], rows.get(name)) for name in each}
    tell(*(note for results in pooled.values() for note in notes_of(results._fits)))
    return dict(pooled)


def _of_each_set(
    request: Request, formula: str | Arrays, sets: DataSets
) -> dict[str, list[TripleCoxResults]]:
    """Analyse data sets until every method has as many as it needs.

    Those that are added after the first batch take over its selections, in turn.
    """
    each: dict[str, list[TripleCoxResults]] = {}
    precedents = defaultdict[int, dict[str, Precedent | None]](dict)
    left, number = replace(request, progress=False), 0
    with progress_bar(request.progress, total=sets.needed([]), desc="Analysing") as bar:
        while not each or left.methods:
            try:
                built = request.design(formula, sets[number])
                own = precedents[number % BATCH] if sets.grow else None
                found = fit_design(left, *built, own)
            except DataError as error:
                where = f" (in data set {number + 1})" if each else ""
                raise DataError(f"{error}{where}") from None
            number += 1
            for name, result in found.items():
                each.setdefault(name, []).append(result)
            needs = {k: sets.needed([x._fit for x in each[k]]) for k in found}
            left = replace(left, methods=tuple(k for k in needs if needs[k] > number))
            bar.total = max(needs.values())
            bar.update()
    return each


def _of_complete_rows(
    request: Request, formula: str | Arrays, data: Any, methods: Sequence[str]
) -> dict[str, TripleCoxResults]:
    """Return the results of the methods for which the complete rows suffice."""
    found: dict[str, TripleCoxResults] = {}
    dropping = replace(request.options, missing="drop")
    for name in methods:
        one = replace(request, options=dropping, methods=(name,), progress=False)
        with suppress(SelcoxError):
            found |= fit_design(one, *one.design(formula, data))
    return found


def fit_design(
    request: Request,
    design: Design,
    encoder: Encoder,
    precedents: dict[str, Precedent | None] | None = None,
) -> dict[str, TripleCoxResults]:
    """Select and fit by each method on one design, and give the warnings.

    A method follows its entry in `precedents`, or else adds one.
    """
    precedents = {} if precedents is None else precedents
    methods, settings = request.methods or usual_comparison(design), request.settings
    if any(METHODS[method].kinds for method in methods):
        check_fold_work(settings, design)
    execution = request.n_jobs, request.progress
    with selection_run(design, settings, methods, *execution) as selectors:
        analyses = [conclude(selectors, x, precedents.get(x)) for x in methods]
    results = {}
    for analysis in analyses:
        precedents.setdefault(analysis.method, analysis.precedent)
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
