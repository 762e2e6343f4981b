"""Sentences on how a model was made, for footnotes and the methods paragraph."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from selcox._util.arrays import Floats
from selcox._util.labels import Labels
from selcox._util.notes import Note, footnotes
from selcox._util.text import abridged, count, enumeration
from selcox.coxph.describe import FEW_UNITS, degrees_of_freedom
from selcox.coxph.fitted import Fit
from selcox.coxph.pooling import notes_of
from selcox.coxph.sandwich import HOPELESS_DF
from selcox.coxph.standard_errors import too_few_units
from selcox.design.checks.subjects import subjects_known
from selcox.design.design import Design
from selcox.design.imputed import Imputation
from selcox.errors import DataWarning
from selcox.features.contrasts import Contrast
from selcox.features.hazard_ratios import Effects
from selcox.features.variables import Variables
from selcox.selection.methods import METHODS
from selcox.selection.record import Record, record_of

_MOST_RARE = 3
_MOST_BESIDE_A_TABLE = 3
_MOST_NAMED = 12
#: A report labels this with the name of its table of the candidates. Footnotes and
#: methods then point to that table, and list no terms.
LISTED_IN = "Table of the candidates"

SKEWED = (
    "Where the likelihood is skewed, intervals and p-values come from a saddlepoint "
    "approximation"
)


def listed_in(labels: Labels) -> str:
    """Return the name of the table that lists the candidates, if there is one."""
    return labels.given.get(LISTED_IN, "")


def selected_names(records: Sequence[Record], labels: Labels) -> list[str]:
    """Name the terms with coefficients, and count those of only some imputations."""
    chosen, m = Counter(t for record in records for t in record.own), len(records)
    # The search finds other limits in each data set, and too many to name.
    found = {term for record in records for term in record.found}
    rare = {term for term in found if 0 < chosen[term] < m / 2}
    if len(rare) <= _MOST_RARE:
        rare = set()
    names = [
        labels.term(term) + (f" ({times} of {m} imputations)" if times < m else "")
        for term, times in chosen.most_common()
        if term not in rare
    ]
    if rare:
        names.append(
            f"{len(rare):,} products or rules (each in under half of the imputations)"
        )
    return names


def adjustment_note(fits: Sequence[Fit], labels: Labels, name: str) -> str:
    """Give the adjustment set, and the method unless the model's `name` does."""
    record = record_of(fits[0])
    if record is None:
        terms = [labels.term(term.name) for term in fits[0].design.terms]
        if len(terms) == 1:
            return "Not adjusted."
        return f"Adjusted in one model of {enumeration(terms)}."
    records = [other for fit in fits if (other := record_of(fit))]
    names = selected_names(records, labels)
    if any(set(each.scored).intersection(each.lines) for each in records):
        names.append(f"a score of all {'other ' if names else ''}candidates")
    elif any(each.has_score for each in records):
        names.append("a score of their further forms")
    note = f"Adjusted for {enumeration(names)}." if names else "Not adjusted."
    method = METHODS[record.method]
    if names and (table := listed_in(labels)):
        note = f"Adjusted for covariates from {table}."
    elif record.steps and record.lines:
        if kept := [labels.term(term) for term in record.kept]:
            note += f" Included in advance: {enumeration(kept)}."
        # Curves, products and rules are only forms of the formula's candidates.
        offered = {term for each in records for term in each.lines}
        candidates = count(len(offered.difference(record.kept)), "candidate term")
        chosen = {term for each in records for term in each.selected} & offered
        share = f"{len(chosen.difference(record.kept)) or 'none'} of {candidates}"
        when = " at least once" if len({x.selected for x in records}) > 1 else ""
        if record.beyond_steps:
            note += f" {method.title.capitalize()} took all candidates."
        elif name.lower() == method.title:
            note = f"{note[:-1]} ({share} chosen{when})."
        else:
            note += f" {method.title.capitalize()} chose {share}{when}."
    variables = Variables(fits[0], None)
    if len(exposures := variables.exposures()) > 1:
        together = enumeration([labels(variables.name(group)) for group in exposures])
        note += f" Crude and adjusted models hold {together} together."
    return note


