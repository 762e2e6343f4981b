"""VanderWeele and Ding's E-values: how strong unmeasured confounding must be."""

import numpy as np
import pandas as pd

from selcox.errors import SelcoxError
from selcox.features.hazard_ratios import Effects


def e_values(effects: Effects, rare: bool, alpha: float) -> pd.DataFrame:
    """Return the E-values of each hazard ratio and of its limit nearer to 1."""
    if not isinstance(rare, bool | np.bool_):
        raise SelcoxError(f"rare must be True or False, not {rare!r}.")
    table = effects.frame(alpha)[[not c.is_reference for c in effects.contrasts]]
    hr, lower, upper = table["hr"], table["hr_lower"], table["hr_upper"]
    # An interval that holds 1 needs no confounding to be explained away.
    beyond_one = pd.Series(1.0, hr.index).clip(lower, upper).where(lower.notna())
    columns = {
        "hr": hr,
        "nearer_limit": lower.where(hr > 1, upper),
        "e_value": _e_value(hr, rare),
        "e_value_limit": _e_value(beyond_one, rare),
    }
    return pd.DataFrame(columns)


def _e_value(hr: pd.Series, rare: bool) -> pd.Series:
    ratio = np.maximum(hr, 1 / hr)
    if not rare:
        ratio = (1 - 0.5 ** np.sqrt(ratio)) / (1 - 0.5 ** np.sqrt(1 / ratio))
    return ratio + np.sqrt(ratio * (ratio - 1))
