"""Simulated cohorts, and the Cox likelihood by loops straight from its definition."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp


def _cohort(n=80, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["a", "b", "c"])
    data["a"] = (data["a"] + data["b"] > 0).astype(float)
    data["stop"] = np.ceil(
        10 * rng.exponential(np.exp(-0.5 * data["a"] - data["b"] / 2))
    )
    data["start"] = np.floor(data["stop"] * rng.random(n) * (rng.random(n) < 0.6))
    data["status"] = (rng.random(n) < 0.75).astype(int)
    data["s"] = rng.integers(2, size=n)
    data["site"] = rng.integers(12, size=n)
    data["w"] = rng.uniform(0.5, 3, n)
    data["o"] = rng.normal(scale=0.3, size=n)
    return data


def _by_loops(data, matrix, predictor, ties):
    """Return the log likelihood and each row's weighted score and information."""
    start, stop, status, stratum, w = (
        data[name].to_numpy() for name in ["start", "stop", "status", "s", "w"]
    )
    n, k = matrix.shape
    loglike, scores, shares = 0.0, np.zeros((n, k)), np.zeros((n, k, k))
    for s, t in set(zip(stratum[status == 1], stop[status == 1], strict=True)):
        rows = np.flatnonzero((stratum == s) & (start < t) & (t <= stop))
        dead = (stop[rows] == t) & (status[rows] == 1)
        tied, weight = dead.sum(), w[rows][dead].mean()
        loglike += w[rows][dead] @ predictor[rows][dead]
        for j in range(tied):
            left = 1 - dead * (j / tied if ties == "efron" else 0)
            logs = np.log(w[rows] * left) + predictor[rows]
            chance = np.exp(logs - logsumexp(logs))
            loglike -= weight * logsumexp(logs)
            gap = matrix[rows] - chance @ matrix[rows]
            scores[rows] += gap * (w[rows] * dead / tied - weight * chance)[:, None]
            shares[rows] += weight * np.einsum("i,ij,ik->ijk", chance, gap, gap)
    return SimpleNamespace(loglike=loglike, scores=scores, shares=shares)


@pytest.fixture
def cohort():
    return _cohort


@pytest.fixture
def by_loops():
    return _by_loops
