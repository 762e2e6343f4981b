"""The subjects over whom risks are averaged, and what must hold of them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from selcox._util.arrays import Floats, Ints, dense
from selcox._util.notes import Note, tell
from selcox._util.text import abridged
from selcox.coxph.competing import check_causes_declared
from selcox.coxph.fitted import Fit
from selcox.design.checks.subjects import subjects_known
from selcox.design.parts import Outcome
from selcox.errors import DataWarning, SelcoxError
from selcox.features.variables import At, Group, Value, ValueSet, Variables


@dataclass(frozen=True)
class Population:
    """One row for each of n subjects, and the exposure's values to give them in turn.

    Attributes
    ----------
    rows : (n,) int array
        Each subject's first row in the design.
    shares : (n,) array
        The weights, with sum 1.
    row_strata : int array
        The stratum of each of the design's rows.
    origin : float
        The risks are those of subjects who are free of the event at this time.
    horizon : float
        The last time at which every stratum is under observation.
    levels : int array or None
        Each row's level, if the levels have baseline hazards of their own.
    """

    fit: Fit
    variables: Variables
    group: Group
    exposure: ValueSet
    rows: Ints
    shares: Floats
    row_strata: Ints
    origin: float
    horizon: float
    levels: Ints | None = None

    @property
    def outcome(self) -> Outcome:
        """The rows' follow-up, with only the events that come after the `origin`."""
        return events_after(self.fit.design.outcome, self.origin)

    @property
    def baselines(self) -> Ints:
        """The baseline hazard of each of the design's rows."""
        if self.levels is None:
            return self.row_strata
        return self.row_strata * (self.levels.max() + 1) + self.levels

    def baselines_at(self, value: Value) -> Ints:
        """Return each subject's baseline hazard, had they had this value."""
        strata = self.row_strata[self.rows]
        if self.levels is None:
            return strata
        return strata * (self.levels.max() + 1) + self.levels[value.example]

    def end_of(self, value: Value) -> float:
        """Return the time up to which all of a level's baseline hazards are known."""
        if value.rows is None:
            return np.inf
        stop = pd.Series(self.fit.design.outcome.stop[value.rows])
        if self.levels is None:
            return float(stop.max())
        return float(stop.groupby(self.row_strata[value.rows]).max().min())

    @property
    def exposed(self) -> list[int]:
        """The model's columns that depend on the exposure."""
        return self.variables.columns(self.group)

    @property
    def columns(self) -> list[int]:
        """The `exposed` columns, then the covariates' that depend on the period."""
        design = self.fit.design
        name, covariates = (
            design.periods and design.periods.name,
            design.terms[design.n_exposure_terms :],
        )
        return self.exposed + [
            j for t in covariates if name in t.factors for j in t.columns
        ]

    @cached_property
    def _covariates_by_period(self) -> Floats:
        """The latter, for each subject in every period, reached or not."""
        design, columns = self.fit.design, self.columns[len(self.exposed) :]
        assert design.periods is not None
        encoder = self.fit.encoder.take_columns(design.column_names[j] for j in columns)
        encoder = replace(encoder, offsets=(), stratum_labels=None)
        frame, name = design.frame().iloc[self.rows], design.periods.name
        frames = (frame.assign(**{name: label}) for label in design.levels[name].labels)
        return np.stack([encoder.transform(one).matrix for one in frames], axis=1)

    @property
    def has_competing_event(self) -> bool:
        """Whether the risks are cumulative incidences."""
        return self.fit.design.outcome.competing is not None

    def encode(self, value: Value | None) -> Floats:
        """Return `columns` at a value or as seen, as (n or 1, periods, columns)."""
        design, given = self.fit.design, [] if value is None else [value]
        if value is None and design.periods is None:
            return dense(design.matrix[:, self.columns][self.rows])[:, None]
        settings = [given]
        if design.periods is not None:
            name = design.periods.name
            labels = design.levels[name].labels
            settings = [[*given, Value(label, {name: label})] for label in labels]
        each = [self.variables.encode(self.group, x, self.rows) for x in settings]
        encoded = np.stack(each, axis=1)
        if len(self.columns) == len(self.exposed):
            return encoded
        return np.concatenate([encoded, self._covariates_by_period], axis=2)

    def as_contrasts(self, encoded: Floats) -> Floats:
        """Write rows of `columns` as (m, k) weights of all the coefficients."""
        weights = np.zeros((encoded.size // len(self.columns), len(self.fit.params)))
        weights[:, self.columns] = encoded.reshape(len(weights), -1)
        return weights

    def warn_if_cut_short(self, times: Floats) -> None:
        """Say why times within the follow-up have no result."""
        design = self.fit.design
        if ((times > self.horizon) & (times <= design.outcome.stop.max())).any():
            tell(
                Note(
                    "stratum_ends",
                    f"Follow-up of some stratum ends at {self.horizon:.6g}, so later "
                    "risks are unknown.",
                    DataWarning,
                    advice="To go further, make the variable a covariate, as in "
                    "'+ C(site)', or with matched sets a cluster(), in place of "
                    "strata(). An effect modifier's levels are strata too: fit without "
                    "the interaction.",
                )
            )


def events_after(outcome: Outcome, origin: float) -> Outcome:
    """Count the events up to a late origin as censoring."""
    late = (outcome.stop > origin) | (origin == 0)
    competing = None if outcome.competing is None else outcome.competing & late
    return replace(outcome, event=outcome.event & late, competing=competing)


def find_population(fit: Fit, exposure: str | None, at: At) -> Population:
    """Choose the exposure and the subjects, or say why risks are not defined."""
    if fit.refusal:
        raise SelcoxError(fit.refusal)
    design, variables = fit.design, Variables(fit, at)
    group = variables.one_exposure(exposure)
    if design.periods is not None and len(variables.exposures()) > 1:
        raise SelcoxError("With periods=, risks need a model of one exposure variable.")
    values = variables.values_of(group)
    if not values.values or set(variables.reads(group)) & set(design.always_read):
        raise SelcoxError(
            f"There are no curves by {values.name}: it must be one variable that is "
            "not part of the strata or the offset."
        )
    if not subjects_known(design):
        raise SelcoxError(
            "There are no risks or curves: rows start where others stop, and each "
            "would count as a subject. Fit with id=, the column that identifies "
            "subjects; if every row is a subject, with id=range(len(data))."
        )
    if ignored := [
        name for name in at or () if name not in (values.name, *variables.reads(group))
    ]:
        raise SelcoxError(
            f"Risks are averaged over all subjects as they are, so at= cannot set "
            f"{ignored[0]!r}. For a subgroup's risks, fit it with subset=."
        )
    if design.recurrent:
        raise SelcoxError(
            "There are no risks or curves, because some subjects are followed beyond "
            "an event. For the risk of a first event, fit each subject's rows up to it."
        )
    _check_constant(fit, variables, group)
    check_causes_declared(design.outcome)
    rows = design.subjects.first
    weights = np.ones(len(rows)) if design.weights is None else design.weights[rows]
    strata = (
        np.zeros(len(design.rows), np.int64)
        if design.strata is None
        else design.strata.codes
    )
    ends = np.full(strata.max() + 1, -np.inf)
    np.maximum.at(ends, strata, design.outcome.stop)
    shares = weights / weights.sum()
    span = design.origin, ends.min()
    return Population(fit, variables, group, values, rows, shares, strata, *span)


def _check_constant(fit: Fit, variables: Variables, group: Group) -> None:
    """Refuse anything but the exposure that changes while a subject is followed."""
    design = fit.design
    subjects = design.subjects
    if not subjects.split:
        return
    fixed = {*variables.reads(group), design.periods and design.periods.name}
    frame = design.frame()
    changing = [
        name
        for name, values in frame.items()
        if name not in fixed and subjects.changes(values.to_numpy())
    ]
    strata = None if design.strata is None else design.strata.codes
    others: dict[str, Any] = {"the stratum": strata, "the offset": design.offset}
    for what, values in others.items():
        if not changing and values is not None and subjects.changes(values):
            changing.append(what)
    if changing:
        raise SelcoxError(
            f"There are no adjusted risks or curves: {abridged(changing, 5)} changes "
            "within subjects, and its course under another exposure is unknown. Use "
            "one row for each subject, with baseline values; for an effect that "
            "changes with time, add periods=."
        )
