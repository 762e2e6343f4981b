"""Prepare survival data for statsmodels' multiple imputation, and undo that."""

import warnings
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.imputation.mice import MICEData

from selcox._util.arguments import check_count
from selcox._util.arrays import Floats
from selcox._util.labels import bare_name
from selcox.cox.risksets import build_risk_sets
from selcox.data.column import as_factor
from selcox.data.table import Table
from selcox.design.checks.subjects import looks_split
from selcox.design.options import DesignOptions
from selcox.design.parts import Outcome
from selcox.design.plan import Plan
from selcox.design.response import make_outcome, with_competing
from selcox.errors import DataError
from selcox.formula.expr.evaluate import variables
from selcox.formula.expr.scope import caller_context
from selcox.formula.terms import parse_formula

# A factor with more levels than this is an identifier, and predicts nothing.
_MAX_LEVELS = 50
_DONORS = 10


def impute(
    formula: str,
    data: pd.DataFrame,
    m: int = 20,
    *,
    competing: Any = None,
    iterations: int = 10,
    seed: int = 0,
) -> list[pd.DataFrame]:
    """Fill in the formula's variables m times, by statsmodels' chained equations.

    Each variable is predicted from the others, the event and the Nelson-Aalen hazard,
    and takes an observed value with a like prediction. So factors stay factors.

    Parameters
    ----------
    formula, data, competing
        As for `triple_cox`. Each subject has one row, and a complete outcome.
    m : int
    iterations : int
        Rounds through the variables for each data set.
    seed : int

    Returns
    -------
    list of DataFrame
        Analyse each, and give the results to `pool`.
    """
    m, iterations = check_count("m", m, 2), check_count("iterations", iterations, 1)
    if not isinstance(data, pd.DataFrame):
        raise DataError(f"impute needs a pandas DataFrame, not {type(data).__name__}.")
    table, context = Table.from_data(data), caller_context()
    names, work, categorical = _prepare(formula, table, context, competing)
    gaps = {
        alias: work[alias].isna().to_numpy()
        for alias in names
        if work[alias].isna().any()
    }
    sets = []
    for sequence in np.random.SeedSequence(check_count("seed", seed, 0)).spawn(m):
        filled, result = (
            _chain(work, list(gaps), categorical, iterations, sequence),
            data.copy(),
        )
        for alias, missing in gaps.items():
            # Taking a donor's row keeps the column's own values and dtype.
            values, position = filled[alias].to_numpy(), table.positions[names[alias]]
            distinct, first = np.unique(values[~missing], return_index=True)
            donors = np.flatnonzero(~missing)[first][np.searchsorted(distinct, values)]
            rows = np.where(missing, donors, np.arange(len(values)))
            result.isetitem(position, data.iloc[rows, position].array)
        sets.append(result)
    return sets


