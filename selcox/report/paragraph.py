"""A methods paragraph for a manuscript."""

from selcox._version import __version__
from selcox.cox.results import CoxPHResults
from selcox.report.labels import Labels, count, enumeration
from selcox.report.notes import model_sentence
from selcox.report.variables import Variables
from selcox.selection.methods import RECIPES
from selcox.selection.record import Record
from selcox.selection.selector import STEP_OF_KIND
from selcox.selection.step import Step

_PAPER = "Van Lancker, Dukes and Vansteelandt"
_REFERENCE = (
    "Van Lancker K, Dukes O, Vansteelandt S. Ensuring valid inference for hazard "
    "ratios after variable selection."
)
_APPROACHES = {
    "triple": f"triple selection ({_PAPER})",
    "poor_man": f"the poor man's approach of {_PAPER}",
    "guarded": f"guarded selection, selcox's variant of the approach of {_PAPER}",
    "decorrelated": f"the lassos of the decorrelated score, as described by {_PAPER}",
}
_MODELS = {"cox": "Cox", "gaussian": "linear", "binomial": "logistic"}
_TARGETS = {
    "outcome": "the event",
    "censoring": "censoring",
    "schoenfeld": "the exposure's Schoenfeld residuals",
    "baseline": "the exposure",
}
_RULES = {
    "1se": "the largest within one standard error of the minimum loss",
    "min": "that of minimum loss",
    "capped": "raised above that of minimum loss to limit the size of the model",
}


def methods_text(results: CoxPHResults, record: Record, labels: Labels) -> str:
    """Describe the data, the selection and the final model; then the reference."""
    design, recipe = results.model._design, RECIPES[record.method]
    variables = Variables(results.model, None)
    exposures = enumeration([labels(variables.name(g)) for g in variables.exposures()])
    unit = "observation" if design.outcome.start is None else "follow-up interval"
    data = (
        f"We estimated the hazard ratio for {exposures} from "
        f"{count(results.nobs, unit)} with {count(results.nevents, 'event')}"
    )
    if design.n_missing:
        data += f", after excluding {design.n_missing:,} with missing values"
    sentences = [f"{data}."]
    if record.steps:
        sentences += _selection(record, labels)

    terms = enumeration([labels.term(term) for term in record.selected])
    model = f"a Cox model {model_sentence(results, labels)}"
    if recipe.final == "one_step":
        sentences.append(
            f"The lassos selected {terms or 'no covariates'}. The estimate is one "
            f"Newton step on the decorrelated score of {model}."
        )
    else:
        adjusted = f"adjusted for {terms}" if terms else "was not adjusted"
        sentences.append(f"The final model {adjusted}. It was {model}.")
    if record.steps and recipe.valid:
        sentences.append(
            "Confidence intervals are reported for the exposure only, as those of "
            "the selected covariates are not valid after selection."
        )
    sentences += [recipe.remark, f"We used selcox {__version__} for Python."]
    text = " ".join(filter(None, sentences))
    return f"{text}\n\n{_REFERENCE}" if _PAPER in text else text


def _selection(record: Record, labels: Labels) -> list[str]:
    recipe = RECIPES[record.method]
    steps = {kind: record.steps[STEP_OF_KIND[kind]] for kind in recipe.kinds}
    lassos = {k: _fitted(step) for k, step in steps.items() if _fitted(step)}
    name = "lasso" if record.l1_share == 1 else "elastic net"
    described = [
        f"a {'/'.join(dict.fromkeys(_MODELS[part.family] for part in parts))} {name} "
        f"for {_TARGETS[kind]}" + " (one for each of its columns)" * (len(parts) > 1)
        for kind, parts in lassos.items()
    ]
    candidates = count(len(record.candidates) - len(record.kept), "candidate term")
    sentences = [
        f"Covariates were chosen from {candidates} by "
        f"{_APPROACHES.get(record.method, recipe.title)}."
    ]
    if described:
        chooser = "any of them" if len(described) > 1 else "it"
        sentences.append(
            f"We fitted {enumeration(described)}, and retained every term that "
            f"{chooser} selected."
        )
    if record.l1_share < 1:
        sentences.append(f"The mixing parameter was {record.l1_share:g}.")
    sentences += [
        f"The {step.name} step could not be fitted and selected nothing."
        for kind, step in steps.items()
        if kind not in lassos
    ]
    if kept := enumeration([labels.term(term) for term in record.kept]):
        sentences.append(f"All models included {kept}, without penalty.")
    return sentences + _tuning([p for parts in lassos.values() for p in parts], record)


def _fitted(step: Step) -> list[Step]:
    return [part for part in step.parts or [step] if part.rule != "skipped"]


def _tuning(lassos: list[Step], record: Record) -> list[str]:
    sentences = []
    if tuned := [step for step in lassos if step.rule != "fixed"]:
        counts = sorted({int(step.folds.max()) + 1 for step in tuned})
        folds = f"{counts[0]}- to " * (len(counts) > 1) + f"{counts[-1]}-fold"
        how = "with given folds" if record.seed is None else f"with seed {record.seed}"
        if tuned[0].folds.ndim > 1:
            how += f", repeated {tuned[0].folds.shape[1]} times"
        sentences.append(f"Penalties were chosen by {folds} cross-validation {how}.")
    steps: dict[str, dict[str, None]] = {}
    for step in lassos:
        rule = _RULES.get(step.rule, f"fixed at {step.penalty:g}")
        steps.setdefault(rule, {})[step.name] = None
    for rule, names in steps.items():
        where = f"In the {enumeration(list(names))} step{'s' * (len(names) > 1)} the"
        sentences.append(f"{where if len(steps) > 1 else 'Each'} penalty was {rule}.")
    return sentences
