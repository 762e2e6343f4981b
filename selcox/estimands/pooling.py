"""Rubin's rules over the analyses of imputed data sets."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from selcox._util.notes import Note, tell
from selcox._util.text import listing
from selcox.coxph.fitted import Fit
from selcox.coxph.wald import ratio_table
from selcox.data.state import as_lists
from selcox.errors import DataWarning, SelcoxError
from selcox.estimands.effects import COUNTS, TESTS, Effects, find_effects
from selcox.estimands.hypotheses import complete_df, group_tests
from selcox.estimands.variables import At, Variables
from selcox.selection.record import record_of

# As in R's mice, so that identical imputations keep finite degrees of freedom.
_LEAST_MISSING_SHARE = 1e-4


def check_poolable(fits: Sequence[Fit]) -> None:
    """Refuse fits that are not one analysis of several imputed data sets."""
    first = _must_agree(fits[0])
    for number, fit in enumerate(fits, 1):
        for what, value in _must_agree(fit).items():
            if value != first[what]:
                raise SelcoxError(f"Results 1 and {number} differ in {what}.")
    tell(*_unlike_designs(fits))


def notes_of(fits: Sequence[Fit]) -> list[Note]:
    """Return the notes of one fit, or of imputed data sets without repeats."""
    alike: dict[tuple[str, int], list[Note]] = {}
    for fit in fits:
        seen: Counter[str] = Counter()
        for note in fit.all_notes:
            seen[note.pattern] += 1
            alike.setdefault((note.pattern, seen[note.pattern]), []).append(note)
    notes = []
    for first, *others in alike.values():
        text, m = first.text, len(fits)
        if len(others) + 1 < m or any(other != first for other in others):
            text += f" (A note like this holds in {len(others) + 1} of {m} data sets.)"
        notes.append(replace(first, text=text))
    return [*notes, *_unlike_designs(fits)] if len(fits) > 1 else notes


def _unlike_designs(fits: Sequence[Fit]) -> list[Note]:
    """Note differences that each data set's own matching or weighting may explain."""
    if rows := _unlike_rows(fits):
        return rows
    notes, designs = [], [fit.design for fit in fits]
    if len(names := {d.strata.name for d in designs if d.strata}) > 1:
        message = (
            f"The results have different strata: {listing(sorted(names))}. Unless each "
            "data set was matched by itself, give all the same strata()."
        )
        notes.append(Note(message, DataWarning))
    shares = [
        np.sort(d.weights / d.weights.mean()) for d in designs if d.weights is not None
    ]
    if not all(np.allclose(each, shares[0]) for each in shares):
        notes.append(Note("The data sets have different weights."))
    return notes


def _unlike_rows(fits: Sequence[Fit]) -> list[Note]:
    times = [np.sort(fit.design.outcome.stop) for fit in fits]
    same = [np.array_equal(each, times[0]) for each in times]
    if all(same):
        return []
    sizes = fits[0].nobs, fits[same.index(False)].nobs
    how = "their follow-up times are not the same"
    if sizes[0] != sizes[1]:
        how = f"one has {sizes[0]:,} and another {sizes[1]:,}"
    message = (
        f"The results differ in their rows: {how}. If the incomplete data are among "
        "them, as imputation 0 of Stata or mice is, leave those out. Otherwise check "
        "subset=."
    )
    return [Note(message, DataWarning)]


def _must_agree(fit: Fit) -> dict[str, Any]:
    columns, record = fit.design.column_names[fit.reported], record_of(fit)
    factors = fit.encoder.take_columns(columns).factors.values()
    return {
        "their outcome": fit.design.outcome.name,
        "their method": record and record.method,
        "their ties or cov_type": (fit.ties, fit.errors.asked),
        "their competing event": fit.design.outcome.competing_name,
        "whether they have strata": fit.design.strata is None,
        "whether they have weights": fit.design.weights is None,
        "the exposure's columns": columns,
        "the coding of the exposure. Give it the same levels, knots and scale in all": [
            as_lists([factor.tree, factor.labels]) for factor in factors
        ],
    }


