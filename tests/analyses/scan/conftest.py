import numpy as np
import pandas as pd
import pytest
from reports import ax  # noqa: F401


@pytest.fixture(scope="session")
def cohort():
    """Tied times, a column for every option, and exposures of several kinds."""
    rng, n = np.random.default_rng(0), 500
    data = pd.DataFrame(rng.normal(size=(n, 6))).add_prefix("z")
    data["f"] = rng.choice(list("pqr"), n)
    data["a"] = data["z0"] + data["z4"] + rng.normal(size=n)
    data["skewed"] = np.exp(data["z1"] / 2 + rng.normal(size=n))
    data["rare"] = rng.logistic(size=n) < data["z5"] - 3
    data["gappy"] = (data["z2"] + (data["f"] == "q") + rng.normal(size=n)).mask(
        rng.random(n) < 0.3
    )
    rates = [np.exp(0.6 * data["z0"] + 0.5 * data["z1"] + 0.4 * data["a"])]
    rates += [0.3 * np.exp(data["z2"]), 0.4 * np.exp(data["z3"])]
    ends, i = rng.exponential(1 / np.array(rates)), np.arange(n)
    time = np.ceil(20 * ends.min(axis=0)) / 20
    return data.assign(
        time=time,
        cause=(ends.argmin(axis=0) + 1) % 3,
        entry=time * rng.uniform(0, 0.5, n),
        w=rng.lognormal(0, 0.5, n),
        k=1 + i % 2,
        site=i % 3,
        pair=i // 2,
        clinic=i % 14,
        person=i,
    )
