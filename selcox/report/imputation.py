"""Sentences on how much was missing, and how it was imputed."""

from collections.abc import Sequence

from selcox._util.labels import Labels
from selcox._util.text import abridged, count, enumeration
from selcox.coxph.fitted import Fit
from selcox.design.imputed import Imputation

_MOST_NAMED = 12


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
    listed = (
        enumeration(each) if len(each) <= _MOST_NAMED else abridged(each, _MOST_NAMED)
    )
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
    return [
        f"{values} were missing for {imputed_subjects(imputation)}: {listed}.",
        "We assumed them to be missing at random, and imputed them by chained "
        f"equations ({rounds}), with {enumeration(ways)}.",
        f"The imputation models held {enumeration(held)}.",
    ]
