"""One awkward cohort, an analysis of it, and the ways to rewrite that analysis."""

import io
import pickle
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

import selcox

DRIFTS = tuple(f"z{j}" for j in range(36))
CODES = tuple(f"c{j}" for j in range(60))
SPARSE = pd.SparseDtype(float, 0.0)


def cohort(seed, n=240):
    """Return a row for each subject, with tied times and a column for every option."""
    rng, i = np.random.default_rng(seed), np.arange(n)
    normal = ["x1", "x2", "x3", "dose", "guess", *DRIFTS]
    columns = {name: rng.normal(size=n) for name in normal}
    columns |= {name: 1.0 * (rng.random(n) < 0.05) for name in CODES}
    f = rng.choice(["p", "q", "r"], n)
    drift = columns["x1"] + (f == "q") + 0.4 * sum(columns[z] for z in DRIFTS[:16])
    a = 1 * (rng.logistic(size=n) < drift)
    risk = 0.3 * a + 0.6 * columns["x1"] + 0.3 * columns["x2"] ** 2 + (f == "r")
    rates = [
        0.04 * np.exp(columns["x3"]),
        0.06 * np.exp(risk + columns["c0"]),
        0.03 * np.exp(columns["x2"]),
    ]
    ends = rng.exponential(1 / np.array(rates))
    time = np.ceil(ends.min(axis=0).clip(max=12) * 10) / 10
    grade = np.digitize(rng.logistic(size=n) + drift, [-1, 1.5])
    columns |= {
        "time": time,
        "cause": ends.argmin(axis=0) * (ends.min(axis=0) < 12),
        "start": np.zeros(n),
        "entry": (time * rng.uniform(0, 0.4, n) * (i % 2)).round(2),
        "a": a,
        "b": rng.integers(2, size=n),
        "g": np.array(["low", "mid", "top"])[grade],
        "dose": columns["dose"] + drift / 3,
        "f": f,
        "m": rng.permutation(np.where(i < 10, "w", np.where(i % 2, "u", "v"))),
        "person": i,
        "site": i % 3,
        "set": i // 4,
        "family": i // 2,
        "clinic": i // 20,
        "region": i // 80,
        "w": rng.lognormal(0, 0.6, n),
        "k": rng.choice(4, n, p=[0.15, 0.6, 0.2, 0.05]),
        "off": rng.normal(0, 0.3, n),
    }
    return pd.DataFrame(columns)


@dataclass(frozen=True)
class Case:
    """An analysis. An argument that is a function is read from the data.

    `focus` names the exposure for the outputs that take one, `year` is the length of
    a year in the unit of time, and `handle` is what happens to each result before use.
    """

    data: pd.DataFrame
    response: str = "Surv(time, cause == 1)"
    exposure: str = "a"
    terms: tuple[str, ...] = ("x1", "x2", "x3", "f")
    arguments: dict = field(default_factory=lambda: {"folds": 4, "competing": False})
    focus: str | None = None
    at: dict | None = None
    year: float = 1.0
    handle: Callable = lambda result: result

    @property
    def formula(self):
        return f"{self.response} ~ {' + '.join([self.exposure, *self.terms])}"

    @property
    def keywords(self):
        given = self.arguments.items()
        return {k: v(self.data) if callable(v) else v for k, v in given}

    @property
    def times(self):
        return [2.0 * self.year, 5.0 * self.year]

    @property
    def new_rows(self):
        """The last row of each of five subjects whose count is not 0."""
        rows = self.data[self.data.k > 0].dropna().sort_values(["person", "time"])
        return rows.drop_duplicates("person", keep="last")[:5].reset_index(drop=True)

    def call(self, function, *arguments, without=()):
        keywords = {k: v for k, v in self.keywords.items() if k not in without}
        return function(self.formula, self.data, *arguments, **keywords)

    @cached_property
    def result(self):
        return self.handle(self.call(selcox.triple_cox))

    @cached_property
    def pooled(self):
        """The pool of this analysis and one in which some of x3 was imputed anew."""
        other = assign(self, x3=lambda d: d.x3.mask(d.person % 4 == 0, d.guess))
        return self.handle(selcox.pool([self.result, other.result]))

    @cached_property
    def comparison(self):
        methods = ["crude", "post_lasso"]
        return self.handle(self.call(selcox.compare, methods, without=["method"]))


