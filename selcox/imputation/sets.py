"""The data sets of an analysis: as many as its missing information needs."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from scipy import special

from selcox.coxph.fitted import Fit

BATCH, _MOST = 5, 100
# Other imputations would change the standard error by about this share.
_PRECISION = 0.05


class DataSets:
    """The data themselves, or imputations of them.

    Parameters
    ----------
    tables : iterable
        Those at hand.
    pooled : bool
        Whether the results are pooled, even if there is only one.
    incomplete : table, optional
        The data with their gaps, if selcox has imputed them.
    draw : callable, optional
        Makes the tables of a range of numbers. Without it, all at hand are analysed.
    """

    def __init__(
        self,
        tables: Iterable[Any],
        pooled: bool,
        incomplete: Any = None,
        draw: Callable[[range], Iterable[Any]] | None = None,
    ) -> None:
        self._tables, self._draw = list(tables), draw
        self.pooled, self.incomplete = pooled, incomplete

    @property
    def grow(self) -> bool:
        """Whether their number depends on the analyses."""
        return self._draw is not None

    def __getitem__(self, number: int) -> Any:
        if number >= (known := len(self._tables)) and self._draw:
            self._tables += self._draw(range(known, known + BATCH))
        return self._tables[number]

    def needed(self, fits: Sequence[Fit]) -> int:
        """Return the number of data sets to analyse, given the fits of the first few.

        This is von Hippel's rule, with the fraction of missing information taken one
        standard error above its estimate; two above the first, which is the roughest.
        """
        if not self.grow:
            return len(self._tables)
        if not fits or len(fits) % BATCH:
            return len(fits) + BATCH - len(fits) % BATCH
        margin = np.sqrt(2 / len(fits)) * (2 if len(fits) == BATCH else 1)
        with np.errstate(divide="ignore"):
            share = special.expit(np.log(_increase(fits)) + margin)
        wanted = 1 + (share / _PRECISION) ** 2 / 2
        return len(fits) if wanted <= len(fits) else min(len(fits) + BATCH, _MOST)


def _increase(fits: Sequence[Fit]) -> float:
    """Return the gaps' mean relative increase in variance, whatever the coding."""
    own = fits[0].reported
    known = np.flatnonzero(~np.any([fit.unknown[own] for fit in fits], axis=0))
    within = np.mean([fit.cov[np.ix_(known, known)] for fit in fits], axis=0)
    spread = np.sqrt(np.diag(within))
    params = np.array([fit.params[known] for fit in fits]) / spread
    params -= params.mean(axis=0)
    inverse = np.linalg.pinv(within / np.outer(spread, spread), hermitian=True)
    between = np.sum(params @ inverse * params) / (len(fits) - 1) / max(len(known), 1)
    return float(max(between, 0.0) * (1 + 1 / len(fits)))
