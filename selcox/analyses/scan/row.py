"""One exposure's analysis: its lasso, its fit and its p-value."""

import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from selcox._util.arrays import Floats, Ints, dense
from selcox._util.columns import standardize
from selcox._util.labels import blank
from selcox._util.limits import MAX_MAGNITUDE, MIN_RANGE
from selcox._util.notes import Note
from selcox._util.text import show
from selcox.analyses.scan.background import EXPOSURE, Background
from selcox.analyses.scan.choice import Choice, choose, with_candidates
from selcox.analyses.scan.markers import Marker
from selcox.analyses.scan.shared import Start
from selcox.cox.climb import climb
from selcox.cox.fit import Basis, CoxFit, fit_at
from selcox.cox.likelihood import Likelihood
from selcox.coxph.estimate import design_likelihood, estimate
from selcox.coxph.standard_errors import StandardErrors, robust_covariance
from selcox.coxph.wald import log_p_value
from selcox.design.checks.candidates import forms_of
from selcox.design.checks.codes import missing_codes
from selcox.design.design import Design
from selcox.design.rows import lopsided, loses_events
from selcox.design.varying import Offer
from selcox.errors import DataError, DataWarning, SelcoxError
from selcox.selection.analysis import unconverged
from selcox.selection.guarded import Adjustment

# The share of an exposure's information that covariates may take without a note.
_NEARLY_ALL = 0.98
_LITTLE_OVERLAP = Note(
    "little_overlap",
    "The covariates nearly determine the exposure, so the estimate rests on the "
    "model's form.",
)
_GROUPED = Note(
    "grouped_times",
    "The times are coarse, so the fit has the likelihood for grouped times.",
)


@dataclass(frozen=True)
class Row:
    """What a scan found for one exposure or outcome; NaN if it is not estimable.

    Attributes
    ----------
    log_hr, se : float
        Per unit.
    df : float
    log_p : float
    bend_below, bend_above : float
        Those of `find_bends`.
    spread : float
        The exposure's standard deviation; 1 for text or a factor.
    n, events : int
        Subjects and events that have a value.
    terms, forms : list of str
        The chosen terms, and the curves, products and rules among them.
    notes : list of Note
    """

    log_hr: float = np.nan
    se: float = np.nan
    df: float = np.inf
    log_p: float = np.nan
    spread: float = np.nan
    n: int = 0
    events: int = 0
    terms: list[str] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    forms: list[str] = field(default_factory=list)
    bend_below: float = 0.0
    bend_above: float = 0.0

    def to_state(self) -> dict[str, Any]:
        """Describe the row in plain values."""
        return {**vars(self), "notes": [note.to_state() for note in self.notes]}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        """Undo `to_state`."""
        return cls(**{**state, "notes": list(map(Note.from_state, state["notes"]))})

    def failing(self, reason: object) -> "Row":
        """Return the same counts without an estimate."""
        # An error names the exposure's column, but the row's name comes before it.
        cause = re.sub(
            rf"(the exposure )?{re.escape(EXPOSURE)}", "the exposure", str(reason)
        )
        note = Note(
            "not_estimable", f"Not estimable. {cause}", DataWarning, subject=(cause,)
        )
        return Row(
            n=self.n,
            events=self.events,
            terms=self.terms,
            forms=self.forms,
            notes=[note],
        )


@dataclass(frozen=True)
class Prepared:
    """An exposure in standard units: the one column of a `frame` of `known` rows."""

    frame: Design
    known: Ints
    centre: float
    spread: float


