"""A report's observed curves: Kaplan-Meier or cumulative incidence, by exposure."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product, repeat
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from selcox._util.arrays import Floats, Ints
from selcox._util.labels import LabelMap, Labels
from selcox._util.text import enumeration
from selcox.analyses.report.context import Context
from selcox.analyses.report.draft import Draft
from selcox.analyses.report.follow_up import STILL_OBSERVED, until_first_event
from selcox.analyses.table_one import in_own_units, in_quarters
from selcox.coxph.competing import check_causes_declared, with_other_event
from selcox.coxph.fitted import Fit
from selcox.design.design import Design
from selcox.design.parts import Outcome
from selcox.features.balance import exposure_values
from selcox.features.risks.curves import (
    add_numbers,
    count_at_risk,
    draw_steps,
    observed_curve,
)
from selcox.features.risks.intervals import read_times
from selcox.features.risks.population import events_after
from selcox.features.variables import Variables
from selcox.render.canvas import literal
from selcox.render.document import Heading

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The text quotes no risk after an event among fewer subjects than this.
_FEW_AT_RISK = 5


@dataclass(frozen=True)
class Observed:
    """The rows up to each subject's first event, in the groups of one exposure.

    Attributes
    ----------
    name : str
    levels : tuple
        The exposure's levels, or the ranges of its quarters.
    groups : (n,) int array
        Each row's position in `levels`.
    outcome : Outcome
    weights : (n,) array
    copies : int
        The imputed data sets whose rows are stacked; 1 if they all agree.
    changes : bool
        Whether any subject passes from one group to another.
    """

    name: str
    levels: tuple[object, ...]
    groups: Ints
    outcome: Outcome
    weights: Floats
    copies: int
    changes: bool

    def risks(self, times: Floats) -> pd.DataFrame:
        """Return each group's risk at those times; NaN after its follow-up."""
        curves = [
            observed_curve(self.outcome.take(rows), self.weights[rows], times)
            for rows in self._members()
        ]
        return pd.DataFrame(np.transpose(curves), times, list(self.levels))

    def at_risk(self, times: Floats) -> pd.DataFrame:
        """Count each group's subjects under observation, without weights."""
        counts = count_at_risk(self.outcome, self._members(), times) / self.copies
        return pd.DataFrame(counts, times, list(self.levels))

    def well_observed_until(self) -> float:
        """Return the last time with a tenth of the largest number at risk."""
        times = np.unique(self.outcome.stop)
        sizes = self.at_risk(times).sum(axis=1)
        return float(times[sizes >= STILL_OBSERVED * sizes.max()][-1])

    def steady_until(self) -> float:
        """Return the time of the first event in a group with very few at risk."""
        events = np.flatnonzero(self.outcome.event)
        times = self.outcome.stop[events]
        own = self.at_risk(times).to_numpy()[
            np.arange(len(events)), self.groups[events]
        ]
        return float(times[own < _FEW_AT_RISK].min(initial=np.inf))

    def starts_late(self) -> bool:
        """Tell whether any group is still empty at the time of the first event."""
        start, event = self.outcome.start, self.outcome.event
        if start is None:
            return False
        entered = pd.Series(start).groupby(self.groups).min()
        return bool(entered.max() >= self.outcome.stop[event].min(initial=np.inf))

    def _members(self) -> list[Ints]:
        return [np.flatnonzero(self.groups == i) for i in range(len(self.levels))]


def find_observed(
    fits: Sequence[Fit], exposure: str | None, competing: bool = False
) -> Observed:
    """Group the rows by an exposure; with `competing`, for the competing event."""
    check_causes_declared(fits[0].design.outcome)
    each = [Variables(fit, None) for fit in fits]
    group = each[0].one_exposure(exposure)
    designs = [with_other_event(x.design) if competing else x.design for x in each]
    values = [exposure_values(variables, group) for variables in each]
    if all(
        np.array_equal(own, values[0])
        and np.array_equal(design.outcome.stop, designs[0].outcome.stop)
        for own, design in zip(values, designs, strict=True)
    ):
        designs, values = designs[:1], values[:1]
    name, changes = each[0].name(group), designs[0].subjects.changes(values[0])
    if found := each[0].levels(group):
        levels = tuple(value.label for value in found.values)
        groups = np.unique(np.concatenate(values), return_inverse=True)[1]
    else:
        names, own = zip(*map(in_own_units, designs, repeat(name), values), strict=True)
        name, (levels, groups) = names[0], _quarters(designs, own)
    rows = np.flatnonzero(np.concatenate(list(map(until_first_event, designs))))
    used, groups = np.unique(groups[rows], return_inverse=True)
    outcome = _stacked([design.outcome for design in designs]).take(rows)
    weights = np.concatenate(list(map(_weights, designs)))[rows]
    levels = tuple(levels[i] for i in used)
    return Observed(name, levels, groups, outcome, weights, len(designs), changes)


def _weights(design: Design) -> Floats:
    return np.ones(len(design.rows)) if design.weights is None else design.weights


