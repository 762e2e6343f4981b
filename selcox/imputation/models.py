"""Settle each variable's imputation model: its predictors, and its turn."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
import pandas as pd
from scipy import special
from scipy.sparse.csgraph import connected_components

from selcox._util.arrays import Bools, Floats, Ints
from selcox.imputation.candidates import (
    ENTRY,
    WEIGHTS,
    Candidates,
    level_codes,
    normal_scores,
)
from selcox.imputation.follow_up import FollowUp
from selcox.imputation.gaps import Incomplete, as_levels
from selcox.imputation.rules import Rule
from selcox.imputation.sample import Roles, Sample
from selcox.lasso.losses import LinearLoss
from selcox.lasso.newton import solve_alone
from selcox.lasso.penalty import Groups

# A model takes all columns if each has this many donors, and they are not too many.
# More would add noise to the imputed values, which then adjust less well.
_DONORS_PER_COLUMN, _MOST_COLUMNS = 15, 100
# What is left out of the exposure's model stays in as confounding, so that takes more.
_MORE_FOR_EXPOSURE = 4
# Lassos and random intercepts are fitted to so many of a variable's columns.
_MOST_TARGETS = 5


@dataclass(frozen=True)
class Model:
    """How some gaps of one variable are filled, among s subjects.

    Attributes
    ----------
    name : str
    donors, recipients : int arrays
        Subjects, in their canonical order.
    levels : (donors,) int array or None
        Set for a factor.
    targets : (donors, t) array
        The variable as numbers, in standard units.
    own, columns, exposure : int arrays
        The candidate columns of the variable, of its predictors and of the exposure.
    products : (2, q) int array
        Pairs of columns whose products predict too.
    crossed : int array
        The columns that are multiplied by the martingale residuals.
    hazards : (covariates, endings) array
        The predictors' Cox coefficients.
    chosen : bool
        Whether lassos chose the predictors.
    rules : tuple of Rule
    """

    name: str
    donors: Ints
    recipients: Ints
    levels: Ints | None
    targets: Floats
    own: Ints
    columns: Ints
    exposure: Ints
    products: Ints
    crossed: Ints
    hazards: Floats
    chosen: bool
    rules: tuple[Rule, ...]

    def covariates(self, values: Floats) -> Floats:
        """Return the predictors' columns and their products and rules."""
        rules = [x for rule in self.rules for x in rule.predictors(values)]
        left, right = (values[:, columns] for columns in self.products)
        return np.vstack([values[:, self.columns].T, (left * right).T, *rules]).T


def plan_models(
    sample: Sample,
    roles: Roles,
    incomplete: Sequence[Incomplete],
    candidates: Candidates,
    follow_up: FollowUp,
) -> tuple[list[Model], Floats]:
    """Return the models in their turn, and the columns that they refer to."""
    planner = _Planner(sample, roles, candidates, follow_up)
    gaps = {x.name: x.source[sample.subjects.first] < 0 for x in incomplete}
    by_name = {variable.name: variable for variable in incomplete}
    models = [
        planner.model(by_name[name], recipients, unknown)
        for name, recipients, unknown in _turns(gaps)
    ]
    parts = [part for model in models for part in (model.own, model.columns)]
    parts += [rule.columns for model in models for rule in model.rules]
    used = np.unique(np.concatenate([np.empty(0, np.int64), *parts]))
    values = np.asfortranarray(np.asarray(candidates.matrix[:, used]))
    # Rare codes and outliers are scaled down, so that the ridge can hold them.
    values /= np.maximum(np.ptp(values, axis=0) / 4, 1.0)
    # Each model's Cox fit starts from those before.
    latest = np.zeros((values.shape[1], follow_up.endings))
    fields = "own", "columns", "exposure", "products", "crossed"
    for i, model in enumerate(models):
        places = {x: np.searchsorted(used, getattr(model, x)) for x in fields}
        rules = tuple(
            x._replace(columns=np.searchsorted(used, x.columns)) for x in model.rules
        )
        model = replace(model, rules=rules, **places)  # type: ignore[arg-type]
        covariates, k = model.covariates(values), len(model.columns)
        start = np.pad(latest[model.columns], [(0, covariates.shape[1] - k), (0, 0)])
        models[i] = replace(model, hazards=follow_up.fit(covariates, start))
        latest[model.columns] = models[i].hazards[:k]
    return models, values


def _turns(gaps: dict[str, Bools]) -> Iterator[tuple[str, Bools, list[str]]]:
    """Yield a variable, some of its gaps, and the variables that must not predict them.

    Related variables that are missing together would only repeat each other's last
    draw. So the first is drawn without the others, and these follow at once.
    """
    names = sorted(
        (name for name in gaps if gaps[name].any()), key=lambda x: gaps[x].sum()
    )
    if not names:
        return
    table = np.array([gaps[name] for name in names])
    linked, together = np.zeros((len(names),) * 2, bool), np.zeros_like(table)
    for j, own in enumerate(table[:-1]):
        later = table[j + 1 :]
        shared = later[:, own].mean(axis=1)
        if shared.max() > 0.5:
            both = own & later[shared.argmax()]
            linked[j, j + 1 :] = later[:, both].mean(axis=1) >= 0.95
            together[j] = own & table[linked[j]].all(axis=0)
    family = connected_components(linked, directed=False)[1]
    for j in np.argsort(family, kind="stable"):
        if together[j].any():
            yield names[j], together[j], [names[k] for k in np.flatnonzero(linked[j])]
        if (rest := table[j] & ~together[j]).any():
            yield names[j], rest, []


