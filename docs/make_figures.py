"""Draw the figures of the manual and the README: python docs/make_figures.py"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from PIL import Image

import selcox

IMAGES = Path(__file__).parent / "images"
LABELS = {
    "chemo": "Chemotherapy",
    ("chemo", 0): "No",
    ("chemo", 1): "Yes",
    "size": "Size (mm)",
    "Time": "Time (months)",
}


def save(ax: Axes, name: str) -> None:
    """Write the figure with a palette, which keeps the file small."""
    path = IMAGES / f"{name}.png"
    ax.figure.savefig(path, dpi=120, bbox_inches="tight")
    with Image.open(path) as image:
        small = image.convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
    small.save(path, optimize=True)


def simulated_scan(count: int) -> selcox.Scan:
    """Scan proteins that go with age, of which one in 40 also goes with the event."""
    data, random = selcox.datasets.load_rotterdam(), np.random.default_rng(0)
    values = random.normal(size=(len(data), count)) + data[["age"]].to_numpy() / 15
    effects = random.normal(0, 0.12, count) * (np.arange(count) % 40 == 0)
    proteins = pd.DataFrame(values + np.outer(data["status"], effects))
    formula = "Surv(time, status) ~ ."
    return selcox.scan(formula, data, proteins.add_prefix("Protein "), standardize=True)


def main() -> None:
    """Fit the tutorial's models and draw them."""
    plt.switch_backend("Agg")
    data = selcox.datasets.load_rotterdam()
    formula = "Surv(time, status) ~ chemo + ."
    methods = selcox.compare(formula, data)
    res = methods["guarded"]
    groups = selcox.subgroups(formula, data, ["size", "age > 50"], labels=LABELS)
    curve = selcox.triple_cox("Surv(time, status) ~ ns(age, 3) + size + nodes", data)
    save(methods.plot_forest(labels=LABELS), "methods")
    save(groups.plot_forest(), "subgroups")
    save(res.plot_balance(labels=LABELS), "balance")
    save(res.absolute_effects([60, 120], labels=LABELS).plot(), "risks")
    save(curve.plot_dose_response(), "dose")
    save(res.plot_schoenfeld(labels=LABELS), "schoenfeld")
    save(simulated_scan(3000).plot_volcano(), "volcano")
    _, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
    res.plot_cv("outcome", ax=left)
    save(res.plot_path("outcome", ax=right), "lasso")


if __name__ == "__main__":
    main()
