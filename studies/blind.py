"""Designs that are held out from tuning: read or run them only once methods are fixed.

There are two of each of five kinds. The exposure `a` is binary, and each hypothesis
that is tested is true given all covariates. Times are in years unless a design rounds
them to days or weeks.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr, ndtri

Random = np.random.Generator
PLAIN = "Surv(time, status) ~ a + ."


@dataclass(frozen=True)
class Trial:
    """One drawn data set, and how to analyse it.

    `options` go to `triple_cox`, or to `subgroups` if `by` names a variable. The
    "main" test is that of no effect of `a`; "interaction" is the p for interaction.
    """

    formula: str
    data: pd.DataFrame
    options: dict[str, Any] = field(default_factory=dict)
    test: Literal["main", "interaction"] = "main"
    by: str | None = None


def _chain(random: Random, n: int, p: int, rho: float) -> np.ndarray:
    """Standard normal columns, correlated by rho to the power of their distance."""
    z = random.normal(size=(n, p))
    for j in range(1, p):
        z[:, j] = rho * z[:, j - 1] + np.sqrt(1 - rho**2) * z[:, j]
    return z


def _blocks(random: Random, n: int, p: int, size: int, rho: float) -> np.ndarray:
    """Standard normal columns, correlated by rho within blocks of neighbours."""
    block = np.arange(p) // size
    shared = random.normal(size=(n, block[-1] + 1))[:, block]
    return np.sqrt(rho) * shared + np.sqrt(1 - rho) * random.normal(size=(n, p))


def _flag(z: np.ndarray, prevalence: Any) -> np.ndarray:
    return 1 * (z > -ndtri(prevalence))


def _factor(z: np.ndarray, **shares: float) -> np.ndarray:
    cuts = np.cumsum(list(shares.values()))[:-1]
    return np.array(list(shares))[np.digitize(ndtr(z), cuts)]


def _table(z: np.ndarray, **named: Any) -> pd.DataFrame:
    """The named columns, and the rest of z as codes, normal and skewed measurements."""
    columns = dict(named)
    for j in range(len(named), z.shape[1]):
        if j % 3 == 0:
            columns[f"x{j}"] = _flag(z[:, j], 0.1 + 0.08 * (j % 5))
        elif j % 3 == 1:
            columns[f"x{j}"] = z[:, j].round(2)
        else:
            columns[f"x{j}"] = np.exp(0.6 * z[:, j]).round(2)
    return pd.DataFrame(columns)


def _treat(random: Random, log_odds: Any) -> np.ndarray:
    return 1 * (random.random(len(log_odds)) < expit(np.asarray(log_odds)))


def _weibull(random: Random, log_hazard: Any, scale: float, shape: Any) -> np.ndarray:
    reached = random.exponential(np.exp(-np.asarray(log_hazard)))
    return scale * reached ** (1 / shape)


def _changing(
    random: Random,
    log_hazard: Callable[[float], np.ndarray],
    edges: np.ndarray,
    baseline: np.ndarray,
) -> np.ndarray:
    """Event times from a hazard that is constant between edges; infinite after them.

    `baseline` is the cumulative baseline hazard at each edge.
    """
    left = random.exponential(size=len(log_hazard(0.0)))
    time = np.full(len(left), np.inf)
    for start, width, step in zip(
        edges[:-1], np.diff(edges), np.diff(baseline), strict=True
    ):
        hazard = step * np.exp(log_hazard(start + width / 2))
        ends = np.isinf(time) & (left <= hazard)
        time[ends] = start + width * left[ends] / hazard[ends]
        left = left - hazard
    return time


def _observe(
    data: pd.DataFrame,
    a: np.ndarray,
    event: np.ndarray,
    leaving: np.ndarray,
    per_year: int | None = None,
) -> pd.DataFrame:
    """Add the exposure and outcome, if asked in whole units of time.

    Follow-up then ends only at the end of a unit, so rounding adds no dependence.
    """
    if per_year:
        event, leaving = np.ceil(per_year * event), np.ceil(per_year * leaving)
    return data.assign(a=a, time=np.minimum(event, leaving), status=event <= leaving)


def tumour_subtypes(random: Random) -> Trial:
    """Prognostic factors differ among three subtypes. The log hazard ratio is -0.3."""
    n = 1500
    z = _blocks(random, n, 24, 4, 0.3)
    data = _table(
        z,
        age=(61 + 11 * z[:, 0]).round(),
        comorbid=_flag(z[:, 1], 0.3),
        smoker=_flag(z[:, 2], 0.2),
        bmi=(26 * np.exp(0.17 * z[:, 3])).round(1),
        size=(20 * np.exp(0.45 * z[:, 4])).round(),
        nodes=_flag(z[:, 5], 0.4),
        grade=_factor(z[:, 6], low=0.25, middle=0.45, high=0.3),
        subtype=_factor(z[:, 7], A=0.56, B=0.29, C=0.15),
    )
    age, size = (data["age"] - 61) / 11, (data["size"] - 22) / 10
    high, group = 1 * (data["grade"] == "high"), data["subtype"]
    a = _treat(
        random,
        -0.8
        - 0.55 * age
        + 0.5 * size
        + 0.9 * data["nodes"]
        + 0.5 * high
        - 0.5 * data["comorbid"]
        + 0.25 * data["x10"]
        + group.map({"A": 0.0, "B": 0.3, "C": 0.5}),
    )
    risk = (
        group.map({"A": 0.0, "B": 0.2, "C": 0.3})
        + group.map({"A": 0.55, "B": 0.25, "C": 0.0}) * age
        + group.map({"A": 0.1, "B": 0.3, "C": 0.5}) * size
        + group.map({"A": 0.3, "B": 0.8, "C": 1.0}) * data["nodes"]
        + 0.35 * high
        + 0.4 * data["comorbid"]
        + 0.15 * data["x10"]
    )
    event = _weibull(random, risk - 0.3 * a, 14, 1.3)
    leaving = np.minimum(random.uniform(4, 12, n), _weibull(random, -0.3 * age, 30, 1))
    data = _observe(data, a, event, leaving, 365)
    return Trial(PLAIN, data, test="interaction", by="subtype")


def fading_with_age(random: Random) -> Trial:
    """Risk factors count less in the old; m is age. The log hazard ratio is 0.35."""
    n = 1100
    z = _chain(random, n, 18, 0.35)
    data = _table(
        z,
        m=(40 + 45 * ndtr(z[:, 0])).round(1),
        pressure=(138 + 18 * z[:, 1]).round(),
        diabetes=_flag(z[:, 2], 0.25),
        crp=(2 * np.exp(0.7 * z[:, 3])).round(1),
        smoking=_factor(z[:, 4], never=0.45, former=0.3, current=0.25),
        male=_flag(z[:, 5], 0.5),
    )
    age, pressure = (data["m"] - 62.5) / 13, (data["pressure"] - 138) / 18
    smokes = 1 * (data["smoking"] == "current")
    a = _treat(
        random,
        -1.1
        + 0.3 * age
        + 0.7 * pressure
        + 0.9 * data["diabetes"]
        + 0.5 * smokes
        + 0.3 * data["x7"],
    )
    risk = (
        0.6 * age
        + (0.35 - 0.2 * age) * pressure
        + (0.55 - 0.3 * age) * data["diabetes"]
        + (0.55 - 0.25 * age) * smokes
        + 0.06 * data["crp"]
        + 0.3 * data["male"]
        + 0.15 * data["x7"]
    )
    event = _weibull(random, risk + 0.35 * a, 22, 1.15)
    leaving = np.minimum(10, _weibull(random, 0.5 * smokes + 0.3 * a, 25, 1))
    data = _observe(data, a, event, leaving)
    return Trial("Surv(time, status) ~ a * m + .", data, test="interaction")


def after_admission(random: Random) -> Trial:
    """Acute illness fades, and chronic illness grows. The log hazard ratio is -0.25."""
    n = 1300
    z = _blocks(random, n, 27, 3, 0.4)
    data = _table(
        z,
        severity=(18 + 6 * z[:, 0]).round().clip(0),
        lactate=(1.8 * np.exp(0.5 * z[:, 1])).round(1),
        ventilated=_flag(z[:, 2], 0.3),
        age=(68 + 12 * z[:, 3]).round().clip(18, 99),
        cancer=_flag(z[:, 4], 0.18),
        source=_factor(z[:, 5], home=0.6, ward=0.25, transfer=0.15),
    )
    severity, age = (data["severity"] - 18) / 6, (data["age"] - 68) / 12
    a = _treat(
        random,
        -0.8
        + 0.65 * severity
        + 0.2 * data["lactate"]
        + 0.7 * data["ventilated"]
        - 0.35 * age
        - 0.5 * data["cancer"]
        + 0.3 * (data["source"] == "transfer"),
    )
    acute = 0.65 * severity + 0.15 * (data["lactate"] - 2) + 0.6 * data["ventilated"]
    chronic = 0.45 * age + 0.8 * data["cancer"]
    steady = -0.25 * a + 0.25 * (data["source"] != "home") + 0.2 * data["x7"]
    parts = np.column_stack([acute, chronic, steady])

    def risk(t: float) -> np.ndarray:
        return parts @ [np.exp(-t / 0.4), 1 - 0.6 * np.exp(-t / 0.4), 1]

    edges = np.arange(157) / 52
    event = _changing(random, risk, edges, (edges / 8) ** 0.6)
    moved = _weibull(random, 0.7 * (data["source"] == "transfer"), 15, 1)
    leaving = np.minimum(random.uniform(1.5, 3, n), moved)
    data = _observe(data, a, event, leaving, 365)
    return Trial(PLAIN, data, {"periods": [90, 365]}, "interaction")


def late_recurrence(random: Random) -> Trial:
    """Effects change at 2 and 5 years, not at the cut. The log hazard ratio is 0.3."""
    n = 900
    z = _chain(random, n, 16, 0.25)
    data = _table(
        z,
        receptor=_flag(-z[:, 0], 0.65),
        proliferation=(100 * expit(0.8 * z[:, 1] - 1.4)).round(),
        stage=_factor(z[:, 2], early=0.4, local=0.4, advanced=0.2),
        age=(58 + 10 * z[:, 3]).round(),
    )
    fast, age = (data["proliferation"] - 22) / 13, (data["age"] - 58) / 10
    stage = data["stage"].map({"early": 0.0, "local": 0.5, "advanced": 1.0})
    a = _treat(
        random,
        -0.1 + 0.9 * data["receptor"] - 0.5 * fast - 0.8 * stage + 0.4 * data["x7"],
    )
    parts = np.column_stack([data["receptor"], fast, stage, age, data["x7"], a])
    coefs = np.array(
        [
            [-0.8, 0.45, 1.1, 0.1, 0.2, 0.3],
            [-0.2, 0.2, 0.7, 0.25, 0.2, 0.3],
            [0.3, 0.0, 0.4, 0.4, 0.2, 0.3],
        ]
    )

    def risk(t: float) -> np.ndarray:
        return parts @ coefs[np.digitize(t, [2, 5])]

    edges = np.array([0.0, 2, 5, 12])
    event = _changing(random, risk, edges, np.array([0, 0.18, 0.39, 0.7]))
    lost = _weibull(random, 0.3 * age - 0.3 * a, 25, 1.2)
    data = _observe(data, a, event, np.minimum(random.uniform(6, 12, n), lost))
    return Trial(PLAIN, data, {"periods": [3]}, "interaction")


def dose_reduction(random: Random) -> Trial:
    """A label reduces the dose for two of: old age, low weight and high creatinine."""
    n = 1800
    z = _chain(random, n, 22, 0.3)
    data = _table(
        z,
        weight=(72 * np.exp(-0.2 * z[:, 0])).round(),
        age=(76 + 8 * z[:, 1]).round(),
        creatinine=(1.2 * np.exp(0.35 * z[:, 2])).round(2),
        failure=_flag(z[:, 3], 0.3),
        bled=_flag(z[:, 4], 0.12),
        care=_factor(z[:, 5], none=0.65, helped=0.25, resident=0.1),
    )
    age, resident = (data["age"] - 76) / 8, 1 * (data["care"] == "resident")
    criteria = [data["age"] >= 80, data["weight"] <= 60, data["creatinine"] >= 1.5]
    meets = np.sum(criteria, axis=0) >= 2
    a = _treat(
        random, -1.4 + 2.0 * meets + 0.3 * age + 0.7 * data["bled"] + 0.4 * resident
    )
    risk = (
        0.7 * meets
        + 0.3 * age
        + 0.25 * (data["creatinine"] - 1.2)
        + 0.5 * data["failure"]
        + 0.3 * data["bled"]
        + 0.4 * resident
    )
    event = _weibull(random, risk, 11, 0.9)
    stopped = _weibull(random, 0.3 * a + 0.5 * data["bled"], 10, 0.8)
    leaving = np.minimum(random.uniform(2, 6, n), stopped)
    data = _observe(data, a, event, leaving, 365)
    return Trial(PLAIN, data, {"nonlinear": "interactions"})


def fit_for_surgery(random: Random) -> Trial:
    """Surgery goes to the young and well fed, and not to large tumours that secrete."""
    n = 850
    z = _blocks(random, n, 17, 2, 0.35)
    data = _table(
        z,
        age=(45 + 40 * ndtr(z[:, 0])).round(),
        albumin=(38 - 5 * z[:, 1]).round(),
        size=(3.5 * np.exp(0.5 * z[:, 2])).round(1),
        marker=(20 * np.exp(z[:, 3])).round(1),
        cirrhosis=_flag(z[:, 4], 0.45),
        region=_factor(z[:, 5], north=0.3, east=0.2, south=0.35, west=0.15),
    )
    fit = (data["age"] < 70) & (data["albumin"] >= 37)
    spread = (data["size"] > 4) & (data["marker"] > 25)
    a = _treat(
        random,
        -0.2
        + 1.4 * fit
        - 1.5 * spread
        - 0.5 * data["cirrhosis"]
        + 0.4 * (data["region"] == "south")
        + 0.3 * data["x7"],
    )
    risk = (
        -0.6 * fit
        + 0.8 * spread
        + 0.05 * (data["size"] - 4)
        + 0.4 * data["cirrhosis"]
        - 0.2 * data["x7"]
        + 0.3 * data["x9"]
    )
    event = _weibull(random, risk, 5, 1.4)
    lost = _weibull(random, 0.02 * (data["age"] - 65) - 0.4 * a, 14, 1)
    data = _observe(data, a, event, np.minimum(5, lost), 52)
    return Trial(PLAIN, data, {"nonlinear": "interactions"})


def risk_score(random: Random) -> Trial:
    """Prescribers follow a risk score that has products, as the hazard does."""
    n = 1400
    z = _blocks(random, n, 30, 5, 0.2)
    data = _table(
        z,
        age=(60 + 9 * z[:, 0]).round(),
        cholesterol=(5.5 + z[:, 1]).round(1),
        pressure=(135 + 17 * z[:, 2]).round(),
        diabetes=_flag(z[:, 3], 0.2),
        female=_flag(z[:, 4], 0.5),
        smoker=_flag(z[:, 5], 0.3),
        income=_factor(z[:, 6], high=0.3, middle=0.4, low=0.3),
    )
    age, lipid = (data["age"] - 60) / 9, data["cholesterol"] - 5.5
    pressure, poor = (data["pressure"] - 135) / 17, 1 * (data["income"] == "low")
    parts = np.column_stack(
        [
            *(age, lipid, pressure, data["diabetes"], data["female"], data["smoker"]),
            poor,
            age * lipid,
            data["smoker"] * pressure,
            data["diabetes"] * data["female"],
        ]
    )
    on_exposure = [0.45, 0.6, 0.2, 0.6, -0.4, 0.3, -0.3, -0.4, 0.55, 0.8]
    on_event = [0.5, 0.25, 0.15, 0.35, -0.4, 0.5, 0.25, -0.25, 0.35, 0.55]
    a = _treat(random, parts @ on_exposure - 0.6)
    event = _weibull(random, parts @ on_event + 0.15 * data["x13"], 15, 1.5)
    lost = _weibull(random, 0.5 * poor - 0.3 * age, 35, 1)
    data = _observe(data, a, event, np.minimum(random.uniform(8, 14, n), lost))
    return Trial(PLAIN, data, {"nonlinear": "interactions"})


def transplant(random: Random) -> Trial:
    """Products with a factor and a skewed time; one has next to no main effects."""
    n = 750
    z = _chain(random, n, 15, 0.2)
    data = _table(
        z,
        age=(52 + 12 * z[:, 0]).round().clip(18, 85),
        dialysis=(2.5 * np.exp(0.55 * z[:, 1])).round(1),
        donor_age=(48 + 13 * z[:, 2]).round().clip(18, 85),
        sensitized=_flag(z[:, 3], 0.3),
        ischaemia=(6 + 18 * ndtr(z[:, 4])).round(1),
        donor=_factor(z[:, 5], standard=0.5, extended=0.3, circulatory=0.2),
    )
    age, donor_age = (data["age"] - 52) / 12, (data["donor_age"] - 48) / 13
    waited, cold = (data["dialysis"] - 2.9) / 1.7, (data["ischaemia"] - 15) / 5
    marginal = 1 * (data["donor"] != "standard")
    parts = np.column_stack(
        [
            *(age, donor_age, waited, data["sensitized"], cold, marginal, data["x10"]),
            age * donor_age,
            data["sensitized"] * waited,
            marginal * cold,
        ]
    )
    on_exposure = [0.0, 0.1, 0.15, 0.8, 0.1, 0.5, 0.35, -0.45, 0.5, 0.6]
    on_event = [0.05, 0.1, 0.15, 0.4, 0.05, 0.35, 0.25, -0.3, 0.3, 0.4]
    a = _treat(random, parts @ on_exposure - 0.9)
    event = _weibull(random, parts @ on_event, 15, 0.75)
    lost = _weibull(random, 0.4 * age + 0.2 * a, 20, 1.3)
    data = _observe(data, a, event, np.minimum(random.uniform(5, 12, n), lost), 365)
    return Trial(PLAIN, data, {"nonlinear": "interactions"})


def claims_codes(random: Random) -> Trial:
    """Of 398 diagnosis codes 148 confound, as do age and sex; most raise both risks."""
    n, j = 1500, np.arange(398)
    prevalence = 0.03 + 0.27 * ((j * 37 % 101) / 100) ** 2
    z = np.sqrt(0.97) * _blocks(random, n, 398, 8, 0.2)
    codes = _flag(z + np.sqrt(0.03) * random.normal(size=(n, 1)), prevalence)
    data = pd.DataFrame(codes).add_prefix("x")
    data["age"] = (65 + random.gamma(3, 3.5, n)).round()
    data["male"] = _flag(random.normal(size=n), 0.45)
    k = np.arange(148)
    active, sign = k * 398 // 148, np.where(k % 5 == 4, -1, 1)
    centred = (codes - prevalence)[:, active]
    age = (data["age"] - 75.5) / 6
    use = centred @ (sign * (0.07 + 0.03 * (k % 7)))
    risk = centred @ (sign * (0.06 + 0.03 * (k % 4)))
    a = _treat(random, use - 0.6 + 0.2 * age + 0.15 * data["male"])
    event = _weibull(random, risk + 0.3 * age + 0.2 * data["male"], 6, 1.1)
    left = _weibull(random, 0.2 * a - 0.2 * age - 0.3 * risk, 10, 1)
    return Trial(PLAIN, _observe(data, a, event, np.minimum(5, left), 365))


def biomarker_panel(random: Random) -> Trial:
    """Of 200 measurements and answers 60 confound; 20 more act on one side only."""
    n, j = 900, np.arange(200)
    z = _chain(random, n, 200, 0.45)
    data = _table(z)
    scaled = data.to_numpy() / np.array([0.43, 1.0, 0.79])[j % 3]
    scaled -= np.array([0.6, 0.0, 1.52])[j % 3]
    k, order = np.arange(60), j * 73 % 200
    sign = np.where(k % 4 == 3, -1, 1)
    on_exposure, on_event = np.zeros((2, 200))
    on_exposure[order[:60]] = sign * np.linspace(0.16, 0.05, 60)
    on_event[order[:60]] = sign * (0.04 + 0.01 * (k * 5 % 7))
    on_exposure[order[60:70]], on_event[order[70:80]] = 0.12, 0.1
    a = _treat(random, scaled @ on_exposure)
    event = _weibull(random, scaled @ on_event, 9, 1.6)
    lost = _weibull(random, 0.2 * scaled[:, order[:3]].sum(axis=1), 25, 1)
    leaving = np.minimum(random.uniform(6, 12, n), lost)
    return Trial(PLAIN, _observe(data, a, event, leaving))


DESIGNS: dict[str, Callable[[Random], Trial]] = {
    "Three subgroups": tumour_subtypes,
    "A continuous modifier": fading_with_age,
    "Effects change with time, 1": after_admission,
    "Effects change with time, 2": late_recurrence,
    "Joint thresholds, 1": dose_reduction,
    "Joint thresholds, 2": fit_for_surgery,
    "Products, 1": risk_score,
    "Products, 2": transplant,
    "Many weak confounders, 1": claims_codes,
    "Many weak confounders, 2": biomarker_panel,
}
