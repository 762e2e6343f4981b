"""Levels that are probably misspelled."""

import unicodedata
from collections import defaultdict

from selcox._util.labels import blank
from selcox._util.notes import Notes
from selcox._util.text import listing
from selcox.data.column import Column

MISSING_MARKS = {
    "", ".", "..", "-", "--", "?", "na", "n/a", "n.a.", "nan", "null", "#n/a", "#null!",
    "#value!", "#div/0!", "#ref!", "#num!", "#name?", "<na>",
}  # fmt: skip


def check_spelling(name: str, column: Column, notes: Notes) -> None:
    """Warn of levels that are probably one level, or no level at all."""
    alike = defaultdict(list)
    for label in column.labels:
        if isinstance(label, str):
            text = unicodedata.normalize("NFKC", label).casefold()
            alike["".join(text.split())].append(label)
    if twins := [listing(group) for group in alike.values() if len(group) > 1]:
        notes.add(
            "levels_alike",
            f"{blank(name)} has levels that differ only by case or spaces: "
            f"{'; '.join(twins[:5])}. They count as different; recode them if not.",
        )
    if marks := [v for text in alike if text in MISSING_MARKS for v in alike[text]]:
        notes.add(
            "level_for_missing",
            f"{blank(name)} has the level {listing(marks)}, which counts as a "
            "category.",
            advice="If it means missing, replace it with NaN.",
        )
