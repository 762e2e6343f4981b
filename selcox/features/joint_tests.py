"""Joint tests about the exposure, in one fit or pooled over imputations."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from selcox._util.arrays import Floats, dense
from selcox.coxph.fitted import Fit
from selcox.coxph.inference import JointTest, estimable_part
from selcox.coxph.pooling import pooled_test
from selcox.features.contrasts import exposure_rows
from selcox.features.variables import Group, Variables


def group_tests(variables: Sequence[Variables], group: Group) -> tuple[float, float]:
    """Return the p-values of no effect and of no effect modification; or else NaN."""
    fits, modified = [one.fit for one in variables], bool(variables[0].modifiers(group))
    joint, mixed = zip(*(_constraints_of(one, group) for one in variables), strict=True)
    return joint_p(fits, joint, modified), joint_p(fits, mixed, True)


def _constraints_of(variables: Variables, group: Group) -> tuple[Floats, Floats]:
    """Return the constraints of no effect, and those of no effect modification."""
    identity = np.eye(len(variables.design.column_names))
    columns, terms = variables.columns(group), variables.terms(group)
    mixed = [j for t in terms if not group.issuperset(t.factors) for j in t.columns]
    joint = identity[columns if len(columns) > 1 else []]
    if len(mixed) < len(columns):
        return joint, identity[mixed]
    # Without a main effect, each subgroup has columns of its own: compare those.
    first: dict[object, Floats] = {}
    differences = [
        row.weights - first.setdefault(row.contrast.level, row.weights)
        for row in exposure_rows(variables, group)
        if row.contrast.within and not np.isnan(row.weights).any()
    ]
    return joint, spanned(np.reshape(differences, (-1, len(identity))), variables)


def period_constraints(variables: Variables, group: Group) -> Floats:
    """Return those of equal coefficients in all periods."""
    periods = variables.design.periods
    assert periods is not None
    identity = np.eye(len(variables.design.column_names))
    period_of = {j: periods.locate(j)[1] for j in variables.columns(group)}
    return np.array([identity[j] - identity[j - p] for j, p in period_of.items() if p])


def spanned(rows: Floats, variables: Variables) -> Floats:
    """Return independent constraints that say the same as these."""
    used = np.flatnonzero(np.abs(rows).sum(axis=0))
    if not len(used):
        return rows[:0]
    units = np.ptp(dense(variables.design.matrix[:, used]), axis=0)
    units[units == 0] = 1.0
    _, lengths, directions = np.linalg.svd(rows[:, used] / units, full_matrices=False)
    basis = np.zeros((np.count_nonzero(lengths > 1e-8), rows.shape[1]))
    basis[:, used] = directions[: len(basis)] * units
    return basis


def joint_p(
    fits: Sequence[Fit], constraints: Sequence[Floats], partly: bool = False
) -> float:
    """Return the p-value of each fit's constraints; NaN where there is no test."""
    if len({len(rows) for rows in constraints}) > 1 or not len(constraints[0]):
        return np.nan
    return _test(fits, constraints[0], partly).p


def _test(fits: Sequence[Fit], constraints: Floats, partly: bool) -> JointTest:
    """Test the first fit's constraints; with `partly`, those that can be estimated.

    That suits a comparison of subgroups. It does not suit a test of no effect, for
    which a level without events is evidence.
    """
    if partly:
        constraints = estimable_part(fits[0], constraints) @ constraints
    return pooled_test(fits, constraints)


def term_tests(fits: Sequence[Fit]) -> pd.DataFrame:
    """Test each exposure term, and then all of them together."""
    design = fits[0].design
    terms = design.terms[: design.n_exposure_terms or None]
    groups = {term.name: [term] for term in terms}
    if len(groups) > 1:
        groups["all exposure terms"] = list(terms)
    identity = np.eye(len(design.column_names))
    tests = [
        _test(
            fits,
            identity[[j for term in group for j in term.columns]],
            any(len(term.factors) > 1 for term in group),
        )
        for group in groups.values()
    ]
    names = ["chisq" if len(fits) == 1 else "F", "df", "df_denom", "p"]
    table = pd.DataFrame(map(tuple, tests), list(groups), names)
    by_f = len(fits) > 1 or np.isfinite(table["df_denom"]).any()
    return (
        table
        if by_f or np.isfinite(fits[0].df).any()
        else table.drop(columns="df_denom")
    )
