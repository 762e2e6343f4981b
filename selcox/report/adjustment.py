"""Which variables a result adjusted for, in what form, and which step chose them."""

import re
from collections.abc import Sequence

import pandas as pd

from selcox._util.text import abridged
from selcox.render.summary import Summary
from selcox.selection.record import Record

_MAX_LISTED, _MAX_ROWS = 15, 20
_LIMIT, _LEVEL = re.compile(" (>|<=|==|!=) "), re.compile(r"\[.*?\]")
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
    scored, forms = set(record.scored), _forms(record)
    rows: dict[str, list[str]] = {}
    for term in filter(by_step.__contains__, record.selected):
        rows.setdefault(forms[term][0], []).append(term)

    def weight(row: str) -> tuple[bool, int]:
        steps = (
            not set(rows[row]).isdisjoint(x.selected) for x in record.steps.values()
        )
        return not scored.issuperset(rows[row]), sum(steps)

    # Without room for all, show those with coefficients that most steps chose.
    first = set(sorted(rows, key=weight, reverse=True)[:_MAX_ROWS])
    shown = {name: terms for name, terms in rows.items() if name in first}
    if shown:
        summary.add_df(table := _table(record, shown, forms))
    elif not record.adjusts:
        summary.add_text("No step chose a term, so the hazard ratio is not adjusted.")
    for own, words in (True, "Also chosen"), (False, "Also chosen, and in the score"):
        if hidden := [x for x in rows if x not in shown and weight(x)[0] == own]:
            summary.add_text(f"{words}: {abridged(hidden, 2 * _MAX_LISTED)}")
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
        starred = shown and any("*" in cell for cell in table.get("Form", ()))
        minor = f", and on {record.minor} further limits and pairs of limits"
        summary.add_text(
            f"{'* In the score. ' if starred else ''}The score is the exposure's ridge "
            f"fit on the candidates{minor if record.minor else ''}."
        )
    if record.adjusts:
        summary.add_text(
            "Adjustment terms get no p-values: after selection only the exposure's "
            "is valid."
        )


def _forms(record: Record) -> dict[str, tuple[str, str]]:
    """Return the candidate or the rule that each term is a form of, and that form."""
    forms = {term: (term, "plain") for term in record.lines}
    for term in set(record.written).difference(forms):
        forms[term] = term[len("curve(") : term.rindex(")")], "curve"
    for term in record.found:
        forms[term] = term, "rule" if _LIMIT.search(term) else "product"
    bases = dict(forms)
    for term in set(record.selected).difference(bases):
        # A product with an effect modifier starts with the name of what it multiplies.
        forms[term] = term, "plain"
        for end in (i for i, sign in enumerate(term) if sign == ":"):
            for name in bases.keys() & {term[:end], term[1 : end - 1]}:
                forms[term] = bases[name][0], f"by {_LEVEL.sub('', term[end + 1 :])}"
    return forms


def _table(
    record: Record, rows: dict[str, list[str]], forms: dict[str, tuple[str, str]]
) -> pd.DataFrame:
    scored = set(record.scored)

    def described(terms: Sequence[str]) -> str:
        own = {forms[term][1] for term in terms if term not in scored}
        names = dict.fromkeys(forms[term][1] for term in terms)
        if "curve" in names and ("curve" in own or "plain" not in own):
            names.pop("plain", None)  # A curve includes its line.
        return ", ".join(name if name in own else f"{name}*" for name in names)

    table = {"Form": list(map(described, rows.values()))}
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
