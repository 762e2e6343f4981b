"""Warn if hardly any subject could have had another exposure."""

import numpy as np

from selcox._util.arrays import Floats, Ints
from selcox._util.labels import blank_list
from selcox._util.notes import Note
from selcox.coxph.estimate import Estimate
from selcox.design.design import Design
from selcox.design.parts import Term
from selcox.errors import DataWarning
from selcox.selection.least_squares import regress_exposure
from selcox.selection.propensity import fit_propensity
from selcox.selection.selector import Selector

# Overlap is looked at if the variance is this many times that of a randomized exposure.
_INFLATED = 1.2
# The share of the exposure's variance that covariates may explain without a warning.
_NEARLY_ALL, _NEARLY_ALL_OF_A_NUMBER = 0.9, 0.98
# A subject could have had either exposure if its odds are within this factor of
# everyone's. One of the two groups should have this share of such subjects.
_EITHER, _ENOUGH = 19, 0.15
# The logistic model takes the strongest columns: few, or it would separate by chance.
_MOST_COLUMNS, _SUBJECTS_PER_COLUMN = 20, 10


def overlap_cautions(
    selector: Selector, covariates: frozenset[int], fitted: Estimate
) -> list[Note]:
    """Warn if the chosen terms nearly determine the exposure."""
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
            plot = "; see plot_overlap()" if _has_levels(design, term) else ""
            note = Note(
                "little_overlap",
                f"There is little overlap: {blank_list(strong[:5], 5)} and the other "
                f"terms {finding}. The estimate rests on few comparable rows and on "
                f"the model's form{plot}.",
                DataWarning,
                advice="Leave out a column only if it cannot affect the outcome.",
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
            return f"explain {explained[j]:.0%} of the variation in {name}"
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
                f"all but decide who has {name}. Only {shares[1]:.0%} of those who "
                f"have it, and {shares[0]:.0%} of the others, could well have had "
                "either"
            )
    return ""


def _could_have_had_either(design: Design, level: Ints, sizes: Floats) -> Floats:
    """Return that share of those at level 0 and at level 1, by a logistic model."""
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
