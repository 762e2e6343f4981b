"""Confounding that nobody picked: each run draws a design of its own.

The covariates are rows of two public data sets, set side by side. Treatment and
prognosis each follow a random mix of pieces, of which most act on both. A family says
which kinds of piece there are. Censoring depends on the treatment and on a covariate.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from sklearn.datasets import load_breast_cancer, load_diabetes
from statsmodels.datasets import anes96, fair, randhie

import selcox
from studies.runs import PLAIN, Random, Trial, summarize


@cache
def sources() -> list[pd.DataFrame]:
    """Return covariates that come with selcox, statsmodels and scikit-learn."""
    rotterdam = selcox.datasets.load_rotterdam()
    return [
        rotterdam.drop(columns=["time", "status", "chemo"]),
        randhie.load_pandas().data,
        fair.load_pandas().data,
        anes96.load_pandas().data.drop(columns="logpopul"),
        load_diabetes(as_frame=True, scaled=False).data,
        load_breast_cancer(as_frame=True).data.iloc[:, 10:],
    ]


def covariates(random: Random, n: int) -> pd.DataFrame:
    chosen = (sources()[i] for i in random.choice(len(sources()), 2, replace=False))
    parts = [x.sample(n, replace=n > len(x), random_state=random) for x in chosen]
    data = pd.concat([part.reset_index(drop=True) for part in parts], axis=1)
    return data.set_axis([f"x{j}" for j in range(data.shape[1])], axis=1)


def standard(values: np.ndarray) -> np.ndarray:
    return (values - values.mean(axis=0)) / values.std(axis=0)


class Pieces:
    """Draw the ways in which covariates act. Each gives a value for every row."""

    def __init__(self, random: Random, data: pd.DataFrame) -> None:
        coded = [x.cat.codes if x.dtype == "category" else x for _, x in data.items()]
        columns = [x.to_numpy(float) for x in coded]
        # A piece needs a variable on which a tenth of the subjects differ.
        self.columns = [x for x in columns if np.mean(x != np.median(x)) >= 0.1]
        self.numbers = [x for x in self.columns if len(np.unique(x)) >= 5]
        self.random = random

    def some(self, count: int, among: Sequence[np.ndarray]) -> list[np.ndarray]:
        return [among[i] for i in self.random.choice(len(among), count, replace=False)]

    def limits(self, count: int, shares: tuple[float, float]) -> np.ndarray:
        """Return conditions that about such a share of the subjects meet."""
        met = []
        for x in self.some(count, self.columns):
            x = x * self.random.choice([-1, 1])
            options = np.unique(x)[1:]
            above = 1 - np.searchsorted(np.sort(x), options) / len(x)
            met.append(x >= options[abs(above - self.random.uniform(*shares)).argmin()])
        return np.array(met)

    def line(self) -> np.ndarray:
        return self.some(1, self.columns)[0]

    def limit(self) -> np.ndarray:
        return self.limits(1, (0.15, 0.5))[0]

    def logarithm(self) -> np.ndarray:
        (x,) = self.some(1, self.numbers)
        return np.log(x - x.min() + 0.1 * x.std())

    def u_shape(self) -> np.ndarray:
        (x,) = self.some(1, self.numbers)
        ranks = pd.Series(x).rank(pct=True).to_numpy()
        return abs(ranks - self.random.uniform(0.35, 0.65)) ** self.random.uniform(1, 2)

    def product(self) -> np.ndarray:
        a, b = (np.clip(standard(x), -2, 2) for x in self.some(2, self.columns))
        return a * b

    def both(self) -> np.ndarray:
        return self.limits(self.random.integers(2, 4), (0.4, 0.7)).all(axis=0)

    def either(self) -> np.ndarray:
        return self.limits(self.random.integers(2, 4), (0.1, 0.3)).any(axis=0)

    def two_of_several(self) -> np.ndarray:
        return self.limits(self.random.integers(3, 5), (0.2, 0.45)).sum(axis=0) >= 2


Piece = Callable[[Pieces], np.ndarray]
LINES: list[Piece] = [Pieces.line]
CURVES = [*LINES, Pieces.limit, Pieces.logarithm, Pieces.u_shape]
RULES = [*CURVES, Pieces.product, Pieces.both, Pieces.either, Pieces.two_of_several]


@dataclass(frozen=True)
class Family:
    """The kinds of piece, the numbers of rows, and the true log hazard ratio."""

    kinds: Sequence[Piece]
    rows: Sequence[int] = (400, 800, 1500)
    log_hr: float = 0.0

    def draw(self, random: Random) -> Trial:
        n = random.choice(self.rows)
        data = covariates(random, n)
        pieces, count = Pieces(random, data), random.integers(6, 11)
        drawn: list[np.ndarray] = []
        while len(drawn) < count:
            values = 1.0 * self.kinds[random.integers(len(self.kinds))](pieces)
            if np.mean(values != np.median(values)) >= 0.05:
                drawn.append(standard(values))
        columns = np.column_stack(drawn)
        if self.kinds is not LINES:  # Real risks level off at extreme values.
            columns = np.clip(columns, -4, 4)
        on_treatment, on_event = random.uniform(0.3, 1, (2, count))
        # The first piece is an instrument, the second a risk factor. Of the others,
        # four in five bias the estimate in the same direction.
        on_event[0] = on_treatment[1] = 0.0
        on_treatment *= random.choice([1, -1], count, p=[0.8, 0.2])
        habit = random.uniform(1, 1.6) * standard(columns @ on_treatment)
        risk = random.uniform(0.5, 0.9) * standard(columns @ on_event)
        treated = random.logistic(size=n) < habit + random.uniform(-1.2, 0.3)
        time = random.exponential(np.exp(-risk - self.log_hr * treated))
        time **= random.uniform(0.7, 1.4)
        leaving = random.uniform(0.5, 3) * random.exponential(
            np.exp(-0.3 * treated - 0.3 * np.clip(standard(pieces.line()), -3, 3))
        )
        data = data.assign(
            a=1 * treated, time=np.minimum(time, leaving), status=time <= leaving
        )
        return Trial(PLAIN, data, log_hr=self.log_hr, risk=risk)


FAMILIES = {
    "Straight lines": Family(LINES),
    "Curves and limits": Family(CURVES),
    "Also products and rules": Family(RULES),
    "The same, 5,000 rows": Family(RULES, [5000]),
    "Straight lines, hazard ratio 0.6": Family(LINES, log_hr=np.log(0.6)),
    "Products and rules, hazard ratio 0.6": Family(RULES, log_hr=np.log(0.6)),
}


def random_designs(n_jobs: int, runs: int = 500, seed: int = 1) -> pd.DataFrame:
    """Return how often the interval misses the truth, and the error of the estimate."""
    designs: dict[str, Any] = {name: x.draw for name, x in FAMILIES.items()}
    return summarize(
        "random", designs, ["default", "triple", "true"], runs, seed, n_jobs
    )
