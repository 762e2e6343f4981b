"""What every section of a report needs to know of the study."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from selcox._util.labels import Labels
from selcox._util.notes import Note, muted, texts
from selcox._util.text import enumeration
from selcox.coxph.fitted import Fit
from selcox.coxph.proportional import test_trends
from selcox.design.checks.subjects import subjects_known
from selcox.errors import SelcoxError
from selcox.estimands.follow_up import describe_follow_up, is_case_control, usual_time
from selcox.estimands.variables import Variables
from selcox.outputs.hazard_table import per_year
from selcox.report.hazard_table import Style
from selcox.report.study_text import with_unit
from selcox.report.words import in_words
from selcox.selection.record import record_of
from selcox.study.analyses import Analyses


@dataclass(frozen=True)
class Wishes:
    """The arguments of `study_report` that `triple_cox` does not have."""

    times: Any
    by: Sequence[str]
    labels: Labels
    rates: Any
    median: Any
    estimator: str


@dataclass(frozen=True)
class Exposure:
    """One of the study's exposures.

    Attributes
    ----------
    name, label : str
        Of its term, such as ``log(dose)``.
    axis : str
        The label of the variable at whose values a curve or a risk is given.
    kind : str
        That of its `ValueSet`.
    suffix : str
        What sets its parts' keys apart from those of other exposures.
    """

    name: str
    label: str
    axis: str
    kind: str
    suffix: str


class Context:
    """The main analysis, and the facts and names that several sections share.

    Attributes
    ----------
    times : array_like
        Of the risks.
    given, labels : Labels
        The user's with the unit of time; and those with words for the terms.
    adjusted : str
        "Adjusted", or "Unadjusted" if the final model has no covariates.
    followed : bool
        Whether the rows tell how long each subject was followed.
    trends : DataFrame or SelcoxError
        The test of proportional hazards, or why there is none.
    trend_notes : list of Note
        They bear on tables that come before that test.
    """

    def __init__(self, analyses: Analyses, wishes: Wishes) -> None:
        self.analyses, self.wishes = analyses, wishes
        self.result, self.fits = analyses.main, analyses.fits
        self.design, self.per_year = self.fits[0].design, per_year(wishes.rates)
        self.ends = describe_follow_up(self.design)
        self.case_control = is_case_control(self.design)
        self.followed = subjects_known(self.design) and not self.case_control
        self.trends, self.trend_notes = _test_trends(self.fits, wishes.estimator)

        variables = Variables(self.fits[0], None)
        found = {
            variables.name(x): variables.values_of(x) for x in variables.exposures()
        }
        self.times = wishes.times
        if self.times is None:
            values = (value for each in found.values() for value in each.values)
            levels = [value.rows for value in values if value.rows is not None]
            self.times = usual_time(self.design, self.per_year, levels)

        adjusts = any(x.adjusts for fit in self.fits if (x := record_of(fit)))
        self.adjusted = "Adjusted" if adjusts else "Unadjusted"
        self.given = with_unit(wishes.labels, self.times, wishes.rates, self.per_year)
        self.labels = labels = in_words(self.fits, self.given).with_defaults(
            {"Adjusted risk": f"{self.adjusted} risk"}
        )
        self.style = Style(labels, 0.05, 2)
        self.exposures = [
            Exposure(name, labels(name), labels(own.name), own.kind, suffix)
            for name, own in found.items()
            for suffix in [f": {name}" if len(found) > 1 else ""]
        ]

    @property
    def exposure(self) -> str:
        """The labels of all the exposures."""
        return enumeration([each.label for each in self.exposures])

    @property
    def trend_texts(self) -> list[str]:
        """The `trend_notes` as footnotes."""
        return texts(self.trend_notes, self.labels)

    def plot(self, method: Callable[..., Any], exposure: Exposure) -> Callable[[], Any]:
        """Return the call that makes a result's plot of one exposure."""
        return partial(method, exposure=exposure.name, labels=self.labels.given)


def _test_trends(
    fits: Sequence[Fit], estimator: str
) -> tuple[pd.DataFrame | SelcoxError, list[Note]]:
    or_risks = "" if estimator == "aipw" else ', or pass estimator="aipw" for the risks'
    try:
        with muted() as told:
            return test_trends(fits, "km", or_risks), list(told)
    except SelcoxError as error:
        return error, []
