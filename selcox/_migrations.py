"""Open the files and pickles of earlier releases. No other code knows their formats.

Formats 1, 2 and 3 are those of releases 1.0, 1.1 and 1.2. A file holds a plain state,
and so does the pickle of a `Storable`. Any other pickle holds the name of a class and
its attributes. Each function here takes one of those in any format, and returns it in
the current one.
"""

import re
import sys
from collections.abc import Callable
from dataclasses import replace
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.elastic_net import RegularizedResults

from selcox._util import storage
from selcox._util.labels import Labels, blank, quoted
from selcox._util.notes import Note, muted
from selcox._util.storage import State
from selcox.analyses.report.call import StudyReport
from selcox.analyses.scan.call import Scan, ScanTable
from selcox.analyses.subgroups import Subgroups
from selcox.analyses.table_one import BaselineTable
from selcox.coxph.model import CoxPH
from selcox.coxph.prediction import Prediction
from selcox.coxph.regularized import RegularizedCoxResults
from selcox.coxph.results import CoxPHResults
from selcox.coxph.wald import BENDS
from selcox.data.column import Column
from selcox.design.design import Design
from selcox.design.encoder import Encoder
from selcox.design.parts import Levels, Outcome, Periods, Term
from selcox.design.subjects import overlapping
from selcox.features.adapters import MaketablesView, SummaryColView, as_text
from selcox.features.contrasts import Contrast
from selcox.features.forest import Entry, Forest
from selcox.features.hazard_ratios import Effects, pooled_effects
from selcox.features.rates import Rate
from selcox.features.risks.absolute_effects import AbsoluteEffects
from selcox.features.stability import Stability
from selcox.features.style import Style
from selcox.features.summary_table import SummaryTable
from selcox.formula.coding import Factor
from selcox.model import TripleCox
from selcox.pooled import PooledResults
from selcox.render.grid import Grid, Line
from selcox.render.summary import Summary
from selcox.results import TripleCoxResults
from selcox.selection.methods import METHODS
from selcox.selection.step import Step, step_title

# Formats 1 to 3 stored a note's text and no kind, so only the words can tell these.
_DETAIL = re.compile(
    r"Left out|Without cluster|Rare codes|The model-based standard|The \w+ step"
    r"|.* is not among the covariates"
)
_OF_SELECTION = re.compile("Guarded selection|One lasso misses|The model is crowded")
_OF_STEP = re.compile(r"The (\w+) step (?:for (.+?) (?=used |was skipped))?(.*)")
_FIGURE = re.compile(r"(?<![\w'])-?\d[\d.,]*")


def _note(state: Any) -> State:
    if isinstance(state, str):  # formats 1 and 2
        state = {
            "text": state,
            "category": None,
            "footnote": not _DETAIL.match(state),
            "of_selection": bool(_OF_SELECTION.match(state)),
        }
    if "kind" in state:
        return state
    state = dict(state)
    words = plain = state.pop("text")
    if name := re.match("'([^']+)'", words):
        words, plain = quoted(name[1]) + words[name.end() :], words[name.end() :]
    elif step := _OF_STEP.fullmatch(words):
        words = f"for {blank(step[2])} {step[3]}" if step[2] else step[3]
        state["before"], plain = step_title(step[1]), f"{step[1]} {step[3]}"
    is_remark = any(words == method.remark for method in METHODS.values())
    kind = "method" if is_remark else _FIGURE.sub("", plain)
    return {**state, "kind": kind, "words": words}


def _guessed_subjects(cluster: Any, outcome: Any, periods: Any) -> State:
    """Formats 1 and 2 took a cluster whose rows never overlap for a subject."""
    if (
        cluster is not None
        and outcome.start is not None
        and not len(overlapping(cluster.codes, outcome.start, outcome.stop))
    ):
        return {"subject": cluster.codes, "id": cluster.name}
    return {"subject": periods and periods.whole_row}


