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
    """Refuse text that may be one level in two spellings, or no level at all."""
    if column.kind != "text":  # A categorical vouches for its levels.
        return
    alike = defaultdict(list)
    for label in column.without_unused().labels:
        text = unicodedata.normalize("NFKC", label).casefold()
        alike["".join(text.split())].append(label)
    findings = []
    if twins := [listing(group) for group in alike.values() if len(group) > 1]:
        findings.append(
            f"has levels that differ only by case or spaces: {'; '.join(twins[:5])}. "
            "If they are one, recode them."
        )
    unknown = MISSING_MARKS - ({"-"} if "+" in alike else set())
    if marks := [v for text in alike if text in unknown for v in alike[text]]:
        findings.append(
            f"has the level {listing(marks)}. If it means missing, replace it with NaN."
        )
    if findings:
        advice = 'If the levels are right, convert the column with .astype("category").'
        notes.refuse(f"{blank(name)} {' It '.join(findings)}", advice, name)
