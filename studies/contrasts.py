"""Error rates of contrasts, of joint tests and of the test of proportional hazards.

The models are fitted with ``method="full"``. Each hypothesis that is tested is true.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, log_ndtr

import selcox
from selcox.simulate.runner import Cell, run_cells
from studies.field import SURVEY, Random, covariates, survey_frame
from studies.runs import CHECKPOINTS

#: By the name of a test, its p-value.
Tests = dict[str, float]


def follow(
    random: Random, data: pd.DataFrame, log_hazard: Any, unit: Any = None
) -> pd.DataFrame:
    """Add an outcome. A copula ties a unit's times, so hazards stay proportional."""
    normal = random.normal(size=len(data))
    if unit is not None:
        normal = (
            0.85 * normal + np.sqrt(1 - 0.85**2) * random.normal(size=len(data))[unit]
        )
    time = -log_ndtr(normal) * np.exp(-log_hazard)
    leaving = random.exponential(1.5 * np.exp(-0.3 * data["x0"]))
    return data.assign(time=np.minimum(time, leaving), status=time <= leaving)


def fit(terms: str, data: pd.DataFrame, **options: Any) -> selcox.TripleCoxResults:
    formula = f"Surv(time, status) ~ {terms}"
    return selcox.triple_cox(formula, data, method="full", **options)