def design_state(state: State) -> State:
    """Upgrade the state of a design."""
    absent = dict.fromkeys(["periods", "survey", "imputation"])
    state = absent | {"subjects_missing": [0, 0], "modifiers": []} | _terms(state)
    if "subject" not in state:
        parts = (state[name] for name in ("cluster", "outcome", "periods"))
        state |= _guessed_subjects(*(x and SimpleNamespace(**x) for x in parts))
    return state


def encoder_state(state: State) -> State:
    """Upgrade the state of an encoder."""
    return {"score": None} | _terms(state)


def _terms(state: State) -> State:
    terms = [{"offered": False, "scored": False} | term for term in state["terms"]]
    return {k: v for k, v in state.items() if k != "version"} | {"terms": terms}


def _model(state: State) -> State:
    design, encoder = design_state(state["design"]), encoder_state(state["encoder"])
    return state | {"design": design, "encoder": encoder}


def _results(state: State) -> State:
    state = {"undetermined": np.zeros_like(state["infinite"]), "scores": None} | state
    if "errors" not in state:  # In format 1 every cov_type was literal.
        state["errors"] = dict.fromkeys(["asked", "cov_type"], state["cov_type"])
    return state


def _selected_results(state: State) -> State:
    record = {"products": 0, "found": [], "scored": []} | state["selection"]
    if "curves" not in record:
        record["curves"] = [x for x in record["candidates"] if x.startswith("curve(")]
    return _results(state) | {"selection": record}


def _scan(state: State) -> State:
    tail = (
        "A p-value under 0.05 is the larger of those of Wald's test and of a "
        "saddlepoint approximation. The intervals are Wald's."
    )
    return state | {"words": {"tail": tail} | state["words"]}


def _pickled_design(design: Design, state: State) -> None:
    notes = (Note.from_state(x) if isinstance(x, str) else x for x in state["notes"])
    vars(design).update(state, notes=tuple(notes))
    if "subject" not in state:
        guessed = _guessed_subjects(design.cluster, design.outcome, design.periods)
        vars(design).update(guessed)


def _pickled_note(note: Note, state: State) -> None:
    Note.__init__(note, **_note(state))


def _pickled_step(step: Step, state: State) -> None:
    vars(step).update(state)
    if (text := vars(step).pop("note", None)) is not None:
        vars(step)["_note"] = Note.from_state(text) if text else None


def _pickled_pool(pooled: PooledResults, state: State) -> None:
    PooledResults.__init__(pooled, state["results"])  # Only format 1 has such pickles.


def _pickled_model(model: Any, state: State) -> None:
    # Formats 1 to 3 have any curves in their design.
    vars(model).update({"_nonlinear": None, "_source": None} | state)


def _pickled_effects(effects: Effects, state: State) -> None:
    straight = [prefix + name for prefix in ("", "crude_") for name in BENDS]
    absent = {name: 0.0 for name in straight if name not in state["numbers"]}
    vars(effects).update(state, numbers=state["numbers"].assign(**absent))


def _pickled_table(table: Any, state: State) -> None:
    if "_models" not in state:
        vars(table).update(state)
        return
    models = {  # Format 1 held the results themselves.
        name: replace(
            effects,
            numbers=effects.numbers.assign(**Rate()._asdict()),
            totals=(*effects.totals, *Rate()),
            fits=tuple(result._fit for result in effects.fits),
        )
        for name, effects in state["_models"].items()
    }
    SummaryTable.__init__(table, models, state["_style"], state["_grid"].title)


def _pickled_subgroups(table: Subgroups, state: State) -> None:
    vars(table).update(state)
    if "_style" not in state:  # Format 2 kept the level only in the heading.
        percent = float(re.findall(r"([\d.]+)% CI", table._forest.header)[-1])
        table._style = Style(Labels(), 1 - percent / 100, 2)
    if "_numbers" not in state:  # Formats 2 and 3 drew the forest from the results.
        failures = vars(table).pop("_failures", dict.fromkeys(list(table.results)[1:]))
        with muted():
            each = {k: pooled_effects(v._fits, None) for k, v in table.results.items()}
        table._keep(each["Overall"], {k: v or each[k] for k, v in failures.items()})


