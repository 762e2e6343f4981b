"""The sentences that state a report's results. They read the numbers off its tables.

Each ends with `where`: the tables that it cites, which the summary leaves out.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from selcox._util.labels import Labels
from selcox._util.text import count, enumeration, format_ratio, p_clause
from selcox.analyses.report.context import Context, Exposure
from selcox.analyses.report.draft import Draft
from selcox.features.contrasts import Contrast
from selcox.selection.methods import METHODS

# With more estimates than this, the sentences point to the table.
_MOST_QUOTED = 4


def ratio_words(row: pd.Series) -> str:
    """Write a hazard ratio with its interval, to follow "was"."""
    if np.isnan(row["log_hr"]):
        return "not estimable"
    hr, lower, upper = format_ratio(row[["log_hr", "lower", "upper"]], 2)
    if np.isnan(row["lower"]):
        return f"{hr} (the data allow no confidence interval)"
    return f"{hr} (95% CI {lower} to {upper})"


def comparison_words(contrast: Contrast, labels: Labels) -> str:
    """Say what a hazard ratio compares, to follow "the hazard ratio"."""
    name = labels(contrast.exposure)
    if contrast.kind == "slope":
        return " of ".join(labels.step(contrast.exposure)[::-1])
    if contrast.kind == "opaque":
        return f"per unit of {labels.column(str(contrast.level))}"
    level = contrast.level_text(labels)
    sides = f"{level} vs {labels.level(contrast.exposure, contrast.reference)}"
    # The levels of a comparison, such as "age > 50", name their variable.
    named = (
        level == name or labels.within(((contrast.exposure, contrast.level),)) == level
    )
    return f"for {sides}" if named else f"for {name} ({sides})"


def _quoted(contrasts: list[Contrast], ratios: pd.DataFrame, labels: Labels) -> str:
    """Write a few estimates, to follow "the hazard ratio"."""
    rows, each = _shown(contrasts), []
    shared = len({comparison_words(contrasts[i], labels) for i in rows}) == 1
    for i in rows:
        within = contrasts[i].within
        parts = [ratio_words(ratios.loc[i])]
        parts += [] if shared else [comparison_words(contrasts[i], labels)]
        parts += [f"in {labels.subgroup(within)}"] if within else []
        each.append(" ".join(parts))
    start = f"{comparison_words(contrasts[rows[0]], labels)} " if shared else ""
    return f"{start}was {enumeration(each)}"


def _shown(contrasts: list[Contrast]) -> list[int]:
    return [i for i, contrast in enumerate(contrasts) if not contrast.is_reference]


def hazard_ratios(study: Context, draft: Draft, where: str = "") -> Iterator[str]:
    """Give the main estimates, and say what their intervals show."""
    table, labels = draft.tables["main"], study.labels
    ((valid, contrasts, ratios),) = table._drawn.values()
    rows = _shown(contrasts)
    specific = "cause-specific " if study.design.outcome.cause_specific else ""
    subject = f"{study.adjusted.lower()} {specific}hazard ratio"
    if len(rows) > _MOST_QUOTED:
        yield f"We estimated {count(len(rows), subject)} for {study.exposure}{where}."
    else:
        yield f"The {subject} {_quoted(contrasts, ratios, labels)}{where}."
    if not all(fit.converged for fit in study.fits):
        yield "The model did not converge, so no conclusion can be drawn."
        return
    if not valid:
        yield METHODS[study.result.method].remark
        return
    yield reading(ratios.loc[rows])
    estimates = table.estimates
    periods = study.design.periods
    others = {name for x in contrasts for name, _ in x.within}
    between = "periods" if periods and others == {periods.name} else "subgroups"
    tests = {
        "p_joint": "joint test of no effect of {}",
        "p_interaction": f"test of equal effects of {{}} in all {between}",
    }
    for column, test in tests.items():
        if column in estimates:
            by_exposure = estimates[column].groupby("exposure", sort=False).first()
            for name, p in by_exposure.dropna().items():
                yield f"The {test.format(labels(name))} gave {p_clause(p)}."
    if any(note.kind == "hazard_ratio_changes" for note in study.trend_notes):
        within = " within the periods" if periods else ""
        yield (
            f"The hazards were not proportional{within}, so a hazard ratio averages "
            "over time."
        )


def crude(study: Context, draft: Draft) -> Iterator[str]:
    """Give a single hazard ratio before adjustment."""
    table = draft.tables["main"]
    ((_, contrasts, _),) = table._drawn.values()
    rows, estimates = _shown(contrasts), table.estimates
    if len(rows) == 1 and study.adjusted == "Adjusted" and "crude_hr" in estimates:
        with np.errstate(divide="ignore"):
            logs = np.log(estimates.iloc[rows[0]].filter(like="crude_hr"))
        ratio = ratio_words(logs.set_axis(["log_hr", "lower", "upper"]))
        yield f"Before adjustment the hazard ratio was {ratio}."


def competing(study: Context, draft: Draft, where: str = "") -> Iterator[str]:
    """Give the hazard ratio of the competing event."""
    if (table := draft.tables.get("competing")) is None:
        return
    ((_, contrasts, ratios),) = table._drawn.values()
    rows, event = _shown(contrasts), "competing event"
    if study.competing_event:
        event += f", {study.competing_event},"
    if len(rows) > 1:
        yield f"The {event} has hazard ratios of its own{where}."
    else:
        ratio, kind = ratio_words(ratios.loc[rows[0]]), study.adjusted.lower()
        yield f"For the {event} the {kind} hazard ratio was {ratio}{where}."


def reading(ratios: pd.DataFrame) -> str:
    """Say what the intervals, whose limits are logs, show; and claim no more."""
    known = ratios.dropna(subset=["lower", "upper"])
    below, above = int((known["upper"] < 0).sum()), int((known["lower"] > 0).sum())
    if known.empty:
        return "So the data allow no conclusion on the association."
    if len(ratios) == 1:
        if below or above:
            side, hazard = ("below", "lower") if below else ("above", "higher")
            return (
                f"The whole interval lies {side} 1, which points to a {hazard} hazard."
            )
        return (
            "The interval includes 1, so the data are compatible with a lower hazard, "
            "with a higher one, and with no difference."
        )
    if not below + above:
        return "No interval excludes 1, which does not show that the hazards are equal."
    sides = {"below": below, "above": above}
    lie = [
        f"{'one lies' if n == 1 else f'{n} lie'} wholly {k} 1"
        for k, n in sides.items()
        if n
    ]
    return (
        f"Of the {count(len(known), 'interval')}, {enumeration(lie)}, without "
        "correction for multiple comparisons."
    )


def risks(
    study: Context, draft: Draft, exposure: Exposure, where: str = ""
) -> Iterator[str]:
    """Give the risks at the last time at which all levels have one."""
    if (table := draft.tables.get(f"risks{exposure.suffix}")) is None:
        return
    labels = study.labels
    known = table.risks[["estimate", "lower"]].notna().all(axis=1)
    whole = known.groupby("time").all()
    if not whole.any():
        yield f"The risks by {exposure.axis} were not all estimable{where}."
        return
    time = float(whole.index[whole][-1])
    at_time, differences = table.risks.loc[time], table.differences.loc[time]
    if len(differences) > _MOST_QUOTED:
        low, high = at_time["estimate"].agg(["min", "max"])
        values = f"ranged from {low:.1%} to {high:.1%} by {exposure.axis}"
    else:
        each, among, word = at_time["estimate"], "in the groups of", "for"
        if exposure.kind == "curve":
            each, among, word = each.sort_index(), "across values of", "at"
        values = f"{among} {exposure.axis} was " + enumeration(
            [
                f"{risk:.1%} {word} {labels.level(exposure.variable, level)}"
                for level, risk in each.items()
            ]
        )
    if len(differences) == 1:
        (level,) = differences.index
        (reference,) = (x for x in at_time.index if x != level)
        own, base = (at_time["estimate"].to_dict()[x] for x in (level, reference))
        contrast = Contrast(exposure.variable, "levels", (), level, reference)
        values = f"was {own:.1%} vs {base:.1%} {comparison_words(contrast, labels)}"
        numbers = 100 * differences.iloc[0][["estimate", "lower", "upper"]]
        gap, lower, upper = (
            f"{x:z.1f}".replace("-", "\N{MINUS SIGN}") for x in numbers
        )
        values += (
            f", a difference of {gap} percentage points (95% CI {lower} to {upper})"
            if numbers.notna().all()
            else "; the events were too few for an interval of the difference"
        )
    risk = "risk" if study.design.outcome.competing is None else "cumulative incidence"
    risk += f" {study.of()}" if study.event else ""
    yield f"{study.at(time)} the {study.adjusted.lower()} {risk} {values}{where}."


def subgroups(draft: Draft, where: str) -> Iterator[str]:
    """Give the tests of interaction."""
    tests = [x for x in draft.tables["subgroups"]._forest.entries if x.further[-1]]
    each = [f"{entry.further[-1]} for {entry.label}" for entry in tests]
    listed = enumeration([text.replace("NE for", "not estimable for") for text in each])
    if len(each) > _MOST_QUOTED:
        yield f"We tested {len(each)} variables for an interaction{where}."
    else:
        yield f"In subgroups, the p-value for interaction was {listed}{where}."


def moves(main: pd.DataFrame, other: pd.DataFrame) -> bool:
    """Tell whether any estimate differs by more than the main standard error."""
    return bool(((other["log_hr"] - main["log_hr"]).abs() > main["se"]).any())


def sensitivity(study: Context, draft: Draft, where: str = "") -> Iterator[str]:
    """Give the other analyses' estimates, and say if the result depends on them."""
    if (table := draft.tables.get("sensitivity")) is None:
        return
    (_, contrasts, main), *drawn = table._drawn.values()
    others = dict(zip(study.others, drawn, strict=True))
    phrases = {name: study.analyses.alternatives[name].phrase for name in others}
    alike = {k: ratios for k, (_, own, ratios) in others.items() if own == contrasts}
    rows = _shown(contrasts)
    if len(rows) == 1 and len(alike) == len(others):
        each = enumeration(
            [f"{ratio_words(x.loc[rows[0]])} {phrases[k]}" for k, x in alike.items()]
        )
        yield f"In sensitivity analyses the hazard ratio was {each}{where}."
    else:
        yield f"We repeated the analysis {enumeration(list(phrases.values()))}{where}."
    moved = [phrases[k] for k, ratios in alike.items() if moves(main, ratios)]
    compared = len(alike) == len(others) and all(
        x.loc[rows, ["log_hr", "se"]].notna().all(axis=None)
        for x in (main, *alike.values())
    )
    than = "the main one by more than the main standard error"
    if moved:
        yield (
            f"{'An' if rows[1:] else 'The'} estimate {enumeration(moved)} differed "
            f"from {than}, so the result depends on that choice."
        )
    elif compared:
        yield f"No estimate differed from {than}."
    excludes = main["lower"] * main["upper"]
    for verb, side in ("includes", 1), ("excludes", -1):
        unlike = [
            phrases[name]
            for name, x in alike.items()
            if ((side * excludes > 0) & (side * x["lower"] * x["upper"] < 0)).any()
        ]
        if unlike[1:]:
            which = "Some" if rows[1:] else "The"
            yield (
                f"{which} intervals {enumeration(unlike)} {verb[:-1]} 1, unlike the "
                "main one."
            )
        elif unlike:
            which = "An" if rows[1:] else "The"
            yield f"{which} interval {unlike[0]} {verb} 1, unlike the main one."
