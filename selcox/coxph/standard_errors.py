"""The covariance that fits a design, and what the user must be told about it."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from selcox._util.arrays import Floats, Ints
from selcox._util.notes import Note
from selcox._util.text import abridged
from selcox.cox.covariance import COV_TYPES, covariance, holds_several_subjects
from selcox.cox.fit import CoxFit
from selcox.cox.units import cross, effective_units, has_small_strata
from selcox.data.state import pick
from selcox.design.design import Design
from selcox.errors import DataError, DataWarning, ValidityWarning

# With fewer effective units than this, the plain sandwich is too small.
_FEW_SUBJECTS, _FEW_GROUPS = 30, 50
# Weights that halve the count make the scores heavy-tailed, so more units are needed.
_FEW_WEIGHTED_UNITS = 250
# With fewer degrees of freedom than this, there are only one or two units.
_HOPELESS_DF = 1.5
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
        What was used.
    by_strata : bool
        Whether small strata counted as the independent units.
    df : (k,) array or None
        With few units, each coefficient's degrees of freedom.
    """

    asked: str = "HC0"
    adapts: bool = False
    cov_type: str = "HC0"
    by_strata: bool = False
    df: Floats | None = None

    @classmethod
    def of(cls, named: str | None, usual: str = "HC0") -> Self:
        """Ask for a named covariance, or for the usual one where the design allows."""
        return cls(named or usual, named is None, named or usual)

    def take(self, columns: Any) -> Self:
        """Return the same for some of the coefficients."""
        return self if self.df is None else replace(self, df=self.df[columns])

    def to_state(self) -> dict[str, Any]:
        """Return the arguments that make it again."""
        return pick(self, "asked adapts cov_type by_strata df")


def groupings(design: Design, by_strata: bool) -> list[Ints | None]:
    """Return the independent units: one grouping of the rows, or two that cross."""
    cluster = design.subject_or_cluster
    if not by_strata or design.strata is None:
        return [cluster]
    strata = design.strata.codes
    if cluster is None or (cells := cross(strata, cluster).max()) == cluster.max():
        return [strata]
    return [cluster] if cells == strata.max() else [strata, cluster]


def robust_covariance(
    design: Design, fit: CoxFit, wanted: StandardErrors
) -> tuple[Floats, StandardErrors]:
    """Return the covariance of ``fit.params``, and how it was made."""
    made = StandardErrors(wanted.asked, wanted.adapts, wanted.asked)
    if wanted.adapts:
        made = _adapted(design, fit, made)
    units = groupings(design, made.by_strata)
    cov = np.sum([covariance(fit, made.cov_type, unit) for unit in units], axis=0)
    if len(units) == 2:
        # Rows that share a stratum and a cluster have been counted twice.
        net = cov - covariance(fit, made.cov_type, cross(*units))  # type: ignore[arg-type]
        scale = np.sqrt(np.maximum(np.diag(cov), 1e-300))
        if np.linalg.eigvalsh(net / np.outer(scale, scale)).min(initial=0.0) > -1e-10:
            cov = net
    return cov, made


def _adapted(design: Design, fit: CoxFit, usual: StandardErrors) -> StandardErrors:
    risk = fit.evaluation.likelihood.risk
    by_strata = design.strata is not None and has_small_strata(risk)
    judged = _reported(design, fit) & ~fit.infinite
    if not judged.any():
        return replace(usual, by_strata=by_strata)
    bread = fit.inverse_information @ fit.basis.transform[judged].T
    counts, cov_types = [], [usual.asked]
    for unit in groupings(design, by_strata):
        count, unweighted = effective_units(
            fit.evaluation, fit.basis.matrix, bread, unit
        )
        counts.append(count)
        dominated = (count < unweighted / 2) & (count < _FEW_WEIGHTED_UNITS)
        grouped = unit is not None and holds_several_subjects(risk, unit).any()
        if (dominated | (count < (_FEW_GROUPS if grouped else _FEW_SUBJECTS))).any():
            # A cluster bends the baseline hazard towards itself; a stratum has its own.
            of_groups = (
                "HC2" if design.strata and unit is design.strata.codes else "HC3"
            )
            cov_types.append(of_groups if grouped else "HC2.5")
    if len(cov_types) == 1:
        return replace(usual, by_strata=by_strata)
    df = np.maximum(np.min(counts, axis=0) - 1, 1.0)
    # Coefficients that are not reported get the reported ones' smallest.
    every = np.full(len(judged), df.min())
    every[judged] = df
    strongest = max(cov_types, key=COV_TYPES.index)
    return replace(usual, cov_type=strongest, by_strata=by_strata, df=every)


def _reported(design: Design, fit: CoxFit) -> Any:
    return fit.basis.columns < (design.n_exposure_columns or np.inf)


def error_cautions(
    design: Design, fit: CoxFit, cov: Floats, made: StandardErrors
) -> list[Note]:
    """Refuse a sandwich that does not exist, and warn of one that cannot be trusted."""
    columns, reported = fit.basis.columns, _reported(design, fit)

    def names(which: Any) -> str:
        return abridged([design.column_names[j] for j in sorted(columns[which])], 8)

    cautions = _cluster_cautions(design, fit, made)
    if not np.isfinite(cov).all():
        raise DataError(
            "The robust covariance is not finite. Look for extreme values or weights."
        )
    if (nil := (np.diag(cov) == 0) & (columns < design.n_exposure_columns)).any():
        raise DataError(
            f"The robust variance of the exposure {names(nil)} is 0: too few rows or "
            "clusters carry the information on it."
        )
    if cautions or not fit.converged:
        return cautions
    # Unlike the sandwich, the model-based variance shrinks as the weights grow.
    floor = (
        np.diag(covariance(fit, "nonrobust")) * fit.evaluation.likelihood.weights.min()
    )
    judged = reported & ~fit.infinite
    if (collapsed := (np.diag(cov) <= _COLLAPSED**2 * floor) & judged).any():
        message = (
            f"The robust standard error of {names(collapsed)} is under a tenth of the "
            "model-based one and is not to be trusted: too few rows or clusters carry "
            "the information on it."
        )
        return [Note(message, DataWarning)]
    if made.df is not None and (hopeless := (made.df < _HOPELESS_DF) & judged).any():
        message = (
            f"The estimate of {names(hopeless)} rests on only one or two independent "
            "units, such as clusters, exposed subjects, extreme values or huge "
            "weights. No robust interval or p-value is to be trusted then."
        )
        return [Note(message, ValidityWarning)]
    return []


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
    needed = _reported(design, fit).sum() if made.adapts else len(fit.params)
    if count > needed:
        return []
    message = (
        f"There are only {count} clusters of {name} for {needed} columns, so the "
        "robust covariance is singular and its standard errors are not to be trusted. "
        "Consider strata() instead."
    )
    return [Note(message, DataWarning)]
