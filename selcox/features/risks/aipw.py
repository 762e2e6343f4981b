"""The doubly robust estimate, from the models of outcome, censoring and exposure."""

from dataclasses import replace

import numpy as np

from selcox._util.arrays import Floats
from selcox._util.labels import blank
from selcox._util.notes import Note, tell
from selcox.cox.augmentation import LEAST_CHANCE, Endings, pseudo_outcomes
from selcox.cox.fit import find_basis, fit_cox
from selcox.cox.incidence import Steps, chunks
from selcox.cox.risksets import build_risk_sets
from selcox.cox.ties import build_likelihood
from selcox.errors import DataWarning, SelcoxError
from selcox.features.propensity import MAX_STRATA, exposure_levels, propensity_of
from selcox.features.risks.causes import Cause
from selcox.features.risks.population import Population
from selcox.features.risks.standardized import blocks, predictions
from selcox.features.variables import Value

# Beyond this many subjects times distinct times, times are rounded up to quantiles.
_EXACT_CELLS, _COARSE_TIMES = 50_000_000, 500
# One subject should not hold more than this share of a level's weight.
_EXTREME_SHARE = 0.1
_EXTREME_MULTIPLE = 20


class DoublyRobust:
    """The three models of a population, and the estimates that they give."""

    def __init__(self, population: Population, causes: list[Cause]) -> None:
        self._population, self._causes = population, causes
        fit, design = population.fit, population.fit.design
        if design.periods is not None:
            raise SelcoxError(
                'estimator="aipw" needs no proportional hazards, and takes no periods. '
                "Fit without periods=."
            )
        if design.outcome.start is not None:
            raise SelcoxError(
                'estimator="aipw" needs one row for each subject, followed from time '
                '0: Surv(time, status). With entry times use estimator="standardized".'
            )
        if design.strata is not None and len(design.strata.labels) > MAX_STRATA:
            raise SelcoxError(f'estimator="aipw" takes at most {MAX_STRATA} strata.')
        if len(population.variables.exposures()) > 1:
            raise SelcoxError(
                'estimator="aipw" needs a model of one exposure variable.'
            )
        self._level = exposure_levels(
            population.variables, population.group, 'estimator="aipw"'
        )
        # The score was fitted to these very exposures, so it would inflate the weights.
        self._propensity = propensity_of(fit, self._level, score=False)
        self._ended = design.outcome.event
        if design.outcome.competing is not None:
            self._ended = self._ended | design.outcome.competing
        self._censoring = self._fit_censoring()
        #: The models for which `estimate` gives derivatives.
        self.models = [*causes, self._censoring] if self._censoring else causes

    @property
    def leverage(self) -> float:
        """A subject's mean part in the fits, which shrinks its residual and weight."""
        design = self._population.fit.free().design
        models = len(self.models) + self._propensity.chances.shape[1] - 1
        return models * design.matrix.shape[1] / len(design.rows)

    def _fit_censoring(self) -> Cause | None:
        fit = self._population.fit.free()
        design = fit.design
        stop = design.outcome.stop
        censored = ~self._ended & (stop < stop.max())
        if not censored.any():
            return None
        # An event comes before a censoring at the same time.
        stop = np.where(self._ended, np.nextafter(stop, -np.inf), stop)
        risk = build_risk_sets(stop, censored, None, self._population.row_strata)
        likelihood = build_likelihood(risk, design.weights, "efron")
        if censored.sum() <= 2 * design.matrix.shape[1]:  # too few for a regression
            design = design.take_columns([])
            fit = replace(fit, design=design)
        basis = find_basis(likelihood, design.matrix)
        point = fit_cox(likelihood, basis).evaluation
        return Cause(fit, np.empty(0), point, np.log(point.relative_risk + 1e-300))

    def estimate(
        self, level: int, times: Floats
    ) -> tuple[Floats, Floats, list[Floats]]:
        """Return what `standardized_risks` does, for the doubly robust estimate."""
        population, model = self._population, self._propensity
        value = population.exposure.values[level]
        own, shares = self._level[value.example], population.shares
        weights = (self._level == own) / np.maximum(model.chances[:, own], LEAST_CHANCE)
        # Where the weights balance the covariates, the outcome's model drops out.
        predicted, influence, gradients = predictions(
            population, self._causes, level, times, shares * (1 - weights)
        )
        values, by_predictor, by_step = self._pseudo_outcomes(
            value, times, shares * weights
        )
        errors = weights[:, None] * (values - predicted)
        means = shares @ (predicted + errors)
        influence += shares[:, None] * (predicted + errors - means)
        gradients.append(np.zeros(1))  # that of censoring
        for k, cause in enumerate(self.models):
            rows, slopes = cause.hazard_influence(by_step[k])
            influence += rows
            gradients[k] = (
                gradients[k] + slopes + (by_predictor[k].T @ cause.fit.design.matrix).T
            )
        by_odds = model.chances - (np.arange(model.chances.shape[1]) == own)
        slopes = np.array(
            [model.score(by_odds * (shares * e)[:, None]) for e in errors.T]
        )
        directions = np.linalg.solve(model.information(), slopes.T)
        residuals = shares[:, None] * (model.observed - model.chances)[:, 1:]
        for column, direction in zip(influence.T, directions.T, strict=True):
            column += np.sum(residuals * model.predictor(direction), axis=1)
        return means, influence, gradients

    def _pseudo_outcomes(
        self, value: Value, times: Floats, weights: Floats
    ) -> tuple[Floats, Floats, list[Floats]]:
        """Apply `pseudo_outcomes` to those with weight, stratum by stratum."""
        population, count = self._population, len(self._causes) + 1
        outcome, n, q = population.fit.design.outcome, len(weights), 2 * len(times)
        values, seen, by_predictor = (
            np.zeros((n, q)),
            np.ones(n),
            np.zeros((count, n, q)),
        )
        by_step = [
            np.zeros((len(m.point.likelihood.risk.times), q)) for m in self.models
        ]
        leaving = self._censoring.rest if self._censoring else np.zeros(n)
        for (block,) in blocks(population, self._causes, value, times.max()):
            grid = _grid(outcome.stop[block.members], times)
            own = [
                m.steps(population.row_strata[block.members[0]]) for m in self.models
            ]
            # Each step of a hazard moves to the next time of the grid, or past its end.
            places = [np.searchsorted(grid, moments) for _, moments, _ in own]
            steps, total = (
                np.zeros((count, len(grid) + 1, 2)),
                np.zeros((count, len(grid) + 1, q)),
            )
            for row, place, (_, _, hazard) in zip(steps, places, own, strict=False):
                np.add.at(row, place, hazard.T)
            hazards = Steps(grid, steps[:, :-1, 0], steps[:, :-1, 1])
            wanted = np.flatnonzero(weights[block.members])
            for run in chunks(len(wanted), len(grid)):
                rows = block.members[wanted[run]]
                predictors = np.column_stack(
                    [block.predictors[wanted[run]], leaving[rows]]
                )
                end = np.searchsorted(grid, outcome.stop[rows])
                ends = Endings(end, outcome.event[rows], ~self._ended[rows])
                values[rows], seen[rows], by_predictor[:, rows], slopes = (
                    pseudo_outcomes(predictors, ends, hazards, times, weights[rows])
                )
                total[:, :-1] += slopes
            for k, (span, _, _) in enumerate(own):
                by_step[k][span] = total[k, places[k]]
        _check_weights(weights / seen, value.label)
        return values, by_predictor, by_step


def _grid(stop: Floats, times: Floats) -> Floats:
    grid = np.unique(stop[stop <= times.max()])
    if len(grid) * len(stop) > _EXACT_CELLS:
        grid = grid[:: -(-len(grid) // _COARSE_TIMES)]
    return np.union1d(np.append(grid, -1.0), times)


def _check_weights(weights: Floats, label: object) -> None:
    weights = weights[weights > 0]
    share = weights.max() / weights.sum()
    if share > _EXTREME_SHARE and share * len(weights) > _EXTREME_MULTIPLE:
        tell(
            Note(
                "extreme_weight",
                f"One subject holds {share:.0%} of the weight of level {blank(label)}: "
                "its exposure, or its staying uncensored, was very unlikely. The "
                "doubly robust estimate is then unstable.",
                DataWarning,
                advice="See plot_overlap(), or choose earlier times.",
            )
        )
