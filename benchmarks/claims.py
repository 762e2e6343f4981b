"""Simulated insurance claims: many patients, and thousands of rare codes."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit

CONFOUNDERS = 60
EVENT_SHARE = 0.1
DAYS = 1825


def claims(n: int, p: int, seed: int = 0) -> pd.DataFrame:
    """Draw ``time, status``, a binary exposure ``A``, and p sparse 0/1 codes.

    The code of rank r has the prevalence 0.3 / r**0.7. Of the 300 commonest, 60 affect
    the exposure, the event and censoring. The exposure has no effect on the event.
    Time is in whole days, and ends after five years.
    """
    generator = np.random.default_rng(seed)
    counts = generator.binomial(n, 0.3 / np.arange(1, p + 1) ** 0.7)
    rows = [np.sort(generator.choice(n, count, replace=False)) for count in counts]
    entries = np.ones(counts.sum()), np.concatenate(rows), np.append(0, counts.cumsum())
    codes = sparse.csc_matrix(entries, (n, p))

    confounders = codes[:, generator.choice(min(p, 300), CONFOUNDERS, replace=False)]
    effects = generator.normal(0, 0.5, (CONFOUNDERS, 3))
    on_exposure, on_event, on_censoring = (confounders @ effects).T
    exposed = generator.random(n) < expit(on_exposure - 1)
    leaving = generator.exponential(DAYS / 2, n) / np.exp(on_censoring + 0.3 * exposed)
    leaving = np.minimum(leaving, DAYS)
    event = generator.exponential(1, n) / np.exp(on_event)
    event /= np.quantile(event / leaving, EVENT_SHARE)

    first = {
        "time": np.ceil(np.minimum(event, leaving)),
        "status": (event < leaving).astype(int),
        "A": exposed.astype(int),
    }
    columns = {
        f"code{j + 1}": pd.arrays.SparseArray.from_spmatrix(codes[:, j])
        for j in range(p)
    }
    return pd.DataFrame(first | columns)
