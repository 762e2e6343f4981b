"""The supplement's table of the candidates, their forms, and how each was used."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from selcox._util.labels import Labels
from selcox._util.text import count, enumeration
from selcox.analyses.report.context import Context
from selcox.analyses.report.draft import Draft
from selcox.design.design import Design
from selcox.design.parts import Term
from selcox.features.methods_text import tuning_sentences
from selcox.features.words import in_words
from selcox.render.grid import Grid, Line
from selcox.render.table import Exportable
from selcox.selection.record import Record

# Of more candidates than this, only those are listed that a lasso or a model took.
_MOST_LISTED = 200
_NO = "\N{EN DASH}"
_LASSOS = {"outcome": "event", "competing": "competing event"}


class Uses:
    """One column: how many of the data sets used each term in one way."""

    def __init__(self, each: Iterable[Iterable[str]]) -> None:
        sets = list(map(set, each))
        self.times, self.sets = Counter(x for own in sets for x in own), len(sets)

    def cell(self, term: str, labels: Labels) -> str:
        """Say whether a term was used; of imputed data sets, in how many."""
        if not (times := self.times[term]):
            return _NO
        return labels("Yes") if self.sets == 1 else f"{times}/{self.sets}"

    def total(self, terms: Iterable[str]) -> str:
        """Count those of the terms that an average data set used."""
        mean = sum(self.times[term] for term in terms) / self.sets
        return f"{mean:,.{int(self.sets > 1)}f}" if mean else _NO


def write_candidates(study: Context, draft: Draft) -> None:
    """Give the table to which the methods and the footnotes point."""
    if not study.has_candidates:
        return
    others = {name: result._records for name, result in study.others.items()}
    source = study.result.results[0]._source
    assert source is not None
    labels = in_words(study.fits, study.given)
    grid = arrange_candidates(study.result._records, others, source[0], labels)
    caption = "The candidates for adjustment, and how each was used"
    draft.table("candidates", Exportable(grid), caption)


def arrange_candidates(
    records: Sequence[Record],
    others: Mapping[str, Sequence[Record]],
    design: Design,
    labels: Labels,
) -> Grid:
    """List the main analysis's terms; the `others` get a column each."""
    record, columns = records[0], _columns(records, others, labels)
    used = {
        term
        for own in (records, *others.values())
        for each in own
        for term in each.selected
    }

    def line(name: str, form: str, term: str, indent: int = 0) -> Line:
        cells = [uses.cell(term, labels) for uses in columns.values()]
        if term in record.kept:
            cells[: len(record.steps)] = [labels("Kept")] * len(record.steps)
        return Line([name, labels(form), *cells], indent)

    def rest(name: str, terms: Sequence[str]) -> list[Line]:
        cells = [uses.total(terms) for uses in columns.values()]
        return [Line([labels(name), "", *cells], 1)] if terms else []

    def heading(name: str) -> Line:
        return Line([labels(name), *[""] * (len(columns) + 1)], bold=True)

    every = [each for own in (records, *others.values()) for each in own]
    offered = list(dict.fromkeys(x for each in records for x in each.lines))
    curves = {x for each in every for x in each.curves}
    listed = offered
    if len(offered) > _MOST_LISTED:
        listed = [term for term in offered if term in used][:_MOST_LISTED]
    terms, lines = {term.name: term for term in design.terms}, []
    for name in listed:
        form = _form(design, terms[name]) if name in terms else ""
        lines.append(line(labels.term(name), form, name))
        if (curve := f"curve({name})") in curves:
            lines.append(line("", "Curve", curve))
    if unlisted := sorted(set(offered).difference(listed)):
        lines += rest(f"{len(unlisted):,} other candidates (number used)", unlisted)

    # The search finds other limits in each data set, and too many to name.
    chosen = Counter(term for each in records for term in each.selected)
    found = {term for each in every for term in each.found} & used
    crossed = used.difference(found, *(each.written for each in every))
    kinds = {
        "Products and rules that the search found": found,
        "Products with an effect modifier or a period": crossed,
    }
    for title, own in kinds.items():
        usual = [x for x in chosen if x in own and 2 * chosen[x] >= len(records)]
        usual = usual[:_MOST_LISTED]
        lines += [heading(title)] if own else []
        for term in usual:
            form = "Product" if own is crossed or ":" in term else "Rule"
            lines.append(line(_bare(labels.term(term)), form, term, 1))
        name = "Others (number used)" if usual else "Number used"
        lines += rest(name, sorted(own.difference(usual)))

    header = [labels("Candidate"), labels("Form"), *columns]
    left = [True, True, *[False] * len(columns)]
    return Grid("", header, left, lines, _notes(records, others, bool(curves)))


def _columns(
    records: Sequence[Record], others: Mapping[str, Sequence[Record]], labels: Labels
) -> dict[str, Uses]:
    columns = {
        f"{labels('Lasso for')}\n{labels(_LASSOS.get(step, step))}": Uses(
            record.steps[step].selected for record in records
        )
        for step in records[0].steps
    }
    columns[_two_lines(labels("Own coefficient"))] = Uses(x.own for x in records)
    if any(record.has_score for record in records):
        columns[_two_lines(labels("In the score"))] = Uses(x.scored for x in records)
    for name, own in others.items():
        columns[_two_lines(labels(name))] = Uses(record.own for record in own)
    return columns


def _two_lines(title: str) -> str:
    return "\n".join(title.rsplit(" ", 1))


def _bare(text: str) -> str:
    """Take off the brackets that set a rule apart in a sentence."""
    return text[1:-1] if text[0] + text[-1] == "()" and " × " not in text else text  # noqa: RUF001


def _form(design: Design, term: Term) -> str:
    if len(term.factors) > 1:
        return "Product"
    if levels := design.levels.get(term.name):
        return f"{len(levels.labels):,} levels"
    if len(term.columns) > 1:
        return f"{len(term.columns):,} columns"
    return "2 levels" if len(np.unique(design.column(term.columns[0]))) == 2 else "Line"


def _notes(
    records: Sequence[Record], others: Mapping[str, Sequence[Record]], curves: bool
) -> list[str]:
    record = records[0]
    key = ["The first columns tell which lasso chose a term."] if record.steps else []
    if record.kept and record.steps:
        key.append("A kept term was included in advance.")
    if len(records) > 1:
        key.append(
            f"The fractions count the {len(records)} imputed data sets, and a number "
            "used is the mean over those."
        )
        if later := sum(each.repeated for each in records):
            key.append(f"Of these, {later} repeated the selections of the others.")
        if any(each.found for each in records):
            key.append("A product or rule is named if half of them chose it.")
    if curves:
        key.append("A curve is what a natural spline adds to the straight line.")
    if most := max(each.minor for each in records):
        about = "up to " if len({each.minor for each in records}) > 1 else ""
        key.append(
            f"The score also held {about}{count(most, 'further cut-off')} and pairs of "
            "cut-offs."
        )
    notes = [" ".join(key), " ".join(tuning_sentences(records))]
    if others:
        note = (
            "The column of a sensitivity analysis marks the terms that had "
            "coefficients of their own in it."
        )
        if scored := [k for k, own in others.items() if any(x.has_score for x in own)]:
            names = enumeration([f'"{name}"' for name in scored])
            note += f" Under {names}, the other candidates entered through a score."
        notes.append(note)
    return list(filter(None, notes))