def sample(random: Random, kind: str) -> tuple[pd.DataFrame, Any, dict[str, Any]]:
    """Return candidates, each row's cluster, and the arguments of the design."""
    if kind.startswith("Survey"):
        strata = int(kind.split()[1])
        data = survey_frame(random, strata, 480 // strata, 6)
        return data, (2 * data["stratum"] + data["psu"]).to_numpy(), SURVEY
    data = covariates(random, 900, 6)
    if kind.startswith("Weights"):
        return data.assign(w=1000 * 30 ** random.random(900)), None, {"weights": "w"}
    count = int(kind.split()[0])
    sizes = np.exp(0.5 * random.normal(size=count))
    site = random.choice(count, 900, p=sizes / sizes.sum())
    return data.assign(site=site), site, {"cluster": "site"}


def _habit(random: Random, unit: Any) -> Any:
    return 0.0 if unit is None else random.normal(size=unit.max() + 1)[unit]


def proportional(kind: str, random: Random) -> Tests:
    options: dict[str, Any] = {"weights": "w"}
    data, unit = covariates(random, 5000, 6), None
    if kind != "Case-cohort":
        data, unit, options = sample(random, kind)
    data["a"] = 1 * (
        random.random(len(data)) < expit(data["x0"] + _habit(random, unit))
    )
    rarity = 3.2 if kind == "Case-cohort" else 0.0
    data = follow(
        random, data, 0.5 * (data["a"] + data["x0"] - data["x1"]) - rarity, unit
    )
    if kind == "Case-cohort":
        data["w"] = np.where(data["status"], 1.0, 10.0)
        data = data[random.random(5000) < 1 / data["w"]]
    terms = "a + x0 + x1 + x2 + x3 + x4 + x5"
    ours = fit(terms, data, **options).test_ph()["p"]
    as_in_r = fit(terms, data, cov_type="nonrobust", **options).test_ph()["p"]
    return {
        "Exposure": ours["a"],
        "GLOBAL": ours["GLOBAL"],
        "Exposure, as in R": as_in_r["a"],
    }


def _with_wrong_form(data: pd.DataFrame) -> Any:
    """The log hazard, with a bend and a predictor that the models leave out."""
    return 0.5 * data["x0"] + 0.3 * np.abs(data["x1"]) + 0.5 * data["x5"]


def spline(n: int, random: Random) -> Tests:
    data = covariates(random, n, 6).assign(a=random.lognormal(0, 1.2, n))
    data = follow(random, data, _with_wrong_form(data))
    result, tail = fit("ns(a, 3) + x0 + x1", data), data["a"].quantile(0.99)
    p = result.hazard_ratios(at={"a": [1, 2, tail]})["p"]
    risks = result.absolute_effects(0.5, at={"a": [1, 2]}).differences["p"]
    return {
        "A contrast": p.iloc[1],
        "The weakest contrast": p.iloc[2],
        "Joint test": result.joint_test()["p"].iloc[0],
        "Risk difference": risks.iloc[0],
    }


def protective(random: Random) -> Tests:
    """The highest doses have almost no events. The tests are of the true values."""
    data = covariates(random, 700, 6).assign(a=random.gamma(0.5, 2, 700) ** 1.3)
    data = follow(random, data, _with_wrong_form(data) - 0.3 * data["a"])
    result = fit("ns(a, 3) + x0 + x1 + x5", data)
    doses = data["a"].quantile([0.5, 0.75, 0.99]).to_numpy()
    table = result.hazard_ratios(at={"a": doses}).iloc[1:]
    true = np.exp(-0.3 * (doses[1:] - doses[0]))
    covered = 1.0 * ((table["hr_lower"] <= true) & (true <= table["hr_upper"]))
    covered = covered.mask(table["hr_lower"].isna())
    return {"A contrast": covered.iloc[0], "The weakest contrast": covered.iloc[1]}


def subgroups(small: int, random: Random) -> Tests:
    data = covariates(random, 600, 6).assign(a=random.integers(2, size=600))
    data["g"] = np.where(np.arange(600) < small, "A", random.choice(["B", "C"], 600))
    result = fit("a * g + x0 + x1", follow(random, data, _with_wrong_form(data)))
    table = result.hazard_ratios().xs("1", level="level")
    return {
        "A contrast": table["p"].iloc[1],
        "The weakest contrast": table["p"].iloc[0],
        "Joint test": table["p_interaction"].iloc[0],
        "Risk difference": result.absolute_effects(0.5).differences["p"].iloc[0],
    }


def levels(kind: str, random: Random) -> Tests:
    """An exposure of four levels, of which the reference is the rarest."""
    data, unit, options = sample(random, kind)
    score = random.logistic(size=len(data)) + _habit(random, unit)
    data["a"] = np.array(list("ABCD"))[np.digitize(score, [-3.5, -0.5, 1])]
    result = fit(
        "a + x0 + x1", follow(random, data, _with_wrong_form(data), unit), **options
    )
    at = {"a": ["B", "C", "A"]}
    p = result.hazard_ratios(at=at)["p"]
    return {
        "A contrast": p.iloc[1],
        "The weakest contrast": p.iloc[2],
        "Joint test": result.joint_test()["p"].iloc[0],
        "Risk difference": result.absolute_effects(0.5, at=at).differences["p"].iloc[0],
    }


def _beside_r(terms: str, data: pd.DataFrame) -> Tests:
    return {
        "selcox": fit(terms, data).tidy()["p"].iloc[0],
        "As in R": fit(terms, data, cov_type="HC0").tidy()["p"].iloc[0],
    }


def few_events(events: int, share: float | None, random: Random) -> Tests:
    """The study ends at that many events; a `share` is exposed, or all have a dose."""
    data = covariates(random, 1500, 6)
    dose = data["x0"] + random.normal(size=1500)
    data["a"] = dose if share is None else 1 * (dose > dose.quantile(1 - share))
    return _beside_r("a + x0 + x1 + x5", _stopped_at(events, data, random))


def _stopped_at(events: int, data: pd.DataFrame, random: Random) -> pd.DataFrame:
    data = follow(random, data, _with_wrong_form(data))
    end = np.sort(data["time"][data["status"]])[events - 1]
    data["status"] &= data["time"] <= end
    data["time"] = data["time"].clip(upper=end)
    return data


def rare_exposure(share: float, random: Random) -> Tests:
    """Many are exposed, but few of them have an event."""
    data = covariates(random, 3000, 6).assign(a=1 * (random.random(3000) < share))
    data = _stopped_at(40, data, random)
    result = fit("a + x0 + x1 + x5", data)
    differences = result.absolute_effects(data["time"].max()).differences
    tables = {"Hazard ratio": result.tidy(), "Risk difference": differences}
    return {name: table["p"].iloc[0] for name, table in tables.items()}


def extreme_doses(random: Random) -> Tests:
    data = covariates(random, 150, 6).assign(a=random.pareto(0.7, 150))
    return _beside_r("a + x0 + x1", follow(random, data, _with_wrong_form(data)))


_SAMPLES = "Weights from 1 to 30", "15 hospitals", "100 hospitals", "Survey, 16 strata"
Designs = dict[str, Callable[[Random], Tests]]
PROPORTIONAL: Designs = {
    k: partial(proportional, k)
    for k in (*_SAMPLES, "Case-cohort", "6 hospitals", "Survey, 48 strata")
}
CONTRASTS: Designs = {
    "Spline of a log-normal dose, 300 rows": partial(spline, 300),
    "Spline of a log-normal dose, 2,000 rows": partial(spline, 2000),
    "Spline of a skewed dose that protects, 700 rows": protective,
    "Three subgroups, one of 12": partial(subgroups, 12),
    "Three subgroups, one of 30": partial(subgroups, 30),
    **{f"Four levels. {kind}": partial(levels, kind) for kind in _SAMPLES},
}
FEW_EVENTS: Designs = {
    **{
        f"{k} events, a normal dose": partial(few_events, k, None) for k in (10, 25, 40)
    },
    **{f"{k} events, a third exposed": partial(few_events, k, 1 / 3) for k in (10, 25)},
    "A Pareto dose, 150 rows": extreme_doses,
}
RARE: Designs = {
    f"{share:.1%} exposed": partial(rare_exposure, share)
    for share in (0.015, 0.05, 0.1, 0.2, 0.35)
}


def _one_run(design: Callable[[Random], Tests], random: Random) -> list[dict[str, Any]]:
    return [{"test": name, "p": float(p)} for name, p in design(random).items()]


def false_findings(
    name: str, designs: Designs, n_jobs: int, runs: int = 1000, seed: int = 0
) -> pd.DataFrame:
    """Return the percent of p-values under 0.05, among the runs that gave one."""
    cells = [Cell({"design": k}, partial(_one_run, v)) for k, v in designs.items()]
    checkpoint, shared = CHECKPOINTS / f"{name}.jsonl", selcox.__version__
    rows = pd.DataFrame(run_cells(cells, runs, seed, shared, checkpoint, n_jobs, None))
    groups = rows.astype({"p": float}).groupby(["design", "test"], sort=False)["p"]

    def rate(p: pd.Series) -> str:
        lacking = f" ({p.isna().mean():.0%} NE)" if p.isna().mean() >= 0.005 else ""
        return f"{100 * (p.dropna() < 0.05).mean():.1f}{lacking}"

    table = groups.apply(rate).unstack().loc[list(designs), rows["test"].unique()]
    return table.fillna("").rename_axis(index="Design", columns=None)