def model_sentence(
    fits: Sequence[Fit], labels: Labels, df: Floats | None = None
) -> str:
    """Describe the strata, ties and standard errors, to follow "Cox model".

    `df` are those of the numbers at hand; by default the reported coefficients'.
    """
    fit, in_table = fits[0], df is not None
    design, df = fit.design, fit.df[fit.reported] if df is None else df[~np.isnan(df)]
    degrees = degrees_of_freedom(df)
    # With one column, every number has the coefficient's correction.
    varies = fit.judges_contrasts and (
        len(fit.params[fit.reported]) > 1 or len(set(df)) > 1
    )
    cov_type = fit.errors.asked if varies else fit.cov_type
    errors = errors_phrase(design, cov_type, fit.errors.by_strata, labels)
    # Pooling lowers the degrees of freedom, so those of the fits would mislead.
    shown = "" if fits[1:] else degrees
    if degrees and varies:
        # Each table gives those of its own numbers, which need not be coefficients.
        errors += correction_phrase(shown if in_table else "")
    elif degrees:
        corrected = f", corrected for {FEW_UNITS}," if fit.few_units else ""
        errors += f"{corrected} referred to the t distribution"
        errors += shown and f" ({shown})"
    skewed = any(one.bends[one.reported].any() for one in fits)
    return model_phrase(design, fit.ties, errors, labels) + f". {SKEWED}" * skewed


def correction_phrase(degrees: str = "") -> str:
    """Say, after `errors_phrase`, that each number gets the correction it needs."""
    own = f"({degrees}) " if degrees else ""
    return (
        f", corrected for leverage and referred to the t distribution {own}"
        f"for estimates that rest on {FEW_UNITS}"
    )


def errors_phrase(
    design: Design, cov_type: str, by_strata: bool, labels: Labels
) -> str:
    """Name the standard errors and their units."""
    if cov_type == "nonrobust":
        return "model-based standard errors"
    errors, units = f"robust ({cov_type}) standard errors", []
    if by_strata and design.strata:
        units.append(f"the {len(design.strata.labels):,} strata")
    if cluster := design.cluster:
        units.append(f"{len(cluster.labels):,} clusters of {labels(cluster.name)}")
    if units:
        errors += f" over {enumeration(units)}"
    if survey := design.survey:
        errors += (
            f" within {len(survey.sizes):,} survey strata of {labels(survey.name)}"
        )
    return errors


def model_phrase(design: Design, ties: str, errors: str, labels: Labels) -> str:
    """Describe a design's strata, ties and weights, and then its `errors`."""
    features = [f"{ties.capitalize()}'s method for ties"]
    if ties == "grouped":
        features = ["Prentice and Gloeckler's likelihood for grouped times"]
    if design.weights is not None:
        features.append("sampling weights")
    if design.freq_weights:
        features.append("frequency weights")
    if design.offset is not None:
        features.append("an offset")
    text = f"with {enumeration([*features, errors])}"
    if design.strata is None:
        return text
    strata = enumeration([labels.term(name) for name in design.strata.name.split(", ")])
    return f"stratified by {strata}, {text}"


def missing_rows(design: Design) -> str:
    """Count the rows dropped for missing values, and their subjects."""
    text = count(design.n_missing, "row")
    wholly, partly = design.subjects_missing
    parts = [
        f"{share} of the follow-up of {count(number, 'subject')}"
        for share, number in (("all", wholly), ("part", partly))
        if number
    ]
    return (
        f"{text} ({' and '.join(parts)})"
        if parts and wholly != design.n_missing
        else text
    )


def model_note(
    fits: Sequence[Fit], labels: Labels, df: Floats, counts: bool = True
) -> str:
    """Say what kind of model it is, and what its counts mean; `df` are the table's."""
    design = fits[0].design
    kind = "Cause-specific Cox" if design.outcome.cause_specific else "Cox"
    sentences = [f"{kind} model {model_sentence(fits, labels, df)}."]
    if len(fits) > 1:
        sentences.append(
            f"Pooled over {len(fits)} imputed data sets by Rubin's rules"
            + ("; counts are their means." if counts else ".")
        )
    if design.imputation and design.imputation.missing:
        sentences.append(
            f"Values were imputed for {imputed_subjects(design.imputation)}."
        )
    if counts and design.weights is not None:
        sentences.append("Counts and person-time are not weighted.")
    if counts and not subjects_known(design):
        sentences.append("Each row is an interval of follow-up.")
    elif counts and design.subjects.changes(design.exposure):
        sentences.append(
            "A subject is counted in each group in which they were at risk."
        )
    if design.n_missing:
        sentences.append(f"Left out for missing values: {missing_rows(design)}.")
    return " ".join(sentences)


