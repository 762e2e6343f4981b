"""The tables of docs/validity.md, each from the study of its name."""

import numpy as np
import pandas as pd

from selcox.simulate import Study

# Table 1 of Van Lancker, Dukes and Vansteelandt: bias, SD, mean SE and coverage.
PAPER = {
    (75, "post_lasso"): (0.080, 0.467, 0.4145, 0.915),
    (75, "poor_man"): (-0.020, 0.550, 0.486, 0.930),
    (75, "triple"): (-0.005, 0.552, 0.483, 0.926),
    (150, "post_lasso"): (0.088, 0.317, 0.288, 0.916),
    (150, "poor_man"): (0.001, 0.355, 0.328, 0.938),
    (150, "triple"): (-0.008, 0.359, 0.328, 0.939),
    (300, "post_lasso"): (0.096, 0.208, 0.204, 0.910),
    (300, "poor_man"): (0.009, 0.234, 0.229, 0.952),
    (300, "triple"): (0.002, 0.235, 0.228, 0.948),
    (450, "post_lasso"): (0.095, 0.160, 0.167, 0.912),
    (450, "poor_man"): (0.011, 0.179, 0.187, 0.959),
    (450, "triple"): (0.004, 0.181, 0.187, 0.951),
    (600, "post_lasso"): (0.095, 0.136, 0.146, 0.913),
    (600, "poor_man"): (0.007, 0.151, 0.163, 0.958),
    (600, "triple"): (0.001, 0.152, 0.163, 0.958),
}


def paper(study: Study) -> pd.DataFrame:
    """Give each cell's false findings in percent."""
    cells = study.summary().reset_index()
    cells["design"] = [
        "(a)" if cell.design == "a" else f"(b), c_A = {cell.c_A:g}"
        for cell in cells.itertuples()
    ]
    cells["cell"] = [f"b = {x.b:g}, g = {x.g:g}" for x in cells.itertuples()]
    table = cells.pivot(index="design", columns="cell", values="reject")
    return (100 * table).map("{:.1f}".format).rename_axis("Design")


def size(study: Study) -> pd.DataFrame:
    """Give each method's mean and worst cell at each size of data, in percent."""
    cells = study.summary().reset_index()
    cells["p"] = cells["n"].map(study.runs.groupby("n")["p"].first())
    columns = {
        f"n = {n}, p = {p}": part.groupby("method", sort=False)["reject"].agg(spread)
        for (n, p), part in cells.groupby(["n", "p"], sort=False)
    }
    return pd.DataFrame(columns).rename_axis("Method")


unseen = threshold = size


def spread(rates: pd.Series) -> str:
    """Give the mean and the largest rate, in percent."""
    if rates.isna().all():
        return "no fit"
    return f"{100 * rates.mean():.1f} / {100 * rates.max():.1f}"


def power(study: Study) -> pd.DataFrame:
    """Average over the cells, and set power beside that of the true covariates."""
    cells = study.summary().groupby(["n", "p", "method"], sort=False)
    means = cells[["reject", "bias", "coverage", "terms"]].mean()
    share = means["reject"] / means["reject"].xs("oracle", level="method")
    table = {
        "Power": means["reject"].map("{:.3f}".format),
        "Of oracle's": share.map("{:.0%}".format),
        "Bias": means["bias"].map("{:.3f}".format),
        "Coverage": means["coverage"].map("{:.3f}".format),
        "Terms": means["terms"].map("{:.0f}".format),
    }
    return pd.DataFrame(table, means.index).rename_axis(["n", "p", "Method"])


def coverage(study: Study) -> pd.DataFrame:
    """Average over the cells, and give the lowest coverage of any."""
    cells = study.summary().groupby(["n", "p", "method"], sort=False)
    table = {
        "Power": cells["reject"].mean(),
        "Bias": cells["bias"].mean(),
        "Coverage": cells["coverage"].mean(),
        "Worst cell": cells["coverage"].min(),
    }
    return pd.DataFrame(table).map("{:.3f}".format).rename_axis(["n", "p", "Method"])


def subsamples(study: Study) -> pd.DataFrame:
    """Give each of our figures, and the paper's in brackets."""
    ours = study.summary()[["bias", "sd", "mean_se", "coverage"]]
    rows = [
        [
            f"{value:.3f}" + ("" if np.isnan(theirs) else f" ({theirs:.3f})")
            for value, theirs in zip(row, PAPER.get(key, [np.nan] * 4), strict=True)
        ]
        for key, row in ours.iterrows()
    ]
    index = ours.index.rename(["n", "Method"])
    return pd.DataFrame(rows, index, ["Bias", "SD", "Mean SE", "Coverage"])


def markdown(table: pd.DataFrame) -> str:
    """Return a Markdown table that includes the index."""
    flat = table.reset_index().astype(object).fillna("").astype(str)
    lines = [flat.columns, ["---"] * flat.shape[1], *flat.to_numpy()]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)
