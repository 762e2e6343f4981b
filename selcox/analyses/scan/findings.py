"""What a scan found, and what its reports say of how. It holds none of the data."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special, stats
from statsmodels.stats.multitest import multipletests, multitest_methods_names

from selcox._util.arguments import check_choice
from selcox._util.arrays import Floats
from selcox._util.notes import Note, of_rows
from selcox.analyses.scan.row import Row
from selcox.coxph.wald import BENDS, ratio_table

CORRECTIONS = {
    "fdr_bh": "Benjamini and Hochberg's false discovery rate",
    "fdr_by": "Benjamini and Yekutieli's false discovery rate",
    "bonferroni": "Bonferroni's method",
    "holm": "Holm's method",
}
# The false discovery rate at which the two-stage corrections count the true effects.
_FIRST_STAGE = 0.05
# So many findings, at such an inflation, may be one finding that all rows share.
_MANY_FINDINGS, _INFLATED = 10, 1.3


def check_correction(correction: object) -> str:
    """Return the name of one of statsmodels' corrections for multiple tests."""
    known = ("bonferroni", "sidak", "holm", "holm-sidak", "simes-hochberg", "hommel")
    others = [name for name in multitest_methods_names if name.startswith("fdr")]
    return check_choice("correction", correction, (*known, *others))


@dataclass(frozen=True)
class Findings:
    """The rows of a scan.

    Attributes
    ----------
    of : {"exposure", "outcome"}
        What each row is.
    rows : dict of Row
    candidates, kept : list of str
    method, correction : str
    standardized : bool
    words : dict
        Phrases on the data and the model, whose names `Labels.fill` replaces.
    notes : list of Note
        Those that hold for all rows.
    """

    of: str
    rows: dict[str, Row]
    candidates: list[str]
    kept: list[str]
    method: str
    correction: str
    standardized: bool
    words: dict[str, str]
    notes: list[Note]

    @cached_property
    def numbers(self) -> pd.DataFrame:
        """The rows' numbers and counts, on the scale that is reported."""
        names = "log_hr", "se", "df", "log_p", "spread", "n", "events", *BENDS
        rows, index = (
            self.rows.values(),
            pd.Index(list(self.rows), object, name=self.of),
        )
        table = pd.DataFrame(
            {x: [getattr(row, x) for row in rows] for x in names}, index
        )
        if self.standardized:
            table[["log_hr", "se"]] = table[["log_hr", "se"]].mul(
                table["spread"], axis=0
            )
        return table.assign(terms=[len(row.terms) for row in rows])

    @property
    def written(self) -> list[str]:
        """The candidates of the formula that are not kept."""
        others = set(self.kept).union(*(row.forms for row in self.rows.values()))
        return [term for term in self.candidates if term not in others]

    def corrected(self, correction: str) -> Floats:
        """Return the p-values corrected for the tests that could be made."""
        p = np.exp(self.numbers["log_p"].to_numpy())
        q, tested = np.full(len(p), np.nan), ~np.isnan(p)
        if tested.any():
            with np.errstate(divide="ignore"):  # Sidak's method takes log(1 - p).
                q[tested] = multipletests(p[tested], _FIRST_STAGE, correction)[1]
        return q

    def table(self, alpha: float, correction: str, logs: bool = False) -> pd.DataFrame:
        """Return the table of ``tidy()``; `logs` keeps the log limits and p-value."""
        numbers = self.numbers
        table = ratio_table(
            numbers["log_hr"], numbers["se"], numbers["df"], numbers[BENDS], alpha, logs
        )
        table = table.assign(p=np.exp(numbers["log_p"]), q=self.corrected(correction))
        table[["n", "events", "terms"]] = numbers[["n", "events", "terms"]]
        table["note"] = [
            " ".join(x.text for x in row.notes) for row in self.rows.values()
        ]
        return table.assign(log_p=numbers["log_p"]) if logs else table

    def ranked(self, alpha: float) -> pd.DataFrame:
        """Return that table with its logs, from the smallest p-value."""
        table = self.table(alpha, self.correction, logs=True)
        return table.sort_values("log_p", kind="stable")

    @property
    def inflation(self) -> float:
        """The median chi-squared of the tests, divided by that of no effects."""
        z = special.ndtri_exp(self.numbers["log_p"].dropna().to_numpy() - np.log(2))
        return float(np.median(z**2) / stats.chi2.median(1)) if len(z) else np.nan

    def shared_cause(self) -> list[Note]:
        """Note if the findings are many, and the bulk of the tests has moved too."""
        found = int(np.sum(self.corrected(self.correction) < 0.05))
        if found < _MANY_FINDINGS or self.inflation < _INFLATED:
            return []
        cause = "a confounder that was not measured."
        if self.of == "exposure":
            cause = (
                "a batch, the quality of the samples or a confounder that was not "
                "measured. A scan with the exposures' leading principal components "
                "among the candidates shows which findings stand apart from it."
            )
        words = (
            f"The {found:,} findings with q < 0.05 come with an inflation factor of "
            f"{self.inflation:.2f}, where 1 is expected if few {self.of}s matter. So "
            f"they may share one cause, such as {cause}"
        )
        return [Note("shared_cause", words)]

    def grouped_notes(self, label: Any = str) -> list[Note]:
        """Return the shared notes, then each kind of note once, after its rows."""
        rows = {label(name): row.notes for name, row in self.rows.items()}
        return [*self.notes, *self.shared_cause(), *of_rows(rows, self.of)]

    def to_state(self) -> dict[str, Any]:
        """Describe the findings in plain values."""
        state = {name: getattr(self, name) for name in self.__dataclass_fields__}
        state["rows"] = [[name, row.to_state()] for name, row in self.rows.items()]
        return state | {"notes": [note.to_state() for note in self.notes]}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        """Undo `to_state`."""
        rows = {name: Row.from_state(row) for name, row in state["rows"]}
        notes = list(map(Note.from_state, state["notes"]))
        return cls(**{**state, "rows": rows, "notes": notes})
