"""From a design to coefficients, their covariance and what the user must be told."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from selcox._util.arguments import check_choice
from selcox._util.arrays import Bools, Floats, Ints
from selcox._util.labels import blank_list
from selcox._util.notes import Note, detail
from selcox._util.text import abridged
from selcox.cox.fit import Basis, CoxFit, find_basis, fit_cox
from selcox.cox.likelihood import Likelihood
from selcox.cox.risksets import build_risk_sets
from selcox.cox.ties import TIES, build_likelihood
from selcox.coxph.cautions import tie_cautions
from selcox.coxph.estimability import Estimability, rare_codes, slopes_of
from selcox.coxph.scores import Scores
from selcox.coxph.standard_errors import (
    StandardErrors,
    robust_covariance,
)
from selcox.data.column import Column
from selcox.design.advice import too_flexible
from selcox.design.design import Design, constant_within
from selcox.errors import ConvergenceWarning, DataError, DataWarning

_MAX_NAMES = 8
_SEE_TABLE = "summary_table() gives the hazard ratios that can be estimated."


@dataclass(frozen=True)
class Estimate:
    """An unpenalized Cox fit of k columns of a design.

    Attributes
    ----------
    columns : (k,) int array
        Positions in the design matrix, ascending, so exposure columns come first.
    params : (k,) array
    cov : (k, k) array
    errors : StandardErrors
    loglike : float
    converged : bool
    infinite : (k,) bool array
    undetermined : (k,) bool array
        Finite coefficients of which the data say nothing; see `estimability`. Of these,
        an aliased column of the exposure's interactions has the coefficient 0.
    notes : tuple of Note
        Not yet told.
    scores : Scores or None
        Set if some columns have no coefficient to themselves.
    """

    columns: Ints
    params: Floats
    cov: Floats
    errors: StandardErrors
    loglike: float
    converged: bool
    infinite: Bools
    undetermined: Bools
    notes: tuple[Note, ...] = ()
    scores: Scores | None = None

    @property
    def unknown(self) -> Bools:
        """The coefficients that have no finite estimate."""
        return self.infinite | self.undetermined


def check_ties(ties: Any) -> str | None:
    """Return a rule for ties, or None if the data are to decide."""
    return None if ties is None else check_choice("ties", ties, TIES)


def design_likelihood(design: Design, ties: str | None) -> Likelihood:
    """Set up the partial likelihood of a design's outcome."""
    outcome = design.outcome
    strata = None if design.strata is None else design.strata.codes
    risk = build_risk_sets(outcome.stop, outcome.event, outcome.start, strata)
    likelihood = build_likelihood(risk, design.weights, check_ties(ties))
    if ties is None and design.n_exposure_terms:
        for note in tie_cautions(design, likelihood):
            if note.category:
                raise DataError(
                    f"{note.words} No likelihood here is free of that bias. To accept "
                    f"it, pass ties={likelihood.ties!r}."
                )
    return likelihood


def estimate(
    design: Design,
    likelihood: Likelihood,
    columns: Ints | Sequence[int] | None,
    errors: StandardErrors,
    max_iterations: int = 60,
) -> Estimate:
    """Fit some columns of a design (with None, all), leaving out aliased covariates.

    No warning is issued. Data that cannot carry the model raise `DataError`.
    """
    if columns is None:
        columns = np.arange(design.matrix.shape[1])
    asked = np.unique(np.asarray(columns, np.int64))
    _check_events(design, len(asked), len(likelihood.event_weights))
    basis = estimable_basis(design, likelihood, asked)
    # The exposure's aliased columns stay, as contrasts are written in all of them.
    columns = np.union1d(basis.columns, asked[asked < design.n_exposure_columns])
    notes = []
    if aliased := _unexpected(design, np.setdiff1d(asked, columns)):
        notes.append(
            detail(
                "aliased",
                "Left out, because constant among those at risk or determined by "
                f"other columns: {_marked(design, aliased)}.",
            )
        )

    fit = fit_cox(likelihood, basis, design.offset, max_iterations)
    if not np.isfinite(fit.evaluation.loglike):
        raise DataError(
            "The weights or the offset span too wide a range for the likelihood to be "
            "computed. Look for extreme values."
        )
    params = np.zeros(len(columns))
    params[np.searchsorted(columns, basis.columns)] = fit.params
    infinite = np.isin(columns, basis.columns[fit.infinite])
    if rare := rare_codes(design, columns[infinite]):
        notes.append(
            detail(
                "infinite_rare_code",
                "Rare codes with an infinite coefficient, as when no carrier has the "
                f"event, do no harm to the exposure's: {_marked(design, rare)}.",
            )
        )
    undetermined, runaway = (
        np.zeros(len(columns), bool),
        np.setdiff1d(columns[infinite], rare),
    )
    if len(runaway) or len(basis.columns) < len(columns):
        estimability = Estimability.of(design, fit, columns, bool(len(runaway)))
        undetermined = ~estimability.holds(np.eye(len(columns))) & ~infinite
    reported = columns < (design.n_exposure_columns or np.inf)
    notes += _convergence_cautions(
        design, fit, runaway, columns[undetermined & reported]
    )
    judged = reported & ~infinite & ~undetermined
    cov, errors, cautions = robust_covariance(design, fit, columns, judged, errors)
    return Estimate(
        columns=columns,
        params=params,
        cov=cov,
        errors=errors,
        loglike=fit.evaluation.loglike,
        converged=fit.converged,
        infinite=infinite,
        undetermined=undetermined,
        notes=(*notes, *cautions),
    )


