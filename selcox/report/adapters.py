"""The exposure's rows alone, in the shapes that other packages' tables read.

Given the whole result, they would print p-values for the selected covariates.
"""

from types import SimpleNamespace
from typing import Any

import pandas as pd

from selcox.coxph.results import CoxPHResults
from selcox.selection.record import Record


def _exposure_rows(results: CoxPHResults, alpha: float = 0.05) -> pd.DataFrame:
    """Return ``tidy(alpha)`` with the log limits, and NaN for infinite coefficients."""
    table = results.tidy(alpha)
    table[["lower", "upper"]] = results.conf_int(alpha).to_numpy()[: len(table)]
    table.iloc[results._infinite[: len(table)]] = float("nan")
    return table


def _facts(results: CoxPHResults, record: Record) -> dict[str, Any]:
    return {
        "N": results.nobs,
        "Events": results.nevents,
        "Method": record.method,
        "Adjustment terms": len(record.selected),
    }


class SummaryColView:
    """What statsmodels' ``summary_col`` reads, on the log-hazard scale."""

    def __init__(self, results: CoxPHResults, record: Record) -> None:
        self._results, table = results, _exposure_rows(results)
        self.params, self.bse = table["log_hr"], table["se"]
        self.tvalues, self.pvalues = table["z"], table["p"]
        self.nobs, self.nevents = results.nobs, results.nevents
        self.model = SimpleNamespace(
            endog_names=results.model.endog_names, exog_names=list(table.index)
        )
        self.default_model_infos = {
            name: lambda _, value=value: str(value)
            for name, value in _facts(results, record).items()
        }

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the confidence limits, in columns 0 and 1."""
        limits = _exposure_rows(self._results, alpha)[["lower", "upper"]]
        return limits.set_axis([0, 1], axis=1)


class MaketablesView:
    """maketables' plug-in hooks, which it ignores on anything that has `params`."""

    def __init__(self, results: CoxPHResults, record: Record) -> None:
        # The names under which maketables offers other Cox models' numbers.
        tokens = {
            "log_hr": "b",
            "z": "t",
            "lower": "ci95l",
            "upper": "ci95u",
            "hr_lower": "hr_ci95l",
            "hr_upper": "hr_ci95u",
        }
        self.__maketables_coef_table__ = _exposure_rows(results).rename(columns=tokens)
        self.__maketables_depvar__ = results.model.endog_names
        self.__maketables_vcov_info__ = {"vcov_type": results.cov_type}
        facts = _facts(results, record)
        self.__maketables_default_stat_keys__ = list(facts)
        others = {"events": results.nevents, "se_type": results.cov_type}
        self.__maketables_stat__ = (facts | others).get
