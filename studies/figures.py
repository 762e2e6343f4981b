"""The heat maps of docs/validity.md."""

from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

from selcox.simulate.study import draw_heatmap
from studies.definitions import DESIGNS, METHODS, SIZES

IMAGES = Path(__file__).parent.parent / "docs" / "images"
SIZE_TABLE = IMAGES.parent / "size.csv"


def heatmaps() -> None:
    """Draw one sheet for each size: a row for each method, a column for each design."""
    table = pd.read_csv(SIZE_TABLE)
    for n, p in SIZES:
        methods = [method for method in METHODS if method != "full" or n > p]
        figure, grid = plt.subplots(
            len(methods),
            len(DESIGNS),
            figsize=(10, 1.3 * len(methods)),
            layout="constrained",
        )
        for method, row in zip(methods, grid, strict=True):
            for (name, design), ax in zip(DESIGNS.items(), row, strict=True):
                wanted = pd.Series({"n": n, "method": method, **design})
                wanted = wanted.filter(table.columns)  # settings that never vary
                part = table[(table[wanted.index] == wanted).all(axis=1)]
                cells = part.pivot(index="g", columns="b", values=["reject", "failed"])
                draw_heatmap(cells["reject"], cells["failed"], 0.05, method, ax)
                ax.set_title(f"{method}: {name}", fontsize="medium")
                ax.label_outer()
                if ax is not grid[0, -1]:  # all have the same colour scale
                    ax.images[0].colorbar.remove()
        figure.suptitle(f"False rejections (%) at n = {n}, p = {p}")
        figure.savefig(IMAGES / f"validity-{n}x{p}.png", dpi=100)
        plt.close(figure)
