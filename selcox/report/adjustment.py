"""Which variables a result adjusted for, in what form, and which step chose them."""

from collections.abc import Sequence

import pandas as pd

from selcox._util.text import abridged
from selcox.render.summary import Summary
from selcox.selection.record import Record

_MAX_LISTED, _MAX_ROWS = 15, 20
SEARCH = (
    "Curves of the continuous candidates were offered too, as were products of two "
    "candidates and rules of up to four limits, cut as in regression trees, if a "
    "stepwise search found that they predicted the exposure or the event."
)
SCORE = (
    "All candidates without a coefficient of their own entered together, through one "
    "score: the ridge regression of the exposure on the candidates."
)


def add_adjustment(summary: Summary, record: Record) -> None:
    """Give each chosen variable a row, and account for all other candidates."""
    if not record.steps:
        if record.selected:
            listed = abridged(record.selected, _MAX_LISTED)
            summary.add_text(f"Adjustment terms: {listed}")
        return
    by_step = {term for step in record.steps.values() for term in step.selected}
    scored, rows = set(record.scored), dict[str, list[str]]()
    for term in filter(by_step.__contains__, record.selected):
        rows.setdefault(_variable(record, term)[0], []).append(term)
    # Where there is no room for all, those with coefficients come first.
    first = set(sorted(rows, key=lambda x: scored.issuperset(rows[x]))[:_MAX_ROWS])
    shown = {name: terms for name, terms in rows.items() if name in first}
    if shown:
        summary.add_df(_table(record, shown))
    elif not record.adjusts:
        summary.add_text("No step chose a term, so the hazard ratio is not adjusted.")
    if hidden := len(rows) - len(shown):
        summary.add_text(f"{hidden:,} more were chosen; see the attribute selection.")
    if added := [term for term in record.selected if term not in by_step]:
        summary.add_text(f"Also adjusted for: {abridged(added, _MAX_LISTED)}")
    chosen = set(record.selected)
    others = [term for term in record.lines if term not in chosen]
    if inside := [term for term in others if term in scored]:
        listed = abridged(inside, _MAX_LISTED)
        summary.add_text(f"Chosen by no step, but in the score: {listed}")
    if left_out := [term for term in others if term not in scored]:
        summary.add_text(f"Not chosen: {abridged(left_out, _MAX_LISTED)}")
    if record.has_score:
        starred = any(not scored.isdisjoint(terms) for terms in shown.values())
        minor = f", and on {record.minor} further limits and pairs of limits"
        summary.add_text(
            f"{'* In the score. ' if starred else ''}The score is the exposure's ridge "
            f"fit on the candidates{minor if record.minor else ''}."
        )


def _variable(record: Record, term: str) -> tuple[str, str]:
    """Return the candidate or the rule that a term is a form of, and that form."""
    if term in record.candidates[len(record.candidates) - record.products :]:
        # A product with an effect modifier starts with the name of what it multiplies.
        for end in (i for i in range(len(term), 0, -1) if term[i : i + 1] == ":"):
            for name in term[:end], term[1 : end - 1]:
                if name in record.written or name in record.found:
                    return _variable(record, name)[0], f"by {term[end + 1 :]}"
    if term in record.found:
        return term, "rule" if " " in term else "product"
    if term.startswith("curve(") and term[6:-1] in record.candidates:
        return term[6:-1], "curve"
    return term, "plain"


def _table(record: Record, rows: dict[str, list[str]]) -> pd.DataFrame:
    scored = set(record.scored)

    def forms(terms: Sequence[str]) -> str:
        names = dict.fromkeys(
            _variable(record, x)[1] + ("*" if x in scored else "") for x in terms
        )
        for mark in "", "*":  # A curve includes its line.
            if f"curve{mark}" in names:
                names.pop(f"plain{mark}", None)
        return ", ".join(names)

    table = {"Form": list(map(forms, rows.values()))}
    if set(table["Form"]) == {"plain"}:
        table = {}
    for name, step in record.steps.items():
        table[name] = [
            "kept"
            if row in record.kept
            else "."
            if set(terms).isdisjoint(step.selected)
            else "x"
            for row, terms in rows.items()
        ]
    return pd.DataFrame(table, pd.Index(list(rows), name="Chosen by step"))
