"""Rubin's rules over the analyses of imputed data sets."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from selcox._util.labels import LabelMap, Labels
from selcox.coxph.describe import hazard_ratio_table
from selcox.coxph.results import CoxPHResults
from selcox.data.state import as_lists
from selcox.errors import SelcoxError
from selcox.estimands.effects import COUNTS, TESTS, Effects, find_effects, wald_table
from selcox.estimands.evalues import e_values
from selcox.estimands.variables import At, Variables
from selcox.render.summary import Summary
from selcox.report.notes import record_of
from selcox.report.paragraph import methods_text

# As in R's mice, so that identical imputations keep finite degrees of freedom.
_LEAST_MISSING_SHARE = 1e-4


def pool(results: Iterable[CoxPHResults]) -> "PooledResults":
    """Combine the analyses of multiply imputed data sets by Rubin's rules.

    Parameters
    ----------
    results : iterable of results
        One for each imputed data set, from the same formula and method. Each may
        have selected other covariates.

    Returns
    -------
    PooledResults
        `summary_table` takes it too.
    """
    listable = isinstance(results, Iterable) and not isinstance(results, Mapping)
    fits = tuple(results) if listable else ()
    if len(fits) < 2 or not all(isinstance(fit, CoxPHResults) for fit in fits):
        raise SelcoxError(
            "pool needs a list of two or more results, one for each imputed data set."
        )
    first = _must_agree(fits[0])
    for number, fit in enumerate(fits, 1):
        for what, value in _must_agree(fit).items():
            if value != first[what]:
                raise SelcoxError(f"Results 1 and {number} differ in {what}.")
        if fit._infinite[: len(fit.tidy())].any():
            raise SelcoxError(
                f"Result {number} has an infinite coefficient, as of a level without "
                "events, so it cannot be pooled. Merge rare levels."
            )
    return PooledResults(fits)


def _must_agree(fit: CoxPHResults) -> dict[str, Any]:
    columns, record = list(fit.tidy().index), record_of(fit)
    factors = fit.model._encoder.take_columns(columns).factors.values()
    return {
        "their outcome": fit.model._design.outcome.name,
        "their method": record and record.method,
        "their ties or cov_type": (fit.model.ties, fit.cov_type),
        "the exposure's columns": columns,
        "the coding of the exposure. Give it the same levels, knots and scale in all": [
            as_lists([factor.tree, factor.labels]) for factor in factors
        ],
    }


class PooledResults:
    """The exposure's estimate over imputed data sets, as returned by `pool`.

    Attributes
    ----------
    results : tuple
        The analysis of each data set.
    """

    def __init__(self, results: Sequence[CoxPHResults]) -> None:
        self.results = tuple(results)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return ``log_hr, se, hr, hr_lower, hr_upper, t, p, df, fmi`` per column.

        ``df`` are Barnard and Rubin's degrees of freedom, and ``fmi`` is the fraction
        of missing information.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        """
        pooled = self._rubin([fit.tidy() for fit in self.results])
        table = wald_table(pooled["log_hr"], pooled["se"], pooled["df"], alpha=alpha)
        return table.rename(columns={"z": "t"}).join(pooled[["df", "fmi"]])

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the pooled hazard ratios, for printing.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        """
        tidy = self.tidy(alpha)
        table = hazard_ratio_table(tidy.rename(columns={"t": "z"}), alpha, use_t=True)
        table["df"] = [f"{df:.0f}" for df in tidy["df"]]
        table["FMI"] = [f"{share:.2f}" for share in tidy["fmi"]]
        summary = Summary(f"Cox model: {len(self.results)} imputed data sets, pooled")
        summary.add_df(table)
        summary.add_text("FMI is the fraction of missing information.")
        notes = (note for fit in self.results for note in fit._notes)
        for note in dict.fromkeys(notes):
            summary.add_text(note)
        return summary

    def hazard_ratios(self, *, at: At = None, alpha: float = 0.05) -> pd.DataFrame:
        """Return the pooled `TripleCoxResults.hazard_ratios`, without the Wald tests.

        Parameters
        ----------
        at, alpha
            As for `summary_table`.
        """
        return self._effects(at, None, crude=False).frame(alpha)

    def e_values(
        self, *, rare: bool, at: At = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Return the E-values of the pooled hazard ratios and of their limits.

        Parameters
        ----------
        rare, at, alpha
            As for `TripleCoxResults.e_values`.
        """
        return e_values(self._effects(at, None, crude=False), rare, alpha)

    def methods_text(self, labels: LabelMap = None) -> str:
        """Return a paragraph on the analysis and the pooling, but not the imputation.

        Parameters
        ----------
        labels : mapping, optional
            As for `summary_table`.
        """
        return methods_text(self.results, Labels(labels))

    def _rubin(self, tables: Sequence[pd.DataFrame], prefix: str = "") -> pd.DataFrame:
        m = len(tables)
        estimates = np.array([table[prefix + "log_hr"] for table in tables])
        within = np.mean([table[prefix + "se"] ** 2 for table in tables], axis=0)
        between = (1 + 1 / m) * estimates.var(axis=0, ddof=1)
        total = within + between
        share = between / np.where(total > 0, total, np.nan)
        # Events, not rows, carry the information; the largest model sets the count.
        complete = max(min(fit.nevents - len(fit.params) for fit in self.results), 1)
        floored = np.maximum(share, _LEAST_MISSING_SHARE)
        observed = (complete + 1) / (complete + 3) * complete * (1 - floored)
        df = 1 / (floored**2 / (m - 1) + 1 / observed)
        table = {
            "log_hr": estimates.mean(axis=0),
            "se": np.sqrt(total),
            "df": df,
            "fmi": share + (1 - share) * 2 / (df + 3),
        }
        return pd.DataFrame(table, tables[0].index)

    def _effects(
        self, at: At, exposure: str | Sequence[str] | None, crude: bool
    ) -> Effects:
        """Pool each contrast, and average the counts."""
        each = [find_effects(fit, at, exposure, crude) for fit in self.results]
        if any(effects.contrasts != each[0].contrasts for effects in each):
            variables = Variables(self.results[0].model, at)
            raise SelcoxError(
                "The imputed data sets have different quartiles or subgroups of "
                f"{', '.join(variables.frame)}. Choose the values with at=."
            )
        tables = [effects.numbers for effects in each]
        numbers = tables[0].assign(**dict.fromkeys(TESTS, np.nan))
        numbers[COUNTS] = np.mean([table[COUNTS] for table in tables], axis=0)
        for prefix in ("", "crude_"):
            for name, values in self._rubin(tables, prefix).iloc[:, :3].items():
                numbers[prefix + name] = values
        totals = tuple(np.mean([effects.totals for effects in each], axis=0))
        return replace(each[0], numbers=numbers, totals=totals, fits=self.results)
