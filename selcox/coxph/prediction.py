"""Predictions for the fitted rows or for new ones."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from selcox._util.arguments import check_choice
from selcox._util.arrays import Floats, Ints
from selcox._util.notes import Note, tell
from selcox.cox.baseline import cumulative_hazard
from selcox.cox.fit import find_basis, fit_cox
from selcox.cox.incidence import Steps, chunks, follow
from selcox.coxph.competing import check_causes_declared, with_other_event
from selcox.coxph.objective import Objective
from selcox.data.alignment import per_row
from selcox.data.column import read, read_numbers, vector
from selcox.data.table import is_table
from selcox.design.design import Design
from selcox.errors import DataError, DataWarning, SelcoxError

_PRED_TYPES = ("lhr", "hr", "cumhaz", "surv")


@dataclass(frozen=True, eq=False)
class Prediction:
    """Predictions for some rows, labelled by their index.

    Attributes
    ----------
    predicted_values : Series
        NaN for an incomplete row.
    standard_errors : Series or None
        Given for the linear predictor only.
    """

    predicted_values: pd.Series
    standard_errors: pd.Series | None = None

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.array(self.predicted_values, dtype)

    def __repr__(self) -> str:
        columns = {k: v.to_numpy() for k, v in vars(self).items() if v is not None}
        return repr(pd.DataFrame(columns, self.predicted_values.index))


class ArrayLikeSeries(pd.Series):
    """A Series that takes indices of several axes, as the array from ``PHReg`` does.

    statsmodels' imputer indexes a model's predictions in that way.
    """

    @property
    def _constructor(self) -> type:
        return ArrayLikeSeries

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, tuple) or (isinstance(key, np.ndarray) and key.ndim > 1):
            return self.to_numpy()[key]
        return super().__getitem__(key)


@dataclass(frozen=True)
class Rows:
    """Rows to predict for; `strata` and `times` are None where they are not known."""

    matrix: Floats
    index: pd.Index
    offset: Floats | None = None
    strata: Ints | None = None
    times: Floats | None = None
    table: Any = None
    labelled: bool = True

    def align(self, name: str, values: Any) -> Any:
        """Return an argument's value for each row; a single value serves all."""
        n = len(self.index)
        if np.ndim(values) == 0:
            values = pd.Series([values] * n).array
        return per_row(values, self.index if self.labelled else None, n, name)

    def numbers(self, name: str, values: Any) -> Floats:
        """Return an argument's number for each row."""
        return vector(read(self.align(name, values), name), name)

    def predictor(self, model: Objective, params: Any) -> Floats:
        """Return the linear predictor, with the offset."""
        if self.offset is None and model._design.offset is not None:
            raise SelcoxError(
                "The model has an offset, and the new rows have none. Give it as "
                "offset=; for a baseline, give zeros."
            )
        predictor = self.matrix @ np.asarray(params, float)
        return predictor if self.offset is None else predictor + self.offset

    def require_strata(self) -> Ints:
        """Return the stratum codes."""
        if self.strata is None:
            raise SelcoxError(
                "The model is stratified: the new rows need the variables of the "
                "strata, or the argument `strata`."
            )
        return self.strata


def read_rows(
    model: Objective, exog: Any, strata: Any, offset: Any, transform: bool
) -> Rows:
    """Return the rows of a table or matrix, or with None those of the model."""
    if model._refusal:
        raise SelcoxError(model._refusal)
    design = model._design
    if design.periods is not None:
        raise SelcoxError(
            "With periods=, a row's hazard ratio changes with time, so there are no "
            "predictions for single rows. Use absolute_effects or adjusted_survival."
        )
    if exog is None:
        codes = None if design.strata is None else design.strata.codes
        rows = Rows(design.matrix, design.index, design.offset, codes, model.endog)
        rows = replace(rows, labelled=design.data_index is not None)
    elif transform and _needs_encoding(exog, model):
        new = model._encoder.transform(exog)
        rows = Rows(new.matrix, new.index, new.offset, new.strata, table=exog)
        rows = replace(rows, labelled=isinstance(exog, pd.DataFrame))
    else:
        rows = _read_matrix(exog, design.column_names)
    if offset is not None:
        rows = replace(rows, offset=rows.numbers("offset", offset))
    if design.strata is None:
        return replace(rows, strata=np.zeros(len(rows.index), np.int64))
    if strata is not None:
        labels = rows.align("strata", strata)
        rows = replace(rows, strata=_stratum_codes(labels, design.strata.labels))
    return rows


