"""The fits of a report, and what every section needs to know of the study."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from selcox._util.extras import require
from selcox._util.labels import Labels
from selcox._util.notes import Note, footnotes, muted
from selcox._util.text import enumeration
from selcox.analyses.report.draft import CANDIDATES
from selcox.analyses.report.flow import count_losses
from selcox.analyses.report.follow_up import (
    describe_follow_up,
    is_case_control,
    usual_time,
)
from selcox.coxph.fitted import Fit
from selcox.coxph.pooling import notes_of
from selcox.coxph.proportional import test_trends
from selcox.design.checks.subjects import subjects_known
from selcox.errors import SelcoxError
from selcox.features.footnotes import LISTED_IN
from selcox.features.methods_text import APPROACHES
from selcox.features.risks.curves import curve_axes
from selcox.features.risks.flexible import origin_for
from selcox.features.risks.intervals import check_estimator, read_times
from selcox.features.style import Style, per_year
from selcox.features.variables import Variables
from selcox.features.words import event_names, in_words
from selcox.formula.expr.scope import caller_context
from selcox.imputation.sets import DataSets
from selcox.request import Request, run
from selcox.results import TripleCoxResults
from selcox.selection.methods import METHODS
from selcox.selection.record import record_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The paper's method, and the default.
_COMPARED = "triple", "guarded"


@dataclass(frozen=True)
class Alternative:
    """A sensitivity analysis: the call that makes it, and words to follow "analysis".

    The `phrase` is for the summary, and `method` is its longer form for the methods.
    """

    analyse: Callable[[], TripleCoxResults]
    phrase: str
    method: str


class Analyses:
    """Fit the main analysis, and with the same lassos those of other methods.

    Attributes
    ----------
    main : TripleCoxResults or PooledResults
    fits : list of Fit
        Those of the main analysis.
    analysed : table
        The data, or their first imputation.
    notes : list of Note
        What `triple_cox` would warn of or print.
    alternatives : dict of Alternative
        By their names in the table.
    """

    def __init__(self, request: Request, formula: str, data: Any) -> None:
        self.request, self.formula, self.data = request, formula, data
        methods = list(dict.fromkeys([request.method, *_COMPARED]))
        with muted() as told:
            self._sets = request.data_sets(formula, data)
            try:
                self._fitted = self._fit(request, self._sets, methods)
            except SelcoxError:  # Another method must not stop the report.
                self._fitted = self._fit(request, self._sets, methods[:1])
        self.main = self._fitted[request.method]
        self.fits, self.analysed = self.main._fits, self._sets[0]
        # An imputation's warnings are only remarks in its analyses.
        warned = {
            (note.key, note.words): note.category for note in told if note.category
        }
        self.notes: list[Note] = [
            replace(x, category=warned.get((x.key, x.words), x.category))
            for x in notes_of(self.fits)
        ]
        self.alternatives = self._alternatives(methods[1:])

    def _fit(
        self, request: Request, sets: DataSets, methods: Sequence[str]
    ) -> dict[str, TripleCoxResults]:
        return run(replace(request, methods=tuple(methods)), self.formula, sets)

    def _alternatives(self, methods: Sequence[str]) -> dict[str, Alternative]:
        request, found = self.request, {}
        candidates = self.main._records[0].lines
        for name in methods if candidates else ():
            title, how = METHODS[name].title, APPROACHES[name]
            if not METHODS[name].forms(request.settings):
                how += " without curves or rules"
            analyse = partial(self._other_method, name)
            found[title.capitalize()] = Alternative(
                analyse, f"with {title}", f"by {how}"
            )
        forms = METHODS[request.method].forms(request.settings)
        if candidates and request.method != "crude" and forms != "interactions":
            searching = replace(
                request,
                options=replace(request.options, nonlinear="interactions"),
                settings=replace(request.settings, nonlinear="interactions"),
            )
            found["Curves and interactions"] = Alternative(
                partial(self._anew, searching),
                "with curves and interactions",
                "with curves, products and rules among the candidates",
            )
        if len(self.fits) > 1:
            found["Complete rows"] = Alternative(
                self._complete_rows,
                "in the complete rows",
                "in the complete rows, without imputation",
            )
        return found

    def _complete_rows(self) -> TripleCoxResults:
        # Without that result, a further try gives the reason.
        dropping = replace(self.request.options, missing="drop")
        found = self.main.complete_rows
        return found or self._anew(replace(self.request, options=dropping))

    def _other_method(self, name: str) -> TripleCoxResults:
        if name in self._fitted:
            return self._fitted[name]
        return self._fit(self.request, self._sets, [name])[name]

    def _anew(self, request: Request) -> TripleCoxResults:
        """Analyse anew. The imputation models must hold any curves too."""
        sets = request.data_sets(self.formula, self.data)
        return self._fit(request, sets, [request.method])[request.method]


@dataclass(frozen=True)
class Wishes:
    """The arguments of `study_report` that `triple_cox` does not have."""

    times: Any
    by: Sequence[str]
    labels: Labels
    rates: Any
    median: Any
    estimator: str | None


@dataclass(frozen=True)
class Exposure:
    """One of the study's exposures.

    Attributes
    ----------
    name : str
        Of its term, such as ``log(dose)``.
    variable, axis : str
        The name and the label of the variable at whose values a risk is given.
    kind : str
        That of its `ValueSet`.
    suffix : str
        What sets its parts' keys apart from those of other exposures.
    """

    name: str
    variable: str
    axis: str
    kind: str
    suffix: str


class Context:
    """The main analysis, and the facts and names that several sections share.

    Attributes
    ----------
    times : array_like
        Of the risks.
    origin : float
        The time at which the risks and the observed curves begin.
    given, labels : Labels
        The user's with the unit of time; and those with words for the terms.
    adjusted : str
        "Adjusted", or "Unadjusted" if the final model has no covariates.
    event, competing_event : str or None
        The user's words for them.
    followed : bool
        Whether the rows tell how long each subject was followed.
    trends : DataFrame or SelcoxError
        The test of proportional hazards, or why there is none.
    trend_notes : list of Note
        They bear on tables that come before that test.
    others : dict
        The results of the sensitivity analyses, once their section has made them.
    """

    def __init__(self, analyses: Analyses, wishes: Wishes) -> None:
        self.analyses, self.wishes = analyses, wishes
        self.result, self.fits = analyses.main, analyses.fits
        self.design, self.per_year = self.fits[0].design, per_year(wishes.rates)
        self.ends = describe_follow_up(self.design)
        self.losses = count_losses(
            analyses.formula,
            analyses.analysed,
            analyses.request.options,
            caller_context(),
        )
        self.case_control = is_case_control(self.design)
        self.followed = subjects_known(self.design) and not self.case_control
        self.trends, self.trend_notes = _test_trends(self.fits)

        variables = Variables(self.fits[0], None)
        found = {
            variables.name(x): variables.values_of(x) for x in variables.exposures()
        }
        self.origin = origin_for(self.design, check_estimator(wishes.estimator))
        self.times = wishes.times
        if self.times is None:
            values = (value for each in found.values() for value in each.values)
            levels = [value.rows for value in values if value.rows is not None]
            self.times = usual_time(self.design, self.per_year, levels)

        adjusts = any(x.adjusts for fit in self.fits if (x := record_of(fit)))
        self.adjusted = "Adjusted" if adjusts else "Unadjusted"
        self.given = with_unit(wishes.labels, self.times, wishes.rates, self.per_year)
        if (periods := self.design.periods) and isinstance(wishes.rates, str):
            named = f"{periods.name} ({wishes.rates.lower()})"
            self.given = self.given.with_defaults({periods.name: named})
        self.has_candidates = bool(self.result._records[0].lines)
        if self.has_candidates:
            self.given = self.given.with_defaults({LISTED_IN: CANDIDATES})
        self.others: dict[str, TripleCoxResults] = {}
        self.labels = labels = in_words(self.fits, self.given).with_defaults(
            {"Adjusted risk": f"{self.adjusted} risk"}
        )
        self.event, self.competing_event = event_names(self.design.outcome, labels)
        self.style = Style(labels, 0.05, 2)
        self.exposures = [
            Exposure(name, own.name, labels(own.name), own.kind, suffix)
            for name, own in found.items()
            for suffix in [f": {name}" if len(found) > 1 else ""]
        ]

    @property
    def exposure(self) -> str:
        """The labels of all the exposures' variables."""
        return enumeration(list(dict.fromkeys(each.axis for each in self.exposures)))

    def of(self, competing: bool = False) -> str:
        """Name the event or the competing event, to follow "the risk"."""
        if competing:
            return f"of {self.competing_event or 'the competing event'}"
        return f"of {self.event or 'the event'}"

    @property
    def trend_texts(self) -> list[str]:
        """The `trend_notes` as footnotes."""
        return footnotes(self.trend_notes, self.labels)

    def when(self, time: float) -> str:
        """Write a time with its unit, as far as that is known."""
        labels, rates = self.labels, self.wishes.rates
        if ("Time", time) in labels.given:
            return labels.level("Time", time)
        if isinstance(rates, str):
            return f"{time:,.6g} {rates.lower()}"
        unit = labels("Time")
        return f"time {time:,.6g}" if unit == "Time" else f"{time:,.6g} ({unit})"

    def at(self, time: float) -> str:
        """Begin a sentence on the risks at a time."""
        start = f"At {self.when(time)},"
        if self.origin > 0:
            start += f" among subjects free of the event at {self.when(self.origin)},"
        return start

    def curves(self, draw: Callable[..., "Axes"], rows: int, until: float) -> "Axes":
        """Draw risks above `rows` of numbers; in years, if days or weeks span two."""
        ax, labels = curve_axes(None, rows), self.labels.given
        year, start = self.per_year or 0.0, self.origin
        named = "Time" in self.wishes.labels.given
        if year > 12 and until - start >= 2 * year and not named:
            ticker = require("matplotlib.ticker").MaxNLocator(8, steps=[1, 2, 5, 10])
            years = ticker.tick_values(start / year, until / year)
            ax.set_xticks(years * year)
            ax.xaxis.set_major_formatter(lambda time, _: f"{time / year:g}")
            labels["Time"] = "Time (years)"
        return draw(labels=labels, ax=ax)

    def plot(self, method: Callable[..., Any], exposure: Exposure) -> Callable[[], Any]:
        """Return the call that makes a result's plot of one exposure."""
        return partial(method, exposure=exposure.name, labels=self.labels.given)


def _test_trends(fits: Sequence[Fit]) -> tuple[pd.DataFrame | SelcoxError, list[Note]]:
    try:
        with muted() as told:
            return test_trends(fits, "km"), list(told)
    except SelcoxError as error:
        return error, []


def with_unit(labels: Labels, times: Any, rates: Any, per_year: float | None) -> Labels:
    """Give the times and their axis the unit that `rates` names."""
    if not isinstance(rates, str) or per_year is None:
        return labels
    unit = rates.lower()
    named: dict[Any, str] = {"Time": f"Time ({unit})"}
    named["Restricted mean to"] = f"Restricted mean ({unit}) to"
    for time in read_times(times).tolist():
        years = time / per_year
        whole = per_year > 12 and not years % 0.5  # Months stay months.
        number, name = (years, "years") if whole else (time, unit)
        named["Time", time] = f"{number:,.10g} {name[:-1] if number == 1 else name}"
    return labels.with_defaults(named)
