"""The covariances of a fit, and which of them each contrast needs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from selcox._util.arrays import Bools, Floats, Ints
from selcox.cox.blocks import column_blocks
from selcox.cox.covariance import COV_TYPES, covariance, information_shares
from selcox.cox.fit import CoxFit
from selcox.cox.risksets import RiskSets
from selcox.cox.sampling import Units
from selcox.cox.tails import find_bends
from selcox.cox.units import Shares, count_events, cross, has_small_strata
from selcox.data.column import Column
from selcox.design.design import Design, constant_within
from selcox.errors import DataError

# With fewer effective units than this, the plain sandwich is too small.
_FEW_EVENTS, _FEW_SUBJECTS, _FEW_GROUPS = 30, 30, 50
# Weights that halve the count make the scores heavy-tailed, so more units are needed.
_FEW_WEIGHTED_UNITS = 250
#: With fewer degrees of freedom than this, there are only one or two units.
HOPELESS_DF = 1.5


def sampling_units(design: Design) -> Units:
    """Return the clusters, or else the subjects, within the survey's strata."""
    codes, survey = design.subject_or_cluster, design.survey
    if survey is None:
        return Units(codes)
    strata = survey.codes
    if codes is not None:
        strata = strata[np.unique(codes, return_index=True)[1]]
    return Units(codes, strata, survey.sizes)


def strata_are_units(design: Design, risk: RiskSets) -> bool:
    """Tell whether small strata, such as matched sets, are the independent units.

    An effect within a subgroup has only that subgroup's strata to rest on.
    """
    if design.strata is None:
        return False
    reported = design.terms[: design.n_exposure_terms or None]
    cells = np.zeros(len(design.rows), np.int64)
    for name in {f for t in reported if len(t.factors) > 1 for f in t.categorical}:
        codes = design.levels[name].codes
        if constant_within(Column("factor", codes), design.strata):
            cells = cross(cells, codes)
    return has_small_strata(risk, int(cells.max()) + 1)


def has_dependence(design: Design) -> bool:
    """Tell whether there are survey strata, or units of several subjects or events."""
    if design.survey is not None:
        return True
    if (codes := design.subject_or_cluster) is None:
        return False
    recurrent = np.bincount(codes, design.outcome.event).max() > 1
    return bool(recurrent or codes.max() + 1 < len(design.subjects))


def groupings(design: Design, by_strata: bool) -> list[Units]:
    """Return the independent units: one grouping of the rows, or two that cross."""
    sampled = sampling_units(design)
    if not by_strata or design.strata is None:
        return [sampled]
    cluster, strata = sampled.codes, design.strata.codes
    cells = len(strata) if cluster is None else cross(strata, cluster).max()
    if design.survey is not None:
        if cells == strata.max():
            return [sampled]
        raise DataError(
            f"The strata of {design.strata.name} are so small that each must lie "
            "within one of the survey's clusters. Give a cluster that holds them "
            "whole, or leave out survey_strata."
        )
    if cluster is None or cells == cluster.max():
        return [Units(strata)]
    return [sampled] if cells == strata.max() else [Units(strata), sampled]


@dataclass(frozen=True)
class Support:
    """The independent units behind each of m contrasts.

    Attributes
    ----------
    count : (m,) array
        Their effective number.
    few : (m,) bool array
        Whether they are too few for the usual sandwich and the normal distribution.
    cov_types : list of str
    outlived : (m,) bool array
        Whether they are few because some stayed far longer than the model expects.
    """

    count: Floats
    few: Bools
    cov_types: list[str]
    outlived: Bools

    @property
    def df(self) -> Floats:
        """The degrees of freedom; infinite for the normal distribution."""
        return np.where(self.few, np.maximum(self.count - 1, 1.0), np.inf)

    @property
    def usable_df(self) -> Floats:
        """The `df`, but 0 for one or two units: no interval or p-value has 0 df."""
        return np.where(self.df < HOPELESS_DF, 0.0, self.df)

    @property
    def strongest(self) -> str:
        """The covariance that serves all the contrasts."""
        return max(self.cov_types, key=COV_TYPES.index)


