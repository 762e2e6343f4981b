"""The options, the twins and the outputs. A new one joins with one line."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from unittest import mock

import numpy as np
import pytest
import twin_cases as cases
from twin_cases import CODES, DRIFTS, give, relevel

import selcox
from selcox.analyses.report.draft import Draft
from selcox.analyses.report.observed import find_observed


class Option:
    """Terms and arguments to add, and any other change to the case.

    Two options that share a word in `group` never meet.
    """

    def __init__(self, group="", change=lambda case: case, terms=(), **arguments):
        self.groups, self.change = set(group.split()), change
        self.terms, self.arguments = terms, arguments

    def apply(self, case):
        case = replace(case, terms=(*case.terms, *self.terms))
        return self.change(give(case, **self.arguments))


def exposed(terms, **fields):
    return partial(replace, exposure=terms, **fields)


GRADES = {"g": ["low", "mid", "top"]}

# They are applied in this order.
OPTIONS = {
    "poor_man": Option("method", method="poor_man"),
    "triple": Option("method", method="triple"),
    "crowded": Option("method wide", terms=DRIFTS),
    "double": Option("method", method="double"),
    "post_lasso": Option("method", method="post_lasso"),
    "decorrelated": Option("method", method="decorrelated"),
    "full": Option("method", method="full"),
    "crude": Option("method", method="crude"),
    "factor": Option("exposure", exposed("g", at=GRADES)),
    "continuous": Option("exposure", exposed("dose")),
    "spline": Option("exposure", cases.spline),
    "binary_by_factor": Option("exposure", exposed("a * m")),
    "slope_by_factor": Option("exposure", exposed("dose * m")),
    "binary_by_number": Option("exposure", exposed("a * x3")),
    "factor_by_factor": Option("exposure", exposed("g * m", at=GRADES)),
    "two": Option("exposure", exposed("a + b", focus="a"), exposure=["a", "b"]),
    "strata": Option("strata", terms=["strata(site)"]),
    "matched": Option("strata", terms=["strata(set)"]),
    "few_clusters": Option("cluster", cluster="clinic"),
    "many_clusters": Option("cluster", terms=["cluster(family)"]),
    "hospitals": Option("cluster", terms=["(. - .)", "cluster(clinic)"]),
    "visits": Option(change=cases.see_at_visits),
    "survey": Option(survey_strata="region"),
    "weights": Option(weights="w"),
    "counts": Option(freq_weights="k"),
    "entry": Option("entry", change=cases.delay_entry),
    "late_entry": Option("entry", change=cases.enter_one_by_one),
    "offset": Option(terms=["offset(off)"]),
    "competing": Option(competing="cause == 2"),
    "periods": Option("periods", periods=[3.0]),
    "shared_effects": Option("periods", shared_effects=True),
    "nonlinear": Option("nonlinear", nonlinear=True),
    "interactions": Option("nonlinear", nonlinear="interactions"),
    "keep": Option(keep="x3"),
    "subset": Option(subset=lambda data: (data.person % 7 > 0).to_numpy()),
    "missing": Option(change=cases.lose_values, missing="drop"),
    "updated": Option("id", cases.update_covariate, id="person"),
    "treated_later": Option("id exposure", cases.start_treatment, id="person"),
    "sparse": Option("wide", cases.store_codes, CODES),
    "breslow": Option(ties="breslow"),
    "HC3": Option("cov_type", cov_type="HC3"),
    "nonrobust": Option("cov_type", cov_type="nonrobust"),
    "elastic": Option(penalty="min", L1_wt=0.7, exposure_family="gaussian"),
    "repeats": Option("folds", repeats=2, seed=5),
    "own_folds": Option("folds", folds=lambda data: (data.person // 20 % 3).to_numpy()),
}


@dataclass(frozen=True)
class Twin:
    """The same analysis, written another way.

    Attributes
    ----------
    rewrite : function from case to case
    needs : str
        Options of which the case must have one.
    alters : str
        What it really changes; an output that `reads` any of that is left out.
    unless : function of the set of options
        Whether the two analyses may differ.
    wording : str
        A pattern for the words that tell the two apart in a footnote.
    refusal : str
        A pattern for the refusals that the manual announces for the twin alone.
    """

    rewrite: Callable
    needs: str = ""
    alters: str = ""
    unless: Callable = lambda options: False
    wording: str = "$^"
    refusal: str = "$^"

    def suits(self, options):
        needed = not self.needs or options.intersection(self.needs.split())
        return bool(needed) and not self.unless(options)


def selects_by_column(options):
    """The exposure's lassos see a spline's basis, and the coding of crossed factors."""
    by_column = {"spline", "factor_by_factor", "decorrelated"}
    return "full" not in options and bool(options & by_column)


def folds_follow_strata(options):
    """Drawn folds order tied rows by the labels of their strata."""
    return "full" not in options and bool(options & {"matched", "strata", "hospitals"})


def recoded(rewrite, needs, alters=""):
    return Twin(rewrite, needs, f"coding terms {alters}", selects_by_column)


def counts_weights(options):
    """Model-based standard errors take weights for counts."""
    return "nonrobust" in options


GRADED = "factor factor_by_factor"
GROUPED = "matched hospitals few_clusters many_clusters survey"
MODIFIED = "binary_by_factor slope_by_factor factor_by_factor"
# These notes count rows, not subjects.
LEFT_OUT = (
    r"Left out for missing values: \S+ rows?( \([^)]*\))?"
    r"|(?m:^).*Those rows .* are dropped.*"
)
BY_ID = rf"{LEFT_OUT}|(over )?\S+ clusters of person|Each subject is described by[^.]*"
THRESHOLD = r"(?<=x[12] > )[-+.e\d]+|(?<=x[12] <= )[-+.e\d]+"
STORED = {"alters": "candidates data", "refusal": "A saved result holds only"}

TWINS = {
    "split": Twin(
        cases.split, "", "rows", wording=BY_ID, refusal="aipw.* needs one row"
    ),
    "repeated": Twin(
        cases.repeat, "counts", "rows copies", wording="frequency weights|copy"
    ),
    "heavier": Twin(cases.scale_weights, "weights", "weight", counts_weights),
    "covariate_levels": Twin(partial(relevel, name="f"), "", "covariates"),
    "modifier_levels": recoded(partial(relevel, name="m"), MODIFIED),
    "exposure_levels": recoded(partial(relevel, name="g"), GRADED, "reference"),
    "basis": recoded(cases.truncated_powers, "spline", "basis"),
    "dense": Twin(partial(cases.store_codes, dtype=float), "sparse"),
    "shuffled": Twin(cases.shuffle),
    "renamed_groups": Twin(cases.rename_groups, GROUPED, unless=folds_follow_strata),
    "units": Twin(cases.change_units, "", "covariates units", wording=THRESHOLD),
    "days": Twin(cases.count_days, "", "time", lambda options: "periods" in options),
    "loaded": Twin(partial(replace, handle=cases.saved_and_loaded), **STORED),
    "pickled": Twin(partial(replace, handle=cases.pickled), **STORED),
}


@dataclass(frozen=True)
class Output:
    """A function of the result and the case that gives tables, numbers or words.

    Attributes
    ----------
    read : function
    reads : str
        What it rightly depends on, of the things that a twin `alters`.
    lasso : bool
        Whether its precision is that of a lasso.
    slow : bool
        Whether only some of the cases can afford it.
    """

    read: Callable
    reads: str = ""
    lasso: bool = False
    slow: bool = False


def member(name, reads="", **keywords):
    """Return the output that reads an attribute, or calls a method with keywords."""

    def read(result, case):
        value = attrgetter(name)(result)
        return value(**keywords) if callable(value) else value

    return Output(read, reads)


def raw(read, reads=""):
    """Return an output of bare coefficients, which mean nothing if one is infinite."""
    return Output(lambda r, c: {} if r._fit.infinite.any() else read(r), reads)


def slow(read, reads="", lasso=False):
    return Output(read, reads, lasso, slow=True)


def plot(name, reads="", lasso=False, *, given="", **keywords):
    """Return the output of all that a plot draws; `given` are taken from the case."""

    def read(result, case):
        own = {"exposure": case.focus, "at": case.at}
        asked = {key: own[key] for key in given.split()}
        return drawn(partial(getattr(result, name), **asked, **keywords))

    return slow(read, reads, lasso)


def drawn(draw):
    """Return the coordinates that a plot draws, sorted, and its title."""
    ax = pytest.importorskip("matplotlib.figure").Figure().add_subplot()
    draw(ax=ax)
    points = [line.get_xydata() for line in ax.lines]
    points += [patch.get_path().vertices for patch in ax.patches]
    for marks in ax.collections:
        points += [marks.get_offsets(), *(path.vertices for path in marks.get_paths())]
    return {"xy": np.sort(np.vstack(points), axis=0), "title": ax.get_title()}


def risks(result, case, estimator=None):
    effects = result.absolute_effects(
        case.times, at=case.at, exposure=case.focus, estimator=estimator
    )
    names = "risks differences ratios restricted_means restricted_mean_differences"
    return {name: getattr(effects, name) for name in [*names.split(), "notes"]}


def survival(result, case):
    return result.adjusted_survival(case.times, exposure=case.focus, at=case.at)


def balance(result, case):
    table = result.balance(exposure=case.focus)
    return table.rename(lambda name: name.replace("[T.", "["))


def balance_of_own_terms(result, case):
    """A saved result has lost the others, also those that are in its score."""
    own, table = {t.name for t in result._fit.design.terms}, balance(result, case)
    return table[[name.partition("[")[0] in own for name in table.index]].abs()


def by_variables(shares):
    """The names of rules hold the units of their limits."""
    return shares.groupby(lambda name: re.sub(r"(?<=[>=] )[-+.e\d]+", "", name)).sum()


def paper_table(result, case):
    table = selcox.summary_table(result, at=case.at, rates=case.year)
    estimates = table.estimates
    estimates["person_time"] /= case.year
    return {"estimates": estimates, "notes": table.notes}


def ratios(result, case):
    table = result.hazard_ratios(at=case.at)
    return table.assign(person_time=table.person_time / case.year)


def e_values(result, case):
    return result.e_values(rare=False, at=case.at)


def whole_test(result, case):
    return result.joint_test().iloc[-1]


def trends(result, case, rows=slice(None)):
    transforms = "km", "rank", "identity", "log"
    return {name: result.test_ph(name).iloc[rows] for name in transforms}


def scaled_residuals(result, case):
    """Tied events come in any order, so sort each column within each time."""
    table = result.scaled_schoenfeld_residuals().reset_index().astype(float)
    return {k: v.to_numpy()[np.lexsort([v, table.time])] for k, v in table.items()}


def by_subject(name):
    """Return a function that sums residuals over each subject's rows."""

    def read(result, case):
        residuals = getattr(result, name)
        people = case.data.person.loc[residuals.index].to_numpy()
        return residuals.groupby(people).sum()

    return read