def _needs_encoding(exog: Any, model: Objective) -> bool:
    """Tell rows that are laid out as the data were from the model's own columns."""
    one_row = isinstance(exog, pd.Series) and exog.index.inferred_type == "string"
    return is_table(exog) or one_row or model._encoder.array_width is not None


def _read_matrix(exog: Any, names: tuple[str, ...]) -> Rows:
    if isinstance(exog, pd.Series) and set(names) <= set(exog.index):
        exog = exog.to_frame().T
    if isinstance(exog, pd.DataFrame):
        exog = exog.rename(columns=str)
        if absent := [name for name in names if name not in exog]:
            raise DataError(f"The new rows lack the model's column {absent[0]}.")
        exog = exog[list(names)]
    try:
        matrix = np.asarray(exog, float)
    except (TypeError, ValueError) as error:
        raise DataError(
            "The new rows must be a DataFrame of the formula's variables, or a "
            "matrix of numbers."
        ) from error
    index = exog.index if isinstance(exog, pd.DataFrame) else None
    if matrix.ndim < 2:
        matrix = matrix.reshape((-1, 1) if len(names) == 1 else (1, -1))
    if matrix.shape[1:] != (len(names),):
        raise DataError(
            f"The model has {len(names)} column(s), but the new rows have shape "
            f"{matrix.shape}. Give a DataFrame of the formula's variables."
        )
    if np.isinf(matrix).any():
        raise DataError("The new rows hold infinite values.")
    if index is None:
        return Rows(matrix, pd.RangeIndex(len(matrix)), labelled=False)
    return Rows(matrix, index)


def _stratum_codes(values: Any, labels: tuple[object, ...]) -> Ints:
    known = {label: code for code, label in enumerate(labels)}
    positions, distinct = pd.factorize(values)
    for value in distinct:
        if value not in known:
            raise DataError(f"The stratum {value!r} is not among those of the fit.")
    return np.array([*(known[value] for value in distinct), -1])[positions]


def predict_rows(
    model: Objective, params: Any, cov: Any, rows: Rows, endog: Any, pred_type: str
) -> Prediction:
    """Predict at the times `endog`, or else at the rows' own."""
    pred_type = check_choice("pred_type", pred_type, _PRED_TYPES)
    if endog is not None and rows.times is not None and pred_type in ("lhr", "hr"):
        raise SelcoxError(
            f"`endog` holds times, which {pred_type!r} does not use. Give new rows as "
            'a DataFrame or as `exog`, or choose pred_type="surv".'
        )
    predictor = rows.predictor(model, params)
    if pred_type == "lhr":
        errors = None
        if cov is not None:
            spread = (rows.matrix * (rows.matrix @ np.asarray(cov))).sum(axis=1)
            errors = pd.Series(np.sqrt(np.maximum(spread, 0.0)), rows.index)
        return Prediction(pd.Series(predictor, rows.index), errors)
    if pred_type == "hr":
        if (np.abs(predictor) > 700).any():
            note = Note(
                "ratio_overflows",
                "Hazard ratios against a row of zeros are beyond the range of "
                "floating point.",
                DataWarning,
                advice='Centre the columns, or compare rows by "lhr".',
            )
            tell(note)
        with np.errstate(over="ignore"):
            return Prediction(pd.Series(np.exp(predictor), rows.index))
    times = model._design.outcome.as_observed(_times(model, rows, endog))[:, None]
    if pred_type == "surv":
        values = _survival(model, params, rows, times)
    else:
        hazard = cumulative_hazard(
            model._hazards(params), rows.require_strata(), times, predictor
        )
        values = _within_follow_up(model._design, rows, times, hazard)
    return Prediction(pd.Series(values[:, 0], rows.index))