class _Planner:
    """Makes models whose columns are those of all the candidates."""

    def __init__(
        self, sample: Sample, roles: Roles, candidates: Candidates, follow_up: FollowUp
    ) -> None:
        self._sample, self._roles, self._follow_up = sample, roles, follow_up
        self._matrix, self._order = candidates.matrix, candidates.order
        self._owners, self._rules = pd.Index(candidates.owners), candidates.rules

    def _of(self, *names: str) -> Bools:
        return self._owners.isin(names)

    def model(self, variable: Incomplete, gaps: Bools, unknown: list[str]) -> Model:
        """Plan how to fill some gaps without the `unknown` variables."""
        name, roles, order = variable.name, self._roles, self._order
        donors = order[variable.donors[order]]
        rows = variable.source[self._sample.subjects.first[donors]]
        own, levels = np.flatnonzero(self._of(name)), None
        targets = np.asarray(self._matrix[:, own[:_MOST_TARGETS]])[donors]
        room = len(donors) / _DONORS_PER_COLUMN
        if (factor := as_levels(self._sample, roles, name)) is not None:
            levels = level_codes(factor)[rows]
            counts = np.bincount(levels)
            rarer = (len(donors) - counts.max()) / max(np.count_nonzero(counts) - 1, 1)
            room = min(room, rarer / 5)
        else:
            scores = normal_scores(self._sample.column(name).values[rows])
            targets = np.column_stack([targets, scores])
        spread = targets.std(axis=0)
        targets = targets / np.where(spread > 0, spread, np.inf)
        room = min(room, _MOST_COLUMNS)
        room *= _MORE_FOR_EXPOSURE if name in roles.exposure else 1

        partners = {x for pair in roles.pairs if name in pair for x in pair}
        crossed = self._of(*roles.exposure, *roles.modifiers, *partners, WEIGHTS)
        allowed = ~self._of(name, *unknown)
        taken = (crossed | self._of(*roles.kept, ENTRY)) & allowed
        if chosen := bool((allowed & ~taken).sum() > room):
            free = allowed & ~taken
            strength = np.maximum(self._lasso(targets, donors, free), self._confounding)
            strongest = np.argsort(-strength * free, kind="stable")[: int(room)]
            taken[strongest] |= (free & (strength > 0))[strongest]
            # A curve or a limit brings its line, which is a variable's first column.
            taken |= free & self._of(*self._owners[taken]) & ~self._owners.duplicated()
        else:
            taken = allowed
        # The covariates' effects may differ by a modifier, which must not pass for an
        # effect of the exposure that does.
        crossed = taken if name in roles.modifiers else crossed & taken
        pairs = roles.pairs | {
            frozenset(pair) for pair in product(partners, roles.exposure)
        }
        products = [
            columns
            for pair in sorted(map(sorted, pairs))
            if len(pair) == 2
            for columns in product(*(np.flatnonzero(self._of(x) & taken) for x in pair))
        ]
        return Model(
            name=name,
            donors=donors,
            recipients=order[gaps[order]],
            levels=levels,
            targets=targets,
            own=own,
            columns=np.flatnonzero(taken),
            exposure=np.flatnonzero(self._of(*roles.exposure) & taken),
            products=np.array(products, np.int64).reshape(-1, 2).T,
            crossed=np.flatnonzero(crossed),
            hazards=np.empty((0, 0)),
            chosen=chosen,
            rules=tuple(self._rules_for(self._of(name), allowed)),
        )

    def _rules_for(self, own: Bools, allowed: Bools) -> Iterator[Rule]:
        for columns, needed, _ in self._rules:
            others = columns[~own[columns]]
            if len(others) and allowed[others].all():
                yield Rule(others, needed, len(columns) - len(others))

    @cached_property
    def _confounding(self) -> Floats:
        """How strongly each column predicts the exposure or an event."""
        exposure = self._of(*self._roles.exposure)
        columns = self._matrix[:, np.flatnonzero(exposure)[:_MOST_TARGETS]]
        targets = np.hstack([np.asarray(columns), self._follow_up.residuals()])
        return self._lasso(targets, np.arange(len(targets)), ~exposure)

    def _lasso(self, targets: Floats, rows: Ints, free: Bools) -> Floats:
        """Return each free column's largest coefficient in the lassos of the targets.

        The penalty lets about one column in by chance.
        """
        n, p = self._matrix.shape
        groups = Groups(np.arange(p + 1), np.where(free, 1.0, 1e12))
        weights, response = np.zeros((2, n))
        weights[rows], strength = 1.0, np.zeros(p)
        least = -special.ndtri(0.5 / max(free.sum(), 10)) / np.sqrt(len(rows))
        for target in targets[:, targets.std(axis=0) > 0].T:
            response[rows] = (target - target.mean()) / target.std()
            loss, coefs, noise = LinearLoss(response, weights), np.zeros(p), 1.0
            for _ in range(2):  # The first fit tells how much of the target is noise.
                fit = solve_alone(
                    loss, self._matrix, groups, least * noise, coefs, 1e-4
                )
                coefs = fit.coefs
                noise = max((response - self._matrix @ coefs)[rows].std(), 0.1)
            strength = np.maximum(strength, np.abs(coefs))
        return strength