def _quarters(
    designs: Sequence[Design], values: Sequence[Floats]
) -> tuple[tuple[object, ...], Ints]:
    """Cut a number into the groups of Table 1, and put every row into one."""
    typical, weights, every = [], [], []
    for design, own in zip(designs, values, strict=True):
        rows, shares = design.standing_for(own)
        subjects = design.subjects
        typical.append(own[rows])
        weights.append(shares)
        every.append(own if subjects.changes(own) else own[rows][subjects.codes])
    numbers = np.concatenate(typical)
    quarters = in_quarters(numbers, np.concatenate(weights), "")
    tops = pd.Series(numbers).groupby(quarters.values).max().to_numpy()
    return quarters.labels, np.searchsorted(tops, np.concatenate(every))


def _stacked(outcomes: Sequence[Outcome]) -> Outcome:
    fields: dict[str, Any] = {
        name: np.concatenate([getattr(outcome, name) for outcome in outcomes])
        for name, value in vars(outcomes[0]).items()
        if isinstance(value, np.ndarray)
    }
    return replace(outcomes[0], **fields)


def draw_observed(
    observed: Observed, start: float, until: float, labels: LabelMap, ax: "Axes | None"
) -> "Axes":
    """Draw every step of each group's curve, above the numbers at risk."""
    outcome, stop = observed.outcome, observed.outcome.stop
    ends = pd.Series(stop).groupby(observed.groups).max()
    times = np.unique([start, *stop[outcome.event], *ends, until])
    risks = observed.risks(times[times <= until])
    names = Labels(labels)
    keys = [names.level(observed.name, level) for level in observed.levels]
    ax = draw_steps(risks, keys, names(observed.name), names, "risk", True, ax=ax)
    title = "Observed risk" if outcome.competing is None else "Cumulative incidence"
    ax.set_ylabel(literal(names(title)))
    add_numbers(ax, observed.at_risk, keys, names("At risk"))
    return ax


def write_observed(study: Context, draft: Draft) -> None:
    """Draw the curves of the event, and of any competing event, by each exposure."""
    if study.case_control:
        reason = "Matched cases and controls have no follow-up."
        draft.leave_out("observed", reason)
        return
    draft.write(Heading("Observed risks", 2))
    kinds, risk = {"observed": False}, "risk"
    if study.design.outcome.competing is not None:
        kinds["observed_competing"], risk = True, "cumulative incidence"
    for exposure, (kind, competing) in product(study.exposures, kinds.items()):
        key, what = kind + exposure.suffix, f"{risk} {study.of(competing)}"
        with draft.part(key, "observed curves"):
            observed = find_observed(study.fits, exposure.name, competing)
            late = events_after(observed.outcome, study.origin)
            observed = replace(observed, outcome=late)
            until = max(observed.well_observed_until(), np.max(study.times))
            until = min(until, observed.outcome.stop.max())
            draw = partial(draw_observed, observed, study.origin, until)
            draft.figure(
                key,
                partial(study.curves, draw, len(observed.levels), until),
                f"Observed {what}, by {study.labels(observed.name)}",
                observed_legend(observed, study, exposure.kind, until),
            )
            draft.say(observed_sentence(observed, study, what, draft.cite(key)))


def observed_sentence(observed: Observed, study: Context, what: str, where: str) -> str:
    """Give each group's risk at the last time at which all have a steady one."""
    labels, times = study.labels, read_times(study.times)
    steady = observed.steady_until()
    known = observed.risks(times[(study.origin < times) & (times < steady)]).dropna()
    what += f" in the groups of {labels(observed.name)}"
    if known.empty or observed.changes or observed.starts_late():
        return f"We drew the observed {what}{where}."
    time, risks = known.index[-1], known.iloc[-1]
    each = [f"{x:.1%} for {labels.level(observed.name, k)}" for k, x in risks.items()]
    return f"{study.at(time)} the observed {what} was {enumeration(each)}{where}."


def observed_legend(observed: Observed, study: Context, kind: str, until: float) -> str:
    """Say what the curves estimate, and what they ignore."""
    design, estimate = study.design, "one minus the Kaplan-Meier estimate"
    if observed.outcome.competing is not None:
        estimate = "the Aalen-Johansen estimate"
    ignored = "confounders" if design.strata is None else "confounders or strata"
    late = design.has_entry and np.ptp(design.outcome.start[design.subjects.first]) > 0  # type: ignore[index]
    sentences = {
        f"Each curve is {estimate}, without adjustment for {ignored}.": True,
        "The groups are cut at the quartiles of the exposure.": (
            kind != "levels" and isinstance(observed.levels[0], str)
        ),
        "Follow-up counts up to each subject's first event.": design.recurrent,
        "A subject counts in the group of their current exposure, so no curve "
        "describes a fixed set of subjects.": observed.changes,
        "Subjects count from their entry, and a curve is unsteady where few have "
        "entered.": late,
        "A group was still empty at the first event. Its curve misses the early "
        "events, so the heights of the curves cannot be compared.": (
            observed.starts_late()
        ),
        f"The risks are those of subjects who are free of the event at "
        f"{study.when(study.origin)}.": study.origin > 0,
        "The end of follow-up, when few subjects were left, is not shown.": (
            until < observed.outcome.stop.max()
        ),
        "The curves use the sampling weights, and the numbers at risk do not.": (
            design.weights is not None
        ),
        "The imputed data sets are taken together, and the numbers at risk are their "
        "means.": observed.copies > 1,
    }
    return " ".join(text for text, holds in sentences.items() if holds)
