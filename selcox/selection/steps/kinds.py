"""The kinds of step, as one table."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from selcox._util.arrays import Bools, Ints
from selcox.design.design import Design
from selcox.selection.settings import Settings
from selcox.selection.steps import problems
from selcox.selection.steps.problems import Problem
from selcox.selection.steps.scaling import Scaled


@dataclass(frozen=True)
class Inputs:
    """What the lassos of a step are built from.

    `refitted` holds the columns of the exposure and of the outcome step's terms.
    """

    design: Design
    scaled: Scaled
    settings: Settings
    refitted: Ints


@dataclass(frozen=True)
class Kind:
    """A kind of step.

    Attributes
    ----------
    step : str
        The name under which it is reported, and under which its penalty is set.
    build : callable
        Makes its lassos: one, or one for each exposure target.
    phrase : str
        What its lasso is for, in the methods paragraph.
    refits : bool
        Whether it starts from a refit of the outcome step's terms.
    """

    step: str
    build: Callable[[Inputs], Iterable[Problem]]
    phrase: str
    refits: bool = False


def _outcome(given: Inputs, first_term: int = 0) -> list[Problem]:
    design = given.design
    event, offset = design.outcome.event, design.offset
    return [
        problems.cox_problem(design, given.scaled, "event", event, offset, first_term)
    ]


def _prognostic(given: Inputs) -> list[Problem]:
    return _outcome(given, given.design.n_exposure_terms)


def _competing(given: Inputs, first_term: int = 0) -> list[Problem]:
    design, ended = given.design, given.design.outcome.competing
    assert ended is not None
    target = "competing event"
    return [problems.cox_problem(design, given.scaled, target, ended, None, first_term)]


def _competing_prognostic(given: Inputs) -> list[Problem]:
    return _competing(given, given.design.n_exposure_terms)


def censored_rows(design: Design) -> Bools:
    """Mark the rows that end in no event of either kind, and are not continued."""
    outcome = design.outcome
    censored = ~outcome.event & (design.subjects.successor < 0)
    return censored if outcome.competing is None else censored & ~outcome.competing


def no_censoring(design: Design) -> str:
    """Say why there is no censoring to model; or return "" if there is some."""
    censored, stop = censored_rows(design), design.outcome.stop
    if not censored.any():
        return "no row is censored"
    at_the_end = stop[censored].min() == stop.max()
    return "all censoring is at the end of follow-up" if at_the_end else ""


def _censoring(given: Inputs) -> list[Problem]:
    design, scaled = given.design, given.scaled
    censored, obstacle = censored_rows(design), no_censoring(design)
    return [
        problems.cox_problem(design, scaled, "censoring", censored, obstacle=obstacle)
    ]


def _schoenfeld(given: Inputs) -> Iterable[Problem]:
    return problems.schoenfeld_problems(
        given.design, given.scaled, given.refitted, given.settings.ties
    )


def _baseline(given: Inputs) -> Iterable[Problem]:
    family = given.settings.exposure_family
    return problems.baseline_problems(given.design, given.scaled, family)


KINDS = {
    "censoring": Kind("censoring", _censoring, "censoring"),
    "competing": Kind("competing", _competing, "the competing event"),
    "competing_prognostic": Kind(
        "competing",
        _competing_prognostic,
        "the competing event (leaving out the exposure)",
    ),
    "outcome": Kind("outcome", _outcome, "the event"),
    "prognostic": Kind("outcome", _prognostic, "the event (leaving out the exposure)"),
    "schoenfeld": Kind(
        "exposure", _schoenfeld, "the exposure's Schoenfeld residuals", refits=True
    ),
    "baseline": Kind("exposure", _baseline, "the exposure"),
}
