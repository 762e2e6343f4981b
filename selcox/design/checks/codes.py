"""Numbers that are codes: for a missing value, or for a group such as a hospital."""

import re
from typing import Any

import numpy as np
from scipy import stats

from selcox._util.arrays import Floats, Ints, dense
from selcox._util.columns import standardize
from selcox._util.labels import quoted
from selcox._util.text import listing, spelled
from selcox.data.column import Column
from selcox.design.advice import confirm, leave_out
from selcox.design.checks.redundancy import Ranges
from selcox.design.design import Design, constant_within
from selcox.design.plan import Plan

# What registries and questionnaires write for "unknown" or "refused".
_CODE = re.compile(r"9*[789]|9+[56]|7+|8+|66+|99+\.9+|-[1-9]|-(9+[5-9]|7+|8+|66+)")
_NINES = re.compile(r"-?9+(\.9+)?")
# A code that other values could be by chance must occur so often.
_SEVERAL = 3
# A group's number is sought among so many columns, with so many groups of such a size.
_MOST_COLUMNS, _LEAST_GROUPS, _LEAST_SUBJECTS = 200, 8, 5
_ROWS_PER_COLUMN = 10
# Neighbouring numbers differ this many times as much as a smooth effect allows.
_ROUGH, _BY_CHANCE = 2.0, 1e-5


def _is_code(value: float, pattern: re.Pattern[str] = _CODE) -> bool:
    return bool(pattern.fullmatch(f"{value:.10g}"))


def missing_codes(values: Floats) -> list[float]:
    """Return the values, such as 98 and 99 or -1 and -3, that stand for missing."""
    if not (_is_code(values.min(initial=0)) or _is_code(values.max(initial=0))):
        return []
    distinct, counts = np.unique(values, return_counts=True)
    low = distinct < 0
    low &= low.sum() <= 5 and all(map(_is_code, distinct[low]))
    low &= 2 * counts[low].sum() < len(values)
    high = np.zeros_like(low)
    for k in range(1, min(6, int(np.sum(~low)) - 1)):
        if not _is_code(distinct[-k]):
            break
        if _is_apart(distinct[~low], counts[~low], k):
            high[-k:] = True
    if np.sum(rest := ~low & ~high) < 2:
        return []
    if low.any():
        # Real negative numbers go on where the others end.
        lacking = np.ceil(distinct[rest][0]) - distinct[0] > low.sum()
        whole = not (distinct[rest] % 1).any()
        often = counts[0] >= _SEVERAL and (lacking or not whole)
        mirrored = np.array_equal(distinct, -distinct[::-1])
        low &= not mirrored and (often or (lacking and _is_code(distinct[0], _NINES)))
    return distinct[low | high].tolist()


def _is_apart(distinct: Floats, counts: Ints, k: int) -> bool:
    """Tell whether the k highest values are no tail of the others."""
    first, others, times = distinct[-k], distinct[:-k], counts[-k:].sum()
    if np.abs(others).max() <= first / 3 and (first > 9 or times >= _SEVERAL):
        return bool(times >= _SEVERAL or _is_code(distinct[-1], _NINES))
    heaped = counts[-k:].max() >= max(5, 3 * counts[-k - 1] * (first > 9))
    few = 2 * times < counts.sum()
    return bool(heaped and few and first - others[-1] >= max(np.ptp(others) / 2, 2))


def check_missing_codes(design: Design, ranges: Ranges, plan: Plan) -> None:
    """Refuse a code for missing that would count as a number."""
    ends = zip(ranges.low.tolist(), ranges.high.tolist(), strict=True)
    # Nearly all measured columns have extremes that no code could be.
    suspect = {j for j, (a, b) in enumerate(ends) if not (a % 1 and b * 100 % 1)}
    variables = {
        term.name: design.column(term.columns.start)
        for term in design.terms
        if term.columns.start in suspect
        and term.variables == (term.name,)
        and not term.categorical
        and any(_is_code(x[term.columns.start]) for x in (ranges.low, ranges.high))
    }
    for name, source in design.sources.items():
        if source.kind == "number" and source.values.ndim == 1:
            variables[name] = source.values[~source.missing]
    for name, values in sorted(variables.items()):
        if not (codes := missing_codes(values)) or not _counts_as_number(design, name):
            continue
        shown = [int(code) if code.is_integer() else code for code in codes]
        words = f"{quoted(name)} has {listing(shown)} far from its other values."
        advice = "If that means missing, replace it with NaN."
        if plan.array_width is None:
            plan.notes.refuse(words, f"{advice} If not, {_as_it_is(plan, name)}.", name)
        elif name in plan.by_dot and plan.exposure:
            plan.notes.refuse(words, f"{advice} If not, list it in keep=.", name)
        elif (name,) not in plan.keep:  # Arrays have no way to vouch for it.
            plan.notes.add("missing_code", words, advice=advice)


def _as_it_is(plan: Plan, name: str) -> str:
    code = spelled(name)
    if name in plan.by_dot:
        return f"add '- {code} + I({code})'"
    return f"write I({code}) for {code}"