def predictions(result, case, kind):
    found = result.predict(case.times[0], case.new_rows, pred_type=kind)
    return {"values": found.predicted_values, "se": found.standard_errors}


def curves(result, case):
    return result.survival_curves(case.new_rows, case.times).to_numpy()


def lassos(result, case):
    return {
        (name, i): {
            "rule": part.rule,
            "penalty": part.penalty,
            "cv": part.cv.to_numpy() / 10,  # The solver promises three decimals.
            "selected": " ".join(part.selected),
        }
        for name, step in result.steps.items()
        for i, part in enumerate(step.parts or [step])
    }


def stability(result, case):
    found = result.stability(2)
    return {"estimates": found.estimates, "selection": by_variables(found.selection)}


def table_one(result, case):
    table = case.call(selcox.baseline_table)
    return {"estimates": table.estimates, "notes": table.notes}


def subgroups(result, case):
    return case.call(selcox.subgroups, "f").estimates


def report(result, case):
    """Return what only the report computes."""
    with mock.patch.object(Draft, "figure"):  # Figures take long.
        made = selcox.study_report(
            case.formula, case.data, rates=case.year, **case.keywords
        )
    flow = made.tables["flow"].to_frame()["N"].filter(regex="ended|Censored")
    texts = re.findall("Median follow-up[^<]*", made._repr_html_())
    return {"flow": flow, "follow-up": texts, "parts": list(made.tables)}


