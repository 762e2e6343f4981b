"""The subjects to impute for, and the part that each variable plays."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from selcox._util.arrays import Bools, Floats, Ints
from selcox._util.text import spelled
from selcox.data.column import Column, vector
from selcox.design.assemble import read_outcome
from selcox.design.checks.subjects import looks_split
from selcox.design.grouping import find_grouping, levels_of
from selcox.design.parts import Outcome
from selcox.design.plan import Plan
from selcox.design.response import Variable
from selcox.design.subjects import Subjects
from selcox.errors import DataError
from selcox.formula.expr.evaluate import variables
from selcox.formula.expr.syntax import parse_expression

# More products of covariates than this would swamp the models.
MAX_PAIRS = 20


@dataclass(frozen=True)
class Sample:
    """The n rows that can be analysed once their gaps are filled, of s subjects.

    Attributes
    ----------
    plan : Plan
    rows : (n,) int array
        Positions in the plan's table.
    outcome : Outcome
    subjects : Subjects
    weights : (n,) array or None
    strata : (n,) int array or None
        Of the variables in ``strata()`` that have no gaps.
    groups : dict
        Each subject's stratum, cluster and survey stratum, by a word for those.
    """

    plan: Plan
    rows: Ints
    outcome: Outcome
    subjects: Subjects
    weights: Floats | None
    strata: Ints | None
    groups: dict[str, Ints]

    def column(self, name: str) -> Column:
        """Return a variable on the rows."""
        return self.plan.evaluator.variable(name).take(self.rows)


def indispensable(plan: Plan) -> list[Variable]:
    """List the variables that are never imputed."""
    parts = [*plan.response.values(), *plan.competing, *plan.weights]
    return [*parts, *plan.cluster, *plan.id, *plan.survey_strata]


def read_sample(plan: Plan, wanted: Bools) -> Sample:
    """Find the rows, and who they belong to."""
    for part in indispensable(plan):
        wanted = wanted & ~part.column.missing
        if not wanted.any():
            raise DataError(f"No rows are left, as {part.name!r} is never imputed.")
    rows, origin = np.flatnonzero(wanted), plan.table.origin
    outcome = read_outcome(plan, rows, rows if origin is None else origin[rows])
    grouping = find_grouping(plan, rows, outcome)
    if grouping.subject is None and looks_split(outcome):
        raise DataError(
            "Rows start where others stop, and a subject's rows must get the same "
            "imputed values. Add id=, with the column that identifies subjects."
        )
    subjects = Subjects.of(grouping.subject, outcome.start, outcome.stop)
    known = [part for part in plan.strata if not part.column.missing[rows].any()]
    strata = levels_of(known, rows)
    kinds = {
        "strata": strata,
        "clusters": grouping.cluster,
        "survey strata": grouping.survey,
    }
    groups = {name: x.codes[subjects.first] for name, x in kinds.items() if x}
    weights = [vector(part.column, part.name)[rows] for part in plan.weights]
    return Sample(
        plan,
        rows,
        outcome,
        subjects,
        weights[0] / weights[0].mean() if weights else None,
        None if strata is None else strata.codes,
        groups,
    )


@dataclass(frozen=True)
class Roles:
    """What the analysis does with each variable.

    Attributes
    ----------
    forms : dict
        By variable, the expressions that read it and no other.
    bare : set of str
        The variables that enter as they are, or together with others.
    mixed : list of Variable
        The expressions that read several variables.
    exposure, modifiers, kept : set of str
        Every model holds these. A variable of the strata or the offset is kept.
    stratifying : set of str
    pairs : set of frozenset of str
        The variables that are multiplied by each other.
    """

    forms: dict[str, list[Variable]]
    bare: set[str]
    mixed: list[Variable]
    exposure: set[str]
    modifiers: set[str]
    kept: set[str]
    stratifying: set[str]
    pairs: set[frozenset[str]]

    @property
    def names(self) -> list[str]:
        """All the variables, in an order that does not depend on the table's."""
        return sorted(self.bare.union(self.forms))


def _reads(parts: Sequence[Variable]) -> set[str]:
    return {name for part in parts if part.tree for name in variables(part.tree)}


def read_roles(plan: Plan, by: Sequence[object]) -> Roles:
    """Sort the variables of the terms, the strata, the offset and the subgroups."""
    texts = [spelled(name) if (name := plan.table.find(x)) else str(x) for x in by]
    subgroups = [plan.evaluate(parse_expression(text)) for text in texts]
    factors = {name for term in plan.terms for name in term}
    bare = factors - plan.factors.keys()
    forms: dict[str, list[Variable]] = defaultdict(list)
    mixed = []
    written = [plan.factors[name] for name in sorted(factors - bare)]
    for part in *written, *plan.strata, *plan.offset, *subgroups:
        if len(names := _reads([part])) == 1:
            forms[names.pop()].append(part)
        else:
            mixed.append(part)
            bare |= names
    exposure, by_names = plan.exposure, _reads(subgroups)
    pairs = {
        frozenset(pair)
        for term in plan.terms
        if len(term) > 1
        for pair in combinations(plan.variables(term), 2)
    }
    pairs |= {frozenset([a, b]) for a in exposure for b in by_names - exposure}
    of_exposure = {pair for pair in pairs if pair & exposure}
    too_many = len(pairs - of_exposure) > MAX_PAIRS
    # Strata with gaps get no baseline hazards, so their variables modify instead.
    unknown = _reads([part for part in plan.strata if part.column.missing.any()])
    kept = {name for term in plan.keep for name in plan.variables(term)}
    return Roles(
        forms=dict(forms),
        bare=bare,
        mixed=mixed,
        exposure=exposure,
        modifiers=by_names.union(unknown, *of_exposure) - exposure,
        kept=kept | _reads([*plan.strata, *plan.offset]),
        stratifying=_reads(plan.strata),
        pairs=of_exposure if too_many else pairs,
    )