def _unexpected(design: Design, aliased: Ints) -> list[int]:
    """Pass over an effect modifier's own columns, where the strata hold its effect."""
    modifiers = {name for each in design.modifiers for name in each}
    terms = design.terms if modifiers else ()
    held = {j for term in terms if modifiers >= set(term.factors) for j in term.columns}
    return [
        j
        for j in aliased.tolist()
        if j not in held
        or not constant_within(Column("number", design.column(j)), design.strata)
    ]


def estimate_with_scores(
    design: Design, likelihood: Likelihood, scores: Scores, errors: StandardErrors
) -> Estimate:
    """Fit the own columns and the scores, and express that in all the columns."""
    free = estimate(scores.reduce(design), likelihood, None, errors)
    scores, columns = scores.without_aliased(free.columns)
    mixing = scores.mixing
    # A column in a score takes its degrees of freedom from the last coefficient.
    source = np.where(scores.own, np.cumsum(scores.own) - 1, -1)
    return replace(
        free,
        columns=columns,
        params=mixing @ free.params,
        cov=mixing @ free.cov @ mixing.T,
        errors=free.errors.take(source),
        infinite=free.infinite[source] & scores.own,
        undetermined=free.undetermined[source] & scores.own,
        scores=scores,
    )


def estimable_basis(design: Design, likelihood: Likelihood, columns: Ints) -> Basis:
    """Drop the aliased ones of ascending columns; refuse if the exposure is lost.

    A column of an interaction may go, as other subgroups can do without it.
    """
    exposed = columns < design.n_exposure_columns
    # Exposure last, so that it is the one found aliased if the covariates determine it.
    order = columns[np.argsort(exposed, kind="stable")]
    basis = find_basis(likelihood, design.matrix, order)
    lost = set(columns[exposed].tolist()).difference(basis.columns.tolist())
    if len(lost) < exposed.sum():
        lost.difference_update(design.interaction_columns)
    if lost:
        raise DataError(_explain_aliased(design, likelihood, basis, min(lost)))
    return basis


def _names(design: Design, columns: Iterable[int]) -> str:
    names = [design.column_names[column] for column in sorted(columns)]
    return abridged(names, _MAX_NAMES)


def _marked(design: Design, columns: Iterable[int]) -> str:
    return blank_list((design.column_names[j] for j in sorted(columns)), _MAX_NAMES)


def _check_events(design: Design, n_columns: int, n_events: int) -> None:
    if n_columns < n_events:
        return
    advice = "Use fewer terms, or merge rare levels"
    if design.n_exposure_terms:
        advice += "; a larger `penalty` or a shorter `keep` selects fewer"
    raise DataError(
        f"The Cox model has {n_columns} column(s) but only {n_events} event(s), and "
        f"needs more events than columns. {advice}."
    )


def _explain_aliased(
    design: Design, likelihood: Likelihood, basis: Basis, column: int
) -> str:
    """Name the columns that determine an exposure column within the risk sets."""
    causes = basis.columns[slopes_of(design, likelihood, basis, column) != 0]
    start = f"The effect of the exposure {design.column_names[column]} cannot be "
    start += "estimated: "
    within = ""
    if design.strata is not None:
        within = f" within the strata of {design.strata.name}"
    term = next(term for term in design.terms if column in term.columns)
    if len(causes) and not term.categorical and all(j in term.columns for j in causes):
        return f"{start}{too_flexible(term.name)}"
    if any(t.learned and t.offered and t.columns.start in causes for t in design.terms):
        return (
            f"{start}it follows a rule that the search for interactions found, "
            f"{_names(design, causes)}{within}. No subjects with different exposures "
            "are comparable, and leaving out those variables would only hide that."
        )
    if len(causes):
        return (
            f"{start}it is determined by {_names(design, causes)}{within}. Take what "
            "determines it out of the formula."
        )
    return (
        f"{start}it does not vary among those at risk at any event time{within}. "
        "Exposed and unexposed rows must be under observation together."
    )


def _convergence_cautions(
    design: Design, fit: CoxFit, infinite: Ints, undetermined: Ints
) -> list[Note]:
    notes, details, n_exposure = [], [], design.n_exposure_columns

    def warn(kind: str, words: str, advice: str = "") -> None:
        # Which coefficients are infinite depends on the coding, so tables name groups.
        shown = not fit.converged
        notes.append(Note(kind, words, ConvergenceWarning, advice, footnote=shown))

    if not fit.converged:
        warn(
            "unconverged",
            "The Cox fit did not converge, so its estimates and intervals are not to "
            "be trusted.",
            "Look for extreme values, rare levels or too many columns.",
        )
    exposed = infinite < n_exposure
    cause = "is infinite, as when a level has no events."
    effect = "Its hazard ratio, interval and p-value are meaningless."
    if exposed.any():
        names = _marked(design, infinite[exposed])
        words = f"The coefficient of the exposure {names} {cause} {effect}"
        warn(
            "infinite_exposure", words, _SEE_TABLE if design.interaction_columns else ""
        )
    if not exposed.all():
        words = f"The coefficient of {_marked(design, infinite[~exposed])} {cause}"
        if n_exposure:  # That puts no reported number in doubt.
            details.append(detail("infinite", words))
        else:
            warn("infinite", f"{words} {effect}")
    if len(undetermined):
        words = (
            "The data say nothing of the coefficient of "
            f"{_marked(design, undetermined)}, as when a subgroup has no events or "
            "lacks a level of the exposure."
        )
        notes.append(
            Note("undetermined", words, DataWarning, _SEE_TABLE, footnote=False)
        )
    return [*notes, *details]
