"""A methods paragraph for a manuscript."""

from collections.abc import Sequence

import numpy as np

from selcox._util.labels import Labels
from selcox._util.text import count, enumeration, plural
from selcox._version import __version__
from selcox.coxph.describe import count_excluded
from selcox.coxph.fitted import Fit
from selcox.design.checks.subjects import subjects_known
from selcox.design.design import Design
from selcox.errors import SelcoxError
from selcox.features.footnotes import (
    imputation_sentences,
    listed_in,
    missing_rows,
    model_sentence,
    selected_names,
)
from selcox.features.variables import Variables
from selcox.features.words import event_phrase, in_words, outcome_phrase
from selcox.selection.exposure_sample import exposure_changes
from selcox.selection.methods import METHODS
from selcox.selection.record import Record, record_of
from selcox.selection.step import Step
from selcox.selection.steps.kinds import KINDS, no_censoring

PAPER = "Van Lancker, Dukes and Vansteelandt"
REFERENCE = (
    "Van Lancker K, Dukes O, Vansteelandt S. Ensuring valid inference for Cox hazard "
    "ratios after variable selection. Biometrics 2023;79(4):3096-3110."
)
APPROACHES = {
    "triple": f"triple selection ({PAPER})",
    "poor_man": f"the poor man's approach of {PAPER}",
    "guarded": f"guarded selection, selcox's variant of the approach of {PAPER}",
    "decorrelated": f"the lassos of the decorrelated score, as described by {PAPER}",
}
_MODELS = {"cox": "Cox", "gaussian": "linear", "binomial": "logistic"}
RULES = {
    "1se": "the largest within one standard error of the minimum loss",
    "min": "that of minimum loss",
    "capped": "between that of minimum loss and the one-standard-error rule's",
}
SEARCH = (
    "Curves of the continuous candidates were offered too, as were products of two "
    "candidates and rules of up to four cut-offs, as in regression trees, if a "
    "stepwise search found that they predicted the exposure or the event."
)
SCORE = (
    "All candidates without a coefficient of their own entered together, through one "
    "score: the fitted value of a ridge regression of the exposure on the candidates."
)
SOFTWARE = f"We used selcox {__version__} for Python."


def methods_text(fits: Sequence[Fit], labels: Labels) -> str:
    """Join the `methods_paragraphs` into one, and add the reference."""
    paragraphs = methods_paragraphs(fits, labels)
    text = " ".join([*(x for sentences in paragraphs for x in sentences), SOFTWARE])
    return f"{text}\n\n{REFERENCE}" if PAPER in text else text


def methods_paragraphs(fits: Sequence[Fit], labels: Labels) -> list[list[str]]:
    """Return the sentences on the data, their gaps, the selection and the final model.

    Several fits are those of imputed data sets.
    """
    records = [record for fit in fits if (record := record_of(fit))]
    if not records:
        raise SelcoxError("A plain Cox model has no methods paragraph; use triple_cox.")
    record, labels = records[0], in_words(fits, labels)
    gaps = imputation_sentences(fits, labels)
    if len(fits) > 1:
        run = f"The whole analysis was run on each of {len(fits)} imputed data sets"
        if later := sum(each.repeated for each in records):
            run = (
                f"We imputed {len(fits)} data sets. The terms were selected in "
                f"{len(fits) - later} of them, and the others took over those "
                "selections in turn. The score and the final model were fitted in each"
            )
        gaps.append(
            f"{run}, and the estimates were pooled by Rubin's rules, with Barnard and "
            "Rubin's degrees of freedom."
        )
    selection = _forms(records)
    if record.steps and record.lines:
        selection, chose = [], records
        if record.for_other_event:
            chose = [each.of_competing_event() for each in records]
            selection.append(
                "The covariates were those of the analysis in which this outcome was "
                "the competing event, as follows."
            )
        selection += _selection(chose, fits[0].design, labels)
    return [_data(fits, labels), gaps, selection, _final(fits, records, labels)]


def _forms(records: Sequence[Record]) -> list[str]:
    record = records[0]
    searched = any(x.found or (x.searched and x.lines[1:]) for x in records)
    if METHODS[record.method].final != "none" and searched:
        return [SEARCH]
    if record.steps and record.curves:
        return ["Curves of the continuous candidates were offered too."]
    return []


