"""The selection as a scikit-learn transformer."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import check_is_fitted

from selcox._util.arrays import Bools
from selcox._util.storage import Rows, Shareable
from selcox.data.table import as_array
from selcox.design.response import means_censoring
from selcox.errors import DataError
from selcox.model import Penalty, TripleCox
from selcox.selection.methods import DEFAULT_METHOD
from selcox.selection.settings import DEFAULT


class TripleSelector(Shareable, SelectorMixin, BaseEstimator):
    """Keep the exposure and the covariates that its hazard ratio is adjusted for.

    Parameters
    ----------
    exposure, keep : name, position or a list of them, optional
        Columns of ``X``. The exposure is the first one by default.
    method, penalty, L1_wt, folds, repeats, exposure_family, ties, seed, n_jobs
        As for `triple_cox`.

    Attributes
    ----------
    results_ : TripleCoxResults
        The analysis, with the exposure's hazard ratio. It holds the rows, so a pickle
        leaves it out.
    support_ : (n_features,) bool array
    n_features_in_ : int
    feature_names_in_ : array of str
        Only if all columns of ``X`` have names that are text.
    """

    results_: Any = Rows(
        "results_ is made by fit. A pickle leaves it out, as it holds the rows of the "
        "data. To keep it, call results_.save(path) before pickling."
    )

    def __init__(
        self,
        exposure: Any = None,
        *,
        method: str = DEFAULT_METHOD,
        keep: Any = None,
        penalty: Penalty = None,
        L1_wt: float = DEFAULT.l1_share,
        folds: Any = DEFAULT.folds,
        repeats: int = DEFAULT.repeats,
        exposure_family: str = DEFAULT.exposure_family,
        ties: str | None = DEFAULT.ties,
        seed: int = DEFAULT.seed,
        n_jobs: int | None = None,
    ) -> None:
        self.exposure = exposure
        self.method = method
        self.keep = keep
        self.penalty = penalty
        self.L1_wt = L1_wt
        self.folds = folds
        self.repeats = repeats
        self.exposure_family = exposure_family
        self.ties = ties
        self.seed = seed
        self.n_jobs = n_jobs

    def fit(
        self,
        X: Any,
        y: Any = None,
        sample_weight: Any = None,
        *,
        strata: Any = None,
        cluster: Any = None,
    ) -> Self:
        """Select the columns. Rows are matched by position and must be complete.

        Parameters
        ----------
        X : (n, p) DataFrame or array
        y : structured array, DataFrame or array
            Columns (time, status) or (start, stop, status). A status that is boolean
            may also come first, as in scikit-survival.
        sample_weight, strata, cluster : (n,) array_like, optional

        Returns
        -------
        self
        """
        start, stop, status = _read_outcome(y)
        _check_order(X, y)
        weights, strata, cluster = (
            None if values is None else np.asarray(values)
            for values in (sample_weight, strata, cluster)
        )
        options = self.get_params(deep=False)
        model = TripleCox(
            stop,
            X,
            status,
            start,
            strata,
            missing="raise",
            exposure=options.pop("exposure"),
            keep=options.pop("keep"),
            weights=weights,
            cluster=cluster,
        )
        results = model.fit(**options)

        design, wanted = model._design, set(results.selected)
        wanted.update(term.name for term in design.terms[: design.n_exposure_terms])
        read = {
            v for term in design.terms if term.name in wanted for v in term.variables
        }
        self.results_, self.n_features_in_ = results, model._encoder.array_width or 0
        self.support_ = np.zeros(self.n_features_in_, bool)
        self.support_[[model._encoder.array_positions[name] for name in read]] = True
        names = list(getattr(X, "columns", ()))
        if names and all(isinstance(name, str) for name in names):
            self.feature_names_in_ = np.array(names, dtype=object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def _get_support_mask(self) -> Bools:
        check_is_fitted(self)
        return self.support_.copy()


def _check_order(X: Any, y: Any) -> None:
    """Refuse a table of outcomes that has the rows of X in another order."""
    framed = isinstance(X, pd.DataFrame) and isinstance(y, pd.DataFrame)
    if framed and not X.index.equals(y.index) and set(X.index) == set(y.index):
        raise DataError(
            "y has the index of X in another order, but rows are matched by position. "
            "Pass y.loc[X.index]."
        )


def _read_outcome(y: Any) -> tuple[Any, Any, Any]:
    """Return the start (or None), the stop and the status."""
    structured = getattr(getattr(y, "dtype", None), "names", None)
    if hasattr(y, "columns") and not isinstance(y, pd.DataFrame):
        y = {name: y[name].to_numpy() for name in y.columns}
    elif not structured and not isinstance(y, pd.DataFrame):
        y = y if isinstance(y, list | tuple) else as_array(y, "y")
        y = y if as_array(y, "y").ndim == 2 else None
    frame = pd.DataFrame(y).infer_objects()
    columns = [column.array for _, column in frame.items()]
    binary = [name for name in frame if frame[name].nunique() <= 2]
    if flags := [name for name in binary if means_censoring(str(name))]:
        raise DataError(
            f"In a status named {flags[0]!r}, 1 may mean the event or censoring. Give "
            "y a column of another name that is true for the event."
        )
    if len(columns) not in (2, 3):
        raise DataError(
            "y must have the columns (time, status) or (start, stop, status), as a "
            "DataFrame, a structured array or a matrix."
        )
    if columns[0].dtype.kind == "b":
        columns = [*columns[1:], columns[0]]
    *start, stop, status = columns
    return start[0] if start else None, stop, status
