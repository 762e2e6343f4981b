"""Simulation and subsampling studies."""

import hashlib
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import asdict, fields, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from selcox._util.arguments import check_count
from selcox._util.arrays import Ints
from selcox._version import __version__
from selcox.api import split_options
from selcox.coxph.estimate import Estimate
from selcox.coxph.standard_errors import StandardErrors
from selcox.design.build import design_from_arrays
from selcox.design.design import Design
from selcox.errors import SelcoxError
from selcox.model import TripleCox
from selcox.selection.analysis import conclude, selection_run
from selcox.selection.methods import METHODS, check_methods
from selcox.selection.settings import Settings
from selcox.simulate.designs import Scenario
from selcox.simulate.runner import Cell, Checkpoint, RunRow, run_cells
from selcox.simulate.study import Study

_ORACLE = "oracle"
_PAPER_METHODS = ("post_lasso", "poor_man", "triple")


def grid(**values: Any) -> list[Scenario]:
    """Return a scenario for every combination of the values.

    Parameters
    ----------
    **values
        Arguments of `Scenario`, each one value or a list.

    Examples
    --------
    >>> len(grid(design="b", b=[0, 1, 2], g=[0, 1]))
    6
    """
    if unknown := sorted(values.keys() - {field.name for field in fields(Scenario)}):
        raise SelcoxError(f"Scenario has no argument {', '.join(unknown)}.")
    choices: list[Any] = [[v] if np.isscalar(v) else v for v in values.values()]
    return [
        Scenario(**dict(zip(values, combination, strict=True)))
        for combination in itertools.product(*choices)
    ]


