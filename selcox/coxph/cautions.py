"""Warnings on data for which even a sound covariance gives a poor interval."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from scipy import stats

from selcox._util.arrays import Floats, Ints
from selcox._util.labels import blank_list
from selcox._util.notes import Note
from selcox.cox.curvature import curvature_chisq
from selcox.cox.likelihood import Likelihood
from selcox.cox.ties import calls_for_grouped
from selcox.coxph.sandwich import Sandwich
from selcox.design.design import Design
from selcox.design.parts import Term
from selcox.errors import DataWarning

# A wrong line shortens the interval only if a long tail decides its slope.
_SKEWED, _BENT = 1.5, stats.chi2.isf(0.01, 1)
# The advice to use a spline needs this many distinct values.
_FOR_A_CURVE = 4
# At about these shares of ties, a log hazard ratio is 5% too close to 0.
_MOST_TIED = {"efron": 0.25, "breslow": 0.08}
# The share of the subjects who may be at risk for only a part of some interval.
_MOST_PARTIAL = 0.05
_FINER = "Use finer times if you have them."


def _main_terms(design: Design) -> list[Term]:
    return [x for x in design.terms[: design.n_exposure_terms] if len(x.factors) == 1]


def line_cautions(sandwich: Sandwich, outlived: Ints) -> list[Note]:
    """Warn of an exposure whose extreme values decide a line that fits badly.

    `outlived` are the columns whose slope a few long survivors hold.
    """
    design, bent = sandwich.design, []
    for term in _lines(design):
        values, held = design.column(term.columns.start), term.columns.start in outlived
        if not held and abs(_skewness(design, values)) < _SKEWED:
            continue
        distinct, places = np.unique(values, return_inverse=True)
        if len(distinct) >= _FOR_A_CURVE and _is_bent(sandwich, places, held):
            bent.append(term)
    if not bent:
        return []
    plain = all(term.variables == (term.name,) for term in bent)
    note = Note(
        "wrong_line",
        f"The hazard ratio of {blank_list([term.name for term in bent], 8)} depends on "
        "the subjects with extreme values, and a straight line seems to fit badly. "
        "Its interval may be too short.",
        DataWarning,
        advice=f"Check those values, or use {'a logarithm or ' if plain else ''}a "
        "spline.",
    )
    return [note]


def _lines(design: Design) -> Iterator[Term]:
    """Yield the numeric terms, but not those that make a curve together."""
    terms = _main_terms(design)
    uses = Counter(name for term in terms for name in term.variables)
    for term in terms:
        alone = all(uses[name] == 1 for name in term.variables)
        if alone and len(term.columns) == 1 and not term.categorical:
            yield term


def _skewness(design: Design, values: Floats) -> float:
    rows, shares = design.standing_for(values)
    centred = values[rows] - shares @ values[rows]
    centred /= np.abs(centred).max() or 1.0
    squares = shares * centred * centred
    return float(squares @ centred / max(squares.sum() ** 1.5, 1e-300))


def _is_bent(sandwich: Sandwich, places: Ints, held: bool) -> bool:
    """Test whether the ranks add to the line.

    If a few subjects have `held` the slope, their residuals blunt the robust test.
    """
    rows, shares = sandwich.design.standing_for(places)
    each = np.bincount(places[rows], shares, places.max() + 1)
    ranks = (np.cumsum(each) - each / 2)[places] - 0.5
    robust, by_model = curvature_chisq(sandwich.fit, ranks, sandwich.groupings)
    return robust > _BENT or (held and by_model > _BENT)


def tie_cautions(design: Design, likelihood: Likelihood) -> list[Note]:
    """Warn if times are too coarse for the likelihood."""
    if likelihood.ties == "grouped":
        return _partial_intervals(design, likelihood)
    share, efron = likelihood.tied_share, likelihood.ties == "efron"
    if share <= _MOST_TIED[likelihood.ties]:
        return []
    message = (
        f"The times are coarse: at an average event, {share:.0%} of the others at risk "
        f"have the event too. {'Efron' if efron else 'Breslow'}'s method for ties then "
        "pulls hazard ratios towards 1."
    )
    advice = "" if efron else 'The bias is smaller with ties="efron".'
    if calls_for_grouped(likelihood):
        advice = 'Leave out ties=, and the fit takes ties="grouped".'
    advice = f"{_FINER} {advice}".strip()
    # Efron's relative bias is about the square of the share.
    slight = efron and share**2 * np.sqrt(len(likelihood.event_weights)) < 1
    return [Note("coarse_times", message, None if slight else DataWarning, advice)]


def _partial_intervals(design: Design, likelihood: Likelihood) -> list[Note]:
    """Warn if many count as at risk for a whole interval, but are not."""
    outcome, visits, counts = design.outcome, likelihood.risk.times, {}
    if outcome.competing is not None:
        seen = np.isin(outcome.stop[outcome.competing], visits)
        counts["have a competing event"] = seen.sum()
    if outcome.start is not None:
        entries = outcome.start[design.subjects.first]
        counts["enter"] = np.sum(~np.isin(entries, [entries.min(), *visits]))
    many = [k for k, n in counts.items() if n > _MOST_PARTIAL * len(design.subjects)]
    if not many or likelihood.tied_share <= _MOST_TIED["breslow"]:
        return []
    message = (
        f"The times are coarse, and subjects who {' or '.join(many)} between two "
        "visits count as at risk for the whole interval. If the exposure is related to "
        "that, the hazard ratio is biased."
    )
    return [Note("partial_intervals", message, DataWarning, _FINER)]
