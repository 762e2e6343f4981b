"""Impute the gaps of a table several times."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from selcox._util.arguments import check_count
from selcox._util.notes import Notes, tell
from selcox.design.plan import NoExposureError, as_names
from selcox.errors import DataError, SelcoxError
from selcox.formula.expr.scope import caller_context
from selcox.imputation.cautions import left_unfilled
from selcox.imputation.imputer import DATA_SETS, Imputer
from selcox.imputation.sample import indispensable
from selcox.request import Request


def impute(
    formula: str,
    data: Any,
    m: int = DATA_SETS,
    *,
    competing: Any = None,
    iterations: int | None = None,
    seed: int = 0,
    by: str | Sequence[str] | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> list[pd.DataFrame]:
    """Fill in the gaps of the formula's variables m times, by chained equations.

    Each variable is predicted from the others and from the outcome. A gap takes an
    observed value, so every column keeps its type. `triple_cox` imputes by itself, so
    this is for other analyses and for a look at the values.

    Parameters
    ----------
    formula, data, competing
        As for `triple_cox`. The outcome must be complete.
    m : int
        The number of data sets.
    iterations : int, optional
        Rounds through the variables for each data set. The default is 3 to 10, by the
        share of the gaps.
    seed : int
    by : str or list of str, optional
        As for `subgroups`, if the data sets are to serve it.
    n_jobs, progress, **options
        Other arguments of `triple_cox`, such as `exposure`, `id`, `weights` and
        `cluster`. Give the same ones as to the analysis. Rows outside `subset` keep
        their gaps. For `freq_weights`, use the one call.

    Returns
    -------
    list of DataFrame
        Analyse each, and give the results to `pool`.
    """
    m = check_count("m", m, 2)
    if iterations is not None:
        iterations = check_count("iterations", iterations, 1)
    seed, context = check_count("seed", seed, 0), caller_context()
    design = Request.read("impute", options, competing=competing).options
    if design.freq_weights is not None:
        raise SelcoxError(
            "Each subject whom freq_weights count needs imputed values of their own. "
            "Give the gaps to triple_cox, or repeat the rows first."
        )
    try:
        imputer = Imputer(formula, data, design, context, as_names(by))
    except NoExposureError:
        design = replace(design, has_exposure=False)
        imputer = Imputer(formula, data, design, context, as_names(by))
    plan, left = imputer.plan, dict(imputer.left)
    outcome = {part.name for part in (*plan.response.values(), *plan.competing)}
    for part in indispensable(plan):
        if not (part.column.missing & imputer.wanted).any():
            continue
        if part.name in outcome:
            raise DataError(
                f"The outcome is not imputed, but {part.name!r} has missing values. "
                "Leave those rows out first."
            )
        left[part.name] = "it belongs to the design. Its incomplete rows keep all gaps"
    imputer.check_gaps(asked=True, notes=Notes())
    tables = imputer.tables(range(m), seed, n_jobs, progress, iterations)
    sets = [table.to_pandas() for table in tables]
    tell(*left_unfilled(left), *imputer.notes)
    return sets
