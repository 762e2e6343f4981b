"""Example data."""

from importlib import resources

import pandas as pd

__all__ = ["load_rotterdam"]


def load_rotterdam() -> pd.DataFrame:
    """Load the Rotterdam breast cancer cohort: 2,982 patients, 1,518 relapses.

    Returns
    -------
    DataFrame
        ``time`` (months from surgery to relapse or last follow-up), ``status``
        (1 = relapse), ``chemo`` and ``hormon`` (1 = treated), ``year`` of surgery,
        ``age``, ``meno`` (1 = postmenopausal), tumour ``size`` (mm, three levels),
        ``grade``, positive ``nodes``, and the receptors ``pgr`` and ``er`` (fmol/l).

    Notes
    -----
    The data are ``rotterdam`` of R's survival package, from Royston and Altman
    (2013). Credit and licence are in ``selcox/datasets/rotterdam.LICENSE``.
    """
    with resources.files(__name__).joinpath("rotterdam.csv").open("rb") as file:
        data = pd.read_csv(file)
    data["size"] = pd.Categorical(data["size"], ["<=20", "20-50", ">50"])
    data["rtime"] = data["rtime"] / (365.25 / 12)
    return data.rename(columns={"rtime": "time", "recur": "status"})