def observed(result, case):
    """Return the report's observed curves, and their numbers at risk."""
    found, times = find_observed(result._fits, case.focus), np.array(case.times, float)
    tables = {"risks": found.risks(times), "at risk": found.at_risk(times)}
    return {name: x.sort_index(axis=1).to_numpy() for name, x in tables.items()}


def imputed(result, case):
    """Return the value that each subject gets for a gap in x3."""
    data = case.data.assign(x3=case.data.x3.mask(case.data.person % 3 == 0))
    sets = replace(case, data=data).call(selcox.impute, 2, without=["freq_weights"])
    return sets[0].groupby("person").x3.first().fillna(0.0)


def with_gaps(result, case):
    """Return what the default makes of gaps in x3."""
    data = case.data.assign(x3=case.data.x3.mask(case.data.person % 8 == 0))
    found = case.handle(
        replace(case, data=data).call(selcox.triple_cox, without=["missing"])
    )
    return {"all": ratios(found, case), "complete": ratios(found.complete_rows, case)}


def scanned(result, case):
    formula = f"{case.response} ~ {' + '.join(case.terms)}"
    own = "method exposure periods nonlinear exposure_family"
    options = {k: v for k, v in case.keywords.items() if k not in own.split()}
    data = case.data.assign(b=case.data.b.mask(case.data.person % 5 == 0))
    return selcox.scan(formula, data, ["a", "b", "dose"], **options).tidy().iloc[:, :-1]


