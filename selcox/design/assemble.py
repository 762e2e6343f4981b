"""From a plan to the checked design and its encoder."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from selcox._util.arguments import check_flag
from selcox._util.arrays import Floats, Ints
from selcox._util.notes import tell
from selcox.data.column import as_factor, vector
from selcox.data.spelling import check_spelling
from selcox.design.baselines import find_strata
from selcox.design.checks.candidates import (
    check_exposure_forms,
    check_identifiers,
)
from selcox.design.checks.codes import check_groups, check_missing_codes
from selcox.design.checks.follow_up import (
    check_date_pairs,
    check_end_in_terms,
    check_passed_over,
)
from selcox.design.checks.outcomes import check_outcomes
from selcox.design.checks.redundancy import check_offset, measure, redundant_columns
from selcox.design.checks.stray_rows import check_totals
from selcox.design.checks.subjects import check_copies, check_subjects, subjects_known
from selcox.design.checks.suspects import check_shift, check_weights
from selcox.design.columns import Layout, make_layout
from selcox.design.cuts import link_equal_rows
from selcox.design.design import Design, constant_within
from selcox.design.encoder import WIDE, Encoder, Expression, cross_groups
from selcox.design.grouping import find_grouping, identifiers
from selcox.design.imputed import imputation_of
from selcox.design.parts import Levels, Outcome, Term
from selcox.design.periods import read_periods
from selcox.design.plan import Plan
from selcox.design.response import (
    Variable,
    compared_column,
    make_outcome,
    with_competing,
)
from selcox.design.rows import Gaps, wanted_rows
from selcox.errors import DataError, SelcoxError
from selcox.formula.expr.evaluate import variables
from selcox.formula.terms import Product, key


def _codes(plan: Plan) -> set[str]:
    """Find the logical columns that may count as numbers, if there are many."""
    alone = {term[0] for term in plan.terms if len(term) == 1} - plan.exposure
    codes = (alone & plan.table.logical).difference(
        *(term for term in plan.terms if len(term) > 1)
    )
    return codes if len(codes) >= WIDE else codes & plan.table.compressed


def find_gaps(plan: Plan) -> tuple[set[str], Gaps]:
    """Return the plain numeric terms, and the rows that have missing values."""
    missing = "drop" if plan.options.missing is None else plan.options.missing
    if not isinstance(missing, str) or missing not in ("drop", "raise"):
        raise SelcoxError(
            f"missing must be 'drop' or 'raise', not {missing!r}. Except in CoxPH, "
            "it may also be 'impute'."
        )
    numeric = plan.table.numeric | _codes(plan)
    plain = [term[0] for term in plan.terms if len(term) == 1 and term[0] in numeric]
    rest = {f for term in plan.terms for f in term}.difference(plain)
    gaps = Gaps(plan, wanted_rows(plan))
    gaps.scan(plain, [*plan.others(), *map(plan.factor, sorted(rest))])
    if gaps.empty:
        plan.terms = [term for term in plan.terms if gaps.empty.isdisjoint(term)]
    return set(plain) - gaps.empty, gaps


def _total(parts: Sequence[Variable], rows: Ints) -> Floats | None:
    if not parts:
        return None
    return np.sum([vector(part.column, part.name)[rows] for part in parts], axis=0)


def _expressions(parts: Sequence[Variable]) -> tuple[Expression, ...]:
    return tuple((part.name, part.tree) for part in parts if part.tree)


def _margins(terms: Sequence[Product]) -> set[Product]:
    return {
        key(part)
        for term in terms
        for size in range(1, len(term))
        for part in combinations(term, size)
    }


def _kept(plan: Plan, terms: Sequence[Term], n_exposure: int) -> tuple[int, ...]:
    exposed = [term.factors for term in terms[:n_exposure]]
    keep = plan.keep | _margins([*plan.keep, *exposed])
    if not keep:
        return ()
    return tuple(
        i for i in range(n_exposure, len(terms)) if key(terms[i].factors) in keep
    )


def _modifiers(
    plan: Plan, layout: Layout, rows: Ints, strata: Levels | None
) -> tuple[Product, ...]:
    """Find what multiplies the exposure, and has a term or a baseline of its own."""
    found = []
    for term in layout.terms[: layout.n_exposure_terms]:
        others = tuple(
            f for f in term.factors if plan.exposure.isdisjoint(plan.variables((f,)))
        )
        if others and all(
            (f,) in plan.terms
            or constant_within(plan.factor(f).column.take(rows), strata)
            for f in others
        ):
            found += [*sorted(_margins([others])), key(others)]
    return tuple(dict.fromkeys(found))


def _encoder(plan: Plan, layout: Layout, strata: Levels | None) -> Encoder:
    times = [role for role in ("start", "stop") if role in plan.response]
    named_times = _expressions([plan.response[role] for role in times])
    named_strata = _expressions(plan.strata)
    return Encoder(
        column_names=tuple(layout.column_names),
        terms=tuple(layout.terms),
        recipes=layout.recipes,
        factors=layout.factors,
        times=dict(zip(times, named_times, strict=True))
        if len(named_times) == len(times)
        else {},
        offsets=_expressions(plan.offset),
        strata=named_strata if len(named_strata) == len(plan.strata) else (),
        stratum_labels=None if strata is None else strata.labels,
        array_width=plan.array_width,
        array_positions={} if plan.array_width is None else plan.table.positions,
    )


def _without(
    plan: Plan, design: Design, encoder: Encoder, dropped: set[int]
) -> tuple[Design, Encoder]:
    names = [name for j, name in enumerate(design.column_names) if j not in dropped]
    design = design.take_columns(names, in_place=True)
    kept = _kept(plan, design.terms, design.n_exposure_terms)
    return replace(design, kept=kept), encoder.take_columns(names)


def _prune(plan: Plan, design: Design, encoder: Encoder) -> tuple[Design, Encoder]:
    """Check the finished columns, and leave out those that carry nothing."""
    check_offset(design)
    ranges = measure(design)
    terms, kept = design.terms, set(design.kept)
    margins = _margins([term for term in plan.terms if len(term) > 1])
    unnamed = plan.by_dot
    if plan.array_width is not None and plan.exposure:
        unnamed = (
            plan.table.positions.keys() - plan.exposure - {k[0] for k in plan.keep}
        )

    def priority(i: int) -> Any:
        term = terms[i]
        anonymous = not unnamed.isdisjoint(term.factors)
        # The last tie is broken by name, so that the order of the columns is moot.
        tie = (len(term.name), term.name) if anonymous and plan.selects else (0, "")
        return (
            i not in kept,
            len(term.factors),
            key(term.factors) not in margins,
            anonymous,
            tie,
        )

    dropped = redundant_columns(design, ranges, priority, plan)
    known = len(plan.notes.faults)
    idle = check_identifiers(design, ranges.spread, plan)
    # Rows that belong together would make any column look like a group's number.
    independent = subjects_known(design) and len(plan.notes.faults) == known
    check_outcomes(design, ranges, idle, plan)
    check_date_pairs(design, plan, ranges.spread)
    idle |= check_exposure_forms(design, plan, idle)
    check_missing_codes(design, ranges, plan)
    check_groups(design, ranges.spread, idle, independent, plan)
    for term in terms if idle else ():
        dropped.update(() if idle.isdisjoint(term.factors) else term.columns)
    return _without(plan, design, encoder, dropped) if dropped else (design, encoder)


def read_outcome(plan: Plan, rows: Ints, positions: Ints) -> Outcome:
    """Check the follow-up of some rows, which the user has at `positions`."""
    timefix = check_flag("timefix", plan.options.timefix)
    outcome = make_outcome(
        plan.response_name, plan.response, rows, positions, timefix, plan.notes
    )
    if plan.competing:
        return with_competing(outcome, plan.competing[0], rows, positions)
    name = compared_column(plan.response.get("status"))
    if name is None or plan.options.competing is False:
        return outcome
    endings = as_factor(plan.evaluator.variable(name).take(rows[~outcome.event]), name)
    several = len(endings.without_unused().labels) > 1
    return replace(outcome, cause_column=name) if several else outcome


def assemble(plan: Plan) -> tuple[Design, Encoder]:
    """Choose the rows, code the terms, and run every check."""
    table, options = plan.table, plan.options
    check_shift(table.given, plan.notes)
    plain, gaps = find_gaps(plan)
    rows, n_missing = gaps.complete_rows(options.missing)
    positions = rows if table.origin is None else table.origin[rows]
    check_totals(plan, positions)
    outcome = read_outcome(plan, rows, positions)
    grouping, written = find_grouping(plan, rows, outcome), list(plan.strata)
    strata = find_strata(plan, rows, grouping)
    layout = make_layout(plan, plain, rows, strata)
    if plan.exposure and not layout.n_exposure_terms:
        raise DataError(
            f"The exposure {min(plan.exposure)!r} does not vary in any term."
        )
    for part in written:
        if part.tree and part.tree[0] == "column":
            column = plan.evaluator.variable(part.tree[1]).take(rows)
            check_spelling(part.name, column, plan.notes)
    encoder = _encoder(plan, layout, strata)
    trees = [tree for _, tree in (*encoder.strata, *encoder.offsets)]
    always_read = tuple(name for tree in trees for name in variables(tree))
    read = [name for factor in layout.factors for name in plan.variables((factor,))]
    build = encoder.build_compact if plan.selects else encoder.build
    design = Design(
        matrix=build(table, layout.values, rows),
        column_names=encoder.column_names,
        terms=encoder.terms,
        n_exposure_terms=layout.n_exposure_terms,
        kept=_kept(plan, layout.terms, layout.n_exposure_terms),
        outcome=outcome,
        strata=strata,
        weights=_total(plan.weights, rows),
        offset=_total(plan.offset, rows),
        rows=positions,
        index=table.row_labels if len(rows) == table.n else table.row_labels[rows],
        n_data=table.given.n,
        n_counted=table.n if plan.freq_weights else 0,
        n_missing=n_missing,
        notes=(),
        levels=layout.levels,
        data_index=table.given.index,
        sources={
            name: plan.evaluator.variable(name).take(rows)
            for name in dict.fromkeys([*read, *always_read])
        },
        always_read=always_read,
        freq_weights=plan.freq_weights[0].name if plan.freq_weights else "",
        shared_effects=check_flag("shared_effects", options.shared_effects),
        modifiers=_modifiers(plan, layout, rows, strata),
        imputation=imputation_of(table),
        **vars(grouping),
    )
    check_copies(design, plan, rows)
    design, encoder = _prune(plan, design, encoder)
    if design.subject is None:
        design = replace(design, subject=link_equal_rows(design))
    if design.id and n_missing:
        named = [part.column for part in (*plan.survey_strata, *plan.cluster)]
        people = cross_groups(identifiers(plan.id, table) or named).values
        design = replace(design, subjects_missing=gaps.subjects_lost(people))
    if design.imputation is not None:
        exposed = design.terms[: design.n_exposure_terms]
        essential = {name for term in exposed for name in term.variables}
        trees = [part.tree for part in plan.response.values() if part.tree]
        design.imputation.check(essential.union(*map(variables, trees)), plan.notes)
    check_subjects(design, plan)
    check_end_in_terms(design, plan, rows)
    check_passed_over(design, plan, rows)
    for variable in plan.weights:
        check_weights(design, variable.name, plan.notes)
    if options.periods is not None:
        design = replace(design, periods=read_periods(options.periods, design))
    tell(*plan.notes)
    return design, encoder
