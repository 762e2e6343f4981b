"""The exposure's rows alone, in the shapes that other packages' tables read.

Given the whole result, they would print p-values for the selected covariates.
"""

from collections.abc import Sequence
from functools import partial
from types import SimpleNamespace
from typing import Any

import pandas as pd

from selcox.coxph.fitted import Fit
from selcox.coxph.pooling import pooled_columns, pooled_tidy
from selcox.coxph.wald import BENDS, wald_table
from selcox.selection.record import record_of


def _facts(fits: Sequence[Fit]) -> dict[str, Any]:
    facts: dict[str, Any] = {
        "N": len(fits[0].design.subjects),
        "Events": fits[0].nevents,
    }
    if records := [record for fit in fits if (record := record_of(fit))]:
        facts["Method"] = records[0].method
        facts["Adjustment terms"] = len({x for each in records for x in each.selected})
    return facts | ({"Imputations": len(fits)} if fits[1:] else {})


def as_text(value: object, results: object) -> str:
    """Write a fact; ``summary_col`` passes the results too."""
    return str(value)


class SummaryColView:
    """What statsmodels' ``summary_col`` reads, on the log-hazard scale."""

    def __init__(self, fits: Sequence[Fit]) -> None:
        fit, table = fits[0], pooled_tidy(fits, 0.05)
        self.params, self.bse, self._df = table["log_hr"], table["se"], table["df"]
        self._bends = pooled_columns(fits)[BENDS]
        self.tvalues, self.pvalues = table["t"], table["p"]
        self.nobs, self.nevents = fit.nobs, fit.nevents
        self.model = SimpleNamespace(
            endog_names=fit.design.outcome.name, exog_names=list(table.index)
        )
        self.default_model_infos = {
            name: partial(as_text, value) for name, value in _facts(fits).items()
        }

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the confidence limits, in columns 0 and 1."""
        table = wald_table(self.params, self.bse, self._df, alpha, self._bends)
        return table[["lower", "upper"]].set_axis([0, 1], axis=1)


class MaketablesView:
    """maketables' plug-in hooks, which it ignores on anything that has `params`."""

    def __init__(self, fits: Sequence[Fit]) -> None:
        # The names under which maketables offers other Cox models' numbers.
        tokens = {
            "log_hr": "b",
            "lower": "ci95l",
            "upper": "ci95u",
            "hr_lower": "hr_ci95l",
            "hr_upper": "hr_ci95u",
        }
        fit, facts = fits[0], _facts(fits)
        table = pooled_tidy(fits, 0.05, logs=True).drop(columns=["df", "fmi"])
        self.__maketables_coef_table__ = table.rename(columns=tokens)
        self.__maketables_depvar__ = fit.design.outcome.name
        self.__maketables_vcov_info__ = {"vcov_type": fit.cov_type}
        self.__maketables_default_stat_keys__ = list(facts)
        others = {"events": fit.nevents, "se_type": fit.cov_type}
        self.__maketables_stat__ = (facts | others).get
