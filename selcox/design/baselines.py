"""Groups that get baseline hazards of their own, though no ``strata()`` names them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from selcox._util.arrays import Ints
from selcox._util.labels import blank
from selcox._util.notes import Note
from selcox._util.text import spelled
from selcox.data.column import Column
from selcox.design.design import constant_within
from selcox.design.grouping import Grouping, levels_of
from selcox.design.parts import Levels
from selcox.design.plan import Plan
from selcox.design.response import Variable
from selcox.formula.expr.evaluate import variables

# Groups of fewer subjects, such as families, would lose most comparisons as strata.
_LEAST_SUBJECTS = 10


def find_strata(plan: Plan, rows: Ints, grouping: Grouping) -> Levels | None:
    """Add to the plan's strata any hospitals and subgroups, and return them all."""
    strata = levels_of(plan.strata, rows)
    # Further strata would break up matched sets.
    if plan.selects and (strata is None or _are_large(strata, grouping)):
        plan.strata += _hospitals(plan, rows, grouping)
        for variable in _subgroups(plan, rows):
            known = levels_of(plan.strata, rows)
            if not constant_within(variable.column.take(rows), known):
                plan.strata.append(variable)
    return levels_of(plan.strata, rows)


def _are_large(groups: Levels, grouping: Grouping) -> bool:
    """Tell whether most subjects are in groups that can carry a baseline hazard."""
    codes = groups.codes
    if grouping.subject is not None:
        codes = np.unique([codes, grouping.subject], axis=1)[0]
    sizes = np.bincount(codes)
    return bool(2 * sizes[sizes >= _LEAST_SUBJECTS].sum() > len(codes))


def _hospitals(plan: Plan, rows: Ints, grouping: Grouping) -> list[Variable]:
    """Return the cluster, if ``.`` has passed over it and it can confound."""
    cluster, trees = grouping.cluster, [part.tree for part in plan.cluster]
    names = [name for tree in trees if tree for name in variables(tree)]
    subjects = len(rows) if grouping.subject is None else grouping.subject.max() + 1
    if (
        cluster is None
        or not (names and all(trees))
        or plan.mentioned is None
        or not plan.mentioned.isdisjoint(names)
        or plan.survey_strata  # whose sampling units are no candidates
        or len(cluster.labels) == subjects
    ):
        return []
    known, both = (
        levels_of(x, rows) for x in (plan.strata, plan.strata + plan.cluster)
    )
    assert both is not None
    exposures = [plan.evaluator.variable(name).take(rows) for name in plan.exposure]
    if (exposures and all(constant_within(x, both) for x in exposures)) or (
        constant_within(Column("factor", cluster.codes), known)
    ):
        return []
    name, code = blank(cluster.name), ", ".join(map(spelled, names))
    if not _are_large(both, grouping):
        note = Note(
            "clusters_not_adjusted_for",
            f"The clusters of {name} are too small to be adjusted for, so the estimate "
            "assumes that they do not confound.",
            advice=f"For a comparison within them alone, add strata({code}).",
        )
        plan.notes.extend([note])
        return []
    plan.notes.add(
        "clusters_as_strata",
        f"Each cluster of {name} has its own baseline hazard, so that the clusters "
        "cannot confound.",
        advice=f"Writing '- {spelled(names[0])}' in the formula turns that off.",
        warning=False,
    )
    return plan.cluster


def _subgroups(plan: Plan, rows: Ints) -> Iterator[Variable]:
    """Yield the effect modifiers that have levels, or just two values."""
    if plan.options.shared_effects:
        return
    crossed = [
        term
        for term in plan.terms
        if len(term) > 1 and not plan.exposure.isdisjoint(plan.variables(term))
    ]
    for name in dict.fromkeys(name for term in crossed for name in term):
        if (name,) in plan.terms and plan.exposure.isdisjoint(plan.variables((name,))):
            factor = plan.factor(name)
            values = factor.column.values[rows]
            two_valued = values.ndim == 1 and len(np.unique(values)) == 2
            if factor.tree and (factor.column.categorical or two_valued):
                yield _in_label_order(plan.evaluate(factor.tree, name, groups=True))


def _in_label_order(variable: Variable) -> Variable:
    """Drawn folds follow the order of the strata, which no reference level may move."""
    column = variable.column
    labels = tuple(sorted(column.labels, key=str))
    codes = column.lookup([labels.index(label) for label in column.labels], -1)
    return replace(variable, column=replace(column, values=codes, labels=labels))
