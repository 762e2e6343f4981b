"""False findings in the designs that people run: matched sets, hospitals, weights.

Unless a design says otherwise there are 30 correlated candidates, of which 8 confound,
and at least 10 events for each. The exposure is binary and has no effect.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import selcox
from selcox.simulate import run_plasmode
from studies.runs import CHECKPOINTS, PLAIN, Random, Trial, summarize

ON_EXPOSURE = np.array([0.6, 0.5, 0.4, 0.4, 0.3, 0.3, 0.2, 0.2])
ON_EVENT = np.array([0.3, 0.4, 0.2, 0.4, 0.2, 0.3, 0.4, 0.2])
LATE = "Surv(start, time, status) ~ a + ."

# The formula, the data and further arguments of triple_cox.
Drawn = tuple[str, pd.DataFrame, dict[str, Any]]


def covariates(random: Random, n: int, p: int = 30) -> pd.DataFrame:
    values = 0.4 * random.normal(size=(n, 3))[:, np.arange(p) % 3]
    values += np.sqrt(1 - 0.4**2) * random.normal(size=(n, p))
    return pd.DataFrame(values).add_prefix("x")


def effect(data: pd.DataFrame, coefs: np.ndarray) -> np.ndarray:
    columns = data.filter(regex="^x").to_numpy()[:, : len(coefs)]
    return columns @ coefs[: columns.shape[1]]


def cohort(
    random: Random,
    data: pd.DataFrame,
    exposure: Any = 0.0,
    event: Any = 0.0,
    log_hr: float = 0.0,
) -> pd.DataFrame:
    """Add the exposure and the outcome, with further effects on each."""
    n = len(data)
    exposed = random.random(n) < expit(effect(data, ON_EXPOSURE) + exposure)
    time = random.exponential(
        np.exp(-effect(data, ON_EVENT) - event - log_hr * exposed)
    )
    leaving = random.exponential(2 * np.exp(-0.4 * exposed - 0.4 * data["x0"]))
    return data.assign(
        a=1 * exposed, time=np.minimum(time, leaving), status=time <= leaving
    )


def independent(random: Random) -> Drawn:
    return PLAIN, cohort(random, covariates(random, 600)), {}


def matched(random: Random, size: int, sets: int) -> Drawn:
    member = np.arange(size * sets) // size
    shared = 0.7 * random.normal(size=sets)[member]
    data = cohort(random, covariates(random, len(member)), shared, shared)
    return PLAIN + " + strata(set)", data.assign(set=member), {}


def case_control(random: Random) -> Drawn:
    data = cohort(random, covariates(random, 400, 1))
    first = random.exponential(np.exp(-effect(data, ON_EVENT))).reshape(-1, 2)
    case = (first == first.min(axis=1, keepdims=True)).ravel()
    data = data.assign(time=1.0, status=case, set=np.arange(400) // 2)
    return PLAIN + " + strata(set)", data, {}


def hospitals(random: Random, count: int, n: int, p: int, whole: bool = False) -> Drawn:
    """Hospitals differ in size, in their use of the exposure and in their hazard."""
    sizes = np.exp(0.5 * random.normal(size=count))
    site = random.choice(count, n, p=sizes / sizes.sum())
    habit, frailty = 0.5 * random.normal(size=(2, count))[:, site]
    if whole:
        habit = np.where(site % 2, 50.0, -50.0)
    data = cohort(random, covariates(random, n, p), habit, frailty)
    return PLAIN + " + cluster(site)", data.assign(site=site), {}


def three_exposed(random: Random) -> Drawn:
    data = covariates(random, 200, 1)
    time = random.exponential(np.exp(-effect(data, ON_EVENT)))
    return PLAIN, data.assign(a=1 * (np.arange(200) < 3), time=time, status=1), {}


def weighted(random: Random) -> Drawn:
    data = cohort(random, covariates(random, 700))
    return PLAIN, data.assign(w=30 ** random.random(700)), {"weights": "w"}


def curved(random: Random) -> Drawn:
    data = covariates(random, 700)
    square = data["x1"].to_numpy() ** 2 - 1
    return PLAIN, cohort(random, data, 0.5 * square, 0.3 * square), {}


def delayed_entry(random: Random) -> Drawn:
    data = cohort(random, covariates(random, 1200))
    data["start"] = random.uniform(0, 0.6, 1200)
    return LATE, data[data["start"] < data["time"]], {}


def treatment_starts(random: Random) -> Drawn:
    data = cohort(random, covariates(random, 600))
    begins = pd.Series(random.exponential(0.7 * np.exp(-effect(data, ON_EXPOSURE))))
    return LATE, _treated_from(data, begins), {"id": "id"}


def _treated_from(data: pd.DataFrame, begins: pd.Series) -> pd.DataFrame:
    data, treated = data.assign(id=data.index, start=0.0), begins < data["time"]
    before = data.assign(a=0, time=np.minimum(begins, data["time"]))
    before["status"] &= ~treated
    return pd.concat([before, data.assign(a=1, start=begins)[treated]])


def case_cohort(random: Random) -> Drawn:
    """All cases and a tenth of the others, weighted by their chance of being drawn."""
    data = cohort(random, covariates(random, 5000), event=-3.4)
    data["w"] = np.where(data["status"], 1.0, 10.0)
    return PLAIN, data[random.random(5000) < 1 / data["w"]], {"weights": "w"}


def rare_codes(random: Random) -> Drawn:
    """60 codes, of which the commonest has 30% and the rarest under 2%."""
    prevalence = 0.3 / np.arange(1, 61) ** 0.7
    codes = pd.DataFrame(1.0 * (random.random((1200, 60)) < prevalence)).add_prefix("x")
    further = codes[["x11", "x19", "x29", "x44"]].sum(axis=1).to_numpy()
    return PLAIN, cohort(random, 2 * codes, further - 1, 0.7 * further - 0.5), {}


def in_years(data: pd.DataFrame, year: float) -> pd.DataFrame:
    """Cut each subject's follow-up into rows of one year, numbered by `id`."""
    data = data.reset_index(drop=True).rename_axis("id").reset_index()
    rows = data.loc[data.index.repeat(np.ceil(data["time"] / year).astype(int))]
    number = rows.groupby("id").cumcount()
    rows = rows.assign(
        start=number * year, time=np.minimum(rows["time"], (number + 1) * year)
    )
    rows["status"] &= ~rows["id"].duplicated(keep="last")
    return rows.reset_index(drop=True)


