"""Gaps that must not be imputed, and what the user must know of the others."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from selcox._util.arrays import Bools
from selcox._util.labels import quoted
from selcox._util.notes import Note
from selcox._util.text import show
from selcox.design.advice import leave_out, leave_out_or_confirm
from selcox.design.checks.outcomes import WITHIN_FOLLOW_UP, ends_with_follow_up
from selcox.design.rows import Gaps
from selcox.errors import DataWarning
from selcox.imputation.candidates import Candidates
from selcox.imputation.draws import correlation_within
from selcox.imputation.gaps import Incomplete, as_levels
from selcox.imputation.sample import Roles, Sample

# With a larger share of gaps, or fewer donors, the imputation rests on its model.
_MOST_GAPS, _FEWEST_DONORS = 0.6, 20
# A pattern in the gaps counts if it has so many subjects, and such a share of them.
_SEVERAL, _NOTABLE = 10, 0.02
# A group was not asked if this share of it has a gap.
_NEARLY_ALL, _FEW_VALUES = 0.95, 20
_NOT_MEASURED = 'If they were only not measured, pass missing="impute".'


class Doubt(NamedTuple):
    """A reason not to impute. If it is `firm`, asking for imputation does not help."""

    note: Note
    firm: bool = False

    @property
    def if_imputed(self) -> Note:
        """The note for a user who has asked for imputation already."""
        advice = self.note.advice.removesuffix(_NOT_MEASURED).strip()
        return replace(self.note, advice=advice)


def left_unfilled(reasons: Mapping[str, str]) -> list[Note]:
    """Warn of the variables that keep their gaps."""
    return [
        Note(
            f"not_imputed, as {reason}",
            f"{quoted(name)} is not imputed, as {reason}.",
            DataWarning,
        )
        for name, reason in reasons.items()
    ]


def remarks(sample: Sample, incomplete: Sequence[Incomplete]) -> Iterator[Note]:
    """Say where the imputed values rest on something that the data cannot show."""
    subjects = len(sample.subjects)
    for variable in incomplete:
        name, donors = quoted(variable.name), int(variable.donors.sum())
        if donors < min(subjects, max((1 - _MOST_GAPS) * subjects, _FEWEST_DONORS)):
            yield Note(
                "mostly_imputed",
                f"{name} is known for only {donors:,} of {subjects:,} subjects, so "
                "its other values rest on the imputation model.",
            )
        if carried := variable.carried.sum():
            yield Note(
                "carried_forward",
                f"{name} changes during follow-up, and {carried:,} of its gaps took "
                "the value of the subject's row before.",
            )


class Doubts:
    """The patterns which show that gaps mean something, such as "does not apply"."""

    def __init__(
        self, sample: Sample, roles: Roles, gaps: Gaps, candidates: Candidates
    ) -> None:
        self._sample, self._roles, self._gaps = sample, roles, gaps
        self._candidates = candidates
        self._least = max(_SEVERAL, _NOTABLE * len(sample.subjects))

    def of(self, variable: Incomplete) -> Doubt | None:
        """Return the first reason not to impute a variable."""
        checks = (
            self._later,
            self._one_value,
            self._not_yet,
            self._by_outcome,
            self._not_asked,
        )
        found = (check(variable) for check in (*checks, self._matched))
        return next(filter(None, found), None)

    def _without(self, name: str) -> str:
        if name in self._roles.exposure | self._roles.stratifying:
            return 'To analyse the other rows, pass missing="drop".'
        return f"{leave_out(self._sample.plan, name)}."

    @cached_property
    def _later_times(self) -> dict[str, Bools]:
        """The gaps of the columns of ``.`` that are times within the follow-up."""
        sample = self._sample
        names = sorted(
            sample.plan.by_dot & sample.plan.table.numeric & {*self._gaps.counts}
        )
        columns = {name: sample.column(name) for name in names}
        return {
            name: column.missing
            for name, column in columns.items()
            if ends_with_follow_up(column.values, sample.outcome, sample.subjects)
        }

    def _later(self, variable: Incomplete) -> Doubt | None:
        name, plan, times = variable.name, self._sample.plan, self._later_times
        gaps = self._sample.column(name).missing
        same = [x for x in times if np.array_equal(times[x], gaps)]
        if name not in plan.by_dot or not same:
            return None
        reason = WITHIN_FOLLOW_UP
        if name not in times:
            reason = f"is known just where {same[0]!r} is"
        words = f"{quoted(name)} {reason}, so it seems to be no baseline covariate."
        advice = f"{leave_out_or_confirm(plan, name)} if it is one."
        return Doubt(Note("later_event", words, DataWarning, advice), firm=True)

    def _one_value(self, variable: Incomplete) -> Doubt | None:
        factor = as_levels(self._sample, self._roles, name := variable.name)
        lacking = np.count_nonzero(~variable.donors)
        if factor is None or len(factor.labels) > 1 or lacking < self._least:
            return None
        words = f"{quoted(name)} has no value but {show(factor.labels[0])}, and gaps."
        advice = 'If a gap means 0 or "no", fill it in, as with fillna(0). '
        advice += f"Otherwise the column says nothing. {self._without(name)}"
        return Doubt(Note("imputed_from_one_value", words, DataWarning, advice))

    def _not_yet(self, variable: Incomplete) -> Doubt | None:
        subjects, name = self._sample.subjects, variable.name
        if not subjects.split:
            return None
        gaps = self._sample.column(name).missing
        known = np.bincount(subjects.codes, ~gaps) > 0
        before, after = (
            np.sum(known & gaps[x]) for x in (subjects.first, subjects.last)
        )
        if before < _SEVERAL or after > before / _SEVERAL:
            return None
        words = (
            f"{quoted(name)} is missing before its first value in {before:,} subjects, "
            "and hardly ever after it."
        )
        advice = (
            'If a gap means "not yet", fill it in with fillna. If the value held from '
            "the start, copy it back with groupby and bfill."
        )
        # A value that never changes would be copied back to time 0.
        firm = bool((variable.source[subjects.first] >= 0)[known].all())
        advice += "" if firm else f" {_NOT_MEASURED}"
        return Doubt(Note("missing_until_later", words, DataWarning, advice), firm)

    def _by_outcome(self, variable: Incomplete) -> Doubt | None:
        if (name := variable.name) not in self._gaps.by_outcome:
            return None
        if not (variable.source < 0).any():
            return None
        words = f"{quoted(name)} {self._gaps.by_outcome[name]}."
        advice = (
            f"If it is recorded after baseline, it is no covariate. "
            f"{self._without(name)} {_NOT_MEASURED}"
        )
        return Doubt(Note("imputed_by_outcome", words, DataWarning, advice))

    def _not_asked(self, variable: Incomplete) -> Doubt | None:
        sample, name, owners = self._sample, variable.name, self._candidates.owners
        gaps = variable.source[sample.subjects.first] < 0
        if gaps.sum() < self._least:
            return None
        relation = np.abs((gaps - gaps.mean()) @ self._candidates.matrix)
        ranked = owners[np.argsort(-np.round(relation, 6), kind="stable")]
        others = [x for x in dict.fromkeys(ranked[:20]) if x == x.strip() != name]
        for other in dict.fromkeys([*sorted(self._roles.exposure - {name}), *others]):
            column = sample.column(other).take(sample.subjects.first)
            if column.values.ndim > 1:
                continue
            known = ~column.missing
            groups = pd.Series(gaps[known]).groupby(column.values[known])
            lacking, sizes = groups.sum(), groups.size()
            out = (sizes >= _SEVERAL) & (lacking >= _NEARLY_ALL * sizes)
            if not column.categorical and len(sizes) > _FEW_VALUES:
                out &= sizes.index == 0  # Of a quantity, only 0 makes a group.
            if sizes[out].sum() < self._least:
                continue
            if 2 * lacking[~out].sum() >= sizes[~out].sum():
                continue
            value = sizes[out].idxmax()
            value = column.labels[value] if column.categorical else value
            words = (
                f"{quoted(name)} is missing for nearly everyone whose {quoted(other)} "
                f"is {show(value)}."
            )
            advice = "If it does not apply to them, fill in a constant with fillna. "
            # No data can then tell its effect from the exposure's.
            firm = other in self._roles.exposure
            why = "If it does" if firm else "If it is recorded after baseline"
            advice += f"{why}, it cannot be adjusted for. {self._without(name)}"
            advice += "" if firm else f" {_NOT_MEASURED}"
            return Doubt(Note("missing_for_a_group", words, DataWarning, advice), firm)
        return None

    def _matched(self, variable: Incomplete) -> Doubt | None:
        groups, name = self._sample.groups, variable.name
        own = np.flatnonzero(self._candidates.owners == name)[:1]
        if name not in self._roles.exposure or "strata" not in groups or not len(own):
            return None
        values = np.asarray(self._candidates.matrix[:, own])[variable.donors]
        within, pairs = correlation_within(values, groups["strata"][variable.donors])
        if within[0] >= -max(0.1, 4 / np.sqrt(max(pairs, 1))):
            return None
        words = (
            f"The strata seem to be matched to hold different values of {quoted(name)}."
            " An imputation does not keep that, and exaggerates the hazard ratio."
        )
        advice = f"Fill in the exposure from the design. {self._without(name)}"
        return Doubt(Note("imputed_in_matched_sets", words, DataWarning, advice))
