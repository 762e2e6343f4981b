"""`summary()`: the hazard ratio, the data, the notes and what was adjusted for."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from selcox._util.labels import Labels
from selcox._util.notes import texts
from selcox._util.text import abridged, count, enumeration, p_clause
from selcox.coxph.describe import fit_facts, fit_table, hazard_ratio_table
from selcox.coxph.fitted import Fit
from selcox.coxph.pooling import notes_of, pooled_tidy
from selcox.features.footnotes import imputed_subjects, selected_names
from selcox.features.joint_tests import joint_p, period_constraints, term_tests
from selcox.features.variables import Group, Variables
from selcox.render.summary import Summary
from selcox.selection.methods import METHODS
from selcox.selection.record import Record, record_of
from selcox.selection.step import Step

_MAX_LISTED, _MAX_ROWS, _MAX_FOUND = 15, 20, 4
_LIMIT, _LEVEL = re.compile(" (>|<=|==|!=) "), re.compile(r"\[.*?\]")


def summarize(
    fits: Sequence[Fit], alpha: float, pooled: bool, complete: Fit | None = None
) -> Summary:
    """Lead with the exposure; then the data, the warnings and the selection."""
    records = [record for fit in fits if (record := record_of(fit))]
    if not pooled:
        title = METHODS[records[0].method].title
    elif fits[1:]:
        title = f"{len(fits)} imputed data sets, pooled"
    else:
        title = "nothing to impute"
    summary = Summary(f"Cox model: {title}")
    summary.add_df(estimates_table(fits, alpha, pooled))
    for line in [*readings(fits[0]), *_tests(fits)]:
        summary.add_text(line)
    if pooled:
        summary.add_text("FMI is the fraction of missing information.")
        if complete is not None:
            summary.add_text(_of_complete_rows(complete, alpha))
        summary.add_facts(_pooled_facts(fits[0], records))
    else:
        summary.add_facts({**fit_facts(fits[0]), **_selection_facts(records[0])})
    for note in texts(notes_of(fits)):
        summary.add_text(note)
    if not pooled:
        add_adjustment(summary, records[0])
    return summary


def estimates_table(fits: Sequence[Fit], alpha: float, pooled: bool) -> pd.DataFrame:
    """Format the reported columns; pooled ones with their degrees of freedom."""
    if not pooled:
        return fit_table(fits[0], alpha)
    tidy = pooled_tidy(fits, alpha, logs=True)
    table = hazard_ratio_table(tidy.rename(columns={"t": "z"}), alpha, use_t=True)
    table["df"] = [f"{df:.0f}" for df in tidy["df"]]
    table["FMI"] = [f"{share:.2f}" for share in tidy["fmi"]]
    return table


def _of_complete_rows(fit: Fit, alpha: float) -> str:
    table = fit_table(fit, alpha).iloc[:, :2]
    each = ["NE" if ci == "-" else f"{hr} ({ci})" for hr, ci in table.to_numpy()]
    if each[1:]:
        each = [f"{name} {text}" for name, text in zip(table.index, each, strict=True)]
    return (
        f"The imputation assumes that values are missing at random. The "
        f"{count(len(fit.design.subjects), 'subject')} with complete rows give HR "
        f"{abridged(each, _MAX_LISTED)}."
    )


def _pooled_facts(first: Fit, records: Sequence[Record]) -> dict[str, str]:
    facts = fit_facts(first)
    facts.pop("Tests", None)
    if (imputation := first.design.imputation) and imputation.missing:
        facts["Imputed for"] = imputed_subjects(imputation)
    if records:
        facts["Method"] = METHODS[records[0].method].title
        facts["Adjusted for"] = abridged(selected_names(records, Labels()), _MAX_LISTED)
        if any(record.has_score for record in records):
            facts["In a score"] = "all candidates without a coefficient"
    return {name: text for name, text in facts.items() if text}


def _tests(fits: Sequence[Fit]) -> Iterator[str]:
    joint = term_tests(fits)
    for name, test in joint[joint["df"] > 1].iterrows():
        statistic = (
            f"F {test['F']:.2f}" if "F" in test else f"chi-squared {test['chisq']:.2f}"
        )
        by_f = np.isfinite(test.get("df_denom", np.inf)) and "F" not in test
        form = " by an F test" if by_f else ""
        yield (
            f"Joint Wald test of {name}: {statistic} on {test['df']:.0f} df, "
            f"{p_clause(test['p'])}{form}"
        )
    if fits[0].design.periods is None:
        return
    variables = [Variables(fit, None) for fit in fits]
    for group in variables[0].exposures():
        constraints = [period_constraints(one, group) for one in variables]
        if not np.isnan(p := joint_p(fits, constraints, partly=True)):
            name, which = variables[0].name(group), "all periods"
            if any(fit.unknown[fit.reported].any() for fit in fits):
                which = "the periods that have an estimate"
            yield f"Equal hazard ratios of {name} in {which}: {p_clause(p)}"


def readings(fit: Fit) -> list[str]:
    """Say what the exposure's hazard ratios compare, and for whom."""
    variables, lines = Variables(fit, None), []
    for group in variables.exposures() if fit.design.n_exposure_terms else ():
        name, terms = variables.name(group), variables.terms(group)
        own = [term for term in terms if group.issuperset(term.factors)]
        width = sum(len(term.columns) for term in own)
        if (reference := _reference(variables, group)) is not None:
            lines.append(f"Reference level of {name}: {reference}")
        elif width == 1 and not own[0].categorical:
            lines.append(f"The hazard ratio of {own[0].name} is per unit.")
        elif variables.values_of(group).kind == "opaque":
            lines.append(f"The rows of {name} share variables: read them together.")
        elif own:
            lines.append(
                f"The rows of {name} do not compare its values one by one; "
                "hazard_ratios() does."
            )
        if not (modifiers := variables.modifiers(group)):
            continue
        bases = {variables.name(m): _reference(variables, m, "0") for m in modifiers}
        advice = (
            f"hazard_ratios() gives the effect of {name} by {enumeration([*bases])}."
        )
        if own and None not in bases.values():
            where = enumeration([f"{other} is {base}" for other, base in bases.items()])
            lines.append(
                f"The main effect of {name} holds only where {where}, and the "
                "interaction rows are ratios of hazard ratios."
            )
        lines.append(advice)
    return lines


