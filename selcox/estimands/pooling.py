"""Rubin's rules over the analyses of imputed data sets."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from selcox._util.notes import tell
from selcox.coxph.fitted import Fit
from selcox.coxph.pooling import rubin, unlike_designs
from selcox.data.state import as_lists
from selcox.errors import SelcoxError
from selcox.estimands.effects import COUNTS, TESTS, Effects, find_effects
from selcox.estimands.hypotheses import group_tests
from selcox.estimands.variables import At, Variables
from selcox.selection.record import record_of


def check_poolable(fits: Sequence[Fit]) -> None:
    """Refuse fits that are not one analysis of several imputed data sets."""
    first = _must_agree(fits[0])
    for number, fit in enumerate(fits, 1):
        for what, value in _must_agree(fit).items():
            if value != first[what]:
                raise SelcoxError(f"Results 1 and {number} differ in {what}.")
    tell(*unlike_designs(fits))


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