def effect_notes(effects: Effects, labels: Labels) -> list[Note]:
    """Say why hazard ratios are not estimable, and which rest on next to nothing."""
    contrasts, numbers = effects.contrasts, effects.numbers
    reasons: dict[str, None] = {}
    for i in np.flatnonzero(numbers["log_hr"].isna()).tolist():
        own, sides = contrasts[i], {i}
        if own.kind == "levels":
            sides.add(contrasts.index(replace(own, level=own.reference)))
        empty = [side for side in sorted(sides) if numbers["events"][side] == 0]
        for side in empty:
            lacking = "events" if numbers["n"][side] else "subjects"
            reasons[f"{_group_name(contrasts[side], labels)} (no {lacking})"] = None
        if not empty and not own.is_reference:
            reasons[f"{_group_name(own, labels)} (the data do not determine it)"] = None
    notes = []
    if reasons:
        words = f"Not estimable: {abridged(list(reasons), 10)}."
        if numbers["p_interaction"].notna().any():
            words += " The test of interaction compares the other groups."
        notes.append(Note("not_estimable", words, DataWarning, subject=(*reasons,)))
    hopeless = np.flatnonzero(
        (numbers.get("own_df", numbers["df"]) < HOPELESS_DF)
        & (numbers["se"] > 0)
        & effects.fits[0].errors.by_contrast
    )
    if len(hopeless):
        names = [_group_name(contrasts[i], labels) for i in hopeless]
        note = too_few_units(abridged(names, 8), DataWarning)
        notes.append(replace(note, subject=(*names,)))
    return notes


def doubt_footnotes(effects: Effects, labels: Labels) -> list[str]:
    """Write the `effect_notes`, and then the notes of the fits."""
    return footnotes([*effect_notes(effects, labels), *notes_of(effects.fits)], labels)


def _group_name(contrast: Contrast, labels: Labels) -> str:
    name = labels(contrast.exposure)
    if contrast.kind != "slope":
        name = labels.within(((contrast.exposure, contrast.level),))
    return f"{name} in {labels.subgroup(contrast.within)}" if contrast.within else name


def each_once(by_model: Mapping[str, Sequence[str]]) -> list[str]:
    """Give each sentence once, after its models' names unless it holds for all."""
    models: dict[str, list[str]] = {}
    for name, sentences in by_model.items():
        for sentence in dict.fromkeys(sentences):
            models.setdefault(sentence, []).append(name)
    some: dict[str, list[str]] = {}
    for sentence, names in models.items():
        if len(names) < len(by_model):
            some.setdefault(", ".join(names), []).append(sentence)
    return [
        *(f"{names}: {' '.join(sentences)}" for names, sentences in some.items()),
        *(text for text, names in models.items() if len(names) == len(by_model)),
    ]


def _share(part: int, whole: int) -> str:
    percent = 100 * part / whole
    return f"{part:,} ({percent:.1f}%)" if percent >= 0.05 else f"{part:,} (<0.1%)"


def imputed_subjects(imputation: Imputation) -> str:
    """Count the subjects who had a gap."""
    share = _share(imputation.incomplete, imputation.subjects)
    return f"{share} of {count(imputation.subjects, 'subject')}"


def imputation_sentences(fits: Sequence[Fit], labels: Labels) -> list[str]:
    """Describe the gaps and their models, if selcox imputed them."""
    imputation = fits[0].design.imputation
    if imputation is None:
        return []
    sentences = _first_values(fits, imputation, labels) if imputation.missing else []
    if len(fits[0].design.subjects) < fits[0].nobs:
        sentences.append(
            "A value that never changes within a subject was copied between the "
            "subject's rows, and was not counted as missing."
        )
    if carried := enumeration(list(map(labels, imputation.carried))):
        sentences.append(
            f"During follow-up, a missing value of {carried} was replaced by the "
            "subject's previous one."
        )
    return sentences


def _first_values(
    fits: Sequence[Fit], imputation: Imputation, labels: Labels
) -> list[str]:
    ranked = sorted(imputation.missing.items(), key=lambda item: -item[1])
    each = [f"{labels(x)} in {_share(n, imputation.subjects)}" for x, n in ranked]
    most = _MOST_BESIDE_A_TABLE if listed_in(labels) else _MOST_NAMED
    if each[most + 1 :]:
        each[most:] = [f"{len(each) - most:,} other variables"]
    listed = enumeration(each)
    ways = []
    if len(imputation.factors) < len(ranked):
        ways.append("predictive mean matching for numbers")
    if imputation.factors:
        ways.append("logistic or multinomial regression for categories")
    others = "the other variables"
    if imputation.chosen:
        others = "those other variables that lassos chose as predictors of the "
        others += "variable, the exposure or the outcome"
    event = "the event"
    if fits[0].design.outcome.competing is not None:
        event += ", the competing event"
    held = [f"the exposure, {event}, the cumulative hazard", *imputation.beside, others]
    values = "Baseline values" if imputation.carried else "Values"
    rounds = count(imputation.iterations, "iteration")
    if imputation.iterations == 1:
        rounds += ", in which each variable was predicted by those completed before it"
    return [
        f"{values} were missing for {imputed_subjects(imputation)}: {listed}.",
        "We assumed them to be missing at random, and imputed them by chained "
        f"equations ({rounds}), with {enumeration(ways)}.",
        f"The imputation models held {enumeration(held)}.",
    ]
