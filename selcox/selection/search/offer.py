"""Find the curves, products and rules that are worth offering to the lassos.

There are too many to offer all. So they are sought one by one, in what the candidates
leave unexplained of the exposure and of the event. A confounder shows in both, so one
search takes both as its responses.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from selcox._util.arrays import Floats, Ints, dense
from selcox._util.columns import standardize
from selcox.cox.blocks import FEW_CELLS, cut
from selcox.cox.climb import climb
from selcox.cox.fit import find_basis, fit_cox
from selcox.cox.risksets import build_risk_sets
from selcox.cox.ties import build_likelihood
from selcox.coxph.competing import causes_of
from selcox.design.cuts import join_cuts
from selcox.design.design import Design
from selcox.design.forms import (
    Feature,
    Form,
    Forms,
    curve_of,
    features_of,
    straight_lines,
    with_forms,
)
from selcox.design.parts import Term
from selcox.design.varying import Offer
from selcox.selection.exposure_sample import (
    exposure_changes,
    exposure_sample,
    exposure_strata,
)
from selcox.selection.search.rules import Rules, cuts_of
from selcox.selection.search.screen import MOST_SCREENED, Screen
from selcox.selection.search.stepwise import NOTABLE, Base, Search, Target, Tick, idle
from selcox.selection.steps.folds import canonical_order
from selcox.selection.steps.scaling import scale_design

_MOST_FOUND = 20
# If so many terms were found, or the curves are notable, straight lines do not suffice.
# Weaker forms then probably exist too, unless the exposure seems randomized.
_SEVERAL = 2
# So many of the strongest features are searched for products, and so many for rules.
_FEATURES, _IN_RULES = 100, 40
# Products and rules must improve on so many of the strongest columns.
_COLUMNS = 200
# As many lines get a curve as can be in rules. Up to so many do, if each has a
# chi-squared of this size.
_CURVES, _RELATED = 100, 20.0
_LEAST_EVENTS = 10


def find_forms(design: Design, nonlinear: bool | str, tick: Tick = idle) -> Forms:
    """Return the forms that `nonlinear` asks for and the design lacks.

    `tick` is called as the work goes on.
    """
    if not nonlinear or any(term.learned and term.offered for term in design.terms):
        return Forms()
    lines = straight_lines(design)
    if nonlinear == "interactions" and len(lines) > _IN_RULES:
        curved = any(term.learned for term in design.terms)
        lines = [] if curved else _most_bent(design, lines)
    forms: list[Form] = []
    for line in lines:
        tick()
        forms += filter(None, [curve_of(design, line)])
    if nonlinear != "interactions":
        return Forms(forms)
    candidates = Candidates(with_forms(Offer(design), forms).design, tick)
    # The exposure's rows do not show covariates that change, and a scan's has none yet.
    if candidates.joined.subjects.split or not design.n_exposure_terms:
        forms += candidates.for_event()
    if not design.n_exposure_terms:
        return Forms(forms)
    known = [form.name for form in forms if not form.is_curve]
    both = candidates.for_both(candidates.joined, known)
    return Forms([*forms, *both.offered], both.minor)


def _weights(design: Design) -> Floats:
    return np.ones(len(design.rows)) if design.weights is None else design.weights


def _strata(design: Design) -> Ints:
    strata = exposure_strata(design)
    return np.zeros(len(design.rows), int) if strata is None else strata


def exposure_target(design: Design) -> Target:
    """Return the subjects' exposure."""
    plain = design.exposure[:, design.plain_columns]
    rows, shares, exposure = exposure_sample(design, plain)
    weights = shares * _weights(design)[rows]
    exposure = exposure - exposure.mean(axis=0)
    exposure /= np.maximum(np.abs(exposure).max(axis=0), 1e-300)
    return Target(rows, weights, weights, (exposure,), _strata(design)[rows])


def event_target(
    design: Design, columns: Floats | None = None
) -> tuple[Target, Floats]:
    """Return the working response of a Cox fit on some columns, or on none.

    Also return what the columns and the residuals together say of each row's risk.
    A fit on columns holds the exposure too. Otherwise the exposure's own effect would
    favour forms whose noise follows it, and adjusting for those would shrink it.
    """
    outcome, strata = design.outcome, _strata(design)
    risk = build_risk_sets(outcome.stop, outcome.event, outcome.start, strata)
    likelihood = build_likelihood(risk, design.weights, "breslow")
    k, matrix = 0, np.empty((len(strata), 0))
    if columns is not None:
        exposure = standardize(design.exposure[:, design.plain_columns])[0]
        k, matrix = exposure.shape[1], np.hstack([exposure, columns])
    offset = np.zeros(len(strata)) if design.offset is None else design.offset
    fit = climb(likelihood.at(offset), matrix, offset, np.zeros(matrix.shape[1]))
    fit = fit or fit_cox(likelihood, find_basis(likelihood, matrix), offset)
    expected = fit.evaluation.expected
    rows = np.flatnonzero(expected > 1e-9)
    response = outcome.event[rows] / expected[rows] - 1
    sampling = _weights(design)[rows]
    weights = sampling * expected[rows]
    params = np.zeros(matrix.shape[1])
    params[fit.basis.columns] = np.where(fit.infinite, 0.0, fit.params)
    explained = matrix[:, k:] @ params[k:]
    explained *= design.subjects.shares * outcome.event.sum() / len(design.subjects)
    target = Target(rows, weights, sampling, (response[:, None],), strata[rows])
    return target, outcome.event - expected + explained