def _within_follow_up(
    design: Design, rows: Rows, times: Floats, values: Floats
) -> Floats:
    """Put NaN at the (rows, t) times that lie past the follow-up of a row's stratum."""
    strata = (
        np.zeros(len(design.rows), int)
        if design.strata is None
        else design.strata.codes
    )
    ends = pd.Series(design.outcome.stop).groupby(strata).max().to_numpy()
    return np.where(times > ends[rows.require_strata(), None], np.nan, values)


def _survival(model: Objective, params: Any, rows: Rows, times: Floats) -> Floats:
    """Return the chance not to have had the event, at each of (rows, t) times."""
    design, strata = model._design, rows.require_strata()
    check_causes_declared(design.outcome)
    if design.outcome.competing is not None and design.outcome.competing.any():
        values = 1 - _incidence(model, params, rows, times)
    else:
        hazards, predictor = model._hazards(params), rows.predictor(model, params)
        values = np.exp(-cumulative_hazard(hazards, strata, times, predictor))
    return _within_follow_up(design, rows, times, values)


def _incidence(model: Objective, params: Any, rows: Rows, times: Floats) -> Floats:
    """Return the cumulative incidence, from a model of each cause."""
    other = model._from_design(
        with_other_event(model._design), model._encoder, model.ties
    )
    basis, coefs = find_basis(other._likelihood, other._matrix), np.zeros(len(params))
    coefs[basis.columns] = fit_cox(other._likelihood, basis).params
    predictors = np.column_stack([rows.predictor(model, params), rows.matrix @ coefs])
    hazards = model._hazards(params), other._hazards(coefs)
    strata, risks = rows.require_strata(), np.full(times.shape, np.nan)
    known = (strata >= 0) & ~np.isnan(predictors).any(axis=1)
    for stratum in np.unique(strata[known]):
        own = np.flatnonzero(known & (strata == stratum))
        centre = predictors[own].mean(axis=0)
        grid = np.unique(np.concatenate([[-1.0], *(x[stratum].times for x in hazards)]))
        sizes, parts = np.zeros((2, 2, len(grid)))
        for k, cause in enumerate([model, other]):
            hazard, risk = hazards[k][stratum], cause._likelihood.risk
            at = np.searchsorted(grid, hazard.times)
            sizes[k, at] = np.diff(np.exp(hazard.logs + centre[k]))
            parts[k, at] = cause._likelihood.parts[risk.stratum == stratum]
        for run in (own[block] for block in chunks(len(own), len(grid))):
            paths = follow(predictors[run] - centre, Steps(grid, sizes, parts))
            last = np.searchsorted(grid, times[run], "right") - 1
            risks[run] = np.take_along_axis(paths.risk, last, axis=1)
    return np.where(np.isnan(times), np.nan, risks)


def _times(model: Objective, rows: Rows, endog: Any) -> Floats:
    if endog is not None:
        return rows.numbers("endog", endog)
    if rows.times is not None:
        return rows.times
    own = None if rows.table is None else model._encoder.outcome(rows.table)
    if own is None:
        raise SelcoxError("The new rows hold no times: give them as `endog`.")
    return own[1]


def read_times(design: Design, times: Any) -> Floats:
    """Return one or more times as an array; by default the event times."""
    if times is None:
        return np.unique(design.outcome.stop[design.outcome.event])
    return read_numbers(times, "times")


def survival_curves(
    model: Objective, params: Any, rows: Rows, times: Any
) -> pd.DataFrame:
    """Return survival probabilities, with a row for each time."""
    grid = read_times(model._design, times)
    every = np.broadcast_to(
        model._design.outcome.as_observed(grid), (len(rows.index), len(grid))
    )
    curves = _survival(model, params, rows, every)
    return pd.DataFrame(curves.T, pd.Index(grid, name="time"), rows.index)
