"""A report's methods, and the limitations that every such study has."""

import pandas as pd

from selcox._util.text import enumeration
from selcox.analyses.report.context import Context
from selcox.analyses.report.draft import Draft
from selcox.features.footnotes import imputed_subjects
from selcox.features.methods_text import SOFTWARE, methods_paragraphs
from selcox.features.risks.flexible import FLEXIBLE
from selcox.features.risks.intervals import check_estimator

_ESTIMATORS = {
    "standardized": "by averaging the model's predictions over all subjects at each "
    "value of the exposure",
    FLEXIBLE: "by averaging predictions over all subjects at each value of the "
    "exposure, whose effect could change with time as far as the data allowed",
    "aipw": "by augmented inverse probability weighting",
}
_MOST_NAMED = 3
_BALANCE = {
    "levels": "standardized differences before and after overlap weighting",
    "curve": "their correlations with the exposure and with its residual",
}


def describe_methods(study: Context, draft: Draft) -> list[str]:
    """Return the paragraphs on the analysis, and on the parts that were made."""
    own = methods_paragraphs(study.fits, study.labels)
    paragraphs = [*own, _estimates(study, draft), [*_checks(study, draft), SOFTWARE]]
    return [" ".join(sentences) for sentences in paragraphs if sentences]


def _estimates(study: Context, draft: Draft) -> list[str]:
    single = study.design.outcome.competing is None
    observed = "Kaplan-Meier" if single else "Aalen-Johansen"
    sentences = {
        "Follow-up was described by the reverse Kaplan-Meier method.": study.followed,
        f"Observed risks are {observed} estimates.": draft.cite("observed"),
        "Event rates have exact Poisson intervals, widened where their robust variance "
        "was larger.": not study.case_control,
        f"{study.adjusted} {'risks' if single else 'cumulative incidences'} and "
        "restricted means were estimated "
        f"{_ESTIMATORS[check_estimator(study.wishes.estimator)]}.": draft.cite("risks"),
        "Each subgroup variable had a model of its own, with a Wald test of its "
        "interaction with the exposure.": draft.cite("subgroups"),
    }
    return [text for text, made in sentences.items() if made]


def _checks(study: Context, draft: Draft) -> list[str]:
    kinds = {exposure.kind for exposure in study.exposures}
    ways = enumeration([text for kind, text in _BALANCE.items() if kind in kinds])
    alternatives = study.analyses.alternatives
    made = [x.method for name, x in alternatives.items() if name in study.others]
    if made[1:]:
        made = [f"({number}) {text}" for number, text in enumerate(made, 1)]
    sentences = {
        "We counted the exclusions and the missing values": draft.cite("flow"),
        f"As sensitivity analyses, we repeated the analysis {enumeration(made)}": (
            draft.cite("sensitivity")
        ),
        f"We judged the candidates' balance by {ways}": (
            draft.cite("balance", "overlap") if draft.cite("balance") else ""
        ),
        "We tested proportional hazards with the Schoenfeld residuals": (
            draft.cite("proportional_hazards")
        ),
        "E-values tell how strong unmeasured confounding would have to be": (
            draft.cite("e_values")
        ),
    }
    found = [f"{text}{where}." for text, where in sentences.items() if where]
    if failed := [x.phrase for k, x in alternatives.items() if k not in study.others]:
        found.append(f"The data allowed no analysis {enumeration(failed)}.")
    return found


def limitations(study: Context, draft: Draft) -> str:
    """Say what the result rests on, and what the checks found."""
    sentences, trends = [_confounding(study)], study.trends
    if (imputation := study.design.imputation) and study.fits[1:]:
        sentences.append(
            f"Values were imputed for {imputed_subjects(imputation)}. If whether a "
            "value is missing depends on that value itself, the estimates are biased."
        )
    if isinstance(trends, pd.DataFrame) and trends["p"].get("GLOBAL", 1.0) < 0.05:
        sentences.append(_changing_effects(study, trends, draft))
    return " ".join(sentences)


def _changing_effects(study: Context, trends: pd.DataFrame, draft: Draft) -> str:
    """Name the terms that fail their own tests most clearly."""
    p = trends["p"].drop("GLOBAL").sort_values()
    names = [study.labels.term(name) for name in p.index[p < 0.05]]
    which = f", most clearly for {enumeration(names[:_MOST_NAMED])}" if names else ""
    return (
        "The test of all the model's terms together rejected proportional hazards"
        f"{draft.cite('proportional_hazards', only='Table')}{which}. The model "
        "averages such effects over the follow-up."
    )


def _confounding(study: Context) -> str:
    if study.adjusted == "Adjusted":
        return (
            "Unless the exposure was randomized, the estimates are its effects only if "
            "the candidates include every confounder. Each candidate must also have "
            "been settled before the exposure, because no selection can tell a "
            "confounder from a consequence. The data cannot confirm either assumption."
        )
    return (
        "The estimates are not adjusted for any covariate. Unless the exposure was "
        "randomized, they may be confounded."
    )