def give(case, **arguments):
    return replace(case, arguments=case.arguments | arguments)


def assign(case, **columns):
    return replace(case, data=case.data.assign(**columns))


def with_start(case):
    return replace(case, response="Surv(start, time, cause == 1)")


def delay_entry(case):
    return assign(with_start(case), start=case.data.entry)


def enter_one_by_one(case):
    """Nobody is there from the start, so the default risks begin after some entries."""
    share = 0.05 + 0.35 * (case.data.person % 11) / 10
    return assign(with_start(case), start=(share * case.data.time).round(4))


def see_at_visits(case):
    return assign(case, time=3 * np.ceil(case.data.time / 3))


def lose_values(case):
    return assign(
        case,
        x2=lambda d: d.x2.mask(d.person % 17 == 0),
        f=lambda d: d.f.mask(d.person % 29 == 3),
    )


def cut(case, when, **later):
    """Cut each subject's follow-up at a time; `later` changes the rows after it."""
    data = case.data.reset_index(drop=True)
    when = when(data).round(2)
    inside = (data.start < when) & (when < data.time)
    before = data.assign(time=data.time.mask(inside, when), cause=data.cause * ~inside)
    after = data.assign(start=when, **later)[inside]
    both = pd.concat([before, after], ignore_index=True)
    subject = case.arguments.get("id", "person")
    return give(replace(with_start(case), data=both), id=subject)


def update_covariate(case):
    return cut(case, lambda d: 1.5 + d.person % 4, x1=lambda d: d.x1 + d.guess / 2)


def start_treatment(case):
    return cut(case, lambda d: 0.55 + 2 * (d.person % 7), a=1)


def split(case):
    """Cut twice: at times that events share, and between such times."""
    once = cut(case, lambda d: 0.5 + (d.person % 9) / 2)
    return cut(once, lambda d: 4.05 + d.person % 5)


def repeat(case):
    arguments, data = dict(case.arguments), case.data.reset_index(drop=True)
    data = data.loc[data.index.repeat(data[arguments.pop("freq_weights")])]
    data = data.assign(copy=data.groupby(level=0).cumcount()).reset_index(drop=True)
    if "id" in arguments:
        arguments["id"] = ["person", "copy"]
    return replace(case, data=data, arguments=arguments)


def store_codes(case, dtype=SPARSE):
    return replace(case, data=case.data.astype(dict.fromkeys(CODES, dtype)))


def relevel(case, name):
    """Make the last level the reference, and reverse the rest."""
    levels = sorted(case.data[name].dropna().unique(), reverse=True)
    return assign(case, **{name: pd.Categorical(case.data[name], levels)})


def shuffle(case):
    return replace(case, data=case.data.sample(frac=1, random_state=0))


def rename_groups(case):
    names = "set", "family", "clinic", "region"
    return assign(case, **{name: 1000 - case.data[name] for name in names})


def scale_weights(case):
    return assign(case, w=1000 * case.data.w)


def change_units(case):
    data = case.data
    return assign(case, x1=50 * data.x1 + 2000, x2=data.x2 / 1000, off=data.off + 3)


def count_days(case):
    days = {name: 365.25 * case.data[name] for name in ("start", "time")}
    return replace(assign(case, **days), year=365.25)


def spline(case):
    basis = "ns(dose, knots = c(-0.5, 0.6), Boundary.knots = c(-2, 2))"
    return replace(case, exposure=basis)


def truncated_powers(case):
    """Write the same natural spline as Harrell does."""

    def cube(knot):
        return f"(pmax(dose - ({knot}), 0)^3 - pmax(dose - 2, 0)^3) / {2 - knot}"

    curves = [f"I({cube(knot)} - {cube(0.6)})" for knot in (-2, -0.5)]
    return give(replace(case, exposure=" + ".join(["dose", *curves])), exposure="dose")


def saved_and_loaded(result):
    result.save(file := io.BytesIO())
    return type(result).load(io.BytesIO(file.getvalue()))


def pickled(result):
    return pickle.loads(pickle.dumps(result))
