"""What the user must know of an imputation."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice

import numpy as np

from selcox._util.labels import quoted
from selcox._util.notes import Note
from selcox._util.text import show
from selcox.design.advice import leave_out
from selcox.design.rows import Gaps
from selcox.errors import DataWarning
from selcox.imputation.draws import correlation_within
from selcox.imputation.gaps import Incomplete, as_levels
from selcox.imputation.models import Model
from selcox.imputation.sample import Roles, Sample

# With a larger share of gaps, or fewer donors, the imputation rests on its model.
_MOST_GAPS, _FEWEST_DONORS = 0.6, 20


def left_unfilled(reasons: Mapping[str, str]) -> list[Note]:
    """Warn of the variables that keep their gaps."""
    return [
        Note(
            f"not_imputed, as {reason}",
            f"{quoted(name)} is not imputed, as {reason}.",
            DataWarning,
        )
        for name, reason in reasons.items()
    ]


def imputation_cautions(
    sample: Sample,
    roles: Roles,
    incomplete: Sequence[Incomplete],
    gaps: Gaps,
    models: Sequence[Model],
) -> Iterator[Note]:
    """Warn of variables whose imputed values cannot be relied on."""
    for variable in incomplete:
        own = [model for model in models if model.name == variable.name]
        problems = (_model_problem(sample, roles, model) for model in own)
        first = _problem(sample, roles, variable, gaps)
        yield from islice(filter(None, [first, *problems]), 1)
        if carried := variable.carried.sum():
            yield Note(
                "carried_forward",
                f"{quoted(variable.name)} changes during follow-up, and {carried:,} of "
                "its gaps took the value of the subject's row before. The standard "
                "errors do not allow for the change that this hides.",
                DataWarning,
            )
    if incomplete and roles.lacks_products:
        yield Note(
            "imputed_without_products",
            "The imputation models hold no products of covariates, so confounding by "
            "such products may stay in the imputed rows.",
        )


def _model_problem(sample: Sample, roles: Roles, model: Model) -> Note | None:
    if model.unseen.strip() == model.unseen != "":
        return Note(
            "missing_for_a_group",
            f"{quoted(model.name)} is missing for everyone with a certain value of "
            f"{quoted(model.unseen)}, so their imputed values are guesses.",
            DataWarning,
            advice="If a gap means that the question did not apply, fill it in with "
            "fillna.",
        )
    if model.name in roles.exposure and "strata" in sample.groups:
        centred = model.targets[:, :1] - model.targets[:, :1].mean()
        within, pairs = correlation_within(
            centred, sample.groups["strata"][model.donors]
        )
        if (within < -max(0.1, 4 / np.sqrt(max(pairs, 1)))).any():
            return Note(
                "imputed_in_matched_sets",
                "The strata seem to be matched to hold different values of "
                f"{quoted(model.name)}. The imputation does not keep that, and "
                "exaggerates the hazard ratio.",
                DataWarning,
                advice="Fill in the exposure from the design, or leave out its "
                "incomplete rows with subset=.",
            )
    return None


def _problem(
    sample: Sample, roles: Roles, variable: Incomplete, gaps: Gaps
) -> Note | None:
    name, subjects = variable.name, len(sample.subjects)
    donors = int(variable.donors.sum())
    covariate = name not in roles.exposure | roles.stratifying
    advice = f" {leave_out(sample.plan, name)}." if covariate else ""
    factor = as_levels(sample, roles, name)
    if factor is not None and len(factor.labels) == 1:
        return Note(
            "imputed_from_one_value",
            f"{quoted(name)} has no value but {show(factor.labels[0])}, so every gap "
            "took that.",
            DataWarning,
            advice='If a gap means 0 or "no", fill it in with fillna.',
        )
    if name in gaps.by_outcome:
        return Note(
            "imputed_by_outcome",
            f"{quoted(name)} {gaps.by_outcome[name]}, so its imputed values are "
            "guesses.",
            DataWarning,
            advice=f"If it is recorded after baseline, it is no covariate.{advice}",
        )
    if donors < subjects and donors < max((1 - _MOST_GAPS) * subjects, _FEWEST_DONORS):
        return Note(
            "mostly_imputed",
            f"{quoted(name)} is known for only {donors:,} of {subjects:,} subjects, so "
            "the estimate rests much on its imputation model.",
            DataWarning,
            advice="If a gap means that the question did not apply, fill it in with "
            "fillna.",
        )
    return None
