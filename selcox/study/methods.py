"""A report's section on its methods, which is written last."""

from selcox.report.study_text import further_methods
from selcox.study.context import Context
from selcox.study.draft import Draft


def describe_methods(study: Context, draft: Draft) -> list[str]:
    """Return the paragraphs on the analysis, and on the parts that were made."""
    text = study.result.methods_text(study.wishes.labels.given)
    first, *references = text.split("\n\n")
    made = {key.partition(":")[0] for key in (*draft.tables, *draft.figures)}
    if study.followed:
        made.add("follow_up")
    if not study.case_control:
        made.add("rates")
    alternatives = [
        name
        for name, _ in study.analyses.alternatives()
        if f"sensitivity: {name}" not in draft.left_out
    ]
    kinds, estimator = {x.kind for x in study.exposures}, study.wishes.estimator
    further = further_methods(made, study.design, kinds, estimator, alternatives)
    return [first, further, *(f"Reference: {each}" for each in references)]