def _final(fits: Sequence[Fit], records: Sequence[Record], labels: Labels) -> list[str]:
    record, method = records[0], METHODS[records[0].method]
    names, scored = selected_names(records, labels), any(x.has_score for x in records)
    if names and (table := listed_in(labels)):
        names = [f"the terms with coefficients in {table}"]
    model = f"a Cox model {model_sentence(fits, labels)}"
    if method.final == "one_step":
        sentences = [
            f"The lassos selected {enumeration(names) or 'no covariates'}. The "
            f"estimate is one Newton step on the decorrelated score of {model}."
        ]
    else:
        terms = enumeration([*names, "a score"] if scored else names)
        adjusted = f"adjusted for {terms}" if terms else "was not adjusted"
        sentences = [f"The final model {adjusted}. It was {model}."]
    if "HC2.5" in model:
        sentences.append(
            "HC2.5 is a sandwich estimator whose correction for leverage lies midway "
            "between those of HC2 and HC3."
        )
    if scored:
        if names and not any(each.beyond_steps for each in records):
            sentences.append(
                "The terms of the Cox lassos and the strong predictors of the exposure "
                "had coefficients of their own, as far as the events allowed."
            )
        sentences.append(SCORE)
    if any(each.minor for each in records):
        sentences.append(
            "As straight lines did not suffice, that regression also held the cut-offs "
            "that best predicted the exposure and the event, and their pairs."
        )
    if any(record.beyond_steps for record in records):
        reason = "a test suggested many weak confounders among them"
        if exposure_changes(fits[0].design) and fits[0].scores is None:
            reason = "the exposure changed during follow-up"
        sentences.append(f"All candidates were adjusted for, as {reason}.")
    if any(fit.scores is not None for fit in fits):
        sentences.append(
            "To save coefficients, some terms entered together, through the "
            "least-squares fit of the exposure on all the terms."
        )
    if not all(fit.converged for fit in fits):
        sentences.append("Not every fit converged, so the estimates are not reliable.")
    if any(fit.infinite[fit.reported].any() for fit in fits):
        sentences.append("A hazard ratio could not be estimated, being 0 or infinite.")
    elif any(fit.undetermined[fit.reported].any() for fit in fits):
        sentences.append("A hazard ratio could not be estimated, for lack of data.")
    if record.steps and record.lines and method.valid:
        sentences.append(
            "Confidence intervals are reported for the exposure only, as those of "
            "the selected covariates are not valid after selection."
        )
    if method.remark and (record.lines or not method.valid):
        sentences.append(method.remark)
    return sentences


def _data(fits: Sequence[Fit], labels: Labels) -> list[str]:
    first, design, outcome = fits[0], fits[0].design, fits[0].design.outcome
    variables, known = Variables(first, None), subjects_known(design)
    split = not known or len(design.subjects) < first.nobs
    exposures = variables.exposures()
    unit = "follow-up interval" if split else "observation"
    rows = count(first.nobs, unit)
    if split and known:
        rows = f"{count(len(design.subjects), 'subject')} ({rows})"
    names = enumeration([labels(variables.name(group)) for group in exposures])
    ratio = "cause-specific hazard ratio" if outcome.cause_specific else "hazard ratio"
    data = (
        f"We estimated the {ratio} for {names} from {rows} with "
        f"{count(first.nevents, 'event')}"
    )
    if design.n_missing:
        lost = missing_rows(design) if split else f"{design.n_missing:,}"
        data += f", after excluding {lost} with missing values"
    if len({(fit.nobs, fit.nevents) for fit in fits}) > 1:
        data += " (in the first imputed data set)"
    sentences = [f"{data}.", f"The outcome was {outcome_phrase(outcome, labels)}."]
    if design.recurrent:
        sentences.append(
            "Subjects stayed at risk after an event, and could have several."
        )
    if excluded := count_excluded(first):
        reason = "the subset of interest"
        if design.weights is not None:
            reason += " or had a weight of 0"
        sentences.append(
            f"We left out {excluded:,} of the data's "
            f"{design.n_counted or design.n_data:,} {unit}s, "
            f"which were outside {reason}."
        )
    if outcome.competing is not None:
        sentences.append(
            "Follow-up also ended at "
            f"{count(outcome.competing.sum(), 'competing event')} "
            f"({event_phrase(outcome.competing_name, labels)})."
        )
    if design.has_entry and known and np.any(outcome.start[design.subjects.first]):  # type: ignore[index]
        sentences.append("Subjects were at risk only from their entry (delayed entry).")
    if exposure_changes(design):
        sentences.append("A subject's exposure could change during follow-up.")
    period = design.periods and design.periods.name
    if design.periods is not None:
        cuts = enumeration([f"{cut:g}" for cut in design.periods.cuts])
        sentences.append(
            f"Follow-up was cut at {cuts}, with a hazard ratio for each period."
        )
    for term in design.terms[: design.n_exposure_terms]:
        if len(term.factors) == 1 and len(term.columns) > 1 and not term.categorical:
            sentences.append(f"The exposure entered as {labels.term(term.name)}.")
    for group in exposures:
        modifiers = [variables.name(other) for other in variables.modifiers(group)]
        if modifiers := [labels(name) for name in modifiers if name != period]:
            sentences.append(
                f"The effect of {labels(variables.name(group))} was allowed to vary "
                f"with {enumeration(modifiers)}, through interaction terms."
            )
    return sentences