def rubin(fits: Sequence[Fit], tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Pool tables of (estimate, error, df) to ``estimate, se, df, fmi``."""
    m = len(tables)
    stack = np.array([table.to_numpy(float) for table in tables])
    estimates, errors, own_df = np.moveaxis(stack, 2, 0)
    if m == 1:  # Nothing was missing.
        alone = {"estimate": estimates[0], "se": errors[0], "df": own_df[0], "fmi": 0.0}
        return pd.DataFrame(alone, tables[0].index)
    between = (1 + 1 / m) * estimates.var(axis=0, ddof=1)
    total = np.mean(errors**2, axis=0) + between
    share = between / np.where(total > 0, total, np.nan)
    complete = np.fmin(complete_df(fits), own_df.min(axis=0))
    floored = np.maximum(share, _LEAST_MISSING_SHARE)
    observed = (complete + 1) / (complete + 3) * complete * (1 - floored)
    df = np.maximum(1 / (floored**2 / (m - 1) + 1 / observed), 1.0)
    table = {"estimate": estimates.mean(axis=0), "se": np.sqrt(total), "df": df}
    table["fmi"] = share + (1 - share) * 2 / (df + 3)
    return pd.DataFrame(table, tables[0].index)


def pooled_tidy(fits: Sequence[Fit], alpha: float, logs: bool = False) -> pd.DataFrame:
    """Pool the reported columns."""
    tables = [
        fit.tidy(0.05)[["log_hr", "se"]].assign(df=fit.df[fit.reported]) for fit in fits
    ]
    pooled = rubin(fits, tables)
    table = ratio_table(pooled["estimate"], pooled["se"], pooled["df"], alpha, logs)
    return table.rename(columns={"z": "t"}).join(pooled[["df", "fmi"]])


def shared_at(
    fits: Sequence[Fit], at: At, exposure: str | Sequence[str] | None, ratios: bool
) -> At:
    """Add the middle data set's quartiles of the variables whose quartiles differ.

    Hazard `ratios` need those of the modifiers, and none of a straight line.
    """
    if len(fits) == 1:
        return at
    each, shared = [Variables(fit, at) for fit in fits], dict(at or {})
    exposures = each[0].exposures(exposure)
    modifiers = [x for group in exposures for x in each[0].modifiers(group) if ratios]
    for group in *exposures, *modifiers:
        found = [one.values_of(group, ratios and group in exposures) for one in each]
        found = [values for values in found if values.kind == "curve"]
        labels = [[value.label for value in values.values] for values in found]
        if any(own != labels[0] for own in labels):
            middle = np.argsort(list(map(np.mean, labels)))[len(labels) // 2]
            chosen = labels[middle]
            if group in exposures:
                chosen.insert(0, chosen.pop(found[middle].reference))
            shared[found[middle].name] = chosen
    return shared


def pooled_effects(
    fits: Sequence[Fit],
    at: At,
    exposure: str | Sequence[str] | None = None,
    crude: bool = False,
) -> Effects:
    """Pool each contrast, and average the counts. One fit is taken as it is."""
    at = shared_at(fits, at, exposure, ratios=True)
    each = [find_effects(fit, at, exposure, crude) for fit in fits]
    if len(each) == 1:
        return each[0]
    if any(effects.contrasts != each[0].contrasts for effects in each):
        raise SelcoxError(
            "The imputed data sets have different subgroups of "
            f"{', '.join(Variables(fits[0], at).frame)}. Choose the values with at=."
        )
    tables = [effects.numbers for effects in each]
    numbers = tables[0].assign(own_df=np.min([x["df"] for x in tables], axis=0))
    variables = [Variables(fit, at) for fit in fits]
    for group in variables[0].exposures(exposure):
        name = variables[0].name(group), variables[0].values_of(group, slope=True).name
        rows = [contrast.exposure in name for contrast in each[0].contrasts]
        numbers.loc[rows, TESTS] = list(group_tests(variables, group))
    numbers[COUNTS] = np.mean([table[COUNTS] for table in tables], axis=0)
    between = np.var([table["rate"] for table in tables], axis=0, ddof=1)
    # Rates differ only if the exposure was imputed.
    within = np.fmax(
        numbers["robust_variance"], numbers["rate"] / numbers["poisson_time"]
    )
    numbers["robust_variance"] = numbers["robust_variance"].where(
        between < 1e-12 * within, within + (1 + 1 / len(fits)) * between
    )
    for prefix in ("", "crude_"):
        names = [prefix + name for name in ("log_hr", "se", "df")]
        pooled = rubin(fits, [table[names] for table in tables])
        numbers[names] = pooled[["estimate", "se", "df"]].to_numpy()
    totals = tuple(np.mean([effects.totals for effects in each], axis=0))
    return replace(each[0], numbers=numbers, totals=totals, fits=tuple(fits))