def weighted_response(target: Target, n: int) -> Floats:
    """Return (n, k) values whose products with a column measure its relation."""
    values = np.hstack(target.standard_responses())
    weighted = np.zeros((n, values.shape[1]))
    weighted[target.rows] = (
        values * np.sqrt(target.weights / target.weights.sum())[:, None]
    )
    return weighted


def _most_bent(design: Design, lines: list[Term]) -> list[Term]:
    """Find the lines which, or whose squares, go most with the event or exposure."""
    joined = join_cuts(design)[0]
    n, targets = (
        len(joined.rows),
        [event_target(cause)[0] for cause in causes_of(joined)],
    )
    targets += [exposure_target(joined)] if design.n_exposure_terms else []
    responses = np.hstack([weighted_response(target, n) for target in targets])
    responses /= np.maximum(np.linalg.norm(responses, axis=0), 1e-300)
    shares = joined.subjects.shares / len(joined.subjects)

    columns, strength = np.array([t.columns.start for t in lines]), np.zeros(len(lines))
    for block in cut(len(lines), max(FEW_CELLS // n, 1)):
        values = standardize(dense(joined.matrix[:, columns[block]]), shares)[0]
        for shape in values, standardize(np.minimum(values**2, 9.0), shares)[0]:
            strength[block] += np.sum((responses.T @ shape) ** 2, axis=0)
    count = np.clip(np.count_nonzero(strength > _RELATED), _IN_RULES, _CURVES)
    return [lines[j] for j in np.sort(np.argsort(-strength)[:count])]


def by_relation_to_event(design: Design, terms: frozenset[int]) -> list[int]:
    """Order some terms, from the one that goes most with the event."""
    ranked = Candidates(design).ranked(event_target(design)[0])
    return list(filter(terms.__contains__, ranked))


class Candidates:
    """A design's lines and curves, on its rows `joined` where follow-up was only cut.

    Products and rules that the design has take no part. A rough rule among the
    covariates would hide the better one from the search.
    """

    def __init__(self, design: Design, tick: Tick = idle) -> None:
        self.design, self._tick = design, tick
        self.joined, self.into, self.heads = join_cuts(design)
        candidates = range(design.n_exposure_terms, len(terms := design.terms))
        self.terms = [
            i for i in candidates if not (terms[i].learned and terms[i].offered)
        ]
        self.scaled = scale_design(self.joined, 1.0)
        self.places = np.argsort(self.scaled.order)
        # The searches of a scan's exposures share these.
        self._features: dict[int, list[Feature]] = {}
        self._cuts: dict[Feature, tuple[Ints, Ints]] = {}
        self._base: tuple[object, Base] | None = None

    def ranked(self, target: Target) -> list[int]:
        """Order the terms by their relation to a target; a curve lifts its line."""
        weighted = weighted_response(target, len(self.places))[self.scaled.order]
        squares = np.sum((weighted.T @ self.scaled.matrix) ** 2, axis=0)
        groups, shared = self.scaled.groups, self._first_alike
        sums = np.add.reduceat(squares, groups.bounds[:-1])[self.terms]
        strength = np.zeros(len(sums))
        np.maximum.at(strength, shared, sums / groups.sizes[self.terms])
        later = np.isin(self.terms, self.design.kept, invert=True)
        return np.array(self.terms, int)[
            np.lexsort([-strength[shared], later])
        ].tolist()

    @cached_property
    def _first_alike(self) -> Ints:
        """For each of `terms`, the place of the first with the same variables."""
        first: dict[tuple[str, ...], int] = {}
        read = (self.design.terms[i].variables for i in self.terms)
        return np.array([first.setdefault(x, j) for j, x in enumerate(read)], np.int64)

    def _leading(self, target: Target, room: float) -> list[int]:
        ranked = self.ranked(target)
        widths = np.cumsum(self.scaled.groups.sizes[ranked])
        return ranked[: np.searchsorted(widths, min(room, _COLUMNS), "right")]

    def _columns(self, terms: list[int]) -> Floats:
        columns = self.design.columns_of(terms)
        return np.asarray(self.scaled.matrix[:, columns])[self.places]

    def _features_of(self, terms: list[int]) -> Iterator[Feature]:
        for i in terms:
            if i not in self._features:
                term = self.design.terms[i]
                alone = len(term.factors) == 1
                self._features[i] = (
                    list(features_of(self.design, term)) if alone else []
                )
            yield from self._features[i]

    @cached_property
    def _events(self) -> list[tuple[Target, Floats]]:
        """The `event_target` of the strongest covariates, for each common cause."""
        found = []
        for design in causes_of(self.joined):
            if (events := design.outcome.event.sum()) >= _LEAST_EVENTS:
                terms = self._leading(event_target(design)[0], events / 5)
                found.append(event_target(design, self._columns(terms)))
        return found

    def for_event(self) -> list[Form]:
        """Find the terms that predict the event, or a competing one."""
        searches = (self._search(target) for target, _ in self._events)
        found = [x for search in searches if search for x in self._run(search)]
        return list({form.name: form for form in found}.values())

    def for_both(
        self, exposed: Design, known: Collection[str], rows: Ints | None = None
    ) -> Forms:
        """Find the terms that predict an exposure and the event, unless `known`.

        `exposed` has the exposure, on all the joined rows or on some `rows` of them.
        """
        target, subjects = exposure_target(exposed), exposed.subjects
        for _, risks in self._events:
            risks = risks if rows is None else risks[rows]
            if exposure_changes(exposed):
                risks = risks / subjects.shares
            else:
                sums: Any = np.bincount(subjects.codes, risks)
                risks = sums[subjects.codes]
            both = *target.responses, risks[target.rows, None]
            target = replace(target, responses=both)
        if rows is not None:
            target = replace(target, rows=rows[target.rows])
        if (search := self._search(target)) is None:
            return Forms()
        found = [form for form in self._run(search) if form.name not in known]
        known = {*known, *(form.name for form in found)}
        bent = (
            len(known) >= _SEVERAL
            or search.relation(search.response, curves=True) > NOTABLE
        )
        minor = (
            search.limits()
            if bent and search.relation(search.parts[0]) > NOTABLE
            else []
        )
        # Only one of a pair's four sides has been found, so a pair stays in any case.
        return Forms(found, [x for x in minor if x.lines[1:] or x.name not in known])

    def screen(self, frame: Design) -> Screen | None:
        """Set up the screen for exposures on a frame's subjects, on the joined rows."""
        rows = frame.subjects.first
        if len(rows) > MOST_SCREENED:
            order = self.scaled.order[canonical_order(self.joined, self.scaled)]
            rows = order[np.isin(order, rows)]
            rows = np.sort(rows[np.arange(MOST_SCREENED) * len(rows) // MOST_SCREENED])
        weights, risks = _weights(frame)[rows], np.zeros((len(frame.rows), 0))
        risks = np.column_stack([risks, *(own for _, own in self._events)])
        target = Target(rows, weights, weights, (risks[rows],), _strata(frame)[rows])
        if (parts := self._parts(target)) is None:
            return None
        return Screen(target, parts[0], self._rules(parts[0].features, target))

    def _run(self, search: Search) -> list[Form]:
        return search.run(_MOST_FOUND, self._tick)

    def _search(self, target: Target) -> Search | None:
        """Set up a search among a target's strongest features, if there are any."""
        parts = self._parts(target)
        return parts and Search(target, parts[0], self._rules(parts[1], target))

    def _parts(self, target: Target) -> tuple[Base, list[Feature]] | None:
        """Return the base of a target, and the features that can be in rules."""
        design, strata = self.design, np.count_nonzero(np.bincount(target.strata))
        terms = self._leading(target, (len(target.rows) - strata) / 2)
        features = list(islice(self._features_of(terms), _FEATURES))
        if not features:
            return None
        key = set(terms), set(features), target.rows.tobytes(), target.weights.tobytes()
        if (known := self._base) is None or known[0] != key:
            modifiers = () if design.shared_effects else sum(design.modifiers, ())
            columns, rows = self._columns(terms)[target.rows], self.heads[target.rows]
            # Curves that lead by chance would pass any test.
            complete = len(terms) == len(self.terms)
            own = (design.terms[i] for i in sorted(terms))
            curved = [
                complete and t.learned and not t.offered for t in own for _ in t.columns
            ]
            base = Base(
                target, columns, np.array(curved), _by_name(features), rows, modifiers
            )
            self._base = known = key, base
        return known[1], _by_name(features[:_IN_RULES])

    def _rules(self, features: list[Feature], target: Target) -> Rules:
        for feature in features:
            if feature not in self._cuts:
                cuts = cuts_of(feature, self.heads)
                below: Any = np.bincount(cuts + 1, None, feature.ranks.max() + 1)
                bins = below.cumsum(dtype=np.int32)[feature.ranks[self.heads]]
                self._cuts[feature] = cuts, bins
        own = [self._cuts[feature] for feature in features]
        rows = self.heads[target.rows]
        ranks: Any = np.array([feature.ranks[rows] for feature in features], np.int32)
        table = np.array([bins[target.rows] for _, bins in own])
        return Rules(features, [cuts for cuts, _ in own], ranks, table, target.weights)


def _by_name(features: list[Feature]) -> list[Feature]:
    """Sort them, so that the order of the data's columns breaks no tie."""
    return sorted(features, key=lambda feature: (feature.name, str(feature.levels)))
