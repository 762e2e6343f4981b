"""The two ways in: a formula with data, or arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from selcox.data.table import Table, as_array, is_table
from selcox.design.assemble import assemble
from selcox.design.design import Design
from selcox.design.encoder import Encoder
from selcox.design.plan import Plan
from selcox.errors import DataError
from selcox.formula.terms import parse_formula


def build_design(
    formula: str,
    data: Any,
    *,
    context: Mapping[str, Any],
    exposure: Any = None,
    keep: Any = None,
    weights: Any = None,
    cluster: Any = None,
    subset: Any = None,
    missing: str = "drop",
    plain: bool = False,
    status: Any = None,
    entry: Any = None,
    strata: Any = None,
    offset: Any = None,
) -> tuple[Design, Encoder]:
    """Turn a formula and data into a checked design.

    Parameters
    ----------
    formula : str
        Such as ``"Surv(time, status) ~ chemo + ."``.
    data : DataFrame, polars or Arrow table, or dict of arrays
    context : mapping
        The names that the formula can see beside the columns; see `caller_context`.
    exposure : str or list of str, optional
        Variables; every term that uses one is an exposure term. By default those of
        the first term as written.
    keep : str or list of str, optional
        Variables or terms that every model holds; added if the formula lacks them.
    weights, cluster : str or array-like, optional
        A column's name, or one value per row. A Series is matched by its index.
    subset : array-like of bool, optional
    missing : {"drop", "raise"}
    plain : bool
        For an ordinary Cox model: there is no default exposure.
    status, entry, strata, offset : str or array-like, optional
        statsmodels' spellings. With `status`, the response may be a bare time.

    Returns
    -------
    design : Design
    encoder : Encoder
    """
    parsed = parse_formula(formula)
    with np.errstate(all="ignore"):
        plan = Plan(Table.from_data(data), context)
        plan.read_response(parsed, status, entry)
        plan.add_arguments(
            strata=strata, offset=offset, weights=weights, cluster=cluster
        )
        plan.read_terms(parsed.side, exposure, keep, plain)
        return assemble(plan, subset, missing)


def _exog_table(exog: Any, endog: Any) -> Table:
    if isinstance(exog, pd.Series):
        exog = exog.to_frame("x1" if exog.name is None else exog.name)
    if is_table(exog):
        return Table.from_data(exog)
    array = as_array(exog, "exog")
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2:
        raise DataError(f"exog must have rows and columns, not shape {array.shape}.")
    labelled = isinstance(endog, pd.Series) and len(endog) == len(array)
    return Table.from_array(array, index=endog.index if labelled else None)


def design_from_arrays(
    endog: Any,
    exog: Any,
    *,
    status: Any = None,
    entry: Any = None,
    strata: Any = None,
    offset: Any = None,
    weights: Any = None,
    cluster: Any = None,
    exposure: Any = None,
    keep: Any = None,
    subset: Any = None,
    missing: str = "drop",
    plain: bool = False,
) -> tuple[Design, Encoder]:
    """Turn statsmodels-style arrays into a checked design.

    Parameters
    ----------
    endog : (n,) array-like
        The times of event or censoring.
    exog : (n, p) array-like or DataFrame
        Each column is a term. Those of a bare array are named x1, x2, ...
    status, entry, strata, offset, weights, cluster, subset : (n,) array-like, optional
        Without `status`, every row is an event.
    exposure, keep : str, int or list of them, optional
        Columns by name or by position from 0. The default exposure is the first.
    missing, plain
        As in `build_design`.

    Returns
    -------
    design : Design
    encoder : Encoder
    """
    with np.errstate(all="ignore"):
        plan = Plan(_exog_table(exog, endog), {})
        if endog is None:
            raise DataError("endog must hold the follow-up times.")
        plan.add_response(plan.argument("time", endog)[0], status, entry)
        plan.add_arguments(
            strata=strata, offset=offset, weights=weights, cluster=cluster
        )
        plan.read_columns(exposure, keep, plain, named=is_table(exog))
        return assemble(plan, subset, missing)
