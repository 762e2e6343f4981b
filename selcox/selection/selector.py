"""The steps on one design, each lasso run at most once."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from selcox._util.arrays import Ints
from selcox.cox.likelihood import Likelihood
from selcox.coxph.estimate import Estimate, design_likelihood, estimate
from selcox.coxph.standard_errors import StandardErrors
from selcox.design.cuts import join_cuts
from selcox.design.design import Design
from selcox.design.forms import Forms, forms_in, with_forms
from selcox.design.varying import (
    Offer,
    margins_by_period,
    offer_products,
    shared_after_all,
)
from selcox.selection.execution import Supervisor
from selcox.selection.methods import Method
from selcox.selection.search.offer import find_forms
from selcox.selection.settings import Settings
from selcox.selection.steps.folds import drawn_folds, given_folds
from selcox.selection.steps.kinds import KINDS, Inputs
from selcox.selection.steps.lasso import Choice, Lasso
from selcox.selection.steps.scaling import Scaled, scale_design

#: A method's lassos at their penalties, by step name.
Choices = dict[str, list[Choice]]


@dataclass(frozen=True)
class Precedent:
    """The selection in one imputed data set, which another can take over.

    Attributes
    ----------
    rows : int array
    written, offered : tuple of str
        The columns of the formula, and all that were offered.
    forms : Forms
    choices : dict
    """

    rows: Ints
    written: tuple[str, ...]
    offered: tuple[str, ...]
    forms: Forms
    choices: Choices


class Selector:
    """Run steps and final fits on demand, and remember them.

    Parameters
    ----------
    written : Design
        That of the formula and its forms, to whose rows given folds refer.
    forms : Forms
    offer : Offer
        What to choose from. Its design is the selector's.
    settings : Settings
    supervisor : Supervisor
    choices : dict, optional
        Those of a `Precedent`, in place of any lassos.
    """

    def __init__(
        self,
        written: Design,
        forms: Forms,
        offer: Offer,
        settings: Settings,
        supervisor: Supervisor,
        choices: Choices | None = None,
    ) -> None:
        self.written, self.forms, self.offer = written, forms, offer
        self.design, self.settings = offer.design, settings
        self._supervisor, self._choices = supervisor, choices
        self._lassos: dict[tuple[str, frozenset[int]], list[Lasso]] = {}
        self._estimates: dict[tuple[frozenset[int], StandardErrors], Estimate] = {}

    @cached_property
    def _given_folds(self) -> Ints | None:
        folds = given_folds(self.written, self.settings.folds, self.settings.repeats)
        return None if folds is None else folds[:, self._whole_row]

    @property
    def _whole_row(self) -> Ints:
        """The analysed row behind each of the design's, which periods may have cut."""
        periods = self.design.periods
        cut = None if periods is None else periods.whole_row
        return np.arange(len(self.design.rows)) if cut is None else cut

    @cached_property
    def _joining(self) -> tuple[Design, Ints, Ints]:
        folds, period = self._given_folds, self.design.piece_period
        apart = [
            *(() if folds is None else folds),
            *(() if period is None else [period]),
        ]
        return join_cuts(self.design, apart)

    @property
    def joined(self) -> Design:
        """The design of the lassos, in which it does not show how follow-up was cut."""
        return self._joining[0]

    @cached_property
    def scaled(self) -> Scaled:
        """That design as the lassos see it."""
        rows = self._joining[2]
        crossed = [(by.centred[rows], terms) for by, terms in self.offer.crossed]
        return scale_design(self.joined, self.settings.l1_share, crossed)

    @cached_property
    def places(self) -> Ints:
        """The scaled row that holds each row of the design."""
        return np.argsort(self.scaled.order)[self._joining[1]]

    @cached_property
    def likelihood(self) -> Likelihood:
        """The likelihood of the final fits."""
        return design_likelihood(self.design, self.settings.ties)

    @cached_property
    def folds(self) -> Ints:
        """The (repeats, n) fold labels of the scaled rows."""
        if self._given_folds is not None:
            return self._given_folds[:, self._joining[2][self.scaled.order]]
        settings = self.settings
        return drawn_folds(
            self.joined, self.scaled, settings.folds, settings.repeats, settings.seed
        )

    def _by_row(self, labels: Ints) -> Ints:
        """Take fold labels of the scaled rows to the analysed rows."""
        return np.maximum.reduceat(labels[self.places], self.design.whole_rows)

    def run(
        self,
        method: Method,
        steps: Collection[str],
        refitted: frozenset[int] = frozenset(),
    ) -> Choices:
        """Fit the named steps side by side, skipping any that the method lacks."""
        if self._choices is not None:
            return {step: x for step, x in self._choices.items() if step in steps}
        kinds = [k for k in method.kinds_for(self.design) if KINDS[k].step in steps]
        choices: Choices = {KINDS[kind].step: [] for kind in kinds}

        def fit(kind: str) -> None:
            rule, lassos = method.rule(kind, self.settings), self.lassos(kind, refitted)
            choices[KINDS[kind].step] = [lasso.choose(rule) for lasso in lassos]
            self._supervisor.tick(kind, finished=True)

        self.folds, self.places  # noqa: B018 (all threads will read these)
        self._supervisor.run([partial(fit, kind) for kind in kinds])
        return choices

    def lassos(self, kind: str, refitted: frozenset[int] = frozenset()) -> list[Lasso]:
        """Return a step's lassos: one, or one for each exposure target.

        `refitted` are the terms of the outcome step, which some kinds start from.
        """
        refitted = refitted if KINDS[kind].refits else frozenset()
        if (kind, refitted) not in self._lassos:
            folds, settings = self.folds, self.settings
            wanted = settings.folds
            inputs = Inputs(self.joined, self.scaled, settings, self.columns(refitted))
            self._lassos[kind, refitted] = [
                Lasso(
                    KINDS[kind].step,
                    problem,
                    self.design,
                    self._by_row,
                    folds,
                    wanted if isinstance(wanted, int) else folds.max(axis=1).min() + 1,
                    settings.early_stop,
                    partial(self._supervisor.tick, kind),
                )
                for problem in KINDS[kind].build(inputs)
            ]
        return self._lassos[kind, refitted]

    def columns(self, covariates: Iterable[int]) -> Ints:
        """Return the design's columns for the exposure and these terms."""
        exposure = range(self.design.n_exposure_terms)
        return self.design.columns_of([*exposure, *covariates])

    def estimate(self, covariates: frozenset[int], errors: StandardErrors) -> Estimate:
        """Fit the Cox model of the exposure and these terms."""
        key = covariates, errors
        if key not in self._estimates:
            self._estimates[key] = estimate(
                self.design, self.likelihood, self.columns(covariates), errors
            )
        return self._estimates[key]


