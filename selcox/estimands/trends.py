"""The test of proportional hazards, in one fit or pooled over imputations."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from selcox._util.arrays import Floats
from selcox.coxph.fitted import Fit
from selcox.coxph.proportional import trend_table


def pooled_trends(
    fits: Sequence[Fit], transform: str, others_vary: bool = False
) -> pd.DataFrame:
    """Pool the tests of the terms that all fits hold. One fit's are as they are."""
    tables = [trend_table(fit, transform, others_vary) for fit in fits]
    if len(tables) == 1:
        return tables[0]
    stacked = pd.concat(tables, axis=1, join="inner")
    rows = map(_pooled_test, stacked["p"].to_numpy(), stacked["df"].to_numpy())
    return pd.DataFrame(rows, stacked.index, ["F", "df", "df_denom", "p"])


def _pooled_test(p: Floats, df: Floats) -> tuple[float, int, float, float]:
    """Make Li, Meng, Raghunathan and Rubin's test, D2 in R's mice.

    It starts from the p-values, as the models' sizes and corrections may differ.
    """
    m, k = len(p), round(df.mean())
    chisq = stats.chi2.isf(np.maximum(p, 1e-300), k)
    increase = max((1 + 1 / m) * np.sqrt(chisq).var(ddof=1), 1e-6)
    ratio = np.maximum(chisq.mean() / max(k, 1) - (m + 1) / (m - 1) * increase, 0.0)
    ratio /= 1 + increase
    left = max(k, 1) ** (-3 / m) * (m - 1) * (1 + 1 / increase) ** 2
    # More degrees of freedom change nothing, and older scipy loses digits on them.
    return ratio, k, left, stats.f.sf(ratio, k, min(left, 1e7))
