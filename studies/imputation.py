"""Coverage of the call without options, with many kinds of gap.

Unless a design says otherwise there are 800 rows and 10 correlated candidates, of which
8 confound, and a further strong confounder. About 35% of its values are missing, more
often in the exposed and in those with the event. The hazard rises with time and has a
bend that no model holds, and censoring depends on the exposure and the confounder.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from studies.field import (
    ON_EVENT,
    ON_EXPOSURE,
    PLAIN,
    Drawn,
    Random,
    covariates,
    effect,
)
from studies.runs import Trial, summarize

ROWS, LOG_HR = 800, 0.4


def cohort(
    random: Random,
    data: pd.DataFrame,
    confounder: Any,
    log_hr: float,
    on_event: Any = 0.0,
    on_exposure: Any = 0.0,
) -> pd.DataFrame:
    """Add the exposure and the outcome. The confounder has a spread of about 1."""
    n = len(data)
    odds = effect(data, ON_EXPOSURE) + 0.8 * confounder + on_exposure
    exposed = random.random(n) < expit(odds)
    risk = (
        effect(data, ON_EVENT) + 0.5 * confounder + 0.2 * np.abs(data["x9"].to_numpy())
    )
    time = random.exponential(np.exp(-risk - on_event - log_hr * exposed)) ** 0.7
    leaving = random.exponential(1.5 * np.exp(-0.3 * exposed - 0.2 * confounder))
    return data.assign(
        a=1 * exposed, time=np.minimum(time, leaving), status=1 * (time <= leaving)
    )


def lose(
    random: Random, data: pd.DataFrame, *names: str, by: Any = None
) -> pd.DataFrame:
    """Take the named values from 35% of the rows."""
    if by is None:
        by = 0.8 * data["a"] * data["status"] + 0.5 * data["status"] + 0.4 * data["x8"]
    lost = random.random(len(data)) < expit(by - np.mean(by) - 0.68)
    return data.assign(**{name: data[name].mask(lost) for name in names})


def start(
    random: Random, n: int = ROWS, p: int = 10
) -> tuple[pd.DataFrame, np.ndarray]:
    data = covariates(random, n, p)
    return data, 0.5 * data["x1"].to_numpy() + 0.87 * random.normal(size=n)


def numeric(random: Random, log_hr: float) -> Drawn:
    data, z = start(random)
    return PLAIN, lose(random, cohort(random, data.assign(z=z), z, log_hr), "z"), {}


def skewed(random: Random, log_hr: float) -> Drawn:
    data, z = start(random)
    z = np.exp(0.7 * z)
    data = cohort(random, data.assign(z=z), z - 1.3, log_hr)
    return PLAIN, lose(random, data, "z"), {}


def binary(random: Random, log_hr: float) -> Drawn:
    data, z = start(random)
    data = cohort(random, data.assign(z=1.0 * (z > 0.4)), 2 * (z > 0.4) - 0.7, log_hr)
    return PLAIN, lose(random, data, "z"), {}


def unordered(random: Random, log_hr: float) -> Drawn:
    """A covariate predicts the order A, B, C, D, but A and D are the risky levels."""
    data, z = start(random)
    level = np.digitize(z, [-0.7, 0, 0.7])
    data["z"] = np.array(list("ABCD"), object)[level]
    data = cohort(random, data, np.array([1, -1, -0.6, 0.6])[level], log_hr)
    return PLAIN, lose(random, data, "z"), {}


def together(random: Random, log_hr: float) -> Drawn:
    data, z = start(random)
    bmi, height = 27 + 4 * z, random.normal(1.7, 0.09, ROWS)
    data = data.assign(bmi=bmi, height=height, weight=bmi * height**2)
    return PLAIN, lose(random, cohort(random, data, z, log_hr), "bmi", "weight"), {}


def exposure(random: Random, log_hr: float) -> Drawn:
    data, z = start(random)
    data = cohort(random, data.assign(z=z), z, log_hr)
    return PLAIN, lose(random, data, "a", by=0.8 * data["status"] + 0.5 * z), {}


def subgroups(random: Random, log_hr: float, lost: str) -> Drawn:
    """The confounders matter more in women, and the exposure's effect is the same."""
    data, z = start(random, 1000)
    women = random.random(len(z)) < 0.5
    more = women * (0.5 * effect(data, ON_EVENT) + 0.3 * z)
    data = data.assign(z=z, sex=np.where(women, "women", "men").astype(object))
    data = cohort(random, data, z, log_hr, on_event=more)
    return PLAIN + " + a * sex", lose(random, data, lost), {}


def wide(random: Random, log_hr: float) -> Drawn:
    data, z = start(random, 600, 199)
    data = cohort(random, data.assign(z=z), z, log_hr)
    for name in "z", "x0", "x3", "x20", "x21":
        data = lose(random, data, name)
    return PLAIN, data, {}


def hospitals(random: Random, log_hr: float) -> Drawn:
    """40 hospitals differ in the confounder, in their treatment and in their hazard."""
    data, z = start(random)
    site = random.integers(40, size=ROWS)
    level, habit, frailty = random.normal(size=(3, 40))[:, site]
    z = 0.8 * z + 0.6 * level
    data = cohort(random, data.assign(z=z, site=site), z, log_hr, frailty / 2, habit)
    return PLAIN + " + strata(site)", lose(random, data, "z"), {}


def case_control(random: Random, log_hr: float) -> Drawn:
    """400 matched pairs, whose members have like values of the confounder."""
    data, z = start(random)
    pair = np.arange(ROWS) // 2
    z = z + random.normal(size=ROWS)[pair]
    data = cohort(random, data.assign(z=z), z, log_hr)
    odds = effect(data, ON_EVENT) + 0.5 * z + log_hr * data["a"].to_numpy()
    luck = (odds + random.gumbel(size=ROWS)).reshape(-1, 2)
    case = (luck == luck.max(axis=1, keepdims=True)).ravel()
    data = data.assign(time=1.0, status=1 * case, pair=pair)
    return PLAIN + " + strata(pair)", lose(random, data, "z"), {}


def not_at_random(random: Random, log_hr: float) -> Drawn:
    """High values go missing among the exposed, and low ones among the others."""
    data, z = start(random)
    data = cohort(random, data.assign(z=z), z, log_hr)
    return PLAIN, lose(random, data, "z", by=z * (2 * data["a"] - 1)), {}


Kind = Callable[[Random, float], Drawn]
KINDS: dict[str, list[Kind]] = {
    "A confounder": [numeric, skewed, binary, unordered, together],
    "The exposure, or with subgroups or strata": [
        exposure,
        partial(subgroups, lost="z"),
        partial(subgroups, lost="sex"),
        hospitals,
        case_control,
    ],
}
# These have a quarter of the runs.
FURTHER: dict[str, list[Kind]] = {
    "5 of 200 candidates": [wide],
    "Not missing at random": [not_at_random],
}


def draw(kinds: list[Kind], random: Random) -> Trial:
    """Each run takes one of the kinds."""
    return Trial(*kinds[random.integers(len(kinds))](random, LOG_HR), log_hr=LOG_HR)


def imputation(n_jobs: int, runs: int = 200, seed: int = 0) -> pd.DataFrame:
    """Return how often the interval misses the truth, and the error of the estimate."""
    tables = []
    for designs, count in (KINDS, runs), (FURTHER, runs // 4):
        draws = {name: partial(draw, kinds) for name, kinds in designs.items()}
        tables.append(summarize("imputation", draws, ["default"], count, seed, n_jobs))
    return pd.concat(tables)
