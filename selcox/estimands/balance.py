"""How alike the exposure's levels are, before and after adjustment."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from selcox._util.arrays import Floats, Ints
from selcox._util.notes import Note, tell
from selcox.cox.blocks import column_blocks
from selcox.coxph.fitted import Fit
from selcox.design.design import Design
from selcox.errors import DataWarning, SelcoxError
from selcox.estimands.propensity import exposure_levels, propensity_of
from selcox.estimands.variables import ValueSet, Variables
from selcox.selection.least_squares import in_standard_units
from selcox.selection.record import SelectedFit


@dataclass(frozen=True)
class Overlap:
    """The exposure's model on the adjustment terms.

    Attributes
    ----------
    exposure : ValueSet
    level : (n,) int array
        Each row's position among its values.
    chances : (n, levels) array
    shares : (n,) array
        The rows' own weights.
    """

    exposure: ValueSet
    level: Ints
    chances: Floats
    shares: Floats


def find_overlap(fit: Fit, exposure: str | None) -> Overlap:
    """Fit the exposure's level on the adjustment terms and the strata."""
    if fit.refusal:
        raise SelcoxError(fit.refusal)
    variables = Variables(fit, None)
    group = variables.one_exposure(exposure)
    level = exposure_levels(variables, group, "A check of balance or overlap")
    model = propensity_of(fit, level)
    level = level[fit.design.whole_rows]
    return Overlap(variables.values_of(group), level, model.chances, model.shares)


def balance(
    fit: SelectedFit, whole: Design | None, exposure: str | None
) -> pd.DataFrame:
    """Return the standardized differences; `whole` holds all the candidates."""
    overlap = find_overlap(fit, exposure)
    if whole is None:
        whole = fit.design.take_rows(fit.design.whole_rows)
        if len(fit.record.selected) < len(fit.record.candidates):
            tell(
                Note(
                    "A saved result holds only the selected covariates, so the others "
                    "are missing here. Fit the model again from the data to see them.",
                    DataWarning,
                )
            )
    first = whole.n_exposure_columns
    columns = in_standard_units(whole.matrix[:, first:], overlap.shares)[0]
    members = overlap.level == np.arange(overlap.chances.shape[1])[:, None]
    # Li, Morgan and Zaslavsky's overlap weights: with two levels, the other's chance.
    inverse = 1 / np.maximum(overlap.chances, 1e-300)
    tilt = inverse[np.arange(len(inverse)), overlap.level] / inverse.sum(axis=1)
    before, after = (
        weights / weights.sum(axis=1, keepdims=True)
        for weights in (members * overlap.shares, members * overlap.shares * tilt)
    )
    means, sizes = before @ columns, members.sum(axis=1, keepdims=True)
    squares = np.hstack(
        [np.empty((len(before), 0))]
        + [
            before @ np.asarray(columns[:, block]) ** 2
            for block in column_blocks(columns)
        ]
    )
    variances = np.maximum(squares - means**2, 0) * sizes / np.maximum(sizes - 1, 1)
    order = np.argsort(
        np.arange(len(means)) != overlap.exposure.reference, kind="stable"
    )
    table = {
        name: _largest_difference(values[order], variances[order])
        for name, values in (("before", means), ("after", after @ columns))
    }
    terms = whole.terms[whole.n_exposure_terms :]
    table["selected"] = np.array(
        [t.name in fit.record.selected for t in terms for _ in t.columns], bool
    )
    return pd.DataFrame(table, pd.Index(whole.column_names[first:], name="column"))


def _largest_difference(means: Floats, variances: Floats) -> Floats:
    """Return, of all pairs of levels, the difference that is largest in size."""
    with np.errstate(divide="ignore", invalid="ignore"):
        pairs = np.array(
            [
                (means[b] - means[a]) / np.sqrt((variances[a] + variances[b]) / 2)
                for a, b in combinations(range(len(means)), 2)
            ]
        )
    return np.take_along_axis(pairs, np.abs(pairs).argmax(axis=0)[None], 0)[0]
