"""One chain of equations, which makes one imputed data set."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from selcox._util.arrays import Floats, Ints
from selcox.imputation.draws import Levels, Random, match, predict, random_intercepts
from selcox.imputation.follow_up import FollowUp
from selcox.imputation.models import Model

_TRACE, _ROUNDS = 0.05, (3, 10)


@dataclass(frozen=True)
class Chain:
    """The models in their turn, and the (s, p) columns that they refer to."""

    models: Sequence[Model]
    values: Floats
    groups: Sequence[Ints]
    follow_up: FollowUp

    @property
    def rounds(self) -> int:
        """If it `needs_rounds`, how many leave little trace of the first.

        What a round takes over from the one before is about the share of the gaps.
        """
        known = min(len(model.donors) for model in self.models) / len(self.values)
        further = np.log(_TRACE) / np.log1p(-known)
        return int(np.clip(1 + np.ceil(further), *_ROUNDS))

    @property
    def needs_rounds(self) -> bool:
        """Whether any model has a predictor that is imputed after it."""
        return any(
            np.isin(later.own, columns).any()
            for i, model in enumerate(self.models)
            for columns in (model.columns, *(rule.columns for rule in model.rules))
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

    def unexplained(self, sources: Mapping[str, Ints]) -> Floats:
        """Return, by subject, the risk that the models cannot predict from the others.

        Each donor stands for their share of the recipients. Another variable's sum of
        products with this is what it would lose in the imputed rows.
        """
        values, found = self.values.copy(order="F"), np.zeros(len(self.values))
        for model in self.models:
            values[:, model.own] = self.values[:, model.own][sources[model.name]]
        coefs = self.follow_up.fit(values)[:, 0]
        for model in self.models:
            donors, risk = model.donors, values[:, model.own] @ coefs[model.own, None]
            predictors, ones = self._predictors(model, values), np.ones(len(donors))
            left = risk - predict(predictors, donors, risk[donors], ones)
            found[donors] += left[donors, 0] * len(model.recipients) / len(donors)
        return found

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
            parts = (predictors.T.take(x, axis=1).T for x in (donors, recipients))
            of_donors, of_recipients = parts
            return donors[factor.draw(of_donors, of_recipients, weights, random)]
        fitted = predict(predictors, donors, model.targets, weights)
        return donors[match(fitted[donors], fitted[recipients], weights, random)]

    def _predictors(self, model: Model, values: Floats) -> Floats:
        covariates = model.covariates(values)
        residuals, others = self.follow_up.summaries(covariates @ model.hazards)
        crossed = values[:, model.crossed].T
        rows = [covariates.T, residuals.T, (others - others.mean(axis=0)).T]
        rows += [crossed * own for own in residuals.T]
        # In a rule, the variable goes with exposure and outcome only where it decides.
        for rule in model.rules:
            if rule.own:
                both = np.vstack([values[:, model.exposure].T, residuals.T])
                rows.append(rule.opening(values) * both)
        # Exposure and outcome may go with the variable otherwise within groups.
        for groups in self.groups:
            for column in *values[:, model.exposure].T, residuals[:, 0]:
                rows.append((np.bincount(groups, column) / np.bincount(groups))[groups])
        return np.vstack([*rows, np.ones(len(values))]).T
