"""Warnings that an analysis may give a false finding."""

import numpy as np

from selcox._util.arrays import Floats, Ints
from selcox._util.labels import blank, blank_list
from selcox._util.notes import Note
from selcox.cox.units import event_information, has_small_strata
from selcox.coxph.estimate import Estimate
from selcox.coxph.standard_errors import StandardErrors
from selcox.coxph.wald import joint_p, wald_statistic
from selcox.design.design import Design
from selcox.design.parts import Term
from selcox.errors import SelcoxError, ValidityWarning
from selcox.selection.exposure_sample import regress_exposure
from selcox.selection.methods import METHODS
from selcox.selection.propensity import fit_propensity
from selcox.selection.selector import Selector
from selcox.selection.steps.kinds import KINDS
from selcox.selection.triple import Adjusted, union

# An estimate that moves by this many standard errors was confounded. Less is enough
# if the move takes a finding away.
_NOTABLE_SHIFT = 0.5
_DECISIVE_SHIFT = 0.2
# Overlap is looked at if the variance is this many times that of a randomized exposure.
_INFLATED = 1.2
# The share of the exposure's variance that covariates may explain without a warning.
_NEARLY_ALL, _NEARLY_ALL_OF_A_NUMBER = 0.9, 0.98
# A subject could have had either exposure if its odds are within this factor of
# everyone's. One of the two groups should have this share of such subjects.
_EITHER, _ENOUGH = 19, 0.15
# The logistic model takes the strongest columns: few, or it would separate by chance.
_MOST_COLUMNS, _SUBJECTS_PER_COLUMN = 20, 10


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
            f"than {needed:g} events a column, {METHODS[name].title} gave too many "
            "false findings in simulations.",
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
            f"the log hazard ratio of {blank(design.column_names[0])} moves from "
            f"{before[0]:.3g} to {after[0]:.3g}, which is"
        )
    note = Note(
        "confounders_left_out",
        f"{method.title.capitalize()} may have left out confounders. With the "
        f"{len(wider - covariates)} further term(s) that the exposure step chooses at "
        f"a smaller penalty, {move} {shift:.1f} standard errors.",
        ValidityWarning,
        advice="Use method='guarded'.",
    )
    return [note]


def overlap_cautions(
    selector: Selector, covariates: frozenset[int], fitted: Estimate
) -> list[Note]:
    """Note if the chosen terms nearly determine the exposure."""
    design = selector.design
    k, events = design.n_exposure_columns, design.outcome.event.sum()
    if design.periods is None:
        rows, shares = design.standing_for(exposure := design.exposure)
        variance = shares @ (exposure[rows] - shares @ exposure[rows]) ** 2
        if (np.diag(fitted.cov)[:k] * variance * events < _INFLATED).all():
            return []
    # Overlap is a matter of the subjects at baseline, whatever the periods.
    written, chosen = selector.written, {design.terms[i].name for i in covariates}
    terms = [
        t
        for i, t in enumerate(written.terms)
        if i < written.n_exposure_terms or t.name in chosen
    ]
    design = written.take_columns(
        written.column_names[j] for t in terms for j in t.columns
    )
    if design.n_exposure_terms == len(design.terms):
        return []
    coefs, explained, _ = regress_exposure(design)
    # Users know their variables, and not the curves and rules that were made of them.
    names = [
        term.variables if term.learned else (design.column_names[j],)
        for term in design.terms[design.n_exposure_terms :]
        for j in term.columns
    ]
    # An interaction is close to its margins by construction.
    for term in (t for t in terms[: design.n_exposure_terms] if len(t.factors) == 1):
        sizes = np.linalg.norm(coefs[:, term.columns], axis=1)
        if finding := _finding(design, term, explained, sizes):
            leading = (i for i in np.argsort(-sizes) if 3 * sizes[i] > sizes.max())
            strong = list(dict.fromkeys(name for i in leading for name in names[i]))
            plot = "See plot_overlap(). " if _has_levels(design, term) else ""
            note = Note(
                "little_overlap",
                f"There is little overlap: {blank_list(strong[:5], 5)} and the other "
                f"terms {finding}. The estimate rests on few comparable rows and on "
                "the model's form.",
                advice=f"{plot}Leave out a column only if it cannot affect the "
                "outcome.",
            )
            return [note]
    return []


def _has_levels(design: Design, term: Term) -> bool:
    two = len(np.unique(design.column(term.columns.start))) == 2
    return term.name in design.levels or (two and len(term.columns) == 1)


def _finding(design: Design, term: Term, explained: Floats, sizes: Floats) -> str:
    """Say how far the covariates, of these `sizes`, determine an exposure term."""
    for j in term.columns:
        two = len(np.unique(design.column(j))) <= 2
        if explained[j] >= (_NEARLY_ALL if two else _NEARLY_ALL_OF_A_NUMBER):
            name = design.column_names[j]
            return f"explain {explained[j]:.0%} of the variation in {blank(name)}"
    if levels := design.levels.get(term.name):
        labels, codes = levels.labels, levels.codes
        groups = {f"{term.name}[{x}]": codes == i for i, x in enumerate(labels)}
    elif _has_levels(design, term):
        values = design.column(term.columns.start)
        groups = {term.name: values == values.max()}
    else:
        return ""
    for name, members in list(groups.items())[len(groups) == 2 :]:
        if (
            shares := _could_have_had_either(design, 1 * members, sizes)
        ).max() < _ENOUGH:
            return (
                f"all but decide who has {blank(name)}. Only {shares[1]:.0%} of those "
                f"who have it, and {shares[0]:.0%} of the others, could well have had "
                "either"
            )
    return ""


def _could_have_had_either(design: Design, level: Ints, sizes: Floats) -> Floats:
    """Return each level's share of subjects who could well have had either level."""
    rows, shares = design.standing_for(level)
    fewest = min(design.subjects.count(level == value) for value in (0, 1))
    level = level[rows]
    if not (count := min(fewest // _SUBJECTS_PER_COLUMN, _MOST_COLUMNS)):
        return np.ones(2)
    strongest = design.n_exposure_columns + np.argsort(-sizes)[:count]
    chances = fit_propensity(design.matrix[:, strongest][rows], level, shares).chances
    totals = np.bincount(level, shares)
    relative = chances / totals
    either = relative.max(axis=1) <= _EITHER * relative.min(axis=1)
    return np.bincount(level, shares * either) / totals
