"""How every table and forest plot writes its numbers and headings."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from selcox._util.arguments import check_choice, is_number
from selcox._util.labels import Labels
from selcox._util.text import format_ratio
from selcox.design.checks.subjects import subjects_known
from selcox.design.design import Design
from selcox.features.contrasts import Contrast
from selcox.features.rates import rate_limits

NOT_ESTIMABLE = "NE"
_PER_YEAR = {"days": 365.25, "weeks": 365.25 / 7, "months": 12.0, "years": 1.0}


@dataclass(frozen=True)
class Style:
    """How numbers and names are written."""

    labels: Labels
    alpha: float
    decimals: int
    #: Units of time in a year, if the table has rates.
    per_year: float | None = None
    #: Whether it has rates in the formula's own unit of time.
    rates: bool = False

    @property
    def has_rates(self) -> bool:
        """Whether the table gives rates."""
        return self.rates or self.per_year is not None

    def rates_of(self, numbers: pd.DataFrame) -> pd.DataFrame:
        """Return the rates and their limits, for each 1,000 of the table's unit."""
        return 1000 * (self.per_year or 1) * rate_limits(numbers, self.alpha)

    @property
    def interval(self) -> str:
        """The heading of the confidence limits."""
        return f"({100 * (1 - self.alpha):g}% CI)"

    def ratio(self, row: pd.Series) -> str:
        """Write "HR (lower, upper)", with more decimals if the three would merge."""
        if np.isnan(row["log_hr"]):
            return NOT_ESTIMABLE
        if row["se"] == 0:
            return self.labels("1 (reference)")
        hr, lower, upper = format_ratio(
            row[["log_hr", "lower", "upper"]], self.decimals
        )
        limits = NOT_ESTIMABLE if np.isnan(row["lower"]) else f"{lower}, {upper}"
        return f"{hr} ({limits})"


def count_title(designs: Sequence[Design]) -> str:
    """Name what is counted: the subjects, unless only rows are known."""
    return "N" if all(map(subjects_known, designs)) else "Rows"


def column_title(name: str, labels: Labels) -> str:
    """Label a column; our own long titles take two lines."""
    title = labels(name)
    return "\n".join(name.rsplit(" ", 1)) if title == name else title


def heading(contrast: Contrast, labels: Labels) -> str:
    """Name a contrast's exposure, and say so if its hazard ratios are per unit."""
    if contrast.kind in ("slope", "opaque"):
        return ", ".join(labels.step(contrast.exposure))
    return labels(contrast.exposure)


def per_year(rates: Any) -> float | None:
    """Return the units of follow-up time in a year, if `rates` names the unit."""
    if rates is None or (is_number(rates) and 0 < rates < float("inf")):
        return rates
    return _PER_YEAR[check_choice("rates", rates, tuple(_PER_YEAR))]


def lacks_a_number(cells: Sequence[str]) -> bool:
    """Tell whether any cell's estimate or interval is not estimable."""
    return any(x == NOT_ESTIMABLE or x.endswith(f"({NOT_ESTIMABLE})") for x in cells)
