"""What an imputed data set, and each analysis of it, knows of the imputation."""

import json
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

from selcox._util.notes import Note, Notes
from selcox._util.text import listing
from selcox.data.table import Table

#: The key in a DataFrame's ``attrs``. The value is text, which pandas copies quickly.
MARK = "selcox_imputation"


@dataclass(frozen=True)
class Imputation:
    """How the gaps of a table were filled.

    Attributes
    ----------
    rows : int
        Of the table.
    subjects, incomplete : int
        Those who were to be analysed, and those of them who lacked a value.
    missing : dict
        By variable, the subjects who lacked its first value.
    carried : tuple of str
        The variables whose later gaps took the value of the row before.
    ignored : tuple of str
        Columns of the table that no model held.
    factors : tuple of str
        The variables that had a logistic model.
    beside : tuple of str
        What the models held beside the variables and the outcome, in words.
    chosen : bool
        Whether lassos chose any model's predictors.
    iterations : int
    notes : tuple of Note
    """

    rows: int
    subjects: int
    incomplete: int
    missing: dict[str, int]
    carried: tuple[str, ...]
    ignored: tuple[str, ...]
    factors: tuple[str, ...]
    beside: tuple[str, ...]
    chosen: bool
    iterations: int
    notes: tuple[Note, ...]

    def check(self, essential: Collection[str], notes: Notes) -> None:
        """Refuse an outcome, exposure or modifier that the imputation did not hold."""
        # The imputation has warned of its own.
        notes.extend(replace(note, category=None) for note in self.notes)
        if self.missing and (names := [x for x in self.ignored if x in essential]):
            notes.refuse(
                f"The data were imputed without {listing(names)}, so the imputed "
                "values have no relation to that, and the analysis would be biased.",
                "Impute with the formula of this analysis, and with by= for subgroups.",
            )

    def to_text(self) -> str:
        """Describe it as JSON."""
        notes = [note.to_state() for note in self.notes]
        return json.dumps({**vars(self), "notes": notes})

    @classmethod
    def from_text(cls, text: str) -> Self:
        """Undo `to_text`."""
        state: dict[str, Any] = json.loads(text)
        state["notes"] = map(Note.from_state, state["notes"])
        keys = "carried", "ignored", "factors", "beside", "notes"
        lists: Any = {key: tuple(state[key]) for key in keys}
        return cls(**(state | lists))


def imputation_of(table: Table) -> Imputation | None:
    """Return a table's mark, unless rows have been added or taken away since."""
    with suppress(KeyError, TypeError, ValueError):
        imputation = Imputation.from_text(table.attrs[MARK])
        if imputation.rows == table.given.n:
            return imputation
    return None
