"""The two ways in: a formula with data, or arrays."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from selcox._util.notes import collecting
from selcox.data.table import Table, as_matrix, is_table
from selcox.design.assemble import assemble
from selcox.design.checks.stray_rows import explaining_text_rows
from selcox.design.counts import plan_for
from selcox.design.design import Design
from selcox.design.encoder import Encoder
from selcox.design.options import DesignOptions
from selcox.design.plan import Plan
from selcox.errors import DataError
from selcox.formula.terms import parse_formula


def build_design(
    formula: str, data: Any, options: DesignOptions, context: Mapping[str, Any]
) -> tuple[Design, Encoder]:
    """Turn a formula and data into a checked design.

    `context` holds the names that the formula can see beside the columns.
    """
    table = Table.from_data(data)
    with np.errstate(all="ignore"), collecting() as notes, explaining_text_rows(table):
        design, encoder = assemble(read_formula(formula, table, options, context))
    return replace(design, notes=tuple(notes)), encoder


def read_formula(
    formula: str, table: Table, options: DesignOptions, context: Mapping[str, Any]
) -> Plan:
    """Settle the variables' parts, on all the rows."""
    parsed, plan = parse_formula(formula), plan_for(table, context, options)
    plan.read_response(parsed)
    plan.read_arguments()
    plan.read_terms(parsed.side)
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


def design_from_arrays(
    endog: Any, exog: Any, options: DesignOptions
) -> tuple[Design, Encoder]:
    """Turn the arguments of `TripleCox` into a checked design.

    Each column of `exog` is a term. Those of a bare array are named x1, x2, ...
    """
    table = _exog_table(exog, endog)
    with np.errstate(all="ignore"), collecting() as notes, explaining_text_rows(table):
        plan = plan_for(table, {}, options)
        if endog is None:
            raise DataError("endog must hold the follow-up times.")
        plan.add_response(plan.argument("time", endog)[0])
        plan.read_arguments()
        plan.read_columns(named=is_table(exog))
        design, encoder = assemble(plan)
    return replace(design, notes=tuple(notes)), encoder
