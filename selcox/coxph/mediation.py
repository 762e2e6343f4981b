"""Let statsmodels' `Mediation` use a model that came from a formula.

It would rebuild such a model from its data, which are not kept. Shown no formula, it
changes the columns instead.
"""

from collections import Counter
from types import FrameType

from selcox._util.notes import Note, tell
from selcox._util.text import abridged
from selcox.design.design import Design
from selcox.errors import DataWarning


def hide_from_mediation(design: Design, caller: FrameType) -> None:
    """Raise AttributeError if the caller who asks for the formula is `Mediation`."""
    if caller.f_globals.get("__name__") != "statsmodels.stats.mediation":
        return
    uses = Counter(name for term in design.terms for name in term.variables)
    if linked := [name for name, count in uses.items() if count > 1]:
        message = (
            "Mediation changes one column at a time, but several terms hold "
            f"{abridged(linked, 5)}. If that is the exposure, the mediator or a "
            "moderator, the effects are wrong."
        )
        tell(Note(message, DataWarning))
    raise AttributeError("formula")