def _prepare(
    formula: str, table: Table, context: Any, competing: Any
) -> tuple[dict[str, str], pd.DataFrame, set[str]]:
    """Return the names by alias, the numbers to work on, and the factors' aliases."""
    options = DesignOptions(has_exposure=False, competing=competing)
    parsed, plan = parse_formula(formula), Plan(table, context, options)
    with np.errstate(all="ignore"):
        plan.read_response(parsed)
        plan.read_arguments()
        plan.read_terms(parsed.side)
    parts = [*plan.response.values(), *plan.competing]
    if incomplete := [part.name for part in parts if part.column.missing.any()]:
        raise DataError(
            f"The outcome is not imputed, but {incomplete[0]!r} has missing values. "
            "Leave those rows out first."
        )
    rows = np.arange(table.n)
    outcome = make_outcome(
        plan.response_name, plan.response, rows, rows, True, plan.notes
    )
    if looks_split(outcome):
        raise DataError(
            "impute needs one row for each subject. Split follow-up afterwards."
        )
    endings: list[Any] = [outcome.event]
    if plan.competing:
        endings.append(with_competing(outcome, plan.competing[0], rows, rows).competing)
    work = {}
    for k, ended in enumerate(endings):
        work[f"event{k}"], work[f"hazard{k}"] = (
            1.0 * ended,
            _nelson_aalen(outcome, ended),
        )
    read = [name for term in plan.terms for name in plan.variables(term)]
    read += [name for part in plan.strata if part.tree for name in variables(part.tree)]
    coded = {
        bare_name(name)
        for name, part in plan.factors.items()
        if part.column.categorical
    }
    names: dict[str, str] = {}
    categorical = set()
    for name in filter(table.find, dict.fromkeys(read)):
        column, alias = table.column(name), f"v{len(names)}"
        if column.missing.all():
            continue
        if column.categorical or name in coded:
            column = as_factor(column, name).without_unused()
            if len(column.labels) > _MAX_LEVELS:
                continue
            categorical.add(alias)
        names[alias] = name
        work[alias] = np.where(column.missing, np.nan, column.values)
    frame = pd.DataFrame(work)
    for alias in sorted(categorical):  # A set's order differs between processes.
        frame[alias] = _ordered_levels(frame, alias, categorical)
    numeric = frame.columns.difference(list(categorical))
    spread = frame[numeric].std()
    frame[numeric] = (frame[numeric] - frame[numeric].mean()) / spread.where(
        spread > 0, 1.0
    )
    return names, frame, categorical


def _nelson_aalen(outcome: Outcome, ended: Any) -> Floats:
    """Return each row's cumulative hazard while at risk, without covariates."""
    risk = build_risk_sets(outcome.stop, ended, outcome.start)
    return risk.sum_while_at_risk(
        np.bincount(risk.event_time) / risk.sum_at_risk(np.ones(len(ended)))
    )


def _ordered_levels(
    frame: pd.DataFrame, alias: str, categorical: set[str]
) -> pd.Series:
    """Give the levels the scores that the other variables predict best."""
    codes = frame[alias].dropna().astype(int)
    if codes.nunique() < 3 or len(codes) == len(frame):
        return frame[alias]
    others = pd.get_dummies(
        frame.drop(columns=alias), columns=sorted(categorical - {alias})
    )
    others = others.loc[codes.index].astype(float)
    centred = (others - others.mean()).fillna(0.0)
    sizes = np.sqrt(np.bincount(codes))
    levels = pd.get_dummies(codes).to_numpy(float) / sizes
    fitted = centred.to_numpy() @ np.linalg.lstsq(centred, levels, rcond=None)[0]
    scores = np.linalg.svd(fitted, full_matrices=False)[2][0] / sizes
    # The small steps keep levels with equal scores apart.
    scores = scores / scores.std() + 1e-6 * np.arange(len(scores))
    return frame[alias].map(dict(enumerate(scores)))


def _chain(
    work: pd.DataFrame,
    gaps: list[str],
    categorical: set[str],
    iterations: int,
    sequence: Any,
) -> pd.DataFrame:
    state = np.random.get_state()  # noqa: NPY002
    options: dict[str, Any] = {}
    try:
        # Before 0.15, statsmodels draws from numpy's global generator.
        np.random.seed(sequence.generate_state(1))  # noqa: NPY002
        if "rng" in signature(MICEData).parameters:
            options["rng"] = np.random.default_rng(sequence)
        chain = MICEData(work.copy(), **options)
        for alias in gaps:
            terms = [f"C({x})" if x in categorical else x for x in work if x != alias]
            chain.set_imputer(alias, " + ".join(terms), k_pmm=_DONORS)
        with warnings.catch_warnings():
            # Predictors may repeat each other, which does no harm to a prediction.
            warnings.filterwarnings("ignore", ".*(singular|rank|positive-semidefinite)")
            chain.update_all(iterations)
    finally:
        np.random.set_state(state)  # noqa: NPY002
    return chain.data
