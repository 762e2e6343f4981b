"""From a formula and a table with gaps to filled copies of that table."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from selcox._util.arrays import Bools, Floats, Ints
from selcox._util.batches import in_parallel, progress_bar
from selcox._util.notes import Note, Notes, faults_of, muted, refusal
from selcox.data.column import read_numbers
from selcox.data.table import Table
from selcox.design.assemble import find_gaps
from selcox.design.build import Arrays, build_design, read_formula
from selcox.design.checks.stray_rows import explaining_text_rows
from selcox.design.imputed import MARK, Imputation
from selcox.design.options import DesignOptions
from selcox.design.rows import wanted_rows
from selcox.errors import DataError
from selcox.formula.expr.evaluate import variables
from selcox.imputation.candidates import (
    ENTRY,
    WEIGHTS,
    Candidates,
    Found,
    find_candidates,
)
from selcox.imputation.cautions import Doubt, Doubts, remarks
from selcox.imputation.chain import Chain
from selcox.imputation.follow_up import FollowUp
from selcox.imputation.gaps import find_incomplete
from selcox.imputation.models import plan_models
from selcox.imputation.sample import indispensable, read_roles, read_sample
from selcox.selection.execution import count_threads, single_threaded_blas
from selcox.selection.search.offer import find_forms

DATA_SETS = 20
# Rows are dropped if that can hardly move an estimate by so many standard errors.
_NEGLIGIBLE = 0.25
# The data set in which the search looks for curves and rules needs few rounds.
_FIRST_ROUNDS = 3


def has_gaps(
    formula: str | Arrays,
    data: Any,
    options: DesignOptions,
    context: Mapping[str, Any],
    by: Sequence[object],
) -> bool:
    """Tell quickly whether any row lacks a value that might be imputed."""
    table = Table.from_data(data)
    with np.errstate(all="ignore"), muted(), explaining_text_rows(table):
        plan = read_formula(formula, table, options, context)
        gaps = find_gaps(plan)[1]
        modifiers = read_roles(plan, by).modifiers if by else ()
        if any(plan.evaluator.variable(name).missing.any() for name in modifiers):
            return True
    return bool(gaps.counts.keys() - {part.name for part in indispensable(plan)})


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
        formula: str | Arrays,
        data: Any,
        options: DesignOptions,
        context: Mapping[str, Any],
        by: Sequence[object] = (),
    ) -> None:
        self._formula, self._context = formula, context
        self._learned: dict[Any, Any] = {}
        table, options = Table.from_data(data), replace(options, missing=None)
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

    @property
    def draws(self) -> bool:
        """Whether any gap needs another subject's value."""
        return any((variable.source < 0).any() for variable in self.incomplete)

    def is_needless(self) -> bool:
        """Tell whether the incomplete rows are too few to move any estimate.

        A subject moves it by about their residual times their exposure.
        """
        sample, roles, columns = self._sample, self._roles, self._straight
        if any(
            x.source[sample.column(x.name).missing].max() >= 0 for x in self.incomplete
        ):
            return False  # A subject's own rows fill some gaps.
        lost = np.any([x.source < 0 for x in self.incomplete], axis=0)
        exposure = np.isin(columns.owners, list(roles.exposure | roles.modifiers))
        sizes = np.abs(np.asarray(columns.matrix[:, np.flatnonzero(exposure)]))
        pulls = np.abs(self._follow_up.residuals()).max(axis=1)
        if sample.weights is not None:
            pulls *= sample.weights[sample.subjects.first]
        moved = (pulls * sizes.max(axis=1, initial=1.0))[lost[sample.subjects.first]]
        return bool(moved.sum() <= _NEGLIGIBLE * np.linalg.norm(pulls))

    def check(self, asked: bool) -> None:
        """Refuse, before the long wait, any faults in the data and their gaps.

        If the user has `asked` for imputation, only the worst gaps are refused.
        """
        notes = Notes()
        table, options = self.with_placeholders(), self.plan.options
        try:
            with muted():
                build_design(self._formula, table, options, self._context)
        except DataError as error:
            notes.faults += faults_of(error)
        self.check_gaps(asked, notes)

    def check_gaps(self, asked: bool, notes: Notes) -> None:
        """Refuse gaps that mean something, together with the causes in `notes`."""
        refused = notes.refused  # A pattern in such a column may go once it is mended.
        for note, firm in self._doubts:
            if (firm or not asked) and refused.isdisjoint(note.subject):
                notes.refuse(note.words, note.advice, note.subject[0])
        if notes.faults:
            raise refusal(notes.faults)

    def tables(
        self,
        numbers: range,
        seed: int,
        n_jobs: int | None,
        progress: bool | None,
        iterations: int | None = None,
    ) -> Iterator[Table]:
        """Yield the imputed tables of those numbers, which carry the `Imputation`."""
        with single_threaded_blas():
            chain = self._chain
            iterations = (iterations or chain.rounds) if chain.needs_rounds else 1
            threads = count_threads(n_jobs, chain.values.size * len(chain.models))
            seeds = np.random.SeedSequence(seed).spawn(numbers.stop)[numbers.start :]
            jobs = ((iterations, np.random.default_rng(one)) for one in seeds)
            runs = in_parallel(chain.run, jobs, threads, prefer="threads")
            total = len(numbers)
            bar = progress_bar(progress, iterable=runs, total=total, desc="Imputing")
            self._drawn = list(bar)
        mark = self._record(iterations).to_text()
        for donors in self._drawn:
            table = self._filled(donors)
            table.attrs[MARK], table.learned = mark, self._learned
            yield table

    def unexplained(self) -> Floats:
        """Return `Chain.unexplained` of the last table, for each of the user's rows."""
        table, sample = self.plan.table, self._sample
        by_subject = self._chain.unexplained(self._drawn[-1])
        by_row = by_subject[sample.subjects.codes] * sample.subjects.shares
        rows = sample.rows if table.origin is None else table.origin[sample.rows]
        return np.bincount(rows, by_row, table.given.n).astype(float)

    @cached_property
    def notes(self) -> tuple[Note, ...]:
        """What every analysis of the imputed tables must say."""
        doubts = (doubt.if_imputed for doubt in self._doubts)
        return *doubts, *remarks(self._sample, self.incomplete)

    @cached_property
    def _doubts(self) -> list[Doubt]:
        doubts = Doubts(self._sample, self._roles, self._gaps[1], self._straight)
        return list(filter(None, map(doubts.of, self.incomplete)))

    @cached_property
    def _follow_up(self) -> FollowUp:
        periods = self.plan.options.periods
        cuts = np.empty(0) if periods is None else read_numbers(periods, "periods")
        return FollowUp(self._sample, cuts)

    @cached_property
    def _straight(self) -> Candidates:
        return find_candidates(self._sample, self._roles, self.incomplete, Found())

    def _chain_of(self, candidates: Candidates) -> Chain:
        parts = self._sample, self._roles, self.incomplete, candidates, self._follow_up
        return Chain(*plan_models(*parts), candidates.groups, self._follow_up)

    @cached_property
    def _chain(self) -> Chain:
        """The models, with the curves and rules that a first data set shows."""
        chain, options = self._chain_of(self._straight), self.plan.options
        nonlinear = "interactions" if options.nonlinear is None else options.nonlinear
        if not nonlinear or not chain.models:
            return chain
        rounds = _FIRST_ROUNDS if chain.needs_rounds else 1
        first = self._filled(chain.run(rounds, np.random.default_rng(0)))
        with muted(), suppress(DataError):  # which the analysis will raise
            design = build_design(self._formula, first, options, self._context)[0]
            found = Found(find_forms(design, nonlinear).offered, self._kept)
            parts = self._sample, self._roles, self.incomplete, found
            chain = self._chain_of(find_candidates(*parts))
        return chain

    @cached_property
    def _kept(self) -> Bools:
        """The sample's rows that are complete once their gaps are filled."""
        table, options = self.with_placeholders(), self.plan.options
        with np.errstate(all="ignore"), muted():
            plan = read_formula(self._formula, table, options, self._context)
            return ~find_gaps(plan)[1].lost[self._sample.rows]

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
        sample, models, kept = self._sample, self._chain.models, self._kept
        unknown = {x.name: kept & (x.source < 0) for x in self.incomplete}
        lacking = np.any([np.zeros_like(kept), *unknown.values()], axis=0)
        trees = [part.tree for part in self.plan.others() if part.tree]
        used = set(self._roles.names).union(*map(variables, trees))
        owners = set(self._straight.owners)
        features = {
            "the exposure's interactions": any(
                pair & self._roles.exposure for pair in self._roles.pairs
            ),
            "the products and rules that a search had found": any(
                model.rules for model in models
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