def analyse(background: Background, marker: Marker) -> Row:
    """Analyse one exposure. Whatever goes wrong ends in the row's note."""
    if marker.values is None:
        return Row().failing(marker.obstacle)
    frame, present = background.frame, ~np.isnan(marker.values)
    row = Row(
        n=frame.subjects.count(present), events=int(frame.outcome.event[present].sum())
    )
    try:
        with np.errstate(all="ignore"):
            exposure = prepare_exposure(background, marker.values)
            _check_values(background, marker.values, exposure)
            notes = []
            if marker.levels:
                compared = " with ".join(map(show, reversed(marker.levels)))
                words = f"The hazard ratio compares {compared}."
                notes.append(Note("levels_compared", words, subject=(compared,)))
            choice = choose(background, exposure.frame, exposure.known)
            if background.lasso is not None:
                _check_forms(background.candidates, exposure)
            if choice.selection is not None and not choice.selection.trace.converged:
                notes.append(unconverged("exposure"))
            model = _Model(background, exposure, choice)
            row = replace(
                row,
                terms=[term.name for term in model.terms],
                forms=[term.name for term in model.terms if term.learned],
                notes=[*notes, *model.notes],
            )
            row = _fitted(background, exposure, model, row)
            return replace(row, spread=1.0) if marker.levels else row
    except (SelcoxError, np.linalg.LinAlgError) as error:
        return row.failing(error)


def prepare_exposure(background: Background, values: Floats) -> Prepared:
    """Take an exposure's complete rows, and scale it as a subject's variable."""
    frame, known = background.frame, np.flatnonzero(~np.isnan(values))
    if not len(known):
        raise DataError("The exposure has no values.")
    if len(known) < len(values):
        frame, values = frame.take_rows(known), values[known]
    if not (size := np.abs(values).max()) <= MAX_MAGNITUDE:
        raise DataError(
            f"The exposure has infinite values, or ones beyond {MAX_MAGNITUDE:g}. "
            "Correct them or make them missing."
        )
    if np.ptp(values) <= max(1e-14 * size, MIN_RANGE):
        raise DataError("The exposure is constant.")
    if not frame.outcome.event.any():
        raise DataError("The exposure is missing in every row that has an event.")
    rows, shares = frame.standing_for(values)
    centre, count = float(shares @ values[rows]), len(frame.subjects)
    spread = float(np.sqrt(shares @ (values[rows] - centre) ** 2))
    scaled = replace(frame, matrix=((values - centre) / spread)[:, None])
    vars(scaled)["subjects"] = frame.subjects  # which is costly to find again
    return Prepared(scaled, known, centre, spread * np.sqrt(count / max(count - 1, 1)))


def _check_values(background: Background, values: Floats, exposure: Prepared) -> None:
    """Refuse an exposure whose values or gaps would give a wrong hazard ratio."""
    frame, known = background.frame, exposure.known
    if codes := missing_codes(values[known]):
        raise DataError(
            f"The exposure has {', '.join(f'{x:g}' for x in codes)} far from its other "
            "values. If that means missing, replace it with NaN. If not, add 0.5 to "
            "all values, which changes no hazard ratio."
        )
    event = frame.outcome.event
    sizes, kept = (np.bincount(x, minlength=2) for x in (event, event[known]))
    gone, share = sizes[1] - kept[1], 1 - len(known) / len(event)
    if frame.subjects.split and loses_events(gone, sizes[1], share):
        raise DataError(
            "The exposure's gaps drop far more of the events than of the rows, as when "
            "the last visit's tests were not done. Fill them in from the subject's row "
            "before."
        )
    if frame.weights is None and lopsided(sizes, sizes - kept):
        raise DataError(
            "Whether the exposure is missing depends on the outcome. A case-cohort "
            "sample needs weights=."
        )


def _check_forms(candidates: Design, exposure: Prepared) -> None:
    """Refuse a candidate that is the exposure again, as all rows share it."""
    for term in forms_of(exposure.frame.column(0), candidates, exposure.known):
        if not term.learned:
            raise DataError(
                f"The candidate {term.name!r} is the exposure in another form. Scan it "
                "without that candidate."
            )


