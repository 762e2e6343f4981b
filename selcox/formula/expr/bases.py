"""Scaling, polynomials and splines, with R's columns.

Each comes in two halves: ``learn_*`` turns the data and the user's settings into plain
keywords, from which ``apply_*`` makes the columns for these or any later rows.
"""

from typing import Any

import numpy as np

from selcox._util.arrays import Floats, Ints
from selcox._util.limits import MAX_BASIS, MAX_BUILT_CELLS
from selcox._util.text import listing, show
from selcox.data.column import Column
from selcox.formula.expr.operators import floats

State = dict[str, Any]
_EXTRAPOLATIONS = ("extend", "raise", "clip", "na", "zero")


def observed(x: Column) -> Floats:
    """Return the values that are not missing, sorted so that row order is moot."""
    values = floats(x)
    if values.ndim > 1:
        raise ValueError("it takes one variable")
    values = np.sort(values[~np.isnan(values)])
    if not len(values):
        raise ValueError("every value is missing")
    if np.isinf(values[[0, -1]]).any():
        raise ValueError("its variable has infinite values")
    return values


def _count(value: Any, name: str, least: int, x: Column) -> int:
    if (
        not isinstance(value, int | float)
        or not least <= value <= MAX_BASIS
        or value != int(value)
    ):
        raise ValueError(
            f"{name} must be a whole number from {least} to the limit of {MAX_BASIS}, "
            f"not {show(value)}"
        )
    if value * len(x.values) > MAX_BUILT_CELLS:
        raise ValueError(f"it passes the limit of {MAX_BUILT_CELLS:,} values")
    return int(value)


def _matrix(values: Floats) -> Column:
    return Column("number", values[:, 0] if values.shape[1] == 1 else values)


def learn_scale(
    x: Column, center: Any = True, scale: Any = True, ddof: int = 1
) -> State:
    """Find the mean and the root mean square about it, unless they are given."""
    values = observed(x)
    shift = float(values.mean() if center is True else center)
    if scale is True:
        scale = np.sqrt(((values - shift) ** 2).sum() / max(len(values) - ddof, 1))
    # A constant stays constant, to be reported as that and not as missing.
    return {"center": shift, "scale": float(scale) or 1.0}


def learn_center(x: Column) -> State:
    """Find the mean."""
    return learn_scale(x, scale=False)


def learn_standardize(
    x: Column, center: bool = True, rescale: bool = True, ddof: int = 0
) -> State:
    """Find the mean and the standard deviation, by patsy's conventions."""
    spread = learn_scale(x, True, rescale, ddof)["scale"]
    return {**learn_scale(x, center, False), "scale": spread}


def apply_scale(x: Column, center: float, scale: float) -> Column:
    """Shift and divide."""
    return Column("number", (floats(x) - center) / scale)


def learn_poly(x: Column, degree: int = 1, *, raw: bool = False) -> State:
    """Find the three-term recurrence of the polynomials orthonormal on the data."""
    degree = _count(degree, "degree", 1, x)
    if raw:
        return {"degree": degree, "center": 0.0, "shifts": None, "norms": None}
    values = observed(x)
    distinct = len(np.unique(values))
    if degree >= distinct:
        raise ValueError(f"degree must be less than its {distinct} distinct values")
    center = float(values.mean())
    values = values - center
    shifts, norms = [], [float(np.sqrt(len(values)))]
    before, current = np.zeros(len(values)), np.full(len(values), 1 / norms[0])
    for _ in range(degree):
        shifts.append(float(values @ current**2))
        following = (values - shifts[-1]) * current - norms[-1] * before
        norms.append(float(np.linalg.norm(following)))
        before, current = current, following / norms[-1]
    if not np.isfinite(norms).all():
        raise ValueError("its values are too large")
    return {"degree": degree, "center": center, "shifts": shifts, "norms": norms}