def _pickled_view(view: SummaryColView, state: State) -> None:
    vars(view).update({"_bends": 0.0} | state)
    if fit := vars(view).pop("_fit", None):  # Format 3 held the whole fit.
        df = np.inf if fit.errors.df is None else fit.errors.df[: len(view.params)]
        df = df if fit.given_df is None else fit.given_df
        view._df = pd.Series(df, view.params.index)


def _pickled_lasso(results: Any, state: State) -> None:
    vars(results).update(state)
    # Formats 1 and 2 have statsmodels' own class, which cannot apply our formulas.
    if type(results) is RegularizedResults and isinstance(state.get("model"), CoxPH):
        results.__class__ = RegularizedCoxResults


class _SummaryBlock:
    """A table in a pickled summary of format 1, which turns into a `Grid`."""

    def __setstate__(self, state: State) -> None:
        rows = state["rows"]
        header = rows.pop(0) if state["header"] else []
        grid = Grid(state["title"] or "", header, state["left"], list(map(Line, rows)))
        vars(self).update(vars(grid))
        object.__setattr__(self, "__class__", Grid)


_STATES: dict[type, Callable[[Any], State]] = {
    Note: _note,
    CoxPH: _model,
    Scan: _scan,
    CoxPHResults: _results,
    TripleCoxResults: _selected_results,
    PooledResults: lambda state: {"complete": None} | state,
}
_PICKLES: dict[Any, Callable[[Any, State], None]] = {
    Design: _pickled_design,
    Effects: _pickled_effects,
    Note: _pickled_note,
    PooledResults: _pickled_pool,
    RegularizedResults: _pickled_lasso,
    Step: _pickled_step,
    Subgroups: _pickled_subgroups,
    SummaryColView: _pickled_view,
    SummaryTable: _pickled_table,
    TripleCox: _pickled_model,
}
# What pickles seek in a module that no longer has it. A pair gives its earlier name.
_MOVED: dict[str, list[Any]] = {
    "absolute": [AbsoluteEffects],
    "cox.prediction": [Prediction],
    "cox.storage": [storage.restore],
    "cox.summary": [Summary, ("_Table", _SummaryBlock)],
    "design.design": [Levels, Outcome, Periods, Term],
    "estimands.contrasts": [Contrast],
    "formula.column": [Column],
    "formula.design": [Design, Levels, Outcome, Term],
    "formula.encoder": [Encoder, Factor],
    "outputs.absolute": [AbsoluteEffects],
    "outputs.baseline_table": [BaselineTable],
    "outputs.hazard_table": [SummaryTable],
    "outputs.scan": [ScanTable],
    "outputs.study": [StudyReport],
    "outputs.subgroup_table": [Subgroups],
    "paper": [BaselineTable, Subgroups],
    "report.adapters": [MaketablesView, SummaryColView, ("_as_text", as_text)],
    "report.contrasts": [Contrast],
    "report.effects": [Effects],
    "report.hazard_table": [Style],
    "report.labels": [Labels],
    "report.layout": [Grid, Line, Style],
    "report.plots.forest": [Entry, Forest],
    "report.pooling": [PooledResults],
    "report.stability": [Stability],
    "report.table": [SummaryTable],
    "tables": [SummaryTable],
}


def install() -> None:
    """Make `load` and ``pickle.load`` use all of the above."""
    storage.UPGRADES.update(_STATES)
    for cls, upgrade in _PICKLES.items():
        cls.__setstate__ = upgrade
    for path, members in _MOVED.items():
        name = "selcox"
        for part in path.split("."):
            # pickle imports the module, so an empty one takes the place of a lost one.
            name = f"{name}.{part}"
            module = sys.modules.setdefault(name, ModuleType(name))
        for one in members:
            vars(module).setdefault(*one if type(one) is tuple else (one.__name__, one))