def _selection(records: Sequence[Record], design: Design, labels: Labels) -> list[str]:
    record, method = records[0], METHODS[records[0].method]
    steps = {
        kind: record.steps[KINDS[kind].step]
        for kind in method.kinds
        if KINDS[kind].step in record.steps
    }
    lassos = {k: _fitted(step) for k, step in steps.items() if _fitted(step)}
    name = "lasso" if record.l1_share == 1 else "elastic net"
    described = [
        f"a {'/'.join(dict.fromkeys(_MODELS[part.family] for part in parts))} {name} "
        f"for {KINDS[kind].phrase}"
        + (f" ({len(parts)} in all, one for each term or level)" if parts[1:] else "")
        for kind, parts in lassos.items()
    ]
    candidates = count(len(set(record.lines) - set(record.kept)), "candidate term")
    table = listed_in(labels)
    sentences = [
        f"Covariates were chosen from {candidates}{table and f' ({table})'} by "
        f"{APPROACHES.get(record.method, method.title)}."
    ]
    offered = [labels.term(t) for t in record.lines if t not in record.kept]
    if offered and not table:
        start = "The candidates were" if offered[1:] else "The only candidate was"
        sentences.append(f"{start} {enumeration(offered)}.")
    sentences += _forms(records)
    if record.products:
        sentences.append(
            f"We also offered {count(record.products, 'product')} of the candidates "
            "with the effect modifiers or periods, so that the covariates' effects "
            "could vary wherever the exposure's could."
        )
    if described:
        chooser = "any of them" if len(described) > 1 else "it"
        sentences.append(
            f"We fitted {enumeration(described)}, and adjusted for every term that "
            f"{chooser} selected."
        )
    if record.l1_share < 1:
        sentences.append(f"The mixing parameter was {record.l1_share:g}.")
    sentences += [
        "There was no censoring before the end of follow-up, and so none to model."
        if step.name == "censoring" and no_censoring(design)
        else f"The {step.name} step was skipped and selected nothing."
        for kind, step in steps.items()
        if kind not in lassos and (offered or record.products)
    ]
    if kept := enumeration([labels.term(term) for term in record.kept]):
        sentences.append(f"All models included {kept}, without penalty.")
    return sentences if table else sentences + tuning_sentences(records)


def _fitted(step: Step) -> list[Step]:
    return [part for part in step.parts or [step] if part.rule != "skipped"]


def tuning_sentences(records: Sequence[Record]) -> list[str]:
    """Say how the penalties of the lassos were chosen."""
    lassos = [p for r in records for step in r.steps.values() for p in _fitted(step)]
    sentences = []
    if tuned := [step for step in lassos if step.rule != "fixed"]:
        counts = sorted({int(step.folds.max()) + 1 for step in tuned})
        folds = (f"{counts[0]}- to " if counts[1:] else "") + f"{counts[-1]}-fold"
        seeds = list(dict.fromkeys(str(r.seed) for r in records if r.seed is not None))
        how = f"with {plural('seed', len(seeds))} {enumeration(seeds)}"
        how = how if seeds else "with given folds"
        if tuned[0].folds.ndim > 1:
            how += f", repeated {tuned[0].folds.shape[1]} times"
        sentences.append(f"Penalties were chosen by {folds} cross-validation {how}.")
    rules: dict[str, dict[str, None]] = {}
    for step in lassos:
        rule = RULES.get(step.rule, f"fixed at {step.penalty:g}")
        rules.setdefault(step.name, {})[rule] = None
    steps: dict[str, list[str]] = {}
    for name, used in rules.items():
        steps.setdefault(", or ".join(used), []).append(name)
    for rule, names in steps.items():
        where = f"In the {enumeration(names)} {plural('step', len(names))} the"
        sentences.append(f"{where if len(steps) > 1 else 'Each'} penalty was {rule}.")
    return sentences
