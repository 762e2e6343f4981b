"""Which values are missing, and which of them a subject's other rows supply."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from selcox._util.arrays import Bools, Ints
from selcox._util.labels import bare_name
from selcox._util.limits import MAX_LEVELS
from selcox.data.column import Column, as_factor
from selcox.design.rows import Gaps
from selcox.imputation.sample import Roles, Sample

# Up to this many levels, a factor is never taken for an identifier.
_FEW_LEVELS = 50
# Strata of fewer subjects than this are matched sets, which no model can predict.
_MATCHED = 10


@dataclass(frozen=True)
class Incomplete:
    """A variable that has gaps among the sample's n rows.

    Attributes
    ----------
    name : str
    source : (n,) int array
        The row that gives each row its value; -1 where it must be imputed.
    donors : (s,) bool array
        The subjects whose first value may be given to others.
    carried : (n,) bool array
        The rows that take an earlier row's value, though the variable changes.
    """

    name: str
    source: Ints
    donors: Bools
    carried: Bools

    @property
    def unknown(self) -> Bools:
        """The rows whose value the data do not tell."""
        return self.carried | (self.source < 0)


def as_levels(sample: Sample, roles: Roles, name: str) -> Column | None:
    """Return a variable as a factor, if it is used as one or has two values."""
    column = sample.column(name)
    if column.values.ndim > 1:
        return None
    coded = any(
        form.column.categorical and bare_name(form.name) == name
        for form in roles.forms.get(name, ())
    )
    if column.categorical or coded or pd.Series(column.values).nunique() <= 2:
        return as_factor(column, name).without_unused()
    return None


def find_incomplete(
    sample: Sample, roles: Roles, plain: set[str], scanned: Gaps
) -> tuple[list[Incomplete], dict[str, str]]:
    """Return the variables to impute, and why any others keep their gaps.

    The `plain` columns have been `scanned` already, which is quick on wide data.
    """
    plan, found, left = sample.plan, [], {}
    for name in roles.names:
        if name in plain and name not in scanned.counts:
            continue
        if not (gaps := sample.column(name).missing).any():
            continue
        forms = [form.column.take(sample.rows) for form in roles.forms.get(name, ())]
        undefined = np.any([form.missing for form in forms], axis=0) & ~gaps
        if name not in plan.table.positions:
            left[name] = "it is not a column of the data"
        elif (gaps | undefined).all():
            left[name] = "it has no values to draw from"
        elif name not in roles.bare and not any(x.missing[gaps].any() for x in forms):
            left[name] = "the formula gives its gaps a value"
        elif _is_identifier(sample, roles, name):
            left[name] = "it has too many levels to predict"
        else:
            found.append(_within_subjects(sample, name, gaps, undefined))
    return found, left


def _is_identifier(sample: Sample, roles: Roles, name: str) -> bool:
    if (factor := as_levels(sample, roles, name)) is None:
        return False
    size = _MATCHED if name in roles.stratifying else 2
    most = max(_FEW_LEVELS, sample.subjects.count(~factor.missing) / size)
    return len(factor.labels) > min(most, MAX_LEVELS)


def _within_subjects(
    sample: Sample, name: str, gaps: Bools, undefined: Bools
) -> Incomplete:
    """Carry values forwards; also backwards, if the variable never changes."""
    subjects, source = sample.subjects, np.where(gaps, -1, np.arange(len(gaps)))
    changes = False
    if subjects.split:
        order = np.argsort(sample.outcome.stop, kind="stable")
        people = subjects.codes[order]
        values = pd.Series(sample.column(name).values[order]).mask(gaps[order])
        changes = bool(values.groupby(people).nunique().max() > 1)
        rows = pd.Series(order).mask(gaps[order]).groupby(people).ffill()
        if not changes:
            rows = rows.groupby(people).bfill()
        source[order] = rows.fillna(-1).to_numpy(np.int64)
    first = source[subjects.first]
    donors = (first >= 0) & ~undefined[first]
    return Incomplete(name, source, donors, gaps & (source >= 0) & changes)
