"""The runs of a study, and what they show."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from selcox._util.arguments import check_choice
from selcox._util.extras import require
from selcox.coxph.wald import BENDS, wald_table
from selcox.errors import SelcoxError
from selcox.render.canvas import INK, axes, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The colours end at this many times, and this many times below, the test's level.
_REACH = 8


class Study:
    """The outcome of `run_study`, `run_plasmode` or `run_subsampling`.

    Parameters
    ----------
    runs : DataFrame

    Attributes
    ----------
    runs : DataFrame
        A row for each run, method and exposure column. First come the settings, then
        ``run, method, column, truth, estimate, se, terms, error, df, warned``, and
        ``bend_below, bend_above``, by which a skewed likelihood widens the interval. A
        failed run has its reason in ``error`` and no estimate.
    """

    def __init__(self, runs: pd.DataFrame) -> None:
        self.runs = runs

    def __repr__(self) -> str:
        shown = ["runs", "failed", "reject", "reject_mcse", "bias", "coverage"]
        shown.append("warned")
        return self.summary()[shown].round(3).to_string()

    @property
    def failures(self) -> pd.Series:
        """The number of failed runs, by method and reason."""
        runs = self.runs
        failed = runs[
            (runs["error"] != "") & (runs["column"] == runs["column"].iloc[0])
        ]
        # Reasons that differ only in their counts are one reason.
        reason = failed["error"].str.replace(r"\b\d[\d,]*\b", "N", regex=True)
        return failed.groupby(["method", reason]).size().rename("runs")

    def summary(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return each method's performance in each setting.

        Parameters
        ----------
        alpha : float
            The test's level, and one minus the interval's.

        Returns
        -------
        DataFrame
            Indexed by the settings that vary and the method. ``runs`` includes the
            ``failed`` ones; the other columns leave them out. ``reject`` is the size
            or the power of the test of no effect. ``bias`` and ``coverage`` refer to
            the true log hazard ratio. Those three have Monte Carlo standard errors in
            ``*_mcse``. ``sd`` is the estimates' spread, ``mean_se`` their average
            standard error, and ``terms`` the average size of the adjustment set.
            ``warned`` is the share with a `ValidityWarning`, and ``reject_unwarned``
            the share that reject without one.
        """
        runs = self.runs
        deviation, fitted = runs["estimate"] - runs["truth"], runs["error"] == ""
        df, bends = runs.get("df", np.inf), runs.reindex(columns=BENDS).fillna(0.0)
        p_null, p_truth = (
            wald_table(x, runs["se"], df, alpha, bends)["p"]
            for x in (runs["estimate"], deviation)
        )
        rejected = (p_null < alpha).astype(float).where(fitted)
        warned = (0 * deviation + runs.get("warned", False)).astype(float)
        scored = runs.assign(
            failed=~fitted,
            deviation=deviation,
            reject=rejected,
            warned=warned,
            silent=rejected * (1 - warned),
            coverage=(p_truth >= alpha).astype(float).where(fitted),
        )
        keys = [*self._varying(), "method"]
        if runs["column"].nunique() > 1:
            keys.append("column")
        table = scored.groupby(keys, sort=False).agg(
            runs=("run", "size"),
            failed=("failed", "sum"),
            reject=("reject", "mean"),
            bias=("deviation", "mean"),
            coverage=("coverage", "mean"),
            sd=("deviation", "std"),
            mean_se=("se", "mean"),
            terms=("terms", "mean"),
            warned=("warned", "mean"),
            reject_unwarned=("silent", "mean"),
        )
        root = np.sqrt(table["runs"] - table["failed"])
        for name in ("reject", "bias", "coverage"):
            value = table[name]
            spread = table["sd"] if name == "bias" else np.sqrt(value * (1 - value))
            table.insert(table.columns.get_loc(name) + 1, f"{name}_mcse", spread / root)
        return table

    def where(self, **settings: Any) -> "Study":
        """Return the part of the study with these settings.

        Parameters
        ----------
        **settings
            Columns of `runs` and their values, such as ``n=400, c_A=2``.
        """
        runs = self.runs
        for given, value in settings.items():
            name = check_choice("A setting", given, tuple(runs.columns))
            if not (matches := runs[name] == value).any():
                found = runs[name].unique().tolist()
                raise SelcoxError(f"No run has {name}={value!r}; there are {found}.")
            runs = runs[matches]
        return Study(runs)

    def plot_heatmap(
        self,
        method: str,
        x: str = "b",
        y: str = "g",
        *,
        alpha: float = 0.05,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw a method's rejection rates over two settings, in percent.

        Parameters
        ----------
        method : str
        x, y : str
            The only settings that may vary; narrow the others with `where`.
        alpha : float
            The test's level, which is the colour scale's neutral point.
        ax : matplotlib Axes, optional

        Returns
        -------
        matplotlib Axes
        """
        part = self.where(method=method)
        varying = part._varying()
        if set(varying) != {x, y}:
            raise SelcoxError(
                f"A heat map needs {x} and {y} to vary and nothing else, but the "
                f"settings that vary are {varying}. Choose x and y, or use where()."
            )
        table = part.summary(alpha).reset_index()
        cells = table.pivot(index=y, columns=x, values=["reject", "failed"])
        return draw_heatmap(cells["reject"], cells["failed"], alpha, method, ax)

    def _varying(self) -> list[str]:
        settings = self.runs.columns[: self.runs.columns.get_loc("run")]
        return [name for name in settings if self.runs[name].nunique() > 1]


def draw_heatmap(
    rates: pd.DataFrame,
    failed: pd.DataFrame,
    alpha: float,
    title: str,
    ax: "Axes | None",
) -> "Axes":
    """Draw rates in percent, on a colour scale that depends on `alpha` alone.

    `failed` counts each cell's failed runs, and is NaN where nothing was run.
    """
    height, width = rates.shape
    ax = axes(ax, 2.0 + 0.5 * max(width, 4), 1.2 + 0.4 * max(height, 4))
    percent, level = 100 * rates.to_numpy(float), 100 * alpha
    marked = failed.to_numpy(float) > 0
    # On a log scale, half the level is as far from neutral as twice the level.
    norm = require("matplotlib.colors").LogNorm(level / _REACH, level * _REACH)
    shades = np.clip(percent, norm.vmin, norm.vmax)
    image = ax.imshow(shades, "RdBu_r", norm, origin="lower", aspect="auto")
    for (row, column), value in np.ndenumerate(percent):
        dark = abs(np.log(shades[row, column] / level)) > 0.6 * np.log(_REACH)
        text = "-" if np.isnan(value) else f"{value:.1f}"
        ax.text(
            column,
            row,
            f"{text}*" if marked[row, column] else text,
            color="white" if dark else INK,
            fontsize="small",
            ha="center",
            va="center",
        )

    for axis, values in (ax.xaxis, rates.columns), (ax.yaxis, rates.index):
        names = [f"{v:g}" if isinstance(v, float) else literal(v) for v in values]
        axis.set_ticks(range(len(names)), names)
        axis.set_label_text(literal(values.name))
    if marked.any():
        ax.set_xlabel(f"{ax.get_xlabel()}\n* some runs failed and are left out")
    ax.set_title(literal(title))
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)

    bar = ax.figure.colorbar(image, ax=ax, extend="both", label=literal("Rejected (%)"))
    ticks = [tick for tick in level * 2.0 ** np.arange(-2, 4) if tick <= 100]
    bar.set_ticks(ticks, labels=[f"{tick:g}" for tick in ticks])
    bar.minorticks_off()
    return ax