# A name starts with the public name that it covers.
OUTPUTS = {
    "selected": Output(lambda r, c: " ".join(r.selected)),
    "selection": Output(lambda r, c: by_variables(r.selection)),
    "steps": Output(lassos, "coding", lasso=True),
    "tidy": member("tidy", "coding"),
    "params": raw(lambda r: r.params, "coding covariates"),
    "cov_params": raw(lambda r: r.cov_params(), "coding covariates"),
    "df": member("df", "coding covariates"),
    "cov_type": member("cov_type", "coding covariates"),
    "llf": member("llf", "weight"),
    "nevents": member("nevents"),
    "converged": member("converged"),
    "hazard_ratios": Output(ratios),
    "e_values": Output(e_values),
    "summary_table": Output(paper_table),
    "summary": Output(lambda r, c: str(r.summary()), "coding rows"),
    "methods_text": member("methods_text", "coding rows"),
    "joint_test": member("joint_test", "terms"),
    "joint_test of all terms": Output(whole_test),
    "wald_test": raw(lambda r: r.wald_test(np.eye(len(r.params))).pvalue),
    "wald_test_terms": raw(lambda r: r.wald_test_terms().table, "terms"),
    "t_test": raw(
        lambda r: r.t_test(np.ones(len(r.params))).summary_frame(), "coding covariates"
    ),
    "absolute_effects": Output(risks, "time"),
    "absolute_effects standardized": slow(
        partial(risks, estimator="standardized"), "time"
    ),
    "absolute_effects aipw": slow(partial(risks, estimator="aipw"), "time"),
    "adjusted_survival": Output(survival, "time"),
    # The exposure's model has a tiny ridge, which follows the coding.
    "balance": Output(balance, "candidates reference", lasso=True),
    "balance of the final model's terms": Output(balance_of_own_terms, lasso=True),
    "test_ph": Output(trends, "terms"),
    "test_ph of all terms": Output(partial(trends, rows=-1)),
    "scaled_schoenfeld_residuals": Output(scaled_residuals, "terms time units"),
    "martingale_residuals": Output(by_subject("martingale_residuals")),
    "score_residuals": Output(by_subject("score_residuals"), "coding covariates"),
    "schoenfeld_residuals": Output(
        by_subject("schoenfeld_residuals"), "coding covariates"
    ),
    "predict": Output(partial(predictions, kind="surv")),
    "predict lhr": Output(partial(predictions, kind="lhr"), "coding covariates"),
    "survival_curves": Output(curves),
    "competing": Output(lambda r, c: ratios(r.competing, c)),
    "stability": slow(stability, "coding"),
    "baseline_table": slow(table_one, "data units time"),
    "subgroups": slow(subgroups, "data reference time"),
    "compare": slow(lambda r, c: paper_table(c.comparison, c)),
    "Comparison.tidy": slow(lambda r, c: c.comparison.tidy(), "coding"),
    "pool": slow(lambda r, c: paper_table(c.pooled, c)),
    "PooledResults.tidy": slow(lambda r, c: c.pooled.tidy(), "coding"),
    "PooledResults.hazard_ratios": slow(lambda r, c: ratios(c.pooled, c)),
    "PooledResults.competing": slow(lambda r, c: ratios(c.pooled.competing, c)),
    "PooledResults.e_values": slow(lambda r, c: e_values(c.pooled, c)),
    "PooledResults.joint_test": slow(lambda r, c: whole_test(c.pooled, c)),
    "PooledResults.absolute_effects": slow(lambda r, c: risks(c.pooled, c), "time"),
    "PooledResults.adjusted_survival": slow(lambda r, c: survival(c.pooled, c), "time"),
    "PooledResults.conf_int": slow(lambda r, c: c.pooled.conf_int(), "coding"),
    "PooledResults.survival_curves": slow(lambda r, c: curves(c.pooled, c)),
    "PooledResults.test_ph": slow(lambda r, c: c.pooled.test_ph().iloc[-1]),
    "PooledResults.selection": slow(lambda r, c: by_variables(c.pooled.selection)),
    "PooledResults.balance": slow(
        lambda r, c: balance(c.pooled, c), "candidates reference", lasso=True
    ),
    "study_report": slow(report, "data"),
    "study_report observed curves": Output(observed),
    "scan": slow(scanned),
    "impute": slow(imputed, "copies basis"),
    "complete_rows and imputed ones": slow(with_gaps, "copies basis"),
    "plot_dose_response": plot("plot_dose_response", given="exposure"),
    "plot_overlap": plot("plot_overlap", "reference", given="exposure"),
    "plot_survival": plot(
        "plot_survival", "time", given="exposure at", unadjusted=True
    ),
    # As in R, a stratum that lacks a covariate's level leaves that column out.
    "plot_schoenfeld": plot("plot_schoenfeld", "coding covariates"),
}

# Public names that no table needs, by reason.
EXEMPT = {
    "never changes a number": "n_jobs progress",
    "only ends a path later, at several times the cost": "early_stop",
    "makes ties depend on rounding, so that twins may differ": "timefix",
    "is a twin": "save load",
    "repeats an argument": "method results",
    "is read by every output": "triple_cox",
    "draws at random, row by row": "get_distribution",
    "refuses": "remove_data",
    "is a part of params, cov_params, df or wald_test": (
        "bse standard_errors tvalues pvalues conf_int normalized_cov_params use_t "
        "f_test t_test_pairwise for_summary_col for_maketables"
    ),
    "is a part of survival_curves or schoenfeld_residuals": (
        "baseline_cumulative_hazard baseline_cumulative_hazard_function "
        "weighted_covariate_averages"
    ),
    "draws or prints a table that is compared": (
        "plot_forest plot_balance plot_cv plot_path plot_selection "
        "Comparison.summary Comparison.plot_forest"
    ),
    "belongs to statsmodels or to Mapping": "initialize get items keys values",
}
