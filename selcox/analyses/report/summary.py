"""The few sentences with which a report opens."""

from collections.abc import Iterator

from selcox._util.text import count, plural
from selcox.analyses.report import findings
from selcox.analyses.report.context import Context
from selcox.analyses.report.draft import Draft
from selcox.analyses.report.participants import median_follow_up
from selcox.design.checks.subjects import subjects_known
from selcox.features.words import outcome_phrase


def summarize(study: Context, draft: Draft) -> list[str]:
    """Return the paragraphs on the study and its result, and on how firm that is."""
    result = [*_who(study), *findings.hazard_ratios(study, draft)]
    result += findings.competing(study, draft)
    for exposure in study.exposures:
        result += findings.risks(study, draft, exposure)
    firmness = list(findings.sensitivity(study, draft))
    if cautions := len(draft.cautions(study.labels)):
        notes = plural("note", cautions)
        firmness.append(f"Read these results with the {notes} under Limitations.")
    return [" ".join(sentences) for sentences in (result, firmness) if sentences]


def _who(study: Context) -> Iterator[str]:
    design, ends, outcome = study.design, study.ends, study.design.outcome
    if study.case_control:
        controls = count(ends.censored + ends.competing, "matched control")
        yield f"We studied {count(ends.event, 'case')} and {controls}."
        return
    unit = "subject" if subjects_known(design) else "follow-up interval"
    text = f"We studied {count(len(design.subjects), unit)}"
    if study.followed and (median := median_follow_up(study)):
        text += f", with a median follow-up of {median[1]}{median[3]}"
    yield f"{text}."
    yield f"The outcome was {outcome_phrase(outcome, study.labels)}."
    events = int(outcome.event.sum())
    text = f"There {'was' if events == 1 else 'were'} {count(events, 'event')}"
    if outcome.competing is not None:
        text += f" and {count(int(outcome.competing.sum()), 'competing event')}"
    yield f"{text}."