def frail(random: Random) -> tuple[pd.DataFrame, pd.Series]:
    """300 subjects, and an index of 40 of 60 candidates, which crowds the model."""
    data = pd.DataFrame(random.normal(size=(300, 60))).add_prefix("x")
    sick = data.iloc[:, :40].sum(axis=1) / np.sqrt(40)
    time, leaving = random.exponential(8 * np.exp(-sick)), random.uniform(1, 10, 300)
    data["a"] = 1 * (random.logistic(size=300) < 2 * sick)
    return data.assign(time=np.minimum(time, leaving), status=time <= leaving), sick


def yearly_rows(random: Random, crowded: bool) -> Drawn:
    if crowded:
        return LATE, in_years(frail(random)[0], 1.0), {"id": "id"}
    return LATE, in_years(cohort(random, covariates(random, 600)), 0.2), {"id": "id"}


def yearly_visits(random: Random) -> Drawn:
    """Five of the confounders drift, and the hazard follows their latest values."""
    data = frail(random)[0].assign(time=random.uniform(1, 10, 300), status=False)
    rows, drifting = in_years(data, 1.0), [f"x{j}" for j in range(5)]
    steps = random.normal(0, 0.4, (len(rows), 5)) * (rows[["start"]].to_numpy() > 0)
    rows[drifting] += pd.DataFrame(steps, columns=drifting).groupby(rows["id"]).cumsum()
    sick = rows.filter(regex="^x").iloc[:, :40].sum(axis=1) / np.sqrt(40)
    event = rows["start"] + random.exponential(8 * np.exp(-sick))
    rows = rows.assign(
        status=event < rows["time"], time=np.minimum(event, rows["time"])
    )
    earlier = rows.groupby("id")["status"].cumsum() - rows["status"]
    return LATE, rows[earlier == 0], {"id": "id"}


def crowded_treatment_starts(random: Random) -> Drawn:
    data, sick = frail(random)
    begins = pd.Series(random.exponential(4 * np.exp(-sick)))
    return LATE, _treated_from(data, begins), {"id": "id"}


