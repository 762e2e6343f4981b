"""How long the subjects were followed, and how their follow-up ended."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from selcox._util.arrays import Bools, Floats, Ints
from selcox.cox.risksets import build_risk_sets
from selcox.data.column import Column
from selcox.design.design import Design, constant_within
from selcox.design.subjects import quantiles

# Risks are given by default while this share of the subjects is still observed.
STILL_OBSERVED = 0.1


@dataclass(frozen=True)
class FollowUp:
    """The subjects by how their follow-up ended, and its length.

    Attributes
    ----------
    event, competing, censored : int
    with_event, events : int
        Those who had any event, which need not be their last row's; and their events.
    quartiles : (3,) array
        By the reverse Kaplan-Meier method, without weights; NaN if not reached.
    with_gaps : int
        Those who were unobserved between two of their rows.
    """

    event: int
    competing: int
    censored: int
    with_event: int
    events: int
    quartiles: Floats
    with_gaps: int


def describe_follow_up(design: Design) -> FollowUp:
    """Follow each subject from their first entry to the end of their last row."""
    outcome, subjects = design.outcome, design.subjects
    event = outcome.event[subjects.last]
    competing = np.zeros_like(event)
    if outcome.competing is not None:
        competing = outcome.competing[subjects.last]
    length = outcome.stop[subjects.last]
    if outcome.start is not None:  # Rounded, so that equal lengths stay tied.
        length = length - np.maximum(outcome.start[subjects.first], 0)
        length = np.round(length, 12 - math.ceil(math.log10(outcome.stop.max())))
    censored = ~(event | competing)
    had_event = np.bincount(subjects.codes, outcome.event) > 0
    before_gap = subjects.successor < 0
    before_gap[subjects.last] = False
    return FollowUp(
        int(event.sum()),
        int(competing.sum()),
        int(censored.sum()),
        int(had_event.sum()),
        int(outcome.event.sum()),
        _quartiles(length, censored),
        subjects.count(before_gap),
    )


def until_first_event(design: Design) -> Bools:
    """Mark the rows that do not come after an event of their subject."""
    outcome, codes = design.outcome, design.subjects.codes
    first_event = np.full(len(design.subjects), np.inf)
    np.minimum.at(first_event, codes[outcome.event], outcome.stop[outcome.event])
    return outcome.stop <= first_event[codes]


def observed_risk(design: Design) -> tuple[float, float, float]:
    """Return the weighted Kaplan-Meier risk of a first event, from and until when.

    It counts the times at which the risk set has a tenth of its largest size, as one
    event among a few subjects would make the risk jump.
    """
    outcome, weights = design.outcome, until_first_event(design).astype(float)
    if design.weights is not None:
        weights *= design.weights
    risk = build_risk_sets(outcome.stop, np.ones(len(weights), bool), outcome.start)
    at_risk = risk.sum_at_risk(weights)
    events = risk.sum_tied((weights * outcome.event)[risk.event_rows])
    counted = at_risk >= STILL_OBSERVED * at_risk.max()
    time = risk.times[counted & (events > 0)].max(initial=design.origin)
    early = slice(counted.argmax())
    begin = risk.times[early][events[early] > 0].max(initial=design.origin)
    chance = 1 - np.prod(1 - events[counted] / at_risk[counted])
    return float(chance), float(begin), float(time)


def _quartiles(time: Floats, ended: Bools) -> Floats:
    """Read the Kaplan-Meier curve as R does: the middle of a stretch on the level."""
    times, place = np.unique(time, return_inverse=True)
    at_risk = np.cumsum(np.bincount(place)[::-1])[::-1]
    fallen = 1 - np.cumprod(1 - np.bincount(place, ended) / at_risk)
    shares = np.array([0.25, 0.5, 0.75])
    first = np.append(times, np.nan)[np.searchsorted(fallen, shares - 1e-9)]
    last = np.append(times, time.max())[np.searchsorted(fallen, shares + 1e-9)]
    return (first + last) / 2


def is_case_control(design: Design) -> bool:
    """Tell whether each stratum has one time, so that no row is anyone's follow-up."""
    time = Column("number", design.outcome.stop)
    return design.strata is not None and constant_within(time, design.strata)


def usual_time(
    design: Design, per_year: float | None, levels: Iterable[Bools] = ()
) -> float:
    """Choose a round time at which each stratum, and a tenth of all, are observed.

    So are ten subjects of each of the `levels`, or a quarter of a small one.
    """
    outcome, origin = design.outcome, design.origin
    ends = outcome.stop[design.subjects.last]
    (latest,) = quantiles(ends, np.ones(len(ends)), np.array([1 - STILL_OBSERVED]))
    for rows in levels:
        own = np.sort(_last_times(design.subjects.codes[rows], outcome.stop[rows]))
        latest = min(latest, own[-min(10, math.ceil(len(own) / 4))])
    if design.strata is not None:
        latest = min(latest, _last_times(design.strata.codes, outcome.stop).min())
    # A study that stops everyone at one time was planned for that time.
    if latest <= origin or np.mean(ends == latest) >= STILL_OBSERVED:
        return float(latest)
    unit = per_year if per_year and latest - origin >= per_year else 1.0
    span = (latest - origin) / unit
    step = 10.0 ** math.floor(math.log10(span))
    step /= 2 if span < 3 * step else 1
    return float(f"{math.floor(latest / unit / step + 1e-9) * step * unit:.12g}")


def _last_times(groups: Ints, stop: Floats) -> Floats:
    last = np.full(groups.max() + 1, -np.inf)
    np.maximum.at(last, groups, stop)
    return last[np.isfinite(last)]
