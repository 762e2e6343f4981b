"""Wald intervals and tests, insensitive to the columns' units."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from patsy import DesignInfo, PatsyError
from scipy import stats

from selcox._util.arguments import check_alpha
from selcox._util.arrays import Floats
from selcox._util.text import abridged
from selcox.errors import SelcoxError

#: The columns in which tables keep the two bends of `find_bends`.
BENDS = ["bend_below", "bend_above"]
# Constraints count as dependent if their correlations have a smaller eigenvalue.
_RANK_TOLERANCE = 1e-13


def read_constraints(constraints: Any, labels: Sequence[str]) -> tuple[Floats, Floats]:
    """Return R and q of ``R @ params = q`` from any form that statsmodels takes."""
    names, given = list(labels), constraints
    texts = [constraints] if isinstance(constraints, str) else constraints
    if not isinstance(texts, Mapping) and np.iterable(texts):
        texts = list(texts)
        if texts and all(isinstance(text, str) for text in texts):
            # patsy would read the brackets and signs inside a label as arithmetic.
            names = [f"_{position}_" for position in range(len(labels))]
            swap = dict(zip(labels, names, strict=True))
            given = [_replace_labels(text, swap) for text in texts]
    try:
        parsed = DesignInfo(names).linear_constraint(given)
    except (PatsyError, ValueError, TypeError, ZeroDivisionError) as error:
        shown = abridged(labels, 20)
        raise SelcoxError(
            f"Cannot read the constraint {constraints!r}. Write linear equations such "
            f"as 'a = 0, b - c = 0', or a matrix with {len(labels)} column(s). "
            f"The coefficients are: {shown}."
        ) from error
    return parsed.coefs, parsed.constants[:, 0]


def _replace_labels(text: str, swap: Mapping[str, str]) -> str:
    spellings = {f"`{label}`": name for label, name in swap.items()}
    # A label that looks like a number must be in backticks.
    spellings |= {k: v for k, v in swap.items() if not re.fullmatch(r"[-+\d.]*", k)}
    choices = "|".join(map(re.escape, sorted(spellings, key=len, reverse=True)))
    pattern = rf"(?<![\w.])(?:{choices})(?![\w.])"
    return re.sub(pattern, lambda match: f" {spellings[match[0]]} ", text)


def wald_statistic(effect: Floats, cov: Floats) -> tuple[float, int]:
    """Return ``effect' cov^-1 effect`` and the rank of `cov`, whatever the units."""
    spread = np.sqrt(np.maximum(np.diag(cov), 0.0))
    spread[spread == 0] = np.inf
    values, vectors = np.linalg.eigh(cov / np.outer(spread, spread))
    known = values > _RANK_TOLERANCE * values[-1]
    along = (effect / spread) @ vectors[:, known]
    return float(np.sum(along**2 / values[known])), int(known.sum())


def as_f(chisq: Any, rank: int, df: float, few_units: bool) -> tuple[Any, float]:
    """Return Wald's statistic as an F ratio, and the denominator's degrees of freedom.

    With few units it takes Hotelling's form, as their covariance is imprecise.
    """
    left = max(df - rank + 1, min(df, 1.0)) if few_units and np.isfinite(df) else df
    return chisq / max(rank, 1) * (left / df if left < df else 1.0), left


def joint_p(chisq: float, rank: int, df: float, few_units: bool = False) -> float:
    """Return the p-value of Wald's statistic; with finite `df`, by an F test."""
    if np.isinf(df):
        return float(stats.chi2.sf(chisq, rank))
    ratio, df = as_f(chisq, rank, df, few_units)
    return float(stats.f.sf(ratio, rank, df))


def contrast_df(weights: Floats, df: Floats) -> Any:
    """Give a combination of coefficients the fewest degrees of freedom among them."""
    return np.where(weights != 0, df, df.max(initial=0.0)).min(axis=-1)


def unbent(z: Any, bends: Any) -> Any:
    """Return the quantiles at which the limits lie z standard errors out, towards 0.

    `bends` are the (m, 2) of `find_bends`, or 0 for Wald's test.
    """
    below, above = np.broadcast_to(bends, (*np.shape(z), 2)).T
    return 2 * abs(z) / (1 + np.sqrt(1 + 4 * np.where(z > 0, below, above) * abs(z)))


def log_p_value(z: Any, df: Any, bends: Any = 0.0) -> Any:
    """Return the logarithm of the two-sided p-value; infinite `df` means normal."""
    size = unbent(z, bends)
    with np.errstate(divide="ignore"):
        by_t = np.log(stats.t.sf(size, df))
    return np.log(2) + np.where(np.isinf(df), stats.norm.logsf(size), by_t)


def wald_table(
    estimate: pd.Series, se: Any, df: Any, alpha: float, bends: Any = 0.0
) -> pd.DataFrame:
    """Return ``estimate, se, lower, upper, z, p``; infinite `df` means normal."""
    # Older SciPy's t distribution is inexact for infinite degrees of freedom.
    tail, normal, z = check_alpha(alpha) / 2, np.isinf(df), estimate / se
    q = np.where(normal, stats.norm.isf(tail), stats.t.isf(tail, df))
    below, above = np.broadcast_to(bends, (len(estimate), 2)).T
    size = unbent(z, bends)
    p = 2 * np.where(normal, stats.norm.sf(size), stats.t.sf(size, df))
    lower, upper = (
        estimate - se * q * (1 + below * q),
        estimate + se * q * (1 + above * q),
    )
    limits = {"lower": lower, "upper": upper}
    return pd.DataFrame({"estimate": estimate, "se": se, **limits, "z": z, "p": p})


def ratio_table(
    log_hr: pd.Series, se: Any, df: Any, bends: Any, alpha: float, logs: bool = False
) -> pd.DataFrame:
    """Return `wald_table` with the columns of ``tidy()``; `logs` keeps its limits."""
    table = wald_table(log_hr, se, df, alpha, bends)
    with np.errstate(over="ignore"):
        ratios = np.exp(table[["estimate", "lower", "upper"]].to_numpy())
    table[["hr", "hr_lower", "hr_upper"]] = ratios
    table["log_hr"] = log_hr
    columns = ["log_hr", "se", "hr", "hr_lower", "hr_upper", "z", "p"]
    return table[[*columns, "lower", "upper"] if logs else columns]
