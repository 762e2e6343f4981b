"""A paper's Table 1."""

import pandas as pd

from selcox.render.table import Exportable


class BaselineTable(Exportable):
    """A table from `baseline_table`. Print it, show it in a notebook, or export it.

    Attributes
    ----------
    estimates : DataFrame
        The numbers, not rounded, by variable, level and statistic.
    """

    estimates: pd.DataFrame
