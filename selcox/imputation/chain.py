"""One chain of equations, which makes one imputed data set."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from selcox._util.arrays import Floats, Ints
from selcox.imputation.draws import Levels, Random, match, predict, random_intercepts
from selcox.imputation.follow_up import FollowUp
from selcox.imputation.models import Model


@dataclass(frozen=True)
class Chain:
    """The models in their turn, and the (s, p) columns that they refer to."""

    models: Sequence[Model]
    values: Floats
    groups: Sequence[Ints]
    follow_up: FollowUp

    @property
    def needs_rounds(self) -> bool:
        """Whether any model has a predictor that is imputed after it."""
        return any(
            np.isin(later.own, model.columns).any()
            for i, model in enumerate(self.models)
            for later in self.models[i + 1 :]
        )

    def run(self, iterations: int, random: Random) -> dict[str, Ints]:
        """Return, by variable, the subject whose value each subject takes."""
        values, subjects = self.values.copy(order="F"), np.arange(len(self.values))
        # In the first round a variable predicts only once it has been imputed. Random
        # starting values would stay in variables that nearly determine each other.
        for model in self.models:
            values[:, model.own] = 0.0
        factors = [None if x.levels is None else Levels(x.levels) for x in self.models]
        sources = {model.name: subjects.copy() for model in self.models}
        for _ in range(iterations):
            for model, factor in zip(self.models, factors, strict=True):
                source = sources[model.name]
                source[model.recipients] = self._draw(model, factor, values, random)
                values[:, model.own] = self.values[:, model.own][source]
        return sources

    def _draw(
        self, model: Model, factor: Levels | None, values: Floats, random: Random
    ) -> Ints:
        donors, recipients = model.donors, model.recipients
        predictors = self._predictors(model, values)
        weights = random.exponential(size=len(donors))
        for groups in self.groups:
            fitted = predict(predictors, donors, model.targets, np.ones(len(donors)))
            residuals = model.targets - fitted[donors]
            intercepts = random_intercepts(residuals, donors, groups, random)
            predictors = np.vstack([predictors.T, intercepts.T]).T
        if factor is not None:
            parts = predictors[donors], predictors[recipients]
            return donors[factor.draw(*parts, weights, random)]
        fitted = predict(predictors, donors, model.targets, weights)
        return donors[match(fitted[donors], fitted[recipients], weights, random)]

    def _predictors(self, model: Model, values: Floats) -> Floats:
        covariates = model.covariates(values)
        residuals, others = self.follow_up.summaries(covariates @ model.hazards)
        crossed = values[:, model.crossed].T
        rows = [covariates.T, residuals.T, (others - others.mean(axis=0)).T]
        rows += [crossed * own for own in residuals.T]
        # Exposure and outcome may go with the variable otherwise within groups.
        for groups in self.groups:
            for column in *values[:, model.exposure].T, residuals[:, 0]:
                rows.append((np.bincount(groups, column) / np.bincount(groups))[groups])
        return np.vstack([*rows, np.ones(len(values))]).T
