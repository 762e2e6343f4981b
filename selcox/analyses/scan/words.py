"""A scan's table and its methods paragraph."""

import numpy as np
import pandas as pd

from selcox._util.labels import Blanks, Labels
from selcox._util.text import count, enumeration, format_small_p, plural
from selcox._version import __version__
from selcox.analyses.scan.findings import CORRECTIONS, Findings
from selcox.coxph.estimate import design_likelihood
from selcox.coxph.sandwich import strata_are_units
from selcox.design.design import Design
from selcox.features.footnotes import (
    SKEWED,
    correction_phrase,
    errors_phrase,
    imputed_subjects,
    missing_rows,
    model_phrase,
)
from selcox.features.methods_text import (
    APPROACHES,
    PAPER,
    REFERENCE,
    RULES,
    SCORE,
    SEARCH,
)
from selcox.features.style import NOT_ESTIMABLE, Style, count_title
from selcox.render.grid import Grid, Line
from selcox.selection.methods import METHODS
from selcox.selection.settings import Settings


def scan_words(design: Design, settings: Settings, name: str) -> dict[str, str]:
    """Write the phrases that need the data, with blanks for their names."""
    labels, method, outcome = Blanks(), METHODS[name], design.outcome
    likelihood = design_likelihood(design, settings.ties)
    by_strata = settings.cov_type is None and strata_are_units(design, likelihood.risk)
    errors = errors_phrase(
        design, settings.cov_type or method.cov_type, by_strata, labels
    )
    if settings.cov_type is None:
        errors += correction_phrase()
    # The outcomes of a scan may differ in that.
    specific = outcome.cause_specific and not design.n_exposure_terms
    kind = "cause-specific Cox" if specific else "Cox"
    # So may their times, and the rows' notes then say which are grouped.
    ties = settings.ties or ("efron" if design.n_exposure_terms else likelihood.ties)
    words = {
        "model": f"{kind} model {model_phrase(design, ties, errors, labels)}",
        "counted": count_title([design]),
        "weighted": "" if design.weights is None else "Counts are not weighted.",
        "lassos": "the event, the competing event and censoring",
        "tuning": _tuning(settings, name),
        "tail": f"{SKEWED}." if settings.cov_type in (None, "nonrobust") else "",
    }
    if method.kinds:
        words["score"] = SCORE
    if method.forms(settings) == "interactions":
        words["search"] = SEARCH
    if design.n_exposure_terms:
        words["lassos"] = "the event, any competing event and censoring"
        return words | {"exposure": _exposure(design, labels)}
    if outcome.competing is None:
        words["lassos"] = "the event and censoring"
    subjects = count(len(design.subjects), "subject")
    words["data"] = f"{subjects} with {count(int(outcome.event.sum()), 'event')}"
    if design.imputation and design.imputation.missing:
        words["imputed"] = (
            f"Candidates were imputed for {imputed_subjects(design.imputation)}, by "
            "chained equations with the outcome. One imputation served the exposures "
            "that were unrelated to its errors. Each other one had a multiple "
            "imputation of its own, whose analyses were pooled by Rubin's rules."
        )
    words["missing"] = missing_rows(design) if design.n_missing else ""
    return words | {"outcome": outcome.coding}


def _exposure(design: Design, labels: Labels) -> str:
    term = design.terms[0]
    if (levels := design.levels.get(term.name)) is None:
        return labels(term.name)
    reference = levels.reference or 0
    compared = (levels.labels[i] for i in (1 - reference, reference))
    return "{} ({} against {})".format(labels(term.name), *compared)


def _tuning(settings: Settings, name: str) -> str:
    method, rules = METHODS[name], dict[str, list[str]]()
    for step, kind in (
        ("outcome", "prognostic"),
        ("censoring",) * 2,
        ("exposure", "baseline"),
    ):
        rule = method.rule(kind, settings)
        rules.setdefault(RULES.get(str(rule), f"fixed at {rule}"), []).append(step)
    folds = "cross-validation with given folds"
    if isinstance(settings.folds, int):
        folds = f"{settings.folds}-fold cross-validation with seed {settings.seed}"
    each = [
        f"{rule} for the {enumeration(steps)} lassos" for rule, steps in rules.items()
    ]
    text = f"The penalty was {', and '.join(each)}"
    text += f", by {folds}." if set(rules) & set(RULES.values()) else "."
    if settings.l1_share < 1:
        text += f" The lassos were elastic nets with mixing {settings.l1_share:g}."
    return text


def correction_name(findings: Findings) -> str:
    """Name the correction for multiple tests."""
    return CORRECTIONS.get(findings.correction, f"the {findings.correction} method")


def ratio_name(findings: Findings, labels: Labels) -> str:
    """Say what a hazard ratio is per."""
    return labels("Hazard ratio per SD" if findings.standardized else "Hazard ratio")


def _scale(findings: Findings, labels: Labels) -> str:
    exposure = labels.fill(findings.words.get("exposure", "the exposure"))
    if exposure.endswith(")") and " against " in exposure and not findings.standardized:
        return f"for {exposure}"
    return (
        f"per {'standard deviation' if findings.standardized else 'unit'} of {exposure}"
    )


def _selects(findings: Findings) -> bool:
    """Tell whether any lasso had a candidate to choose."""
    return bool(METHODS[findings.method].kinds and findings.written)