def _counts_as_number(design: Design, name: str) -> bool:
    """Tell ``x`` and ``log(x)`` from ``factor(x)``, ``I(x == 9)`` and ``I(x)``."""
    return any(
        len(np.unique(design.column(term.columns.start))) > 2
        for term in design.terms
        if name in term.variables and not term.categorical
        if f"I({spelled(name)})" not in term.name
    )


def check_groups(
    design: Design, spread: Floats, idle: set[str], independent: bool, plan: Plan
) -> None:
    """Refuse a column of ``.`` that fixes the exposure, or that only numbers groups.

    The latter shows only if the subjects are `independent`. `idle` columns will go.
    """
    first, subjects = design.subjects.first, design.subjects
    # The subjects whom a row counts would agree in any column.
    first = first[np.unique(design.rows[first], return_index=True)[1]]
    if not plan.by_dot or len(first) < _LEAST_GROUPS * _LEAST_SUBJECTS:
        return
    own = [t for t in design.terms[: design.n_exposure_terms] if len(t.factors) == 1]
    targets: Any = [design.column(j)[first] for t in own for j in t.columns]
    events = np.bincount(subjects.codes, design.outcome.event)[subjects.codes[first]]
    some = dense(design.matrix[first[:: len(first) // 16]])
    whole = (spread >= 2) & ~(some % 1).any(axis=0)
    names = plan.by_dot - idle - plan.notes.refused
    names -= set(design.imputation.missing if design.imputation else ())
    terms = [t for t in design.terms if t.name in names]
    terms = [t for t in terms if t.categorical or whole[t.columns.start]]
    for term in terms[:_MOST_COLUMNS]:
        name, levels = term.name, design.levels.get(term.name)
        values = levels.codes if levels else design.column(term.columns.start)
        groups = [x for x in (design.strata, design.cluster) if x and not levels]
        if any(constant_within(Column("number", values), x) for x in groups):
            continue
        group = np.unique(values[first], return_inverse=True)[1]
        if independent and not subjects.split and _fixes(group, targets):
            plan.notes.refuse(
                f"All subjects with the same {quoted(name)} have the same exposure, so "
                f"it cannot be adjusted for. {leave_out(plan, name)}.",
                "If it marks groups that were exposed as wholes, make it the cluster.",
                name,
            )
        elif (
            independent
            and not levels
            and any(
                _is_rough(group, x) and _is_rough(group, _unexplained(design, first, x))
                for x in targets[:_LEAST_GROUPS] or [events]
            )
        ):
            _refuse_group_number(name, "exposure" if targets else "event", plan)


def _unexplained(design: Design, rows: Ints, target: Floats) -> Floats:
    """Take off what the covariates explain, unless so many could explain anything."""
    covariates = design.matrix[:, design.n_exposure_columns :]
    if covariates.shape[1] > min(_MOST_COLUMNS, len(rows) // _ROWS_PER_COLUMN):
        return target
    lines = standardize(dense(covariates[rows]))[0]
    return target - lines @ np.linalg.lstsq(lines, target, rcond=None)[0]


def _refuse_group_number(name: str, what: str, plan: Plan) -> None:
    how = f"add '- {spelled(name)} + strata({spelled(name)})'"
    how = how if plan.array_width is None else "give it as strata="
    plan.notes.refuse(
        f"{quoted(name)} seems to number groups, such as hospitals: the {what} differs "
        "between its values, and does not follow their order.",
        f"If so, {how}. If it is a quantity, {confirm(plan)}.",
        name,
    )


def _fixes(group: Ints, targets: list[Floats]) -> bool:
    """Tell whether each group has one exposure, which chance would not give."""
    example = np.zeros(group.max() + 1, np.int64)
    example[group] = np.arange(len(group))
    if not targets or not all((x == x[example[group]]).all() for x in targets):
        return False
    shares = np.unique(targets, axis=1, return_counts=True)[1] / len(group)
    return bool(
        (len(group) - len(example)) * np.log(shares.max()) < 2 * np.log(_BY_CHANCE)
    )


def _is_rough(group: Ints, target: Floats) -> bool:
    """Compare the target's means at pairs of neighbouring values with their noise."""
    sizes = np.bincount(group)
    large = sizes >= _LEAST_SUBJECTS
    if large.sum() < _LEAST_GROUPS or 2 * sizes[large].sum() < len(group):
        return False
    means = np.bincount(group, target) / sizes
    noise = np.sum((target - means[group]) ** 2) / (len(group) - len(sizes))
    means, sizes = means[large], sizes[large]
    bends = np.diff(means, 2) ** 2 / np.convolve(1 / sizes, [1, 4, 1], "valid")
    # The median passes over the few steps that a real limit makes.
    excess = np.median(bends) / max(noise * stats.chi2.median(1), 1e-300)
    # It is about as precise as a mean of a fifth as many independent squares.
    df = len(bends) / 5
    return bool(excess > max(_ROUGH, stats.chi2.isf(_BY_CHANCE, df) / df))
