"""The heat maps of docs/validity.md."""

from pathlib import Path

import matplotlib.pyplot as plt

from selcox.simulate import Study
from studies.definitions import DESIGNS, METHODS, SIZES

IMAGES = Path(__file__).parent.parent / "docs" / "images"


def heatmaps(study: Study) -> None:
    """Draw one sheet for each size: a row for each method, a column for each design."""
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
                study.where(n=n, **design).plot_heatmap(method, ax=ax)
                ax.set_title(f"{method}: {name}", fontsize="medium")
                ax.label_outer()
                if ax is not grid[0, -1]:  # all have the same colour scale
                    ax.images[0].colorbar.remove()
        figure.suptitle(f"False rejections (%) at n = {n}, p = {p}")
        figure.savefig(IMAGES / f"validity-{n}x{p}.png", dpi=100)
        plt.close(figure)