class _Model:
    """An exposure's final model, from the shared products if they serve.

    Attributes
    ----------
    terms : list of Term
        The covariates.
    notes : tuple of Note
    start : Start
    """

    def __init__(
        self, background: Background, exposure: Prepared, choice: Choice
    ) -> None:
        self._parts = background, exposure, choice
        rows, self.notes = (exposure.frame, exposure.known), tuple[Note, ...]()
        models = None if any(choice.forms) else background.models
        if models is not None and models.serves(*rows):
            design = models.outline
            covariates, self.start = models.model(*rows, choice.exposure_terms(design))
        else:
            offer, final = self._adjusted
            design, covariates, self.notes = offer.design, final.covariates, final.notes
            matrix = self.design.matrix
            self.start = Start(np.ascontiguousarray(matrix), np.zeros(matrix.shape[1]))
        self.terms = [design.terms[i] for i in sorted(covariates)]

    @cached_property
    def _adjusted(self) -> tuple[Offer, Adjustment]:
        background, exposure, choice = self._parts
        shared = with_candidates(background, exposure.frame, exposure.known)
        return choice.adjust(background, Offer(shared))

    @cached_property
    def design(self) -> Design:
        """The model as a single analysis makes it, in standard units."""
        design = self._adjusted[1].design
        matrix = np.array(dense(design.matrix), order="F")
        standardize(matrix[:, 1:], overwrite=True)
        return replace(design, matrix=matrix)


def _climb(frame: Design, likelihood: Likelihood, start: Start) -> CoxFit | None:
    matrix, information = start.matrix, start.information
    offset = 0.0 if frame.offset is None else frame.offset
    point = likelihood.at(matrix @ start.coefs + offset)
    if information is not None:
        border = point.times_information(frame.matrix)[:, 0] @ matrix
        information = np.column_stack([border, np.vstack([border[1:], information])])
    return climb(point, matrix, offset, start.coefs, information)


def _fitted(background: Background, exposure: Prepared, model: _Model, row: Row) -> Row:
    frame, fit = exposure.frame, None
    if len(exposure.known) == len(background.order):
        likelihood = background.likelihood
    else:
        likelihood = design_likelihood(frame, background.ties)
    if len(model.start.coefs) < row.events:
        fit = _climb(frame, likelihood, model.start)
    if fit is None:
        parts = model.design, likelihood, background.errors
        fit, cov, errors, notes = _with_care(*parts)
    else:
        cov, errors, notes = robust_covariance(
            frame, fit.first_alone(), np.arange(1), np.ones(1, bool), background.errors
        )
    se, (df, bends) = np.sqrt(cov[0, 0]), (x[0] for x in errors.shapes(1))
    if not df:
        raise DataError("Too few independent units or events carry the information.")
    inverse = fit.inverse_information
    if np.linalg.inv(inverse)[0, 0] * inverse[0, 0] * (1 - _NEARLY_ALL) > 1:
        notes.append(_LITTLE_OVERLAP)
    if likelihood.ties == "grouped" and background.ties is None:
        notes.append(_GROUPED)
    # The exposure was divided by its spread without the correction for its mean.
    unit = exposure.spread * np.sqrt(max(row.n - 1, 1) / row.n)
    return replace(
        row,
        log_hr=float(fit.params[0] / unit),
        se=float(se / unit),
        df=float(df),
        log_p=float(log_p_value(fit.params[0] / se, df, bends)),
        bend_below=float(bends[0]),
        bend_above=float(bends[1]),
        spread=float(exposure.spread),
        notes=[*row.notes, *map(_worded, notes)],
    )


def _with_care(
    design: Design, likelihood: Likelihood, errors: StandardErrors
) -> tuple[CoxFit, Floats, StandardErrors, list[Note]]:
    """Fit as a single analysis does, which allows for aliased and infinite terms."""
    matrix, fitted = design.matrix, estimate(design, likelihood, None, errors)
    if not fitted.converged:
        raise DataError("The fit did not converge. Look for extreme values.")
    if fitted.unknown[0]:
        raise DataError(
            "The coefficient is infinite, as when no carrier has the event."
        )
    k, kept = len(fitted.columns), np.ascontiguousarray(matrix[:, fitted.columns])
    predictor = kept @ fitted.params + (0.0 if design.offset is None else design.offset)
    basis = Basis(np.arange(k), kept, np.eye(k), np.ones(k))
    fit = fit_at(likelihood, basis, fitted.params, predictor)
    # A covariate without a finite coefficient does the exposure's no harm.
    notes = [note for note in fitted.notes if note.footnote or EXPOSURE in note.subject]
    return fit, fitted.cov, fitted.errors, notes


def _worded(note: Note) -> Note:
    words = note.words.replace(blank(EXPOSURE), "the exposure")
    return replace(note, words=words, footnote=True)
