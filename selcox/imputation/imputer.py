"""From a formula and a table with gaps to filled copies of that table."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from selcox._util.arrays import Bools, Ints
from selcox._util.batches import in_parallel, progress_bar
from selcox._util.notes import Note, muted
from selcox.data.column import read_numbers
from selcox.data.table import Table
from selcox.design.assemble import find_gaps
from selcox.design.build import read_formula
from selcox.design.checks.stray_rows import explaining_text_rows
from selcox.design.imputed import MARK, Imputation
from selcox.design.options import DesignOptions
from selcox.design.rows import wanted_rows
from selcox.formula.expr.evaluate import variables
from selcox.imputation.candidates import ENTRY, WEIGHTS, Candidates, find_candidates
from selcox.imputation.cautions import imputation_cautions
from selcox.imputation.chain import Chain
from selcox.imputation.follow_up import FollowUp
from selcox.imputation.gaps import find_incomplete
from selcox.imputation.models import plan_models
from selcox.imputation.sample import read_roles, read_sample
from selcox.selection.execution import count_threads, single_threaded_blas

DATA_SETS, ITERATIONS = 20, 10


class Imputer:
    """The gaps of an analysis, and the means to fill them.

    Parameters
    ----------
    formula, data, options, context
        As for `build_design`.
    by : list
        The variables of a subgroup analysis.

    Attributes
    ----------
    plan : Plan
    wanted : bool array
        The table's rows that `subset` and the weights leave in.
    incomplete : list of Incomplete
    left : dict
        Why any other variable keeps its gaps.
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        options: DesignOptions,
        context: Mapping[str, Any],
        by: Sequence[object] = (),
    ) -> None:
        self._formula, self._context = formula, context
        table, options = Table.from_data(data), replace(options, missing="drop")
        # The analysis gives the warnings about the data.
        with np.errstate(all="ignore"), muted(), explaining_text_rows(table):
            self.plan = read_formula(formula, table, options, context)
            self.wanted = wanted_rows(self.plan)
            self._sample = read_sample(self.plan, self.wanted)
            self._roles = read_roles(self.plan, by)
            self._gaps = find_gaps(self.plan)
            self.incomplete, self.left = find_incomplete(
                self._sample, self._roles, *self._gaps
            )

    def unknown(self) -> dict[str, Bools]:
        """Mark, by variable, the user's rows that take another subject's value."""
        table, rows, marks = self.plan.table, self._sample.rows, {}
        rows = rows if table.origin is None else table.origin[rows]
        for variable in self.incomplete:
            marks[variable.name] = np.zeros(table.given.n, bool)
            marks[variable.name][rows] = variable.source < 0
        return marks

    def with_placeholders(self) -> Table:
        """Return the table with any donors' values, to check or to count its rows."""
        subjects = len(self._sample.subjects)
        random = np.random.default_rng(0)
        table = self._filled(
            {
                x.name: random.choice(np.flatnonzero(x.donors), subjects)
                for x in self.incomplete
            }
        )
        table.learned = {}
        return table

    def tables(
        self,
        m: int,
        iterations: int,
        seed: int,
        n_jobs: int | None,
        progress: bool | None,
    ) -> Iterator[Table]:
        """Yield m imputed tables, which carry the `Imputation`."""
        from sklearn.exceptions import ConvergenceWarning

        with single_threaded_blas(), warnings.catch_warnings():
            # A draw needs no exact maximum, and the next starts where this one stops.
            warnings.simplefilter("ignore", ConvergenceWarning)
            # scikit-learn takes a factor with many levels for a mistake.
            warnings.filterwarnings("ignore", "The number of unique classes")
            chain = self._chain
            iterations = iterations if chain.needs_rounds else 1
            threads = count_threads(n_jobs, chain.values.size * len(chain.models))
            seeds = np.random.SeedSequence(seed).spawn(m)
            jobs = ((iterations, np.random.default_rng(one)) for one in seeds)
            runs = in_parallel(chain.run, jobs, threads, prefer="threads")
            bar = progress_bar(progress, iterable=runs, total=m, desc="Imputing")
            drawn = list(bar)
        mark = self._record(iterations).to_text()
        learned: dict[Any, Any] = {}
        for donors in drawn:
            table = self._filled(donors)
            table.attrs[MARK], table.learned = mark, learned
            yield table

    @cached_property
    def notes(self) -> tuple[Note, ...]:
        """What every analysis of the imputed tables must say."""
        parts = self._sample, self._roles, self.incomplete, self._gaps[1]
        return tuple(imputation_cautions(*parts, self._chain.models))

    @cached_property
    def _candidates(self) -> Candidates:
        return find_candidates(self._sample, self._roles, self.incomplete)

    @cached_property
    def _chain(self) -> Chain:
        sample, periods = self._sample, self.plan.options.periods
        cuts = np.empty(0) if periods is None else read_numbers(periods, "periods")
        follow_up, candidates = FollowUp(sample, cuts), self._candidates
        models, values = plan_models(
            sample, self._roles, self.incomplete, candidates, follow_up
        )
        return Chain(models, values, candidates.groups, follow_up)

    def _filled(self, donors: Mapping[str, Ints]) -> Table:
        """Give each subject's gaps the first value of their donor."""
        rows, subjects, sources = self._sample.rows, self._sample.subjects, {}
        for variable in self.incomplete:
            own = variable.source
            if variable.name in donors:
                drawn = own[subjects.first[donors[variable.name]]][subjects.codes]
                own = np.where(own < 0, drawn, own)
            sources[variable.name] = np.arange(self.plan.table.n)
            sources[variable.name][rows] = rows[own]
        return self.plan.table.filled(sources)

    def _record(self, iterations: int) -> Imputation:
        sample, models = self._sample, self._chain.models
        with np.errstate(all="ignore"), muted():  # Some rows may be dropped even so.
            options = self.plan.options
            plan = read_formula(
                self._formula, self.with_placeholders(), options, self._context
            )
            kept = ~find_gaps(plan)[1].lost[sample.rows]
        unknown = {x.name: kept & (x.source < 0) for x in self.incomplete}
        lacking = np.any([np.zeros_like(kept), *unknown.values()], axis=0)
        trees = [part.tree for part in self.plan.others() if part.tree]
        used = set(self._roles.names).union(*map(variables, trees))
        owners = set(self._candidates.owners)
        features = {
            "the exposure's interactions": any(
                pair & self._roles.exposure for pair in self._roles.pairs
            ),
            "the entry time": ENTRY in owners,
            "the sampling weight": WEIGHTS in owners,
        }
        for name, codes in sample.groups.items():
            several = 1 < len(np.unique(codes)) < len(codes)
            features[f"random intercepts for the {name}"] = several
        return Imputation(
            rows=self.plan.table.given.n,
            subjects=sample.subjects.count(kept),
            incomplete=sample.subjects.count(lacking),
            missing={
                name: sample.subjects.count(x) for name, x in unknown.items() if x.any()
            },
            carried=tuple(x.name for x in self.incomplete if x.carried.any()),
            ignored=tuple(x for x in self.plan.table.positions if x not in used),
            factors=tuple(
                dict.fromkeys(x.name for x in models if x.levels is not None)
            ),
            beside=tuple(name for name, held in features.items() if held),
            chosen=any(model.chosen for model in models),
            iterations=iterations,
            notes=self.notes,
        )
