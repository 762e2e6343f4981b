"""What guarded selection does when its union has too many columns for the events."""

from collections.abc import Iterable

from selcox.design.design import Design
from selcox.selection.exposure_sample import exposure_changes
from selcox.selection.methods import Method
from selcox.selection.selector import Selector
from selcox.selection.steps.kinds import KINDS
from selcox.selection.steps.lasso import Choice

#: A method's lassos at their penalties, by step name.
Choices = dict[str, list[Choice]]

# In a crowded model these steps' penalties lie this far from "min" towards "1se".
_RETREAT = {"outcome": 0.25, "exposure": 0.75}
# Terms have coefficients of their own only if each column has this many events.
EVENTS_PER_OWN_COLUMN = 3


def union(choices: Choices) -> frozenset[int]:
    """Return the terms that any step chose."""
    return frozenset().union(*(c.terms for step in choices.values() for c in step))


def width(design: Design, terms: Iterable[int]) -> int:
    """Count the columns of some terms."""
    return sum(len(design.terms[term].columns) for term in terms)


def predicting_endings(choices: Choices) -> frozenset[int]:
    """Return the terms that the Cox lassos chose."""
    return union({name: step for name, step in choices.items() if name != "exposure"})


def standing_alone(design: Design, choices: Choices) -> frozenset[int]:
    """Return the terms that keep their own coefficients beside a score."""
    events = design.outcome.event.sum()
    smaller = predicting_endings(choices), union({"outcome": choices["outcome"]})
    return next(
        (t for t in smaller if width(design, t) * EVENTS_PER_OWN_COLUMN <= events),
        frozenset(design.kept),
    )


def relieve(
    selector: Selector, method: Method, choices: Choices
) -> tuple[Choices, frozenset[int] | None]:
    """Return the choices to use, and if they are crowded, the terms that stand alone.

    The other terms enter through one score. As they cost no coefficient, the outcome
    step can then take more of them.
    """
    design, given = selector.design, selector.settings.penalties
    events = design.outcome.event.sum()
    needed = method.events_per_column
    if exposure_changes(design):  # A score then adjusts less well.
        needed = min(needed, EVENTS_PER_OWN_COLUMN)
    crowded = width(design, union(choices)) * needed > events
    if not crowded or "exposure" in given:
        return choices, None
    own = standing_alone(design, choices)
    # With more columns, least squares would fit the exposure by chance alone.
    room = len(design.subjects) / 2
    for retreats in _RETREAT, dict.fromkeys(_RETREAT, 1.0):
        choices = dict(choices)
        for kind in method.kinds_for(design):
            if (name := KINDS[kind].step) in retreats.keys() - given.keys():
                choices[name] = [
                    lasso.choose_above_min(round(retreats[name] * lasso.leeway))
                    for lasso in selector.lassos(kind, "1se")
                ]
        terms = own | union(choices)
        if width(design, terms) <= room:
            break
    return choices, None if terms == own else own
