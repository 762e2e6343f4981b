"""The exposure's rows alone, in the shapes that other packages' tables read.

Given the whole result, they would print p-values for the selected covariates.
"""

from functools import partial
from types import SimpleNamespace
from typing import Any

import pandas as pd

from selcox.selection.record import SelectedFit


def _facts(fit: SelectedFit) -> dict[str, Any]:
    return {
        "N": len(fit.design.subjects),
        "Events": fit.nevents,
        "Method": fit.record.method,
        "Adjustment terms": len(fit.record.selected),
    }


def _as_text(value: object, results: object) -> str:
    return str(value)


class SummaryColView:
    """What statsmodels' ``summary_col`` reads, on the log-hazard scale."""

    def __init__(self, fit: SelectedFit) -> None:
        self._fit, table = fit, fit.tidy(0.05)
        self.params, self.bse = table["log_hr"], table["se"]
        self.tvalues, self.pvalues = table["z"], table["p"]
        self.nobs, self.nevents = fit.nobs, fit.nevents
        self.model = SimpleNamespace(
            endog_names=fit.design.outcome.name, exog_names=list(table.index)
        )
        self.default_model_infos = {
            name: partial(_as_text, value) for name, value in _facts(fit).items()
        }

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the confidence limits, in columns 0 and 1."""
        limits = self._fit.tidy(alpha, logs=True)[["lower", "upper"]]
        return limits.set_axis([0, 1], axis=1)


class MaketablesView:
    """maketables' plug-in hooks, which it ignores on anything that has `params`."""

    def __init__(self, fit: SelectedFit) -> None:
        # The names under which maketables offers other Cox models' numbers.
        tokens = {
            "log_hr": "b",
            "z": "t",
            "lower": "ci95l",
            "upper": "ci95u",
            "hr_lower": "hr_ci95l",
            "hr_upper": "hr_ci95u",
        }
        self.__maketables_coef_table__ = fit.tidy(0.05, logs=True).rename(
            columns=tokens
        )
        self.__maketables_depvar__ = fit.design.outcome.name
        self.__maketables_vcov_info__ = {"vcov_type": fit.cov_type}
        facts = _facts(fit)
        self.__maketables_default_stat_keys__ = list(facts)
        others = {"events": fit.nevents, "se_type": fit.cov_type}
        self.__maketables_stat__ = (facts | others).get