def apply_poly(
    x: Column,
    degree: int,
    center: float,
    shifts: list[float] | None,
    norms: list[float] | None,
) -> Column:
    """Evaluate the polynomials; without a recurrence, the plain powers."""
    values = floats(x) - center
    if shifts is None or norms is None:
        return _matrix(values[:, None] ** np.arange(1, degree + 1))
    columns = [np.zeros(len(values)), np.full(len(values), 1 / norms[0])]
    for k in range(degree):
        following = (values - shifts[k]) * columns[-1] - norms[k] * columns[-2]
        columns.append(following / norms[k + 1])
    return _matrix(np.column_stack(columns[2:]))


def _place_knots(x: Column, df: Any, knots: Any, boundary: Any, spent: int) -> State:
    """Put ``df - spent`` knots at quantiles, unless the knots are given."""
    values = observed(x)
    ends = values[[0, -1]] if boundary is None else np.sort(floats(boundary), axis=None)
    if len(ends) != 2 or not np.isfinite(ends).all() or ends[0] == ends[1]:
        raise ValueError(
            f"it needs two distinct boundary knots, not {listing(ends.tolist())}"
        )
    if knots is not None:
        inner = np.sort(floats(knots), axis=None)
        _count(len(inner) + spent, "the number of columns", spent, x)
    else:
        count = 0 if df is None else _count(df, "df", spent, x) - spent
        inside = values[(values >= ends[0]) & (values <= ends[1])]
        if not len(inside):
            raise ValueError("no value lies between the boundary knots")
        shares = np.arange(1, count + 1) / (count + 1)
        inner = np.quantile(inside, shares)
        if np.isin(inner, ends).any():
            return _off_the_boundary(inner, ends, inside, shares)
    if not ((inner >= ends[0]) & (inner < ends[1])).all():
        raise ValueError(
            f"the knots ({listing(inner.tolist())}) must lie between the boundary "
            f"knots ({listing(ends.tolist())}); lower df or give knots="
        )
    return {"knots": inner.tolist(), "boundary": ends.tolist()}


def _off_the_boundary(
    inner: Floats, ends: Floats, values: Floats, shares: Floats
) -> State:
    """Move knots inwards, where many equal values have put them on the boundary."""
    how = "were moved inside, as in R"
    between = values[~np.isin(values, ends)]
    if len(np.unique(inner)) > 1:
        for end in ends:
            others = inner[inner != end]
            inner[inner == end] += (others[np.abs(others - end).argmin()] - end) / 8
    else:
        how = "were placed among the other values, where R would fail"
        inner = np.quantile(between if len(between) else ends, shares)
    remark = (
        "so many values are equal that some knots fell on the boundary. They "
        f"{how}: {', '.join(f'{knot:.4g}' for knot in inner)}. "
        "To choose them, give knots="
    )
    return {"knots": inner.tolist(), "boundary": ends.tolist(), "remark": remark}


def _b_splines(knots: list[float], boundary: list[float], degree: int) -> Any:
    # Imported here: it is slow to load, and most formulas have no spline.
    from scipy.interpolate import BSpline

    padded = [boundary[0]] * (degree + 1) + knots + [boundary[1]] * (degree + 1)
    return BSpline(padded, np.eye(len(knots) + degree + 1), degree)


def learn_bs(
    x: Column,
    df: int | None = None,
    knots: Any = None,
    degree: int = 3,
    intercept: bool = False,
    Boundary_knots: Any = None,
    *,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    extrapolation: str = "extend",
) -> State:
    """Place the knots of a B-spline; the last four are patsy's and formulaic's."""
    degree = _count(degree, "degree", 1, x)
    intercept = bool(intercept or include_intercept)
    if lower_bound is not None or upper_bound is not None:
        values = observed(x)
        Boundary_knots = [
            values[0] if lower_bound is None else lower_bound,
            values[-1] if upper_bound is None else upper_bound,
        ]
    placed = _place_knots(x, df, knots, Boundary_knots, degree + intercept)
    if extrapolation not in _EXTRAPOLATIONS:
        raise ValueError(f"extrapolation must be one of {listing(_EXTRAPOLATIONS)}")
    state = {**placed, "degree": degree, "intercept": intercept}
    return state if extrapolation == "extend" else {**state, "beyond": extrapolation}


