"""The sections of a report, in a paper's order. Each calls what a user could call."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pandas as pd

from selcox._util.labels import Labels
from selcox._util.notes import Note, muted
from selcox._util.text import enumeration
from selcox.coxph.proportional import AIPW_ADVICE
from selcox.design.checks.subjects import subjects_known
from selcox.design.flow import count_losses
from selcox.design.rows import DROPPED
from selcox.errors import DataWarning, SelcoxError
from selcox.estimands.effects import Effects
from selcox.estimands.follow_up import describe_follow_up, is_case_control, usual_time
from selcox.estimands.pooling import pooled_effects, shared_at
from selcox.estimands.variables import ValueSet, Variables
from selcox.formula.expr.scope import caller_context
from selcox.outputs.hazard_table import per_year, summary_table
from selcox.outputs.pooled import fits_of
from selcox.outputs.selected import TripleCoxResults
from selcox.render.document import Heading, Paragraph
from selcox.render.table import Exportable
from selcox.report import study_tables, study_text
from selcox.report.hazard_table import Style
from selcox.report.words import in_words
from selcox.selection.exposure_sample import exposure_changes
from selcox.study.analyses import Analyses
from selcox.study.draft import Draft
from selcox.subgroup_analysis import analyse_subgroups
from selcox.table_one import describe_subjects

# Table 1 shows only the adjustment terms of a formula that has more terms than this.
_MOST_DESCRIBED = 100
_MOST_RESIDUAL_PLOTS = 4
# With a smaller share of events, a hazard ratio is close to a risk ratio.
_RARE = 0.15
_OF_BALANCE = "In the figures of balance and overlap: "


@dataclass(frozen=True)
class Wishes:
    """The arguments of `study_report` that `triple_cox` does not have."""

    times: Any
    by: Sequence[str]
    labels: Labels
    rates: Any
    median: Any
    estimator: str


@dataclass(frozen=True)
class _Exposure:
    """One exposure.

    Attributes
    ----------
    name, label : str
        Of its term, such as ``log(dose)``.
    axis : str
        The label of the variable whose values a curve or a risk is given at.
    suffix : str
        What sets its parts' keys apart from those of other exposures.
    values : ValueSet
    """

    name: str
    label: str
    axis: str
    suffix: str
    values: ValueSet

    @property
    def kind(self) -> str:
        return self.values.kind


class Sections:
    """Write the results of a study into a draft."""

    def __init__(self, analyses: Analyses, wishes: Wishes, draft: Draft) -> None:
        self._analyses, self._wishes, self._draft = analyses, wishes, draft
        self._result, self._fits = analyses.main, analyses.fits
        self._design = self._fits[0].design
        self._per_year, self._times = per_year(wishes.rates), wishes.times
        if self._times is None:
            first = Variables(self._fits[0], None)
            values = first.values_of(first.exposures()[0]).values
            levels = [x.rows for x in values if x.rows is not None]
            self._times = usual_time(self._design, self._per_year, levels)
        unit = self._times, wishes.rates, self._per_year
        self._given = study_text.with_unit(wishes.labels, *unit)
        self._adjusted = "Adjusted" if self._result.selected else "Unadjusted"
        axis = {"Adjusted risk": f"{self._adjusted} risk"}
        self._labels = in_words(self._fits, self._given).with_defaults(axis)
        self._case_control = is_case_control(self._design)
        self._followed = subjects_known(self._design) and not self._case_control
        self._style = Style(self._labels, 0.05, 2)
        self._ends = describe_follow_up(self._design)
        self._exposures = list(self._find_exposures())
        self._exposure = enumeration([each.label for each in self._exposures])
        self._alternatives: list[str] = []
        self._trends: pd.DataFrame | SelcoxError
        draft.note(analyses.notes)
        # A failed test bears on the tables that come before it.
        with muted() as told:
            try:
                self._trends = self._result.test_ph()
            except SelcoxError as error:
                self._trends = error
        advice = (
            ""
            if wishes.estimator == "aipw"
            else ', or pass estimator="aipw" for the risks'
        )
        notes = [replace(x, text=x.text.replace(AIPW_ADVICE, advice)) for x in told]
        self._of_trends = [note.text for note in notes]
        draft.note(notes)

    def _find_exposures(self) -> Iterator[_Exposure]:
        variables = Variables(self._fits[0], None)
        groups = variables.exposures()
        for group in groups:
            name, values = variables.name(group), variables.values_of(group)
            suffix = f": {name}" if groups[1:] else ""
            yield _Exposure(
                name, self._labels(name), self._labels(values.name), suffix, values
            )

    def subjects(self) -> None:
        """Give the flow of rows, the follow-up and Table 1."""
        draft, analyses, design = self._draft, self._analyses, self._design
        draft.write(Heading("Participants"))
        request, formula = analyses.request, analyses.formula
        losses = count_losses(
            formula, analyses.analysed, request.options, caller_context()
        )
        flow = study_tables.arrange_flow(losses, design, self._ends, self._labels)
        draft.table(
            "flow", Exportable(flow), "From the data to the analysis", kind="Box"
        )
        if self._followed:
            parts = self._ends, self._per_year, self._labels
            draft.write(Paragraph(study_text.follow_up_sentence(*parts)))
        else:
            reason = "The rows do not say which subject they belong to. Give id=."
            if self._case_control:
                reason = "Matched cases and controls have no follow-up, and no rates."
            draft.leave_out("follow_up", "the median follow-up", reason)

        terms, notes = None, []
        if len(self._result.selection) > _MOST_DESCRIBED:
            terms = [term.name for term in design.terms][:_MOST_DESCRIBED]
            notes.append(
                f"Of the many candidates, only up to {_MOST_DESCRIBED} that the final "
                "model adjusts for are shown."
            )
        source = (
            self._result._source if isinstance(self._result, TripleCoxResults) else None
        )
        with draft.part("baseline", "the table of characteristics", prefix=None):
            table = describe_subjects(
                *(request, formula, analyses.data, self._wishes.median, self._labels),
                design=source and source[0],
                terms=terms,
            )
            caption = f"Characteristics of the subjects, by {self._exposures[0].label}"
            if exposure_changes(design):
                caption += " at the start of follow-up"
            draft.table("baseline", table, caption, notes)
        if "baseline" not in draft.tables:
            self._miss("baseline", "table of characteristics", asked=True)

    def hazard_ratios(self) -> None:
        """Give the main table, and that of a competing event."""
        draft, labels = self._draft, self._labels.given
        draft.write(Heading("Hazard ratios"))
        rates, what = self._wishes.rates or True, "Event rates and hazard ratios"
        if self._case_control:
            rates, what = None, "Hazard ratios"
        table = summary_table(self._result, labels=labels, rates=rates)
        draft.table("main", table, f"{what}, by {self._exposure}", self._of_trends)
        if self._design.outcome.competing is None:
            return
        with draft.part(
            "competing", "the competing event", "For the competing event: "
        ):
            table = summary_table(self._result.competing, labels=labels, rates=rates)
            caption = f"{what} of the competing event, by {self._exposure}"
            draft.table("competing", table, caption)

    def risks(self) -> None:
        """Give the absolute risks and their curves."""
        draft, estimator = self._draft, self._wishes.estimator
        notes = [] if estimator == "aipw" else list(self._of_trends)
        draft.write(Heading("Absolute risks"))
        if self._wishes.times is None:
            notes.append("The time was chosen from the length of follow-up.")
        for exposure in self._exposures:
            key = f"risks{exposure.suffix}"
            with draft.part(key, f"the absolute risks by {exposure.axis}"):
                table = self._result.absolute_effects(
                    self._times,
                    exposure=exposure.name,
                    estimator=estimator,
                    labels=self._labels.given,
                )
                caption = (
                    f"{self._adjusted} risks and restricted means, by {exposure.axis}"
                )
                draft.table(key, table, caption, notes)
            if key not in draft.tables:
                asked = self._wishes.times is not None or estimator == "aipw"
                self._miss(key, "absolute risks", asked)
                continue
            with draft.part(key, "the curves of risk"):
                legend = study_text.risk_legend(self._design, exposure.kind)
                draft.figure(
                    key,
                    table.plot,
                    f"{self._adjusted} risk, by {exposure.axis}",
                    legend,
                )

    def _miss(self, key: str, what: str, asked: bool) -> None:
        """Warn if a part that the user asked for is not there."""
        if asked:
            text = f"The report has no {what}. {self._draft.left_out[key]}"
            self._draft.note([Note(text, DataWarning)])

    def dose_response(self) -> None:
        """Draw the hazard ratio along each continuous exposure."""
        draft, what = self._draft, "a dose-response curve"
        continuous = [each for each in self._exposures if each.kind == "curve"]
        if not continuous:
            draft.leave_out("dose_response", what, "The exposure is not continuous.")
            return
        draft.write(Heading("Dose and response"))
        for exposure in continuous:
            key = f"dose_response{exposure.suffix}"
            with draft.part(key, f"{what} of {exposure.label}"):
                draft.figure(
                    key,
                    self._plot(self._result.plot_dose_response, exposure),
                    f"{self._adjusted} hazard ratio along {exposure.axis}",
                    study_text.DOSE_LEGEND,
                )

    def _plot(self, method: Any, exposure: _Exposure) -> Any:
        return partial(method, exposure=exposure.name, labels=self._labels.given)

    def subgroups(self) -> None:
        """Give the subgroups' table and forest plot."""
        draft, analyses, by = self._draft, self._analyses, self._wishes.by
        if not by:
            reason = "None were asked for; name their variables in by=."
            draft.leave_out("subgroups", "subgroups", reason)
            return
        draft.write(Heading("Subgroups"))
        imputed = len(self._fits) > 1
        per = "per unit of" if self._exposures[0].kind == "curve" else "for"
        caption = f"Hazard ratios {per} {self._exposure} in subgroups"
        with draft.part("subgroups", "the subgroups", "In the subgroups: "):
            # The imputation models must hold the subgroups' interactions.
            whole = None if analyses.request.options.imputes else self._result
            table = analyse_subgroups(
                *(analyses.request, analyses.formula, analyses.data, by),
                *(self._style, "", whole),
            )
            notes = [study_text.IMPUTED_ANEW] if imputed else []
            draft.table("subgroups", table, caption, notes)
        if "subgroups" not in draft.tables:
            self._miss("subgroups", "subgroups", asked=True)
            return
        with draft.part("subgroups", "the forest plot"):
            draft.figure(
                "subgroups", table.plot_forest, caption, study_text.FOREST_LEGEND
            )

    def diagnostics(self) -> None:
        """Check balance, overlap and proportional hazards."""
        draft, result = self._draft, self._result
        draft.write(Heading("Diagnostics"))
        for exposure in self._exposures:
            key, label = f"balance{exposure.suffix}", exposure.label
            with draft.part(key, f"the balance by {label}", _OF_BALANCE):
                draft.figure(
                    key,
                    self._plot(result.plot_balance, exposure),
                    f"Balance of the candidates, by {label}",
                    study_text.balance_legend(exposure.kind),
                )
            key, what = f"overlap{exposure.suffix}", f"the plot of overlap for {label}"
            if exposure.kind != "levels":
                draft.leave_out(key, what, "It needs an exposure with levels.")
                continue
            with draft.part(key, what, _OF_BALANCE):
                draw = self._plot(result.plot_overlap, exposure)
                caption = f"Overlap of the groups of {label}"
                draft.figure(key, draw, caption, study_text.OVERLAP_LEGEND)
        self._proportional_hazards()

    def _proportional_hazards(self) -> None:
        draft, key, design = self._draft, "proportional_hazards", self._design
        if isinstance(self._trends, SelcoxError):
            draft.leave_out(key, "the check of proportional hazards", str(self._trends))
            return
        grid = study_tables.arrange_trends(self._trends, self._fits[0], self._labels)
        caption = "Tests of proportional hazards"
        draft.table(key, Exportable(grid), caption, self._of_trends)
        columns = design.column_names[: design.n_exposure_columns]
        # A spline's columns mean nothing one by one, and a period's is flat elsewhere.
        single = {t.columns.start for t in design.terms if len(t.columns) == 1}
        readable = [
            name
            for j, name in enumerate(columns)
            if (j in single or "[T." in name) and j not in design.interaction_columns
        ]
        for column in readable[:_MOST_RESIDUAL_PLOTS]:
            own = f"{key}: {column}" if readable[1:] else key
            name = self._labels.column(column)
            with draft.part(own, f"the plot of the residuals of {name}"):
                draft.figure(
                    own,
                    partial(
                        self._result.plot_schoenfeld, column, labels=self._labels.given
                    ),
                    f"The log hazard ratio of {name} over time",
                    study_text.RESIDUAL_LEGEND,
                )

    def sensitivity(self) -> None:
        """Set other analyses beside the main one."""
        draft, at = self._draft, self._main_values()
        draft.write(Heading("Sensitivity analyses"))
        main = pooled_effects(self._fits, at)
        models, moved = {"Main analysis": self._result}, []
        for name, analyse in self._analyses.alternatives():
            with draft.part(f"sensitivity: {name}", name.lower(), prefix=None):
                result = analyse()
                other = pooled_effects(fits_of(result), at)
                if other.contrasts == main.contrasts and _moves(main, other):
                    moved.append(name)
                models[name] = result
        every = [fit for result in models.values() for fit in fits_of(result)]
        labels = in_words(every, self._given).given
        table = summary_table(models, labels=labels, at=at, crude=False)
        # Whoever has imputed needs no advice to impute.
        needless = [
            x.text for fit in every for x in fit.design.notes if DROPPED in x.text
        ]
        number = draft.table(
            "sensitivity",
            table,
            "Sensitivity analyses",
            without=needless if self._fits[1:] else (),
        )
        if moved:
            draft.note([Note(study_text.moved_note(moved, number))])
        self._alternatives = list(models)[1:]

    def _main_values(self) -> dict[str, list[Any]]:
        """Return the values at which the main table compares continuous variables."""
        variables = Variables(self._fits[0], shared_at(self._fits, None, None, True))
        exposures, at = variables.exposures(), {}
        for group in (
            *exposures,
            *(x for g in exposures for x in variables.modifiers(g)),
        ):
            found = variables.values_of(group, slope=group in exposures)
            if found.kind == "curve":
                at[found.name] = values = [value.label for value in found.values]
                if group in exposures:
                    values.insert(0, values.pop(found.reference))
        return at

    def e_values(self) -> None:
        """Give the E-values of the main table's hazard ratios."""
        share = None if self._case_control else self._ends.share_with_event
        rare = share is None or share < _RARE
        with self._draft.part("e_values", "the E-values"):
            values = self._result.e_values(rare=rare)
            effects = pooled_effects(self._fits, None)
            grid = study_tables.arrange_e_values(
                values, effects, rare, share, self._style
            )
            caption = "E-values for unmeasured confounding"
            self._draft.table("e_values", Exportable(grid), caption)

    def methods(self) -> list[str]:
        """Return the paragraphs on the analysis and on the parts that were made."""
        first, *reference = self._result.methods_text(self._wishes.labels.given).split(
            "\n\n"
        )
        made = {
            key.partition(":")[0] for key in (*self._draft.tables, *self._draft.figures)
        }
        made |= {"follow_up"} if self._followed else set()
        made |= set() if self._case_control else {"rates"}
        kinds = {exposure.kind for exposure in self._exposures}
        further = study_text.further_methods(
            made, self._design, kinds, self._wishes.estimator, self._alternatives
        )
        return [first, further, *(f"Reference: {text}" for text in reference)]


def _moves(main: Effects, other: Effects) -> bool:
    """Tell whether any estimate differs by more than the main standard error."""
    gaps = (other.numbers["log_hr"] - main.numbers["log_hr"]).abs()
    return bool((gaps > main.numbers["se"]).any())
