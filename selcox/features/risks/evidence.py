"""What the data hold on each level's risk, and where they hold nothing."""

from dataclasses import dataclass

import numpy as np

from selcox._util.arrays import Bools, Floats
from selcox._util.labels import blank_level
from selcox._util.notes import Note, tell
from selcox._util.text import abridged
from selcox.cox.covariance import COV_TYPES
from selcox.coxph.inference import corrections
from selcox.coxph.sandwich import HOPELESS_DF
from selcox.coxph.standard_errors import too_few_units
from selcox.design.design import Design
from selcox.errors import DataWarning
from selcox.features.risks.population import Population
from selcox.features.variables import Value

# With fewer events at a level, the interval of a difference covers too rarely.
_FEW_EVENTS = 5


@dataclass(frozen=True)
class Correction:
    """The covariance and the degrees of freedom of each level's number."""

    cov_types: list[str]
    df: Floats


def _name(population: Population, value: Value) -> str:
    return blank_level(population.exposure.name, value.label)


def observed_at(population: Population, times: Floats) -> Bools:
    """Mark the (times, levels) whose risk the data can give, and say why not."""
    values, outcome = population.exposure.values, population.fit.design.outcome
    population.warn_if_cut_short(times)
    if (times > outcome.stop.max()).any():
        last = outcome.stop.max()
        tell(
            Note(
                "past_follow_up",
                f"Follow-up ends at time {last:.6g}, so later times have no risks.",
            )
        )
    apart = population.levels is not None and population.row_strata.any()
    where = " in some stratum" if apart else ""
    inside = (population.origin <= times) & (times <= population.horizon)
    known = np.tile(inside[:, None], len(values))
    for own, value in zip(known.T, values, strict=True):
        end = population.end_of(value)
        if own[times > end].any():
            own[times > end] = False
            tell(
                Note(
                    "level_past_follow_up",
                    f"Nobody with {_name(population, value)} is followed past "
                    f"{end:.6g}{where}.",
                )
            )
        if not _predictable(population, value):
            own[:] = False
            note = Note(
                "level_not_at_risk",
                f"There is no risk for {_name(population, value)}: in some subgroup or "
                "period nobody at risk has that value.",
                DataWarning,
                advice="Choose the other subjects with subset=, or merge the groups.",
            )
            tell(note)
    return known


def _predictable(population: Population, value: Value) -> bool:
    """Tell whether all predictions do without the coefficients held at 0."""
    fit = population.fit
    if not fit.aliased.any() or fit.estimability is None:
        return True
    changes = population.encode(value) - population.encode(None)
    distinct = np.unique(changes.reshape(-1, changes.shape[-1]), axis=0)
    weights = fit.in_free(population.as_contrasts(distinct))
    return bool(fit.estimability.holds(weights, flat_too=False).all())


def has_events(population: Population, times: Floats, own_events: bool) -> Bools:
    """Mark the (times, levels) that rest on events, without which there is no interval.

    A model lends one level the others' events, unless each needs its `own_events`.
    """
    fit, values = population.fit, population.exposure.values
    outcome, started = population.outcome, times > population.origin
    counts = np.empty((len(times), len(values)), np.int64)
    for own, value in zip(counts.T, values, strict=True):
        events = outcome.event if value.rows is None else outcome.event & value.rows
        lent = outcome.event if events.any() and not own_events else events
        own[:] = np.searchsorted(np.sort(outcome.stop[lent]), times, "right")
        own_group = lent is events and value.rows is not None
        name = f" with {_name(population, value)}" if own_group else ""
        if len(none := times[started & (own == 0)]):
            note = Note(
                "no_events_yet",
                f"Nobody{name} has had the event by {none.max():.6g}, so the risk up "
                "to then is not estimable. It need not be 0.",
                DataWarning,
            )
            tell(note)
    known = (counts > 0) | ~started[:, None]
    if population.levels is None and fit.infinite[population.exposed].any():
        unseen = [
            v.rows is not None and not fit.design.outcome.event[v.rows].any()
            for v in values
        ]
        if not any(unseen):
            tell(
                Note(
                    "risk_taken_as_certain",
                    "A hazard ratio in some group is 0 or infinite, as when the group "
                    "has no events. Its risk there is taken as certain, so the "
                    "intervals may be too narrow.",
                )
            )
        known &= population.exposure.kind == "levels"
    return known


def _period_ends(design: Design, times: Floats) -> Floats:
    """Return the end of each time's period; infinity for the last period."""
    cuts = design.periods.cuts if design.periods else ()
    return np.append(cuts, np.inf)[np.searchsorted(cuts, times)]


def comparable(population: Population, times: Floats, own_events: bool) -> Bools:
    """Mark the (times, levels) that have enough events for a contrast's interval."""
    design, values = population.fit.design, population.exposure.values
    until = times if own_events else _period_ends(design, times)
    outcome = population.outcome if own_events else design.outcome
    enough = np.ones((len(times), len(values)), bool)
    for own, value in zip(enough.T, values, strict=True):
        if value.rows is None:
            continue
        events = np.sort(outcome.stop[outcome.event & value.rows])
        counts = np.searchsorted(events, until, "right")
        own[:] = (counts == 0) | (counts >= _FEW_EVENTS)
        if len(few := until[~own]):
            when = f" by {few.max():.6g}" if np.isfinite(few.max()) else ""
            words = (
                f"Fewer than {_FEW_EVENTS} subjects with {_name(population, value)} "
                f"have had the event{when}, so their differences and ratios"
                f"{when and ' up to then'} have no interval, and tables omit them."
            )
            tell(Note("few_events_yet", words))
    return enough


def level_corrections(population: Population) -> tuple[Correction, Correction]:
    """Judge each level's risk, and its contrast with the reference.

    A risk rests on the units that tell the level from the exposure as it was seen.
    """
    values, shares = population.exposure.values, population.shares

    def mean(value: Value | None) -> Floats:
        encoded = population.encode(value)
        return encoded[0] if len(encoded) == 1 else np.tensordot(shares, encoded, 1)

    at, seen = np.array([mean(value) for value in values]), mean(None)
    base = population.exposure.reference
    changes = np.array([at - seen, at - at[base]])
    changes[1, base] = changes[0, base]  # The reference has no contrast.
    types, df = corrections(population.fit, population.as_contrasts(changes))
    # Of a level's periods, the weakest counts.
    shape = changes.shape[:3]
    strength = np.reshape([COV_TYPES.index(t) for t in types], shape).max(axis=2)
    df = df.reshape(shape).min(axis=2)
    if len(hopeless := np.flatnonzero(df.min(axis=0) < HOPELESS_DF)):
        names = abridged([_name(population, values[i]) for i in hopeless], 8)
        tell(too_few_units(f"the risk with {names}"))
    alone, contrasted = (
        Correction([COV_TYPES[i] for i in own], own_df)
        for own, own_df in zip(strength, df, strict=True)
    )
    return alone, contrasted