def apply_bs(
    x: Column,
    knots: list[float],
    boundary: list[float],
    degree: int,
    intercept: bool,
    beyond: str = "extend",
) -> Column:
    """Evaluate B-splines; by default the end polynomials continue past the boundary."""
    values = floats(x)
    outside = (values < boundary[0]) | (values > boundary[1])
    if beyond == "raise" and outside.any():
        raise ValueError(f"{show(values[outside][0])} lies beyond the boundary knots")
    if beyond == "clip":
        values = np.clip(values, boundary[0], boundary[1])
    basis = _b_splines(knots, boundary, degree)(values)
    if beyond in ("na", "zero"):
        basis[outside] = np.nan if beyond == "na" else 0.0
    return _matrix(basis[:, 0 if intercept else 1 :])


def learn_ns(
    x: Column,
    df: int | None = None,
    knots: Any = None,
    intercept: bool = False,
    Boundary_knots: Any = None,
) -> State:
    """Place the knots of a natural cubic spline."""
    placed = _place_knots(x, df, knots, Boundary_knots, 1 + bool(intercept))
    return {**placed, "intercept": bool(intercept)}


def apply_ns(
    x: Column, knots: list[float], boundary: list[float], intercept: bool
) -> Column:
    """Evaluate the cubic splines that are straight at and beyond the boundary."""
    splines = _b_splines(knots, boundary, 3)
    values = floats(x)
    nearest = np.clip(values, boundary[0], boundary[1])
    basis = splines(nearest)
    if len(beyond := np.flatnonzero(values != nearest)):
        slopes = splines(nearest[beyond], nu=1)
        basis[beyond] += (values - nearest)[beyond, None] * slopes
    first = 0 if intercept else 1
    curvature = splines(boundary, nu=2)[:, first:]
    straight = np.linalg.qr(curvature.T, mode="complete")[0][:, 2:]
    return _matrix(basis[:, first:] @ straight)


def learn_curve(x: Column) -> State:
    """Find what a natural spline with two inner knots adds to the straight line."""
    values = observed(x)
    return fit_curve(values, np.arange(len(values)))[0]


def fit_curve(values: Floats, ascending: Ints) -> tuple[State, Floats]:
    """Learn the curve from some rows, by ascending value; apply it to all rows."""
    ordered = values[ascending]
    inside = ordered[(ordered > ordered[0]) & (ordered < ordered[-1])]
    if not len(inside):
        raise ValueError("it needs three or more distinct values")
    places = np.array([1 / 3, 2 / 3]) * (len(inside) - 1)
    knots = sorted({*np.interp(places, np.arange(len(inside)), inside).tolist()})
    boundary = ordered[[0, -1]].tolist()
    bends = apply_ns(Column("number", values), knots, boundary, False).values[:, :-1]
    unit = _unit(values, boundary)
    own, centre = bends.take(ascending, axis=0), unit[ascending].mean()
    centred = unit[ascending] - centre
    slope = centred @ own / (centred @ centred)
    level = own.mean(axis=0) - centre * slope
    state = {"knots": knots, "boundary": boundary}
    bends = bends - level - unit[:, None] * slope
    return {**state, "line": [level.tolist(), slope.tolist()]}, bends


def apply_curve(
    x: Column, knots: list[float], boundary: list[float], line: list[list[float]]
) -> Column:
    """Evaluate the spline's columns, less their least-squares lines."""
    bends = apply_ns(x, knots, boundary, intercept=False).values[:, :-1]
    return _matrix(bends - line[0] - _unit(floats(x), boundary)[:, None] * line[1])


def _unit(values: Floats, boundary: list[float]) -> Floats:
    return (values - boundary[0]) / (boundary[1] - boundary[0])