def run_study(
    scenarios: Scenario | Iterable[Scenario],
    methods: str | Sequence[str] = (*_PAPER_METHODS, "guarded", _ORACLE),
    runs: int = 1000,
    *,
    seed: int = 0,
    checkpoint: Checkpoint = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Study:
    """Measure size, power, bias and coverage on simulated data.

    Parameters
    ----------
    scenarios : Scenario or list of them
        See `grid`.
    methods : list of str
        Methods of `triple_cox`, or ``"oracle"``: the model with the true covariates.
    runs : int
        Data sets for each scenario. All methods see the same ones.
    seed : int
        A run depends only on this, its scenario and its number.
    checkpoint : path, optional
        A file that keeps finished runs. The same call then resumes, and a call with
        more runs or scenarios adds only what is missing.
    n_jobs : int, optional
        As for joblib, whose ``parallel_config`` can also send the runs to a Dask
        cluster. It never changes the results.
    progress : bool, optional
        By default a bar appears after two seconds, in a terminal or notebook.
    **options
        Arguments of `TripleCox.fit`, such as `penalty` or `cov_type`.

    Returns
    -------
    Study
    """
    methods = check_methods(methods, _ORACLE)
    _, settings = split_options("run_study", options, formula=False)
    _check_folds(settings)
    listed = [scenarios] if isinstance(scenarios, Scenario) else list(scenarios)
    if not listed or not all(isinstance(item, Scenario) for item in listed):
        raise SelcoxError("scenarios must be a Scenario or a list of them; see grid().")
    cells = [
        Cell(asdict(scenario), partial(_simulate, scenario, methods, settings))
        for scenario in dict.fromkeys(listed)
    ]
    shared = _describe(methods, settings)
    return _run(cells, runs, seed, shared, checkpoint, n_jobs, progress)


def run_subsampling(
    formula: str,
    data: Any,
    sizes: int | Sequence[int],
    methods: str | Sequence[str] = _PAPER_METHODS,
    runs: int = 1000,
    *,
    seed: int = 0,
    checkpoint: Checkpoint = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Study:
    """Judge methods on subsamples of real data, against the whole data's full model.

    Parameters
    ----------
    formula, data
        As for `triple_cox`. Knots and levels are set once, on all the data.
    sizes : int or list of int
        Complete rows to draw without replacement; clusters, if there are any.
    methods, runs, seed, checkpoint, n_jobs, progress
        As for `run_study`, but there is no ``"oracle"``.
    **options
        Other arguments of `triple_cox`.

    Returns
    -------
    Study
    """
    methods = check_methods(methods)
    model_options, settings = split_options("run_subsampling", options)
    _check_folds(settings)
    model = TripleCox.from_formula(formula, data, **model_options)
    design = model._design
    truth = model.fit("full").tidy()["log_hr"].to_dict()
    units = _units(design).max() + 1
    cells = []
    for given in dict.fromkeys(np.atleast_1d(sizes).tolist()):
        if (size := check_count("A size", given, 2)) > units:
            kind = "complete rows" if design.cluster is None else "clusters"
            raise SelcoxError(f"A size is {size}, but there are only {units} {kind}.")
        run = partial(_subsample, design, size, truth, methods, settings)
        cells.append(Cell({"n": size}, run))
    shared = [_describe(methods, settings), _fingerprint(design)]
    return _run(cells, runs, seed, shared, checkpoint, n_jobs, progress)


def _check_folds(settings: Settings) -> None:
    if not isinstance(settings.folds, int):
        raise SelcoxError(
            "A study draws new folds for each run: folds must be a count."
        )


def _describe(methods: Sequence[str], settings: Settings) -> object:
    """Return what a checkpoint's runs must share with this call."""
    recipes = [METHODS.get(method) for method in methods]
    rules = [
        r and (r.kinds, r.penalties, r.events_per_column, r.cov_type) for r in recipes
    ]
    return [__version__, methods, rules, asdict(settings)]


def _fingerprint(design: Design) -> object:
    outcome = design.outcome
    arrays: list[Any] = [design.matrix, outcome.start, outcome.stop, outcome.event]
    arrays += [design.weights, design.offset]
    arrays += [None if x is None else x.codes for x in (design.strata, design.cluster)]
    hashes = [
        a if a is None else hashlib.sha256(a.tobytes()).hexdigest() for a in arrays
    ]
    return [hashes, design.column_names, design.n_exposure_terms, design.kept]


def _run(
    cells: list[Cell],
    runs: int,
    seed: int,
    shared: object,
    checkpoint: Checkpoint,
    n_jobs: int | None,
    progress: bool | None,
) -> Study:
    runs, seed = check_count("runs", runs, 1), check_count("seed", seed, 0)
    rows = run_cells(cells, runs, seed, shared, checkpoint, n_jobs, progress)
    return Study(pd.DataFrame(rows))


def _simulate(
    scenario: Scenario,
    methods: Sequence[str],
    settings: Settings,
    generator: np.random.Generator,
) -> list[RunRow]:
    time, status, exog = scenario._draw(generator)
    truth = {"A": scenario.log_hr}
    try:
        design, _ = design_from_arrays(time, exog, status=status)
    except SelcoxError as error:
        return [row for method in methods for row in _rows(method, truth, str(error))]
    # Covariate Lj is the array's column x(j + 1); constant ones may have been left out.
    names = {f"x{int(name[1:]) + 1}" for name in scenario.true_covariates}
    true = frozenset(i for i, term in enumerate(design.terms) if term.name in names)
    return _analyse(design, truth, methods, settings, generator, true)


def _subsample(
    design: Design,
    size: int,
    truth: dict[str, float],
    methods: Sequence[str],
    settings: Settings,
    generator: np.random.Generator,
) -> list[RunRow]:
    units = _units(design)
    drawn = generator.choice(units.max() + 1, size, replace=False)
    part = design.take_rows(np.flatnonzero(np.isin(units, drawn)))
    if not part.outcome.event.any():
        return [row for m in methods for row in _rows(m, truth, "There are no events.")]
    return _analyse(part, truth, methods, settings, generator)


def _units(design: Design) -> Ints:
    cluster = design.cluster
    return np.arange(len(design.rows)) if cluster is None else cluster.codes


def _analyse(
    design: Design,
    truth: dict[str, float],
    methods: Sequence[str],
    settings: Settings,
    generator: np.random.Generator,
    true_covariates: frozenset[int] = frozenset(),
) -> list[RunRow]:
    settings = replace(settings, seed=int(generator.integers(2**32)))
    rows = []
    # No lasso runs up front, so that a failure is that of one method alone.
    with selection_run(design, settings, []) as selector:
        for method in methods:
            try:
                if method == _ORACLE:
                    errors = StandardErrors.of(settings.cov_type)
                    fitted = selector.estimate(true_covariates, errors)
                    terms = len(true_covariates)
                else:
                    analysis = conclude(selector, method)
                    fitted, terms = analysis.estimate, len(analysis.covariates)
            except SelcoxError as error:
                rows += _rows(method, truth, str(error))
                continue
            if not fitted.converged:
                rows += _rows(method, truth, "A fit did not converge.")
            elif fitted.infinite[: len(truth)].any():
                rows += _rows(method, truth, "The exposure's coefficient is infinite.")
            else:
                rows += _rows(method, truth, "", fitted, terms)
    return rows


def _rows(
    method: str,
    truth: dict[str, float],
    error: str,
    fitted: Estimate | None = None,
    terms: float = np.nan,
) -> list[RunRow]:
    return [
        {
            "method": method,
            "column": column,
            "truth": value,
            "estimate": np.nan if fitted is None else float(fitted.params[j]),
            "se": np.nan if fitted is None else float(fitted.cov[j, j] ** 0.5),
            "terms": terms,
            "error": error,
        }
        for j, (column, value) in enumerate(truth.items())
    ]
