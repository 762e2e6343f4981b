"""The heat map of rejection rates, on runs whose rates are known by construction."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from selcox.simulate import Study


def _study(rejections, method="triple"):
    """Make 40 runs a cell from {(b, g): (rejected, failed)}."""
    runs = [
        {
            "b": b,
            "g": g,
            "run": run,
            "method": method,
            "column": "A",
            "truth": 0.0,
            "estimate": np.nan if run >= 40 - failed else 3.0 * (run < rejected),
            "se": 1.0,
            "terms": 1,
            "error": "no events" if run >= 40 - failed else "",
        }
        for (b, g), (rejected, failed) in rejections.items()
        for run in range(40)
    ]
    return Study(pd.DataFrame(runs))


def _draw(rejections, method="triple", **options):
    ax = Figure().subplots()
    assert _study(rejections, method).plot_heatmap(method, ax=ax, **options) is ax
    return ax


def _colour(ax, row, column):
    image = ax.images[0]
    return np.array(image.to_rgba(image.get_array())[row, column, :3])


CELLS = {(0.0, 1): (2, 0), (0.5, 1): (10, 0), (0.0, 2): (0, 0), (0.5, 2): (6, 10)}


def test_cells_show_percent_of_fitted_runs_and_mark_failures():
    ax = _draw(CELLS)
    cells = {text.get_position(): text.get_text() for text in ax.texts}
    assert cells == {(0, 0): "5.0", (1, 0): "25.0", (0, 1): "0.0", (1, 1): "20.0*"}
    assert [label.get_text() for label in ax.get_xticklabels()] == ["0", "0.5"]
    assert ax.get_xlabel() == "b\n* some runs failed and are left out"
    assert ax.get_ylabel() == "g"


def test_cells_without_a_rate_are_blank():
    ax = _draw({(0, 0): (2, 0), (1, 0): (0, 40), (1, 1): (2, 0)})
    assert [text.get_text() for text in ax.texts] == ["5.0", "-*", "-", "5.0"]


@pytest.mark.parametrize(("alpha", "neutral"), [(0.05, (0, 0)), (0.25, (0, 1))])
def test_scale_is_neutral_at_alpha(alpha, neutral):
    colour = _colour(_draw(CELLS, alpha=alpha), *neutral)
    assert colour.min() > 0.95


def test_colours_diverge_and_do_not_depend_on_the_other_cells():
    ax, other = _draw(CELLS), _draw({**CELLS, (0.0, 2): (40, 0)}, "post_lasso")
    red, _, blue = _colour(ax, 0, 1)
    assert red > blue + 0.3
    red, _, blue = _colour(ax, 1, 0)
    assert blue > red + 0.3
    np.testing.assert_array_equal(_colour(ax, 0, 1), _colour(other, 0, 1))


def test_title_is_not_mathtext():
    ax = _draw(CELLS, r"$\nosuch$")
    ax.figure.draw_without_rendering()
    assert ax.get_title() == r"\$\nosuch\$"