class Selectors:
    """One design's selectors. Methods that offer the same terms share one."""

    def __init__(
        self, design: Design, settings: Settings, supervisor: Supervisor
    ) -> None:
        self.design, self._settings, self._supervisor = design, settings, supervisor
        self._forms: dict[bool | str, tuple[Offer, Forms]] = {}
        self._selectors: dict[tuple[bool | str, object], Selector] = {}

    @property
    def as_written(self) -> Selector:
        """The selector of the formula's own terms."""
        return self._selector(False, margins_by_period)

    def of(self, method: Method) -> Selector:
        """Return the selector of all the terms that a method can adjust for."""
        products = margins_by_period if method.final == "none" else offer_products
        return self._selector(method.forms(self._settings), products)

    def without_products(self, method: Method) -> Selector:
        """Return the selector to use if the modifiers' products cannot be fitted."""
        return self._selector(method.forms(self._settings), shared_after_all)

    def precedent(self, selector: Selector, choices: Choices) -> Precedent:
        """Record a selection without the values of its forms."""
        bare = (
            [replace(form, values=np.empty((0, 0))) for form in forms]
            for forms in selector.forms
        )
        names = self.design.column_names, selector.design.column_names
        return Precedent(self.design.rows, *names, Forms(*bare), choices)

    def following(self, precedent: Precedent) -> Selector | None:
        """Return a selector that repeats a selection, if it has the same columns."""
        design = self.design
        same = np.array_equal(design.rows, precedent.rows)
        if not same or design.column_names != precedent.written:
            return None
        forms = Forms(*(forms_in(design, some) for some in precedent.forms))
        shaped = with_forms(Offer(design), forms.offered)
        selector = self._new(shaped, forms, offer_products, precedent.choices)
        return selector if selector.design.column_names == precedent.offered else None

    def _selector(
        self, nonlinear: bool | str, products: Callable[[Design], Offer]
    ) -> Selector:
        if nonlinear not in self._forms:
            tick = partial(self._supervisor.tick, "search")
            forms = find_forms(self.design, nonlinear, tick)
            if nonlinear:
                tick(finished=True)
            self._forms[nonlinear] = (
                with_forms(Offer(self.design), forms.offered),
                forms,
            )
        if (key := (nonlinear, products)) not in self._selectors:
            self._selectors[key] = self._new(*self._forms[nonlinear], products)
        return self._selectors[key]

    def _new(
        self,
        shaped: Offer,
        forms: Forms,
        products: Callable[[Design], Offer],
        choices: Choices | None = None,
    ) -> Selector:
        offer = replace(products(shaped.design), trees=shaped.trees)
        parts = shaped.design, forms, offer, self._settings, self._supervisor
        return Selector(*parts, choices)
