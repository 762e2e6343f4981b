"""The two ways in: a formula with data, or arrays."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from selcox._util.limits import MAX_BUILT_CELLS, MAX_SUBJECTS
from selcox._util.notes import collecting, faults_of, refusal
from selcox._util.text import show
from selcox.data.column import vector
from selcox.data.table import Table, as_matrix, is_table
from selcox.design.assemble import assemble
from selcox.design.checks.stray_rows import explaining_text_rows
from selcox.design.design import Design
from selcox.design.encoder import Encoder
from selcox.design.grouping import settle_clusters
from selcox.design.options import DesignOptions
from selcox.design.plan import Plan
from selcox.design.rows import wanted_rows
from selcox.errors import DataError
from selcox.formula.terms import parse_formula


class Arrays(NamedTuple):
    """What stands for a formula if each column is a term.

    Attributes
    ----------
    endog : array_like
    named : bool
        Whether the user named the columns.
    """

    endog: Any
    named: bool


def build_design(
    formula: str | Arrays, data: Any, options: DesignOptions, context: Mapping[str, Any]
) -> tuple[Design, Encoder]:
    """Turn a formula and data into a checked design.

    `context` holds the names that the formula can see beside the columns.
    """
    table = Table.from_data(data)
    with np.errstate(all="ignore"), collecting() as notes, explaining_text_rows(table):
        plan = read_formula(formula, table, options, context)
        with _refusing(plan):
            design, encoder = assemble(plan)
    return replace(design, notes=tuple(notes)), encoder


@contextmanager
def _refusing(plan: Plan) -> Iterator[None]:
    """Raise one error for all the causes that the plan's notes have gathered."""
    last = []
    try:
        yield
    except DataError as error:
        if not plan.notes.faults:
            raise
        last = faults_of(error)
    causes = [
        cause
        for cause in plan.notes.faults
        if cause.rows is None or cause.rows[wanted_rows(plan)].any()
    ]
    if causes or last:
        raise refusal([*causes, *last])


def read_formula(
    formula: str | Arrays,
    table: Table,
    options: DesignOptions,
    context: Mapping[str, Any],
) -> Plan:
    """Settle the variables' parts, on all the rows."""
    if isinstance(formula, Arrays):
        plan = plan_for(table, context, options)
        plan.add_response(plan.argument("time", formula.endog)[0])
        plan.read_arguments()
        plan.read_columns(formula.named)
    else:
        parsed, plan = parse_formula(formula), plan_for(table, context, options)
        plan.read_response(parsed)
        plan.read_arguments()
        plan.read_terms(parsed.side)
    settle_clusters(plan)
    return plan


def _exog_table(exog: Any, endog: Any) -> Table:
    if isinstance(exog, pd.Series):
        exog = exog.to_frame("x1" if exog.name is None else exog.name)
    if is_table(exog):
        return Table.from_data(exog)
    array = as_matrix(exog, "exog")
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2:
        raise DataError(f"exog must have rows and columns, not shape {array.shape}.")
    labelled = isinstance(endog, pd.Series) and len(endog) == array.shape[0]
    return Table.from_array(array, index=endog.index if labelled else None)


def from_arrays(endog: Any, exog: Any) -> tuple[Arrays, Table]:
    """Return what stands for a formula and data. Bare columns are named x1, x2, ..."""
    table = _exog_table(exog, endog)
    if endog is None:
        raise DataError("endog must hold the follow-up times.")
    return Arrays(endog, is_table(exog)), table


def design_from_arrays(
    endog: Any, exog: Any, options: DesignOptions
) -> tuple[Design, Encoder]:
    """Turn the arguments of `CoxPH` into a checked design."""
    return build_design(*from_arrays(endog, exog), options, {})


def plan_for(table: Table, context: Any, options: DesignOptions) -> Plan:
    """Start a plan on one row for each subject, so that no later step needs counts."""
    plan = Plan(table, context, options)
    if options.freq_weights is None or table.origin is not None:
        return plan
    (variable,) = plan.argument("freq_weights", options.freq_weights)
    counts = vector(variable.column, variable.name)
    if (
        bad := ~(np.isfinite(counts) & (counts >= 0) & (counts == counts.round()))
    ).any():
        raise DataError(
            f"freq_weights must be whole numbers from 0, but {variable.name!r} is "
            f"{show(counts[bad][0])} at position {bad.argmax()}. Sampling weights go "
            "in weights=."
        )
    most = min(MAX_SUBJECTS, MAX_BUILT_CELLS // max(len(table.positions), 1))
    if not 0 < counts.sum() <= most:
        raise DataError(
            f"freq_weights stand for {counts.sum():,.0f} subjects; with these columns "
            f"there must be from 1 to the limit of {most:,}."
        )
    return Plan(table.repeat(counts.astype(np.int64)), context, options)