class Sandwich:
    """The covariances of the coefficients of k columns of a design.

    Parameters
    ----------
    design : Design
    fit : CoxFit
    columns : (k,) int array
        Ascending. Those that the fit has left out have a variance of 0.
    usual : str
        The covariance of a contrast that rests on many units.
    by_strata : bool
        Whether small strata count as units.
    """

    def __init__(
        self, design: Design, fit: CoxFit, columns: Ints, usual: str, by_strata: bool
    ) -> None:
        self.design, self.fit, self.columns, self._usual = design, fit, columns, usual
        #: The position among `columns` of each of the fit's coefficients.
        self.places = np.searchsorted(columns, fit.basis.columns)
        self.groupings = groupings(design, by_strata)
        self._known: dict[str, Floats] = {}

    def cov(self, cov_type: str) -> Floats:
        """Return the (k, k) covariance of that type."""
        if cov_type not in self._known:
            cov = np.zeros((len(self.columns),) * 2)
            cov[np.ix_(self.places, self.places)] = self._over_units(cov_type)
            self._known[cov_type] = cov
        return self._known[cov_type]

    def _over_units(self, cov_type: str) -> Floats:
        if cov_type == "nonrobust":
            return covariance(self.fit, cov_type)
        each = [covariance(self.fit, cov_type, units) for units in self.groupings]
        cov: Floats = np.sum(each, axis=0)
        if len(each) == 2:
            # Rows that share a stratum and a cluster have been counted twice.
            cells = cross(*(units.codes for units in self.groupings))  # type: ignore[arg-type]
            net = cov - covariance(self.fit, cov_type, Units(cells))
            scale = np.sqrt(np.maximum(np.diag(cov), 1e-300))
            least = np.linalg.eigvalsh(net / np.outer(scale, scale)).min(initial=0.0)
            if least > -1e-10:
                return net
        return cov

    @cached_property
    def _shares(self) -> list[Shares]:
        point, subject = self.fit.evaluation, self.design.subject
        return [Shares(point, units, subject) for units in self.groupings]

    def _bread(self, weights: Floats) -> Floats:
        return (
            self.fit.inverse_information
            @ (weights[:, self.places] @ self.fit.basis.transform).T
        )

    def _counts(self, weights: Floats) -> tuple[Floats, Floats]:
        """Return the events behind m contrasts, and each grouping's `Shares.counts`."""
        point, matrix = self.fit.evaluation, self.fit.basis.matrix
        bread, m = self._bread(weights), len(weights)
        events, units = np.empty(m), np.empty((len(self._shares), 3, m))
        for block in column_blocks(np.broadcast_to(0.0, (len(matrix), m))):
            columns = matrix @ bread[:, block]
            means = point.means(columns)
            events[block] = count_events(point, columns, means)
            by_row = information_shares(point, columns, means)
            units[..., block] = [shares.counts(by_row) for shares in self._shares]
        return events, units

    def support(self, weights: Floats) -> Support:
        """Count the units behind (m, k) contrasts, and choose their covariances."""
        (events, units), m = self._counts(weights), len(weights)
        few_events = events < _FEW_EVENTS
        counts = np.where(few_events, events, np.inf)
        few, outlived = np.zeros((2, m), bool)
        strength = np.full(m, COV_TYPES.index(self._usual))
        for shares, (count, unweighted, lowered) in zip(
            self._shares, units, strict=True
        ):
            outlived |= (lowered > 0) & (unweighted < _FEW_SUBJECTS)
            lacking = (count < unweighted / 2) & (count < _FEW_WEIGHTED_UNITS)
            lacking |= count < (_FEW_GROUPS if shares.grouped else _FEW_SUBJECTS)
            lacking |= few_events
            needed = COV_TYPES.index(self._correction(shares))
            strength[lacking] = np.maximum(strength[lacking], needed)
            counts, few = np.minimum(counts, count), few | lacking
        return Support(counts, few, [COV_TYPES[i] for i in strength], outlived)

    def variances(self, weights: Floats, support: Support) -> Floats:
        """Return the variance of each of (m, k) contrasts, by its own covariance."""
        variances = np.empty(len(weights))
        for cov_type in set(support.cov_types):
            own = np.array(support.cov_types) == cov_type
            variances[own] = np.sum(
                weights[own] @ self.cov(cov_type) * weights[own], axis=1
            )
        return np.maximum(variances, self.least_variances(weights, support))

    def least_variances(self, weights: Floats, support: Support) -> Floats:
        """Return a floor for contrasts of one or two units, whose scores cancel.

        It is the variance that the model expects of independent subjects.
        """
        least, hopeless = np.zeros(len(weights)), support.df < HOPELESS_DF
        if hopeless.any():
            point = self.fit.evaluation
            columns = self.fit.basis.matrix @ self._bread(weights[hopeless])
            least[hopeless] = point.likelihood.weights @ information_shares(
                point, columns
            )
        return least

    def bends(
        self, weights: Floats, se: Floats, df: Floats, always: bool = False
    ) -> Floats:
        """Return the `find_bends` of (m, k) contrasts."""

        def robust(j: int) -> float:
            return float(weights[j] @ self.cov("HC0") @ weights[j])

        plain = None if self._usual == "nonrobust" else robust
        return find_bends(self.fit, weights[:, self.places], se, df, plain, always)

    def _correction(self, shares: Shares) -> str:
        if not shares.grouped:
            return "HC2.5"
        # A cluster bends the baseline hazard towards itself; a stratum has its own.
        strata = self.design.strata
        return "HC2" if strata and shares.units.codes is strata.codes else "HC3"

    def axes(self, constraints: Floats) -> Floats:
        """Return (r, q) combinations of q constraints of rank r, in one standard form.

        They are uncorrelated, and run from the best supported to the least. They are
        the same for any reference level or basis in which the constraints are written.
        """
        values, vectors = np.linalg.eigh(self.fit.inverse_information)
        root = vectors * np.sqrt(np.maximum(values, 0.0))
        loads = constraints[:, self.places] @ self.fit.basis.transform @ root
        white = independent_rows(loads)
        bread = self._bread(white @ constraints)
        coarsest = max(self._shares, key=lambda shares: shares.grouped)
        return coarsest.rotation(self.fit.basis.matrix, bread).T @ white


def independent_rows(loads: Floats) -> Floats:
    """Return the (r, q) matrix that takes q rows of rank r to orthonormal ones."""
    lengths = np.linalg.norm(loads, axis=1)
    lengths[lengths == 0] = np.inf
    left, sizes, _ = np.linalg.svd(loads / lengths[:, None], full_matrices=False)
    kept = sizes > 1e-10 * sizes.max(initial=0.0)
    return (left[:, kept] / sizes[kept]).T / lengths
