"""Times that are too coarse for Efron's or Breslow's approximation."""

from selcox._util.notes import Note
from selcox.cox.likelihood import Likelihood
from selcox.errors import DataWarning

# At about these shares of ties, a log hazard ratio is 5% too close to 0.
_MOST_FOR_EFRON, _MOST_FOR_BRESLOW = 0.25, 0.08


def tie_cautions(likelihood: Likelihood) -> list[Note]:
    """Warn if an event is commonly tied with many of the others at risk."""
    share, efron = likelihood.tied_share, likelihood.removed is not None
    if share <= (_MOST_FOR_EFRON if efron else _MOST_FOR_BRESLOW):
        return []
    message = (
        f"The times are coarse: at an average event, {share:.0%} of the others at risk "
        f"have the event too. {'Efron' if efron else 'Breslow'}'s method for ties then "
        "pulls hazard ratios towards 1. Use finer times if you have them."
    )
    advice = "" if efron else 'The bias is smaller with ties="efron".'
    return [Note("coarse_times", message, DataWarning, advice)]
