"""Warnings that an analysis may give a false finding."""

import numpy as np

from selcox._util.notes import Note
from selcox.cox.units import event_information, has_small_strata
from selcox.coxph.standard_errors import StandardErrors
from selcox.coxph.wald import joint_p, wald_statistic
from selcox.errors import SelcoxError, ValidityWarning
from selcox.selection.methods import METHODS
from selcox.selection.selector import Selector
from selcox.selection.steps.kinds import KINDS
from selcox.selection.triple import Adjusted, union

# An estimate that moves by this many standard errors was confounded. Less is enough
# if the move takes a finding away.
_NOTABLE_SHIFT = 0.5
_DECISIVE_SHIFT = 0.2


def validity_cautions(selector: Selector, name: str, adjusted: Adjusted) -> list[Note]:
    """Warn if the events are too few for a method, or if it chose too little."""
    design, needed = selector.design, METHODS[name].events_per_candidate
    fixed = [*range(design.n_exposure_terms), *design.kept]
    # Curves and products are offered only with their lines, and count with those.
    fixed += [i for i, t in enumerate(design.terms) if t.offered or t.learned]
    candidates = design.matrix.shape[1] - design.width(set(fixed))
    events = design.outcome.event.sum()
    counted, risk = f"{events:,} events", selector.likelihood.risk
    if needed and design.strata is not None and has_small_strata(risk):
        events = event_information(risk).sum()
        counted += f", which in such small strata are worth {events:,.0f},"
    if events < needed * candidates:
        note = Note(
            "few_events_for_method",
            f"There are {counted} for {candidates:,} candidate columns. With fewer "
            f"than {needed:g} events a column, method='{name}' gave too many false "
            "findings in simulations.",
            ValidityWarning,
            advice="Use method='guarded'.",
        )
        return [note]
    if (
        not needed
        or not METHODS[name].valid
        or "exposure" in selector.settings.penalties
    ):
        return []
    return _shift_cautions(selector, name, adjusted)


def _shift_cautions(selector: Selector, name: str, adjusted: Adjusted) -> list[Note]:
    """Refit with what the exposure step chooses at its lowest loss, and compare."""
    method, design = METHODS[name], selector.design
    covariates, errors = adjusted.covariates, method.errors(selector.settings)
    kind = next(kind for kind in method.kinds if KINDS[kind].step == "exposure")
    lassos = selector.lassos(kind, union(adjusted.choices, "outcome"))
    wider = covariates.union(*(lasso.terms_near_min() for lasso in lassos))
    if wider == covariates:
        return []
    try:
        fitted = selector.estimate(covariates, errors)
        other = selector.estimate(wider, StandardErrors.of("nonrobust"))
    except SelcoxError:  # The further terms determine the exposure.
        return []
    k = design.n_exposure_columns
    if (fitted.unknown[:k] | other.unknown[:k]).any():
        return []
    df = np.inf if fitted.errors.df is None or k > 1 else fitted.errors.df[0]
    if k > 1 and fitted.errors.df is not None:  # one covariance, whatever the coding
        fitted = selector.estimate(covariates, StandardErrors.of(errors.asked))
    cov, before, after = fitted.cov[:k, :k], fitted.params[:k], other.params[:k]
    found, still = (
        joint_p(*wald_statistic(x, cov), df) < 0.05 for x in (before, after)
    )
    # That of the contrast which moves most. Among many, one moves by chance.
    shift = np.sqrt(wald_statistic(after - before, cov)[0])
    limit = _DECISIVE_SHIFT if found and not still else _NOTABLE_SHIFT
    if shift < limit * max(1.0, np.sqrt(k / 4)):
        return []
    move = "a contrast of the exposure moves by"
    if k == 1:
        move = (
            f"the log hazard ratio of {design.column_names[0]} moves from "
            f"{before[0]:.3g} to {after[0]:.3g}, which is"
        )
    note = Note(
        "confounders_left_out",
        f"method='{name}' may have left out confounders. With the "
        f"{len(wider - covariates)} further term(s) that the exposure step chooses at "
        f"a smaller penalty, {move} {shift:.1f} standard errors.",
        ValidityWarning,
        advice="Use method='guarded'.",
    )
    return [note]
