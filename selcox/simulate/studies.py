"""Simulation and subsampling studies."""

import hashlib
import itertools
from collections.abc import Iterable, Sequence, Set
from dataclasses import asdict, fields, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from selcox._util.arguments import check_count
from selcox._util.arrays import Ints
from selcox._util.notes import muted, tell
from selcox._version import __version__
from selcox.data.column import read_numbers
from selcox.design.build import build_design, design_from_arrays
from selcox.design.design import Design
from selcox.design.forms import with_forms
from selcox.design.options import DESIGN_ARGUMENTS, DesignOptions
from selcox.design.varying import Offer
from selcox.errors import SelcoxError
from selcox.formula.expr.scope import caller_context
from selcox.request import Request
from selcox.selection.analysis import conclude, selection_run
from selcox.selection.methods import METHODS, check_methods
from selcox.selection.search.offer import find_forms
from selcox.selection.settings import FIT_ARGUMENTS, Settings
from selcox.simulate.analysis import ORACLE, analyse, run_rows
from selcox.simulate.designs import Scenario
from selcox.simulate.outcomes import Outcomes
from selcox.simulate.runner import Cell, Checkpoint, RunRow, run_cells
from selcox.simulate.study import Study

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
    methods: str | Sequence[str] = (*_PAPER_METHODS, "guarded", ORACLE),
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

    Notes
    -----
    A run fails if its data cannot carry the model, a fit does not converge, or the
    exposure's coefficient is infinite. A checkpoint's runs are not reused with other
    methods, other options or another version of selcox.
    """
    methods = check_methods(methods, ORACLE)
    settings = _read_request("run_study", options, FIT_ARGUMENTS).settings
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
    methods: str | Sequence[str] = (*_PAPER_METHODS, "guarded"),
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
    design, settings = _read_design("run_subsampling", formula, data, options)
    with selection_run(design, settings, []) as selectors:
        whole = conclude(selectors, "full").estimate
    tell(*whole.notes)
    names = design.column_names[: design.n_exposure_columns]
    truth = dict(zip(names, whole.params.tolist(), strict=False))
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


def run_plasmode(
    formula: str,
    data: Any,
    methods: str | Sequence[str] = ("triple", "guarded", ORACLE),
    runs: int = 400,
    *,
    log_hr: float | Sequence[float] = 0.0,
    seed: int = 0,
    checkpoint: Checkpoint = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Study:
    """Judge methods on your own data, with simulated outcomes and a known effect.

    Covariates, exposure, strata, clusters, weights and entry times stay as they are.
    Events and censoring are drawn from Cox models fitted to them: of all covariates,
    or with under ten events a column, of those that the three steps choose.

    Parameters
    ----------
    formula, data
        As for `triple_cox`.
    methods, runs, seed, checkpoint, n_jobs, progress
        As for `run_study`. The ``"oracle"`` is the model that makes the outcomes.
    log_hr : float or list of float
        The exposure's true effect: one for all its columns, or one for each.
    **options
        Other arguments of `triple_cox`.

    Returns
    -------
    Study

    Notes
    -----
    Within a cluster, a normal copula makes the event times dependent. Its correlation
    is that of the martingale residuals within clusters.
    """
    methods = check_methods(methods, ORACLE)
    design, settings = _read_design("run_plasmode", formula, data, options)
    names = design.column_names[: design.n_exposure_columns]
    effects = read_numbers(log_hr, "log_hr")
    if len(effects) not in (1, len(names)) or not np.isfinite(effects).all():
        raise SelcoxError(
            f"log_hr must be one finite number, or one for each of {', '.join(names)}."
        )
    effects = np.broadcast_to(effects, len(names))
    ample = design.outcome.event.sum() >= 10 * design.matrix.shape[1]
    with muted(), selection_run(design, settings, []) as selectors:
        true = conclude(selectors, "full" if ample else "poor_man").covariates
        true = true.intersection(range(len(design.terms)))  # without offered terms
        outcomes = Outcomes(design, selectors.as_written.columns(true), effects)
    truth = dict(zip(names, effects.tolist(), strict=True))
    run = partial(_plasmode, outcomes, true, truth, methods, settings)
    shared = [_describe(methods, settings), _fingerprint(design), truth]
    cells = [Cell({"n": len(design.subjects)}, run)]
    return _run(cells, runs, seed, shared, checkpoint, n_jobs, progress)


def _read_request(caller: str, options: dict[str, Any], known: Set[str]) -> Request:
    if unknown := sorted(options.keys() - known):
        hint = " Pass a list as methods." if "method" in unknown else ""
        raise SelcoxError(f"{caller} has no argument {', '.join(unknown)}.{hint}")
    request = Request.among(options)
    _check_folds(request.settings)
    return request


def _read_design(
    caller: str, formula: str, data: Any, options: dict[str, Any]
) -> tuple[Design, Settings]:
    request = _read_request(caller, options, FIT_ARGUMENTS | DESIGN_ARGUMENTS)
    settings = request.settings
    if options.get("periods") is not None:
        raise SelcoxError(f"{caller} judges one hazard ratio; leave out periods.")
    design = build_design(formula, data, request.options, caller_context())[0]
    # Curves that the user names belong to the true model too.
    curves = find_forms(design, bool(settings.nonlinear)).offered
    return with_forms(Offer(design), curves).design, settings


def _plasmode(
    outcomes: Outcomes,
    true: frozenset[int],
    truth: dict[str, float],
    methods: Sequence[str],
    settings: Settings,
    generator: np.random.Generator,
) -> list[RunRow]:
    return analyse(outcomes.draw(generator), truth, methods, settings, generator, true)


def _check_folds(settings: Settings) -> None:
    if not isinstance(settings.folds, int):
        raise SelcoxError(
            "A study draws new folds for each run: folds must be a count."
        )


def _describe(methods: Sequence[str], settings: Settings) -> object:
    """Return what a checkpoint's runs must share with this call."""
    recipes = [METHODS.get(method) for method in methods]
    rules = [r and (r.kinds, r.penalties, r.final, r.cov_type) for r in recipes]
    return [__version__, methods, rules, asdict(settings)]


def _fingerprint(design: Design) -> object:
    outcome = design.outcome
    matrix = design.matrix
    arrays: list[Any] = [matrix]
    if sparse.issparse(matrix):
        arrays = [matrix.data, matrix.indices, matrix.indptr]
    arrays += [outcome.start, outcome.stop, outcome.event]
    arrays += [design.weights, design.offset, outcome.competing]
    arrays += [None if x is None else x.codes for x in (design.strata, design.cluster)]
    if design.survey is not None:
        arrays += [design.survey.codes, design.survey.sizes]
    if design.subjects.split:
        arrays.append(design.subject)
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
        design, _ = design_from_arrays(time, exog, DesignOptions(status=status))
    except SelcoxError as error:
        return [
            row for method in methods for row in run_rows(method, truth, str(error))
        ]
    # Covariate Lj is the array's column x(j + 1); constant ones may have been left out.
    names = {f"x{int(name[1:]) + 1}" for name in scenario.true_covariates}
    true = frozenset(i for i, term in enumerate(design.terms) if term.name in names)
    return analyse(design, truth, methods, settings, generator, true)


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
    part = replace(part, survey=None)  # The draw ignores the survey's strata.
    return analyse(part, truth, methods, settings, generator)


def _units(design: Design) -> Ints:
    cluster = design.cluster
    return np.arange(len(design.rows)) if cluster is None else cluster.codes
