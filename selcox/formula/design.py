"""The checked design: what the numerical layers know of a formula and its data."""

from dataclasses import dataclass

import pandas as pd

from selcox._arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Term:
    """One term of the formula, selected or left out as a whole.

    Attributes
    ----------
    name : str
        Its name in the formula or the data, without backticks.
    columns : range
        Its columns in the design matrix.
    factors : tuple of str
        What it multiplies: ``("C(size)", "log(age)")`` for ``C(size):log(age)``.
    categorical : tuple of str
        Those of `factors` that are coded by contrasts.
    variables : tuple of str
        The columns of the data that it reads.
    """

    name: str
    columns: range
    factors: tuple[str, ...]
    categorical: tuple[str, ...]
    variables: tuple[str, ...]


@dataclass(frozen=True)
class Levels:
    """The distinct values of a variable, and the value of each row.

    Attributes
    ----------
    name : str
    labels : tuple
        Plain values (str, int, float, bool), in category or else sorted order.
        Strata of several variables have tuples of them.
    codes : (n,) int array
        Positions in `labels`.
    """

    name: str
    labels: tuple[object, ...]
    codes: Ints


@dataclass(frozen=True)
class Outcome:
    """Follow-up of the n analysed rows: at risk on (start, stop].

    Attributes
    ----------
    name : str
        The response as written.
    start : (n,) array or None
        None means at risk from before time 0.
    stop : (n,) array
        Times equal but for rounding have been made equal.
    event : (n,) bool array
    coding : str
        Which value was read as the event, such as ``"status = 2"``.
    """

    name: str
    start: Floats | None
    stop: Floats
    event: Bools
    coding: str


@dataclass(frozen=True)
class Design:
    """Complete, finite, checked rows in the order of the data.

    Attributes
    ----------
    matrix : (n, p) array
        Column-major, in the data's units, without an intercept.
    column_names : tuple of str
        Unique labels such as ``"size[T.>50]"``.
    terms : tuple of Term
        In column order, exposure terms first.
    n_exposure_terms : int
        0 in the design of a plain Cox model.
    kept : tuple of int
        Positions in `terms` of the covariates that every model holds: `keep`, and
        the lower-order terms of those and of exposure interactions.
    outcome : Outcome
    strata, cluster : Levels or None
    weights, offset : (n,) array or None
        Weights are positive.
    rows : (n,) int array
        Position of each analysed row in the data.
    index : Index
        The data's labels of the analysed rows.
    n_data : int
        Rows in the data.
    n_missing : int
        Rows dropped for missing values; `subset` and zero weights drop the rest.
    notes : tuple of str
        Sentences for the summary: columns left out, and every warning issued.
    """

    matrix: Floats
    column_names: tuple[str, ...]
    terms: tuple[Term, ...]
    n_exposure_terms: int
    kept: tuple[int, ...]
    outcome: Outcome
    strata: Levels | None
    cluster: Levels | None
    weights: Floats | None
    offset: Floats | None
    rows: Ints
    index: pd.Index
    n_data: int
    n_missing: int
    notes: tuple[str, ...]
