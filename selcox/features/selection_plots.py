"""Plots of the lassos: cross-validation, coefficient paths, and who chose what."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from selcox._util.arguments import check_choice
from selcox._util.extras import require
from selcox._util.labels import Labels
from selcox.errors import SelcoxError
from selcox.render.canvas import COLOURS, GREY, INK, PALE, add_legend, axes, literal
from selcox.selection.record import Record, choice_shares
from selcox.selection.step import Step

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_LOSSES = {
    "cox": "Partial likelihood deviance",
    "gaussian": "Mean squared error",
    "binomial": "Binomial deviance",
}
# With more candidates than this, only the chosen ones are drawn.
_MAX_CANDIDATES = 30


def find_lasso(record: Record, name: str, part: int) -> Step:
    """Return a lasso that has run."""
    _require_steps(record)
    step = record.steps[check_choice("step", name, tuple(record.steps))]
    parts = step.parts or (step,)
    if not isinstance(part, int) or not 0 <= part < len(parts):
        raise SelcoxError(f"part must be from 0 to {len(parts) - 1}, not {part!r}.")
    if parts[part].rule == "skipped":
        raise SelcoxError(f"There is nothing to draw. {parts[part].note}")
    return parts[part]


def _require_steps(record: Record) -> None:
    if not record.steps:
        raise SelcoxError(f"method={record.method!r} runs no lasso to draw.")


def _penalty_axes(step: Step, labels: Labels, ax: "Axes | None") -> "Axes":
    ax = axes(ax)
    ax.set_xscale("log")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.tick_params(axis="x", which="minor", labelbottom=False)
    ax.set_xlabel("Penalty")
    target = f": {labels(step.target)}" if step.name == "exposure" else ""
    ax.set_title(literal(f"{step.name.capitalize()} step{target}"))
    return ax


def _mark_penalty(step: Step, ax: "Axes") -> None:
    """Draw the chosen penalty, and put the heaviest penalty on the left."""
    ax.axvline(step.penalty, color=INK, linewidth=0.9, linestyle="--")
    low, high = sorted(ax.get_xlim())
    ax.set_xlim(high, low)
    if high < 5 * low:  # too short a stretch for the ticks at 1, 2 and 5
        ax.xaxis.set_major_locator(require("matplotlib.ticker").MaxNLocator(5))
        ax.set_xticks([], minor=True)
    ax.tick_params(axis="x", which="minor", labelbottom=high < 20 * low)
    ax.xaxis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:e}"[0] in "25" else "")


def draw_cv(step: Step, labels: Labels, ax: "Axes | None") -> "Axes":
    """Draw the cross-validated loss, with one standard error on each side."""
    if step.rule == "fixed":
        raise SelcoxError(
            f"The {step.name} step had a fixed penalty, so it was not cross-validated."
        )
    ax, curve = _penalty_axes(step, labels, ax), step.cv
    mean, se = curve["mean"].to_numpy(), curve["se"].to_numpy()
    band = ax.fill_between(curve.index, mean - se, mean + se, color=COLOURS[0])
    band.set(alpha=0.18, linewidth=0)
    (line,) = ax.plot(curve.index, mean, color=COLOURS[0])
    (lowest,) = ax.plot(curve["mean"].idxmin(), np.nanmin(mean), "o", color=COLOURS[1])
    _mark_penalty(step, ax)
    names = ["Mean ± 1 SE", "Minimum", f"Chosen: {step.penalty:.3g} ({step.rule})"]
    add_legend(ax, [(band, line), lowest, ax.lines[-1]], names)
    ax.set_ylabel(_LOSSES[step.family])
    return ax


def draw_path(step: Step, labels: Labels, ax: "Axes | None") -> "Axes":
    """Draw each term's coefficient, naming the largest at the chosen penalty."""
    if (path := step.path).empty:
        raise SelcoxError(
            f"There is nothing to draw: no term enters the {step.name} step."
        )
    ax = _penalty_axes(step, labels, ax)
    sizes = path.iloc[np.abs(path.index - step.penalty).argmin()].abs()
    named = sizes[sizes > 0].nlargest(2 * len(COLOURS)).index
    ax.axhline(0, color=GREY, linewidth=0.6)
    rest = ax.plot(path.index, path.drop(columns=named), color=PALE, linewidth=1)
    lines = []
    for i, term in enumerate(named):
        lap, colour = divmod(i, len(COLOURS))
        lines += ax.plot(
            path.index, path[term], "-." if lap else "-", c=COLOURS[colour]
        )
    _mark_penalty(step, ax)
    names = [*map(labels.term, named), *(["Other terms"] if rest else [])]
    names.append("Chosen penalty")
    place = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "fontsize": "small"}
    add_legend(ax, [*lines, *rest[:1], ax.lines[-1]], names, **place)
    ax.set_ylabel("Standardized coefficient")
    return ax


def draw_selection(
    records: Sequence[Record], labels: Labels, ax: "Axes | None"
) -> "Axes":
    """Draw terms by steps, with a dot where the step chose the term.

    Over imputed data sets, a dot's area is the share in which it did.
    """
    _require_steps(record := records[0])
    shares = choice_shares(records)
    candidates = len(shares)
    if candidates > _MAX_CANDIDATES:
        shares = shares[shares["final"] > 0]
    terms = shares.index
    columns = [*map(str.capitalize, record.steps), "Final model"]
    names = [
        labels.term(term) + (" (kept)" if term in record.kept else "") for term in terms
    ]
    width = 0.5 + 0.085 * max(map(len, names), default=0) + 1.05 * len(columns)
    ax = axes(ax, width, 0.8 + 0.28 * max(len(terms), 2))
    for x, share in enumerate(shares.to_numpy().T):
        marked = share > 0
        colour = INK if x == len(record.steps) else COLOURS[0]
        for rows, size, shade in (
            (marked, 80 * share[marked], colour),
            (~marked, 10, PALE),
        ):
            ax.scatter(np.full(rows.sum(), x), np.flatnonzero(rows), size, shade)
    ax.set_xticks(range(len(columns)), list(columns))
    ax.set_yticks(range(len(terms)), [literal(name) for name in names])
    ax.set(xlim=(-0.5, len(columns) - 0.5), ylim=(max(len(terms), 1) - 0.5, -0.5))
    ax.xaxis.tick_top()
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    remarks = []
    if len(records) > 1:
        remarks.append(f"A dot's area is the share of {len(records)} imputed data sets")
    if hidden := candidates - len(terms):
        remarks.append(f"Chosen by no step: {hidden:,} more")
    ax.set_xlabel("\n".join(remarks))
    return ax
