"""The covariance that fits a design, and what the user must be told about it."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from selcox._util.arrays import Bools, Floats, Ints
from selcox._util.labels import blank, blank_list
from selcox._util.notes import Note
from selcox._util.text import abridged
from selcox.cox.fit import CoxFit
from selcox.coxph.cautions import line_cautions, tie_cautions
from selcox.coxph.sandwich import (
    HOPELESS_DF,
    Sandwich,
    has_dependence,
    strata_are_units,
)
from selcox.data.state import pick
from selcox.design.design import Design
from selcox.errors import DataError, DataWarning, SelcoxWarning, ValidityWarning

# A sandwich standard error below this share of the model-based one has collapsed.
_COLLAPSED = 0.1


@dataclass(frozen=True)
class StandardErrors:
    """How the standard errors of a fit are to be made, or were made.

    Attributes
    ----------
    asked : str
        The `cov_type` that the user named, or else the method's usual one.
    adapts : bool
        Whether the design may change it. A named one is taken literally.
    cov_type : str
        What was used; if the coefficients differ, the strongest correction.
    by_strata : bool
        Whether small strata counted as the independent units.
    df : (k,) array or None
        If any has few units, each coefficient's degrees of freedom. They are 0 where
        no interval can be trusted, and every interval and p-value is then NaN.
    by_contrast : bool
        Whether each contrast is judged by its own units. If not, it takes the one
        covariance, and the fewest df among its coefficients.
    bends : (k, 2) array or None
        Those of `find_bends`; None if every test is Wald's.
    always_bends : bool
        Whether the test is r* whatever the data, as in a scan that trusts the model.
    """

    asked: str = "HC0"
    adapts: bool = False
    cov_type: str = "HC0"
    by_strata: bool = False
    df: Floats | None = None
    by_contrast: bool = False
    bends: Floats | None = None
    always_bends: bool = False

    @classmethod
    def of(cls, named: str | None, usual: str = "HC0") -> Self:
        """Ask for a named covariance, or for the usual one where the design allows."""
        return cls(named or usual, named is None, named or usual)

    def take(self, columns: Any) -> Self:
        """Return the same for some of the coefficients."""
        df, bends = (x if x is None else x[columns] for x in (self.df, self.bends))
        return replace(self, df=df, bends=bends)

    def literal(self) -> Self:
        """Return the same for Wald's tests with one covariance, such as the user's."""
        return replace(self, by_contrast=False, bends=None)

    def shapes(self, k: int) -> tuple[Floats, Floats]:
        """Return the (k,) degrees of freedom and the (k, 2) bends."""
        df = np.full(k, np.inf) if self.df is None else self.df
        return df, np.zeros((k, 2)) if self.bends is None else self.bends

    def to_state(self) -> dict[str, Any]:
        """Return the arguments that make it again."""
        return pick(self, "asked adapts cov_type by_strata df by_contrast bends")


def robust_covariance(
    design: Design, fit: CoxFit, columns: Ints, judged: Bools, wanted: StandardErrors
) -> tuple[Floats, StandardErrors, list[Note]]:
    """Return the covariance of ascending columns, how it was made, and its notes.

    Each of the `judged` coefficients gets the variance that its own units call for.
    """
    risk, asked = fit.evaluation.likelihood.risk, wanted.asked
    by_strata = wanted.adapts and strata_are_units(design, risk)
    sandwich = Sandwich(design, fit, columns, asked, by_strata)
    made = StandardErrors(asked, wanted.adapts, asked, by_strata, None, wanted.adapts)
    scale, outlived = np.ones(len(columns)), columns[:0]
    if wanted.adapts and judged.any():
        support = sandwich.support(np.eye(len(columns))[judged])
        outlived = columns[judged][support.outlived]
        if support.few.any():
            # Coefficients that are not reported get the reported ones' smallest.
            df = np.full(len(columns), support.usable_df.min())
            df[judged] = support.usable_df
            made = replace(made, cov_type=support.strongest, df=df)
            own = sandwich.variances(np.eye(len(columns))[judged], support)
            largest = np.diag(sandwich.cov(made.cov_type))[judged]
            scale[judged] = np.sqrt(own / np.where(largest > 0, largest, np.inf))
    cov = sandwich.cov(made.cov_type) * np.outer(scale, scale)
    cautions, coarse = [], []
    if design.n_exposure_terms:
        coarse = tie_cautions(design, fit.evaluation.likelihood)
    if made.cov_type != "nonrobust":
        cautions = _cautions(sandwich, np.diag(cov), judged, made)
        # Coarse times bend even a true line.
        if not (cautions or coarse) and fit.converged and wanted.adapts:
            cautions = line_cautions(sandwich, outlived)
    elif has_dependence(design):
        ignored = "clusters" if design.survey is None else "survey's design"
        cautions = [
            Note(
                "dependence_ignored",
                f"The model-based standard errors ignore the {ignored}.",
            )
        ]
    failed = any(note.kind in ("collapsed_error", "few_clusters") for note in cautions)
    if wanted.adapts and (failed or not fit.converged):
        made = replace(made, df=np.zeros(len(columns)), by_contrast=False)
    elif fit.converged and (wanted.adapts or wanted.always_bends):
        se, df = np.sqrt(np.diag(cov)) * judged, made.shapes(len(columns))[0]
        bends = sandwich.bends(np.eye(len(columns)), se, df, wanted.always_bends)
        made = replace(made, bends=bends)
    return cov, made, [*cautions, *coarse]


def _reported(design: Design, columns: Ints) -> Any:
    return columns < (design.n_exposure_columns or np.inf)


def _cautions(
    sandwich: Sandwich, variances: Floats, judged: Bools, made: StandardErrors
) -> list[Note]:
    """Refuse a sandwich that does not exist, and warn of one that cannot be trusted."""
    design, fit, columns = sandwich.design, sandwich.fit, sandwich.columns

    def named(which: Any) -> list[str]:
        return [design.column_names[j] for j in columns[which]]

    cautions = _cluster_cautions(design, fit, made)
    if not np.isfinite(variances).all():
        raise DataError(
            "The robust covariance is not finite. Look for extreme values or weights."
        )
    nil = (variances == 0) & np.isin(columns, fit.basis.columns)
    if (nil := nil & (columns < design.n_exposure_columns)).any():
        raise DataError(
            f"The robust variance of the exposure {abridged(named(nil), 8)} is 0: too "
            "few rows or clusters carry the information on it."
        )
    if cautions or not fit.converged:
        return cautions
    # Unlike the sandwich, the model-based variance shrinks as the weights grow.
    floor = np.diag(sandwich.cov("nonrobust")) * fit.evaluation.likelihood.weights.min()
    if (collapsed := (variances <= _COLLAPSED**2 * floor) & judged).any():
        note = Note(
            "collapsed_error",
            f"The robust standard error of {blank_list(named(collapsed), 8)} is under "
            "a tenth of the model-based one and is not to be trusted: too few rows or "
            "clusters carry the information on it.",
            DataWarning,
        )
        return [note]
    if made.df is not None and (hopeless := (made.df < HOPELESS_DF) & judged).any():
        # Tables hold contrasts, and say this of those for which it holds.
        note = too_few_units(_parts(design, columns[hopeless]), ValidityWarning)
        advice = "summary_table() names any hazard ratio that this affects."
        return [
            replace(note, advice=advice if judged.sum() > 1 else "", footnote=False)
        ]
    return []


def _parts(design: Design, columns: Ints) -> str:
    """Name coefficients. Those of a spline mean nothing alone, so name their curve."""
    names = [
        f"one part of the curve {blank(term.name)}"
        if len(term.columns) > 1 == len(term.factors) and not term.categorical
        else blank(design.column_names[j])
        for term in design.terms
        for j in np.intersect1d(term.columns, columns)
    ]
    return abridged(list(dict.fromkeys(names)), 8)


def too_few_units(what: str, category: type[SelcoxWarning] | None = None) -> Note:
    """Say that an estimate has fewer than `HOPELESS_DF` degrees of freedom."""
    words = (
        f"The estimate of {what} rests on only one or two independent units, such as "
        "events, clusters, exposed subjects, extreme values or huge weights. So it "
        "has no interval or p-value."
    )
    return Note("too_few_units", words, category)


def _cluster_cautions(design: Design, fit: CoxFit, made: StandardErrors) -> list[Note]:
    if design.cluster is None or not len(fit.params):
        return []
    name = design.cluster.name
    # A cluster that is never at risk has no score.
    count = len(np.unique(design.cluster.codes[fit.evaluation.expected > 0]))
    if count < 2:
        raise DataError(
            f"All rows at risk are in one cluster of {name}, so there is no robust "
            "variance. Leave the cluster out, or name the subject's identifier."
        )
    # With the correction, columns that are not reported do no harm.
    needed = (
        _reported(design, fit.basis.columns).sum() if made.adapts else len(fit.params)
    )
    if count > needed:
        return []
    note = Note(
        "few_clusters",
        f"There are only {count} clusters of {blank(name)} for {needed} columns, so "
        "the robust covariance is singular and its standard errors are not to be "
        "trusted.",
        DataWarning,
        advice="Consider strata() instead.",
    )
    return [note]
