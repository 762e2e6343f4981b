"""Each cause's Cox model, as a source of hazards and of influence."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import linalg

from selcox._util.arrays import Floats, Ints
from selcox._util.notes import tell, unlike
from selcox.cox.covariance import adjusted_scores
from selcox.cox.fit import find_basis, fit_cox
from selcox.cox.incidence import Steps
from selcox.cox.likelihood import Evaluation, Likelihood
from selcox.cox.risksets import build_risk_sets
from selcox.cox.ties import build_likelihood
from selcox.coxph.competing import OF_COMPETING, causes_of, fit_competing, scores_for
from selcox.coxph.fitted import Fit
from selcox.coxph.scores import Scores
from selcox.design.design import Design
from selcox.features.risks.population import Population

# The coefficients, the likelihood and the offset.
_Model = tuple[Floats, Likelihood, Floats | None]


@dataclass(frozen=True)
class Cause:
    """A model of one way to end, on the k columns of a fit.

    `rest` is each row's predictor less `Population.columns`. Any `scores` tie the
    coefficients together.
    """

    fit: Fit
    params: Floats
    point: Evaluation
    rest: Floats
    scores: Scores | None = None

    def shift(self, stratum: int) -> float:
        """Return what takes a predictor to the scale of a stratum's hazard steps."""
        shift, strata = self.point.shift, self.point.likelihood.risk.strata
        return shift[np.argmax(strata == stratum)] if np.ndim(shift) else shift

    def steps(self, stratum: int) -> tuple[slice, Floats, Floats]:
        """Return a stratum's slice of all event times, its times and its hazards.

        The last is (2, times): the sizes and the parts of `Steps`.
        """
        risk = self.point.likelihood.risk
        places = slice(*np.searchsorted(risk.stratum, [stratum, stratum + 1]))
        return places, risk.times[places], self._hazard[:, places]

    @cached_property
    def _hazard(self) -> Floats:
        likelihood, hazard = self.point.likelihood, self.point.hazard
        return np.array([likelihood.risk.sum_tied(hazard), likelihood.parts])

    def hazard_influence(self, by_step: Floats) -> tuple[Floats, Floats]:
        """Turn (times, q) derivatives in the hazard's steps into two others.

        Those are the (rows, q) influence through the baseline hazard, and the (k, q)
        derivative in the coefficients, on which that hazard depends.
        """
        point, likelihood = self.point, self.point.likelihood
        risk = likelihood.risk
        by_event = by_step[risk.event_time]
        per_weight = by_event * (point.hazard / likelihood.event_weights)[:, None]
        rows = -point.integrate(per_weight)
        weighted = rows * likelihood.weights[:, None]
        slopes = weighted.T @ self.fit.design.matrix
        tied = np.bincount(risk.event_time)[:, None]
        own = (risk.sum_tied(per_weight) / tied)[risk.event_time]
        rows[risk.event_rows] += point.observed[:, None] * own
        return rows * likelihood.weights[:, None], slopes.T

    def coefficient_influence(
        self, slopes: Floats, unit: Ints | None, cov_type: str
    ) -> Floats:
        """Turn (k, q) derivatives in the coefficients into each unit's influence."""
        point = self.point
        if not len(slopes):
            return np.zeros(slopes.shape[1])
        design = self.fit.design
        if self.scores is not None:
            slopes, design = self.scores.mixing.T @ slopes, self.scores.reduce(design)
        basis = find_basis(point.likelihood, design.matrix)
        if not len(basis.columns):
            return np.zeros(slopes.shape[1])
        inverse = linalg.pinvh(point.information(basis.matrix), rtol=1e-14)
        directions = inverse @ basis.transform.T @ slopes[basis.columns]
        if cov_type in ("HC0", "nonrobust"):  # no leverage, so q columns suffice
            return adjusted_scores(
                point, basis.matrix @ directions, inverse, "HC0", unit
            )
        scores = adjusted_scores(point, basis.matrix, inverse, cov_type, unit)
        return scores @ directions


def find_causes(population: Population) -> list[Cause]:
    """Return the event's model, and the competing event's if there is one."""
    fit = population.fit
    designs = causes_of(fit.design)
    tied = [fit.scores, *(scores_for(design, fit) for design in designs[1:])]
    models = [(fit.params, fit.likelihood, fit.design.offset)]
    if population.levels is not None:
        models = list(map(partial(_with_baselines, population), designs, tied))
    elif population.has_competing_event:
        _, likelihood, fitted = fit_competing(fit)
        for note in unlike(fitted.notes, fit.notes):
            if note.category and note.footnote:
                tell(note.under(OF_COMPETING))
        params = np.zeros(len(fit.params))
        params[fitted.columns] = fitted.params
        models.append((params, likelihood, None))
    causes = []
    for (params, likelihood, offset), scores in zip(models, tied, strict=True):
        known, others = 0.0 if offset is None else offset, params.copy()
        others[population.columns] = 0.0
        point = likelihood.at(fit.design.matrix @ params + known)
        rest = fit.design.matrix @ others + known
        causes.append(Cause(fit, params, point, rest, scores))
    return causes


def _with_baselines(
    population: Population, design: Design, scores: Scores | None
) -> _Model:
    """Fit a cause with a baseline hazard for each level, in place of its effect."""
    outcome, fit = design.outcome, population.fit
    risk = build_risk_sets(
        outcome.stop, outcome.event, outcome.start, population.baselines
    )
    likelihood = build_likelihood(risk, design.weights, fit.ties)
    matrix = (scores.reduce(design) if scores else design).matrix
    basis, params = find_basis(likelihood, matrix), np.zeros(matrix.shape[1])
    params[basis.columns] = fit_cox(likelihood, basis, design.offset).params
    return scores.mixing @ params if scores else params, likelihood, design.offset


def merge_steps(
    causes: list[Cause], stratum: int, after: float, until: float
) -> tuple[Steps, list[tuple[slice, Ints]]]:
    """Return a stratum's steps between two times.

    The list tells, for each cause, which of its event times stand where in the grid.
    """
    each = []
    for span, own, hazard in (cause.steps(stratum) for cause in causes):
        first, end = np.searchsorted(own, [after, max(after, until)], "right")
        each.append(
            (
                slice(span.start + first, span.start + end),
                own[first:end],
                hazard[:, first:end],
            )
        )
    times = np.unique(np.concatenate([own for _, own, _ in each]))
    grid = np.append(-1.0, times)  # before all follow-up
    steps, places = np.zeros((len(causes), 2, len(grid))), []
    for row, (span, own, hazard) in zip(steps, each, strict=True):
        where = np.searchsorted(grid, own)
        row[:, where] = hazard
        places.append((span, where))
    return Steps(grid, steps[:, 0], steps[:, 1]), places
