"""The comparisons that a reader wants: a level against its reference, by subgroup."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from selcox._util.arrays import Bools, Floats
from selcox._util.labels import Labels, Within
from selcox.design.design import Design
from selcox.errors import SelcoxError
from selcox.features.rates import rate_of
from selcox.features.variables import Group, Value, ValueSet, Variables

# With more subgroups than this, the coefficients are easier to read.
_MAX_SUBGROUPS = 60


@dataclass(frozen=True)
class Contrast:
    """What one hazard ratio compares.

    Attributes
    ----------
    exposure : str
    kind : str
        That of the exposure's `ValueSet`.
    within : tuple of (name, level)
        The values of the effect modifiers.
    level, reference : object
        For the kind "opaque" the level is a column; for "slope" both are None.
    """

    exposure: str
    kind: str
    within: Within = ()
    level: object = None
    reference: object = None

    @property
    def is_reference(self) -> bool:
        """Whether the level is compared with itself."""
        return self.kind != "slope" and self.level == self.reference

    def level_text(self, labels: Labels) -> str:
        """Name the level."""
        if self.kind == "slope":
            return labels("per unit")
        return labels.level(self.exposure, self.level)


class Counts(NamedTuple):
    """What was seen in a group: counts, which are not weighted, and its `Rate`."""

    n: float = np.nan
    events: float = np.nan
    person_time: float = np.nan
    rate: float = np.nan
    poisson_time: float = np.nan
    robust_variance: float = np.nan
    robust_df: float = np.nan


@dataclass(frozen=True)
class ContrastRow:
    """A contrast in one model.

    Attributes
    ----------
    contrast : Contrast
    weights : (k,) array
        On the coefficients; NaN if no rows support the comparison.
    counts : Counts
        NaN for a value of a continuous variable.
    """

    contrast: Contrast
    weights: Floats
    counts: Counts


def exposure_rows(variables: Variables, group: Group) -> list[ContrastRow]:
    """Return the contrasts of one exposure variable."""
    exposure = variables.values_of(group, slope=True)
    modifiers = [variables.values_of(other) for other in variables.modifiers(group)]
    subgroups = prod(len(modifier.values) for modifier in modifiers)
    if exposure.kind == "opaque" or not 0 < subgroups <= _MAX_SUBGROUPS:
        return list(_column_rows(variables, group))
    if len(exposure.values) < 2:
        raise SelcoxError(
            f"at[{exposure.name!r}] needs two or more values; the first is the "
            "reference."
        )
    rows: list[ContrastRow] = []
    for setting in product(*(modifier.values for modifier in modifiers)):
        within = tuple(
            (m.name, value.label) for m, value in zip(modifiers, setting, strict=True)
        )
        if not _is_empty(setting):
            rows += _subgroup_rows(variables, group, exposure, within, setting)
    return rows


def _subgroup_rows(
    variables: Variables,
    group: Group,
    exposure: ValueSet,
    within: Within,
    setting: Sequence[Value],
) -> Iterator[ContrastRow]:
    design, reference = variables.design, exposure.values[exposure.reference]

    def encoded(value: Value) -> Floats:
        full = np.zeros(design.matrix.shape[1])
        own = variables.encode(group, [value, *setting], slice(1))
        full[variables.columns(group)] = own[0]
        return full

    base = encoded(reference)
    if exposure.kind == "slope":
        low, high = (value.label for value in exposure.values)
        weights = (encoded(exposure.values[1]) - base) / (high - low)
        contrast = Contrast(exposure.name, "slope", within)
        yield ContrastRow(contrast, weights, _counts(design, setting))
        return
    differences = [encoded(value) - base for value in exposure.values]
    present = [not _is_empty([value, *setting]) for value in exposure.values]
    # A level whose column was left out as aliased has become part of the reference.
    alike = sum(p and not d.any() for p, d in zip(present, differences, strict=True))
    sound = present[exposure.reference] and (exposure.kind == "curve" or alike == 1)
    for value, weights, seen in zip(exposure.values, differences, present, strict=True):
        if not (sound and seen and (weights.any() or value is reference)):
            weights[:] = np.nan
        names = exposure.name, exposure.kind, within, value.label, reference.label
        yield ContrastRow(Contrast(*names), weights, _counts(design, [value, *setting]))


def _column_rows(variables: Variables, group: Group) -> Iterator[ContrastRow]:
    design = variables.design
    for column in variables.columns(group):
        weights = np.zeros(design.matrix.shape[1])
        weights[column] = 1.0
        name = design.column_names[column]
        contrast = Contrast(variables.name(group), "opaque", (), name)
        yield ContrastRow(contrast, weights, Counts())


def _members(values: Sequence[Value]) -> Bools | np.bool_:
    return np.all([value.rows for value in values if value.rows is not None], axis=0)


def _is_empty(values: Sequence[Value]) -> bool:
    return not _members(values).any()


def _counts(design: Design, values: Sequence[Value]) -> Counts:
    if any(value.rows is None for value in values):
        return Counts()
    return follow_up(design, _members(values))


def follow_up(design: Design, members: Bools | np.bool_ = np.True_) -> Counts:
    """Count the subjects, events and person-time of some rows, and find their rate."""
    outcome = design.outcome
    time = outcome.stop if outcome.start is None else outcome.stop - outcome.start
    rows = np.broadcast_to(members, time.shape)
    events = outcome.event[rows].sum()
    return Counts(
        float(design.subjects.count(rows)),
        float(events),
        float(time[rows].sum()),
        *rate_of(design, time, rows),
    )
