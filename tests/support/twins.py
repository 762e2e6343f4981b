"""Draw combinations of options, and compare an analysis with its twins."""

import math
import re
import traceback
import warnings
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from twin_cases import Case, cohort
from twin_tables import OPTIONS, OUTPUTS, TWINS

from selcox import SelcoxError, SelcoxWarning

# The relative error allowed, and the size below which a number counts as that size.
EXACT, LASSO = (1e-6, 0.01), (1e-4, 1.0)


@dataclass(frozen=True)
class Trial:
    """The options of one analysis, its cohort's seed, and what is to be compared."""

    seed: int
    options: tuple[str, ...]
    twins: tuple[str, ...]
    outputs: tuple[str, ...] = field(default=tuple(OUTPUTS), repr=False)

    @property
    def case(self):
        case = Case(cohort(self.seed))
        for name in sorted(self.options, key=list(OPTIONS).index):
            case = OPTIONS[name].apply(case)
        return case


def draw_trials(count):
    """Give each twin its turn, and favour the options that have been drawn least."""
    rng, used, trials = np.random.default_rng(0), Counter(), []
    quick = tuple(name for name, output in OUTPUTS.items() if not output.slow)
    for seed in range(count):
        first = list(TWINS)[seed % len(TWINS)]
        while not TWINS[first].suits(options := _draw_options(rng, used)):
            pass
        used.update(options)
        others = [k for k, twin in TWINS.items() if k != first and twin.suits(options)]
        twins = first, others[rng.integers(len(others))]
        # Slow outputs fit the model again, which is affordable only if it is narrow.
        wide = any("wide" in OPTIONS[name].groups for name in options)
        outputs = tuple(OUTPUTS) if seed % 10 == 0 and not wide else quick
        trials.append(Trial(seed, tuple(sorted(options)), twins, outputs))
    return trials


def _draw_options(rng, used):
    options, taken, size = set(), set(), rng.integers(3, 9)
    for name in sorted(OPTIONS, key=lambda name: used[name] + 2 * rng.gumbel()):
        if len(options) < size and not taken & OPTIONS[name].groups:
            options.add(name)
            taken |= OPTIONS[name].groups
    return options


@dataclass
class Report:
    """The faults of a trial, and the pairs of twin and output that had numbers."""

    faults: list[str] = field(default_factory=list)
    compared: set[tuple[str, str]] = field(default_factory=set)


def run(trial):
    """Compare a trial's outputs with those of each of its twins."""
    report, case, known = Report(), trial.case, {}
    precise = "decorrelated" not in trial.options  # Its estimate is a lasso's.
    for name in trial.twins:
        twin = TWINS[name]
        other = twin.rewrite(case)
        fits = _attempt(lambda c: c.result, case), _attempt(lambda c: c.result, other)
        if any(isinstance(fit, Exception) for fit in fits):
            if fault := _unlike_failures(*fits, twin):
                report.faults.append(f"{name}, the fit: {fault}")
            continue
        altered = set(twin.alters.split())
        if "covariates" in altered and any(
            t.offered for t in fits[0]._fit.design.terms
        ):
            altered.add("terms")  # A product's coding moves between it and its margins.
        for key in trial.outputs:
            output = OUTPUTS[key]
            if set(output.reads.split()) & altered:
                continue
            if key not in known:
                known[key] = _attempt(output.read, fits[0], case)
            pair = known[key], _attempt(output.read, fits[1], other)
            if any(isinstance(value, Exception) for value in pair):
                fault = _unlike_failures(*pair, twin)
            else:
                ours, theirs = (dict(_cells(value, twin.wording)) for value in pair)
                # Towards an infinite coefficient, iterations stop where they may.
                exact = precise and not _has_infinite(fits[0])
                tolerance = EXACT if exact and not output.lasso else LASSO
                fault = difference(ours, theirs, *tolerance)
                if any(map(_informative, ours.values())):
                    report.compared.add((name, key))
            if fault:
                report.faults.append(f"{name}, {key}: {fault}")
                if key == "selected":
                    break  # Another model differs in everything.
    return report


def _has_infinite(result):
    """Tell whether the model of either event has an infinite coefficient."""
    other = _attempt(lambda: result.competing._fit.infinite.any())
    return result._fit.infinite.any() or (not isinstance(other, Exception) and other)


def _attempt(function, *arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SelcoxWarning)
        try:
            return function(*arguments)
        except Exception as error:
            return error


def _unlike_failures(ours, theirs, twin):
    """Return what is wrong, unless both refuse alike or the twin may refuse alone."""
    for value in ours, theirs:
        if isinstance(value, Exception) and not isinstance(value, SelcoxError):
            return "".join(traceback.format_exception(value, limit=-3))
    if not isinstance(theirs, SelcoxError):
        return f"only the original refuses: {ours}"
    if re.search(twin.refusal, str(theirs)):
        return None
    if not isinstance(ours, SelcoxError):
        return f"only the twin refuses: {theirs}"
    if _raised_at(ours) != _raised_at(theirs):
        return f"they refuse for different reasons: {ours} Against: {theirs}"
    return None


def _raised_at(error):
    """The line that refused tells the reason, whatever names and figures it quotes."""
    while isinstance(error.__context__, SelcoxError):
        error = error.__context__
    return traceback.extract_tb(error.__traceback__)[-1][:2]


def _cells(value, wording, label=()):
    """Yield labelled numbers and words, so that the order of a table does not count."""
    if isinstance(value, pd.DataFrame | pd.Series):
        assert value.index.is_unique, f"The labels of {label} repeat."
        value = value.to_dict()
    if isinstance(value, dict):
        for key, part in value.items():
            yield from _cells(part, wording, (*label, key))
    elif isinstance(value, str | list):
        text = value if isinstance(value, str) else "\n".join(value)
        words = re.findall(r"[-<]?\d[\d.]*\d|\w+", re.sub(wording, "", text))
        yield label, Counter(word for word in words if word != "and")
    elif isinstance(value, int | float):
        yield label, value
    else:
        numbers = np.asarray(value, float).ravel().tolist()
        yield from (((*label, i), number) for i, number in enumerate(numbers))


def _informative(cell):
    return bool(cell) if isinstance(cell, Counter) else math.isfinite(cell)


def difference(ours, theirs, relative, floor):
    """Describe the first few cells that differ; return "" if none does."""
    if ours.keys() != theirs.keys():
        odd = sorted(ours.keys() ^ theirs.keys(), key=str)
        return f"only one side has {odd[:4]}"
    faults = []
    for label, a in ours.items():
        b = theirs[label]
        if isinstance(a, Counter):
            if a != b:
                faults.append(f"{label} says {list(a - b)} against {list(b - a)}")
        elif not (
            math.isclose(a, b, rel_tol=relative, abs_tol=relative * floor)
            or (math.isnan(a) and math.isnan(b))
        ):
            faults.append(f"{label} is {a:.9g} against {b:.9g}")
    more = f"; and {len(faults) - 3} more" if len(faults) > 3 else ""
    return "; ".join(faults[:3]) + more
