import numpy as np
import pandas as pd
import pytest

import selcox


@pytest.fixture
def rotterdam():
    return selcox.datasets.load_rotterdam()


@pytest.fixture
def trial():
    """A cohort in which each of the three steps has a covariate of its own to find."""
    rng = np.random.default_rng(0)
    n = 400
    names = ["for_event", "for_censoring", "for_exposure", "noise", "more_noise"]
    data = pd.DataFrame(rng.normal(size=(n, 5)), columns=names)
    data["stage"] = rng.choice(["I", "II", "III"], n)
    data["dose"] = 1.5 * data["for_exposure"] + rng.normal(size=n)
    death = rng.exponential(np.exp(-data["for_event"] - 1.5 * (data["stage"] == "III")))
    leaving = rng.exponential(np.exp(0.2 - 1.3 * data["for_censoring"]))
    data["time"] = np.minimum(death, leaving).round(2) + 0.01
    data["status"] = (death < leaving).astype(int)
    return data