def survey_frame(random: Random, strata: int, size: int, p: int = 30) -> pd.DataFrame:
    """Draw two clusters of unequal sizes in each stratum, with weights from 1 to 10."""
    sizes = np.exp(0.3 * random.normal(size=2 * strata))
    unit = np.repeat(np.arange(2 * strata), np.ceil(size * sizes).astype(int))
    data = covariates(random, len(unit), p)
    weights = 10 ** expit(0.7 * data["x0"] + random.normal(size=len(unit)))
    return data.assign(stratum=unit // 2, psu=unit % 2, w=weights)


SURVEY = {"weights": "w", "cluster": "psu", "survey_strata": "stratum"}


def survey(random: Random, strata: int, size: int, domain: bool = False) -> Drawn:
    """Strata and clusters differ in exposure and hazard, which the model leaves out."""
    data = survey_frame(random, strata, size)
    unit = 2 * data["stratum"] + data["psu"]
    habit, frailty = 0.4 * random.normal(size=(2, 2 * strata))[:, unit]
    # The strata are the same in every sample, and do not confound.
    habit += 0.5 * (-1) ** data["stratum"].to_numpy()
    frailty += 0.5 * (-1) ** (data["stratum"].to_numpy() // 2)
    subset = {"subset": (data["x20"] > 0).to_numpy()} if domain else {}
    return PLAIN, cohort(random, data, habit, frailty), SURVEY | subset


def interacting(random: Random, kind: str) -> Drawn:
    """Two of 20 candidates also act together, in 1,000 rows."""
    data = covariates(random, 1000, 20)
    x1, x2 = data["x1"].to_numpy(), data["x2"].to_numpy()
    both = (x1 > 0.3) & (x2 > 0)
    exposure, event = {
        "thresholds": (2.5 * both - 0.5, 1.6 * both),
        "product": (0.5 * x1 * x2, 0.35 * x1 * x2),
    }[kind]
    data = cohort(random, data, exposure, event)
    return PLAIN, data, {}


DESIGNS: dict[str, Callable[[Random], Drawn]] = {
    "Independent rows": independent,
    "Matched sets of four": partial(matched, size=4, sets=160),
    "Matched pairs": partial(matched, size=2, sets=400),
    "1:1 case-control, one candidate": case_control,
    "15 hospitals": partial(hospitals, count=15, n=700, p=30),
    "15 hospitals, exposed as wholes": partial(
        hospitals, count=15, n=700, p=30, whole=True
    ),
    "4 clusters, one candidate": partial(hospitals, count=4, n=200, p=1),
    "3 exposed, one candidate": three_exposed,
    "Weights from 1 to 30": weighted,
    "A squared confounder": curved,
    "Delayed entry": delayed_entry,
    "Treatment starts during follow-up": treatment_starts,
    "Case-cohort": case_cohort,
    "Rare codes": rare_codes,
    "Yearly rows": partial(yearly_rows, crowded=False),
    "Yearly rows, crowded": partial(yearly_rows, crowded=True),
    "Covariates change yearly, crowded": yearly_visits,
    "Treatment starts, crowded": crowded_treatment_starts,
    "Survey, 16 strata of two clusters": partial(survey, strata=16, size=25),
    "Survey, 60 strata of two clusters": partial(survey, strata=60, size=8),
    "Half of a survey of 16 strata": partial(survey, strata=16, size=40, domain=True),
    "Two thresholds at once": partial(interacting, kind="thresholds"),
    "A product of two confounders": partial(interacting, kind="product"),
}


def drawn(name: str, random: Random) -> Trial:
    return Trial(*DESIGNS[name](random))


def field(n_jobs: int, runs: int = 200, seed: int = 0) -> pd.DataFrame:
    """Return the default's false findings there, and in plasmodes of Rotterdam."""
    designs = {name: partial(drawn, name) for name in DESIGNS}
    table = summarize("field", designs, ["default"], runs, seed, n_jobs).droplevel(
        "fit"
    )
    table = table[["Runs with an answer", "Rejects, %", "Bias"]]
    data, checkpoint = selcox.datasets.load_rotterdam(), CHECKPOINTS / "plasmode.jsonl"
    for name, terms, rows in [
        ("Rotterdam plasmode, chemo", "chemo + .", data),
        ("Rotterdam plasmode, hormon in 600 rows", "hormon + .", data.iloc[::5]),
    ]:
        formula = f"Surv(time, status) ~ {terms}"
        options = {"seed": seed, "checkpoint": checkpoint, "n_jobs": n_jobs}
        cell = run_plasmode(formula, rows, "guarded", runs, **options).summary().iloc[0]
        shown = round(100 * cell["reject"], 1), round(cell["bias"], 3)
        table.loc[name] = runs - cell["failed"], *shown
    return table