def _adjustment(findings: Findings, labels: Labels) -> str:
    """Say what the rows are adjusted for, to follow "are" or "was"."""
    method, kept = METHODS[findings.method], list(map(labels.term, findings.kept))
    if method.final == "none" or not findings.candidates:
        return "not adjusted"
    if not _selects(findings):
        terms = enumeration(list(map(labels.term, findings.candidates)))
        return f"adjusted for {terms}"
    terms = findings.numbers.dropna()["terms"] - len(kept)
    ends = dict.fromkeys([terms.min(), terms.max()] if len(terms) else [0])
    sizes = " to ".join(map(str, ends))
    offered = count(len(findings.written), "candidate term")
    if any(row.forms for row in findings.rows.values()):
        offered += " and their curves, products and rules"
    text = f"adjusted for {sizes} {plural('term', max(ends))}, chosen for each "
    text += f"{findings.of} by {method.title} from {offered}"
    if "score" in findings.words:
        text += ", and for a score of all other candidates"
    return text + (f", and always for {enumeration(kept)}" if kept else "")


def arrange_scan(findings: Findings, top: int | None, style: Style, title: str) -> Grid:
    """Give each row a line, from the smallest p-value; with `top`, only so many."""
    labels, words = style.labels, findings.words
    table = findings.ranked(style.alpha)
    header = [findings.of.capitalize(), words["counted"], "Events", "Terms"]
    header = [
        *map(labels, header),
        f"{labels('HR')}\n{style.interval}",
        labels("p"),
        labels("q"),
    ]
    lines = [
        Line([labels(str(name)), *_cells(row, style)])
        for name, row in table.iloc[:top].iterrows()
    ]
    key = "HR, hazard ratio; CI, confidence interval"
    if table["log_p"].isna().any():
        key += f"; {NOT_ESTIMABLE}, not estimable"
    tests = count(int(table["log_p"].notna().sum()), "test")
    notes = [
        f"{key}. Hazard ratios are {_scale(findings, labels)}, "
        f"{_adjustment(findings, labels)}.",
        f"Each row is a {labels.fill(words['model'])}. {words['weighted']}".strip(),
        words.get("imputed", ""),
        words["tail"],
        f"The q-values allow for {tests} by {correction_name(findings)}; the "
        "intervals do not.",
    ]
    if len(lines) < len(table):
        notes.append(
            f"The table shows {len(lines):,} of {count(len(table), findings.of)}."
        )
    if words.get("missing"):
        notes.append(f"Left out for missing values: {words['missing']}.")
    notes += [
        note.show(labels, advice=False)
        for note in findings.grouped_notes(labels)
        if note.footnote
    ]
    if _selects(findings):
        notes.append(METHODS[findings.method].remark)
    return Grid(
        title, header, [True, *[False] * 6], lines, list(filter(None, notes)), (1, 2, 3)
    )


def _cells(row: pd.Series, style: Style) -> list[str]:
    if np.isnan(row["log_p"]):
        counts = [f"{row[x]:,}" if row["n"] else "" for x in ("n", "events")]
        return [*counts, "", NOT_ESTIMABLE, "", ""]
    counts = [f"{row[name]:,}" for name in ("n", "events", "terms")]
    return [*counts, style.ratio(row), *map(format_small_p, row[["p", "q"]])]


def scan_methods(findings: Findings, labels: Labels) -> str:
    """Describe the scan for a manuscript; then the reference."""
    words, numbers, method = findings.words, findings.numbers, METHODS[findings.method]
    rows, tested = count(len(numbers), findings.of), numbers.dropna()
    rows = f"each of {rows}" if len(numbers) > 1 else rows
    first = f"We estimated a hazard ratio {_scale(findings, labels)} for {rows}"
    if "data" in words:
        first += f", among {words['data']}"
    if words.get("missing"):
        first += f", after excluding {words['missing']} with missing values"
    sentences = [f"{first}."]
    if "outcome" in words:
        event = f"the time to the event ({words['outcome']})"
        named = labels("Outcome") != "Outcome"
        sentences.append(f"The outcome was {labels('Outcome') if named else event}.")
    if tested["n"].nunique() > 1 or (len(tested) and "data" not in words):
        sizes = " to ".join(
            f"{n:,}" for n in np.unique(tested["n"].agg(["min", "max"]))
        )
        sentences.append(
            f"Each {findings.of} used the {sizes} subjects with complete values."
        )
    sentences.append(
        f"Each had a {labels.fill(words['model'])}, and was "
        f"{_adjustment(findings, labels)}."
    )
    if _selects(findings):
        candidates = enumeration(list(map(labels.term, findings.written)))
        once = "once" if findings.of == "exposure" else "for each outcome"
        sentences += [
            f"We offered {candidates} as candidates.",
            words.get("search", ""),
            f"This was {APPROACHES[findings.method]}: we fitted Cox lassos for "
            f"{words['lassos']} {once}, without any exposure, and a linear lasso for "
            "each exposure, and retained every term that any of them selected.",
            words["tuning"],
            words.get("score", ""),
            method.remark,
        ]
    sentences.append(words.get("imputed", ""))
    sentences.append(
        f"{words['tail']} We corrected for {count(len(tested), 'test')} by "
        f"{correction_name(findings)}.".strip()
    )
    if lost := len(numbers) - len(tested):
        sentences.append(f"For {count(lost, findings.of)}, no estimate could be made.")
    sentences.append(f"We used selcox {__version__} for Python.")
    text = " ".join(filter(None, sentences))
    return f"{text}\n\n{REFERENCE}" if PAPER in text else text
