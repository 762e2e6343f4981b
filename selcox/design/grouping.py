"""Who the rows belong to: subjects, clusters and the strata of a survey."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from selcox._util.arrays import Ints
from selcox._util.labels import quoted
from selcox._util.notes import detail
from selcox._util.text import listing, spelled
from selcox.data.column import Column
from selcox.data.table import Table
from selcox.design.encoder import cross_groups
from selcox.design.parts import Levels, Outcome, Survey
from selcox.design.plan import Plan
from selcox.design.response import Variable
from selcox.design.subjects import overlapping
from selcox.errors import DataError


@dataclass(frozen=True)
class Grouping:
    """The fields of a `Design` that say which rows belong together."""

    cluster: Levels | None
    subject: Ints | None
    id: str
    survey: Survey | None


def levels_of(parts: Sequence[Variable], rows: Ints) -> Levels | None:
    """Return the combinations of some variables on the analysed rows."""
    if not parts:
        return None
    return _crossed(_name(parts), [part.column for part in parts], rows)


def _name(parts: Sequence[Variable]) -> str:
    return ", ".join(part.name for part in parts)


def _crossed(name: str, columns: Sequence[Column], rows: Ints) -> Levels:
    crossed = cross_groups([column.take(rows) for column in columns])
    return Levels(name, crossed.labels, crossed.values)


def identifiers(parts: Sequence[Variable], table: Table) -> list[Column]:
    """Return the columns whose combinations are the subjects."""
    columns = [part.column for part in parts]
    if columns and (origin := table.origin) is not None:
        # Each of the subjects for whom a row stands is a person of their own.
        copy = np.arange(len(origin)) - np.searchsorted(origin, origin)
        columns.append(Column("factor", copy, tuple(range(copy.max() + 1))))
    return columns


def settle_clusters(plan: Plan) -> None:
    """Of several nested clusters keep the largest, which are the independent ones."""
    if len(plan.cluster) < 2 or plan.clusters_combine:
        return
    strata = [part.column for part in plan.survey_strata]
    columns = [part.column for part in plan.cluster]
    rows = np.flatnonzero(~cross_groups([*strata, *columns]).missing)

    def count(*parts: Column) -> int:
        return len(_crossed("", [*strata, *parts], rows).labels)

    # A column that only repeats the survey's strata is no stage of sampling.
    parts = [x for x in plan.cluster if not strata or count(x.column) > count()]
    first, *others = sorted(parts or plan.cluster, key=lambda x: count(x.column))
    if all(count(first.column, x.column) == count(x.column) for x in others):
        words = (
            f"The clusters are those of {quoted(first.name)}, which hold the others."
        )
        plan.notes.extend([detail("largest_clusters", words)])
        plan.cluster = [first]
        return
    how = "number them with groupby and ngroup"
    if plan.array_width is None and all(part.tree for part in plan.cluster):
        combined = ":".join(spelled(part.name) for part in plan.cluster)
        how = f"write cluster({combined}) in the formula"
    plan.notes.refuse(
        f"The {len(plan.cluster)} columns of clusters cross each other.",
        "If all rows of one column's clusters are dependent, give only that one. If "
        f"only their combinations are clusters, {how}.",
    )


def find_grouping(plan: Plan, rows: Ints, outcome: Outcome) -> Grouping:
    """Read ``id``, ``cluster`` and ``survey_strata``, and check that they nest."""
    people = identifiers(plan.id, plan.table)
    units = [part.column for part in plan.cluster] or people
    cluster = survey = None
    if units:
        units = [*(part.column for part in plan.survey_strata), *units]
        cluster = _crossed(_name(plan.cluster or plan.id), units, rows)
    if plan.survey_strata:
        survey = _survey(plan, units, rows)
    if people:
        subjects = _crossed(_name(plan.id), people, rows)
        _check_subjects(plan, subjects, cluster, rows, outcome)
        return Grouping(cluster, subjects.codes, subjects.name, survey)
    if (
        cluster is not None
        and outcome.start is not None
        and not len(overlapping(cluster.codes, outcome.start, outcome.stop))
    ):
        return Grouping(cluster, cluster.codes, cluster.name, survey)
    return Grouping(cluster, None, "", survey)


def _check_subjects(
    plan: Plan, subjects: Levels, cluster: Levels | None, rows: Ints, outcome: Outcome
) -> None:
    def label(row: int) -> str:
        """Name a subject without their identifier, as a scan keeps its errors."""
        origin = plan.table.origin
        return f"at position {rows[row] if origin is None else origin[rows[row]]}"

    name, codes = subjects.name, subjects.codes
    if len(twice := overlapping(codes, outcome.start, outcome.stop)):
        raise DataError(
            f"id={name!r} must name subjects, but {len(set(codes[twice])):,} of its "
            f"values, such as that {label(twice[0])}, have rows that are at risk "
            "at the same time. A subject's rows follow each other, as in Surv(start, "
            "stop, status). For rows that only belong together, such as a patient's "
            "two eyes, give cluster= in place of id=."
        )
    assert cluster is not None
    own = np.zeros(codes.max() + 1, np.int64)
    own[codes] = cluster.codes
    if (moved := own[codes] != cluster.codes).any():
        raise DataError(
            f"The subject {label(moved.argmax())} of id={name!r} has rows with "
            f"different values of {_name([*plan.survey_strata, *plan.cluster])}. A "
            "subject belongs to one cluster and one survey stratum: give all their "
            "rows the first row's."
        )


def _survey(plan: Plan, units: Sequence[Column], rows: Ints) -> Survey:
    """Count each stratum's units among all the data's rows, as a domain needs."""
    name = _name(plan.survey_strata)
    strata = cross_groups([part.column for part in plan.survey_strata])
    unit = cross_groups(units).values if units else np.arange(len(strata.values))
    known = (unit >= 0) & (strata.values >= 0)
    examples = np.unique(unit[known], return_index=True)[1]
    sizes = np.bincount(strata.values[known][examples], minlength=len(strata.labels))
    used, codes = np.unique(strata.values[rows], return_inverse=True)
    if len(lonely := used[sizes[used] < 2]):
        unit_is = "cluster" if plan.cluster else "subject"
        raise DataError(
            f"{len(lonely):,} of the survey strata in {name!r} have only one "
            f"{unit_is}, and so no variance: "
            f"{listing(strata.labels[i] for i in lonely)}. If you have filtered the "
            "data, pass all rows and choose with subset=. Otherwise merge each such "
            "stratum with a similar one."
        )
    return Survey(name, codes, sizes[used])
