"""Sentences on how a model was made, for footnotes and the methods paragraph."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from selcox._util.labels import Labels
from selcox._util.notes import Note
from selcox._util.text import count, enumeration, grouped
from selcox.coxph.describe import degrees_of_freedom
from selcox.coxph.fitted import Fit
from selcox.estimands.subjects import is_split
from selcox.estimands.variables import Variables
from selcox.selection.methods import METHODS
from selcox.selection.record import Record, record_of


def selected_names(records: Sequence[Record], labels: Labels) -> list[str]:
    """Name the chosen terms, and count those that only some imputations chose."""
    chosen, m = Counter(t for record in records for t in record.selected), len(records)
    return [
        labels.term(term) + (f" ({times} of {m} imputations)" if times < m else "")
        for term, times in chosen.most_common()
    ]


def adjustment_note(fits: Sequence[Fit], labels: Labels, name: str) -> str:
    """Give the adjustment set, and the method unless the model's `name` does."""
    record = record_of(fits[0])
    if record is None:
        terms = [labels.term(term.name) for term in fits[0].design.terms]
        if len(terms) == 1:
            return "Not adjusted."
        return f"Adjusted in one model of {enumeration(terms)}."
    names = selected_names([other for fit in fits if (other := record_of(fit))], labels)
    note = f"Adjusted for {enumeration(names)}." if names else "Not adjusted."
    method = METHODS[record.method]
    if record.steps:
        if kept := [labels.term(term) for term in record.kept]:
            note += f" Included in advance: {enumeration(kept)}."
        candidates = count(len(record.candidates) - len(kept), "candidate term")
        share = f"{len(names) - len(kept) or 'none'} of {candidates}"
        if name.lower() == method.title:
            note = f"{note[:-1]} ({share} chosen)."
        else:
            note += f" {method.title.capitalize()} chose {share}."
    variables = Variables(fits[0], None)
    if len(exposures := variables.exposures()) > 1:
        together = enumeration([labels(variables.name(group)) for group in exposures])
        note += f" Crude and adjusted models hold {together} together."
    return note


def model_sentence(fit: Fit, labels: Labels) -> str:
    """Describe the strata, ties and standard errors, to follow "Cox model"."""
    design = fit.design
    features = [f"{fit.ties.capitalize()}'s method for ties"]
    if design.weights is not None:
        features.append("sampling weights")
    if design.freq_weights:
        features.append("frequency weights")
    if design.offset is not None:
        features.append("an offset")
    errors = "model-based standard errors"
    if fit.cov_type != "nonrobust":
        errors = f"robust ({fit.cov_type}) standard errors"
        units = []
        if fit.errors.by_strata and design.strata:
            units.append(f"the {len(design.strata.labels):,} strata")
        if cluster := design.cluster:
            units.append(f"{len(cluster.labels):,} clusters of {labels(cluster.name)}")
        if units:
            errors += f" over {enumeration(units)}"
    if degrees := degrees_of_freedom(fit):
        corrected = ", corrected for few independent units," if fit.few_units else ""
        errors += f"{corrected} referred to the t distribution ({degrees})"
    text = f"with {enumeration([*features, errors])}"
    if design.strata is None:
        return text
    strata = enumeration([labels.term(name) for name in design.strata.name.split(", ")])
    return f"stratified by {strata}, {text}"


def model_note(fits: Sequence[Fit], labels: Labels, counts: bool = True) -> str:
    """Say what kind of model it is, and what its counts mean."""
    design = fits[0].design
    kind = "Cause-specific Cox" if design.outcome.cause_specific else "Cox"
    sentences = [f"{kind} model {model_sentence(fits[0], labels)}."]
    if len(fits) > 1:
        sentences.append(
            f"Pooled over {len(fits)} imputed data sets by Rubin's rules"
            + ("; counts are their means." if counts else ".")
        )
    if counts and design.weights is not None:
        sentences.append("Counts and person-time are not weighted.")
    if counts and is_split(design):
        sentences.append("Each row is an interval of follow-up.")
    if design.n_missing:
        sentences.append(
            f"Left out for missing values: {count(design.n_missing, 'row')}."
        )
    return " ".join(sentences)


def footnotes(notes: Iterable[Note]) -> list[str]:
    """Return the text of the notes that a table for a paper prints."""
    return grouped(dict.fromkeys(note.text for note in notes if note.footnote))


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