def _reference(
    variables: Variables, group: Group, number: str | None = None
) -> str | None:
    """Return the level at which a variable's columns are all 0, if there is one.

    For a variable that enters as one continuous column, return `number`.
    """
    if len(group) > 1:
        return None
    if levels := variables.design.levels.get(min(group)):
        known = levels.reference is not None
        return str(levels.labels[levels.reference or 0]) if known else None
    if variables.own_values(group) is None:
        return None
    labels = [value.label for value in variables.values_of(group, slope=True).values]
    binary = variables.levels(group) and labels == [0, 1]
    return Labels().level("", labels[0]) if binary else number


def _selection_facts(record: Record) -> dict[str, str]:
    facts = {}
    if folds := [step.folds for step in record.steps.values() if step.folds.max() >= 0]:
        text = f"{max(labels.max() for labels in folds) + 1} folds"
        if folds[0].ndim > 1:
            text += f", {folds[0].shape[1]} repeats"
        given = ", as given" if record.seed is None else f", seed {record.seed}"
        facts["Cross-validation"] = text + given
    if record.steps:
        penalties = [_penalty(step) for step in record.steps.values()]
        if len(rules := {rule for _, rule in penalties}) == 1 and all(rules):
            facts[f"Penalties{rules.pop()}"] = ", ".join(text for text, _ in penalties)
        else:
            facts["Penalties"] = ", ".join(map("".join, penalties))
        if record.l1_share < 1:
            facts["Elastic net"] = f"L1_wt = {record.l1_share:g}"
    adjusted = set(record.lines).intersection([*record.selected, *record.scored])
    facts["Adjusted for"] = f"{len(adjusted):,} of {len(record.lines):,} terms"
    if inside := len(adjusted.intersection(record.scored)):
        facts["Adjusted for"] += f", {inside:,} of them through the score"
    return facts


def _penalty(step: Step) -> tuple[str, str]:
    """Return a step's penalty, and its rule in brackets."""
    if step.rule == "skipped" and not step.parts:
        return f"{step.name} skipped", ""
    if step.parts:
        rules = "/".join(dict.fromkeys(part.rule for part in step.parts))
        return f"{step.name} {len(step.parts)} lassos", f" ({rules})"
    return f"{step.name} {step.penalty:.3g}", f" ({step.rule})"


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
    if len(found := [row for row in rows if row in record.found]) > _MAX_FOUND:
        rows[f"{len(found)} more; see .selection"] = [
            x for row in found for x in rows.pop(row)
        ]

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
