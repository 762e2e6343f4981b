"""The variables behind a model's exposure terms, and the values to report them at."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from selcox._util.arrays import Bools, Floats, Ints, dense
from selcox._util.labels import bare_name
from selcox._util.text import listing
from selcox.coxph.fitted import Fit
from selcox.design.design import Design
from selcox.design.parts import Term
from selcox.design.subjects import quantiles
from selcox.errors import SelcoxError
from selcox.formula.expr.evaluate import variables

At = Mapping[str, Sequence[Any]] | None


Group = frozenset[str]


@dataclass(frozen=True)
class Value:
    """One value of a variable.

    Attributes
    ----------
    label : object
        The level or the number.
    inputs : mapping
        Values of the data's columns that give it.
    example : int or None
        A row that has it, if one is known.
    rows : (n,) bool array or None
        The rows of a level.
    """

    label: Any
    inputs: Mapping[str, Any]
    example: int | None = None
    rows: Bools | None = None


@dataclass(frozen=True)
class ValueSet:
    """Factors that read the same columns of the data, such as age and I(age^2).

    Attributes
    ----------
    name : str
    kind : str
        ``"levels"``; ``"curve"``, at chosen numbers; ``"slope"``, whose two values'
        labels are in the factor's units; or ``"opaque"``, without values.
    values : tuple of Value
    reference : int
        A position in `values`.
    """

    name: str
    kind: Literal["levels", "curve", "slope", "opaque"]
    values: tuple[Value, ...] = ()
    reference: int = 0


class Variables:
    """Sort the factors of the reported terms into exposures and effect modifiers.

    A plain Cox model has no exposure terms, so all its terms are reported.
    """

    def __init__(self, fit: Fit, at: At) -> None:
        self.fit, self.design, self.encoder = fit, fit.design, fit.encoder
        self._names = fit.design.column_names
        self.reported = self.design.terms[: self.design.n_exposure_terms or None]
        factors = dict.fromkeys(f for term in self.reported for f in term.factors)
        readers: dict[str, Group] = {}
        for factor in factors:
            linked = (readers.get(name, ()) for name in self.reads([factor]))
            group = frozenset([factor]).union(*linked)
            readers |= dict.fromkeys(self.reads(group), group)
        self._group_of = {f: readers[self.reads([f])[0]] for f in factors}
        self._groups = list(dict.fromkeys(self._group_of.values()))
        self._at = self._check(at)

    def _check(self, at: At) -> dict[str, list[Any]]:
        at = {} if at is None else at
        if not isinstance(at, Mapping) or any(np.ndim(v) != 1 for v in at.values()):
            raise SelcoxError(
                "at must map names to lists, as in {'age': [50, 40, 60]}."
            )
        known = [self._name_in_at(group) for group in self._groups] if at else []
        for name, values in at.items():
            if name not in known:
                raise SelcoxError(
                    f"at names {name!r}, but the exposure and its effect modifiers "
                    f"are {listing(known)}."
                )
            if not len(values) or len(set(values)) < len(values):
                raise SelcoxError(
                    f"at[{name!r}] must hold one or more distinct values."
                )
        return {name: list(values) for name, values in at.items()}

    @cached_property
    def frame(self) -> pd.DataFrame:
        """The analysed rows of the variables in the reported terms."""
        return self.design.take_columns(
            self._names[: self.reported[-1].columns.stop]
        ).frame()

    def reads(self, factors: Iterable[str]) -> list[str]:
        """Return the columns of the data that some factors read."""
        known, names = self.encoder.factors, set[str]()
        for factor in factors:
            names.update(
                (factor in known and variables(known[factor].tree)) or [factor]
            )
        return sorted(names)

    def terms(self, group: Group) -> list[Term]:
        """Return the reported terms that use any of these factors."""
        return [term for term in self.reported if not group.isdisjoint(term.factors)]

    def modifiers(self, group: Group) -> list[Group]:
        """Return the variables that these factors interact with."""
        partners = {factor for term in self.terms(group) for factor in term.factors}
        return [g for g in self._groups if g != group and g & partners]

    def exposures(self, wanted: str | Sequence[str] | None = None) -> list[Group]:
        """Return the exposure variables: all, or those named."""
        involved = [
            list(dict.fromkeys(self._group_of[factor] for factor in term.factors))
            for term in self.reported
        ]
        found = list(dict.fromkeys(groups[0] for groups in involved if not groups[1:]))
        covariates = self.design.terms[len(self.reported) :]
        adjusted = {factor for term in covariates for factor in term.factors}
        adjusted |= {
            factor
            for factor in self._group_of
            if set(self.reads([factor])) <= set(self.design.always_read)
        }
        for groups in involved:  # such as chemo:meno, written without chemo
            if not any(group in found for group in groups):
                found.append(min(groups, key=lambda group: bool(group & adjusted)))
        if wanted is None:
            return found
        named = {self._name_in_at(g): g for g in found}
        named |= {self.name(g): g for g in found}
        names = [wanted] if isinstance(wanted, str) else list(wanted)
        if not names or not all(name in named for name in names):
            raise SelcoxError(
                f"exposure must be among {listing(named)}, not {wanted!r}. After "
                "selection only the exposure's inference is valid."
            )
        return list(dict.fromkeys(named[name] for name in names))

    def one_exposure(self, wanted: str | None) -> Group:
        """Return the exposure variable that is named, or the only one."""
        groups = self.exposures(wanted)
        if len(groups) > 1:
            names = ", ".join(repr(self.name(group)) for group in groups)
            raise SelcoxError(f"Choose one of {names} with exposure=.")
        return groups[0]

    def name(self, group: Group) -> str:
        """Return the name of a variable."""
        if len(group) == 1 and self.own_values(group) is not None:
            return bare_name(min(group))
        reads = self.reads(group)
        return (
            reads[0]
            if len(reads) == 1
            else " + ".join(f for f in self._group_of if f in group)
        )

    def _name_in_at(self, group: Group) -> str:
        return self.name(group) if self.levels(group) else ", ".join(self.reads(group))

    def values_of(self, group: Group, slope: bool = False) -> ValueSet:
        """Choose a variable's values; with `slope`, a straight line needs none."""
        name, reads = self._name_in_at(group), self.reads(group)
        chosen = self._at.get(name)
        if variable := self.levels(group):
            return variable if chosen is None else _reorder(variable, chosen)
        own = self.own_values(group)
        if slope and own is not None and chosen is None:
            ends = (
                self._of_row(group, own[i], i) for i in (own.argmin(), own.argmax())
            )
            return ValueSet(self.name(group), "slope", tuple(ends))
        if (
            len(reads) > 1
            or self._is_matrix(name)
            or self.frame[name].dtype.kind not in "fiu"
        ):
            if chosen is not None:
                raise SelcoxError(
                    f"at cannot set {name}: it is not one numeric column."
                )
            return ValueSet(name, "opaque")
        return _curve(name, self.frame[name].to_numpy(float), chosen, self.design)

    def own_values(self, group: Group) -> Any:
        """Return the codes or numbers of a variable of one factor and one column."""
        if len(group) > 1:
            return None
        (factor,) = group
        if factor in self.design.levels:
            return self.design.levels[factor].codes
        for term in self.design.terms:
            if term.factors == (factor,) and len(term.columns) == 1:
                return self.design.column(term.columns.start)
            if self._is_by_period(term, factor):
                return self.design.matrix @ np.isin(
                    range(len(self._names)), term.columns
                )
        if factor in self.frame:
            return self.frame[factor].to_numpy(float)
        if (coded := self.encoder.factors.get(factor)) and coded.labels:
            return self.encoder.values(factor, self.frame)  # The strata took its term.
        return None

    def _is_matrix(self, name: str) -> bool:
        return name in self.design.sources and self.design.sources[name].values.ndim > 1

    def _is_by_period(self, term: Term, factor: str) -> bool:
        periods = self.design.periods
        return (
            periods is not None
            and term.factors == (factor, periods.name)
            and len(term.columns) == len(periods.cuts) + 1
        )

    def levels(self, group: Group) -> ValueSet | None:
        """Describe a factor or a variable with two values; None for any other."""
        if (own := self.own_values(group)) is None:
            return None
        (factor,) = group
        distinct, examples = np.unique(own, return_index=True)
        labels: list[Any] = [_plain(number) for number in distinct]
        reference = 0
        if levels := self.design.levels.get(factor):
            labels, reference = list(levels.labels), levels.reference or 0
        elif len(distinct) > 2:
            return None
        elif coded := self.encoder.factors.get(factor):
            labels = list(coded.labels or labels)
        values = tuple(
            replace(self._of_row(group, label, row), rows=own == own[row])
            for label, row in zip(labels, examples, strict=True)
        )
        return ValueSet(self.name(group), "levels", values, reference)

    def _of_row(self, group: Group, label: object, row: int) -> Value:
        inputs = {name: self.frame[name].iloc[row] for name in self.reads(group)}
        return Value(label, inputs, row)

    def columns(self, group: Group) -> list[int]:
        """Return the model's columns that depend on a variable."""
        return [column for term in self.terms(group) for column in term.columns]

    def encode(
        self, group: Group, values: Sequence[Value], rows: slice | Ints
    ) -> Floats:
        """Return a variable's `columns` for some rows, had they had these values."""
        first = values[0]
        if first.example is not None and not self.modifiers(group):
            # Needs no formula, so it also serves functions that are no longer defined.
            return dense(self.design.matrix[[first.example]])[:, self.columns(group)]
        read = {name for term in self.terms(group) for name in term.variables}
        if matrices := sorted(filter(self._is_matrix, read)):
            raise SelcoxError(
                f"This needs each variable as a column, but {matrices[0]} is a matrix. "
                "Put its columns into the data, and name them in the formula."
            )
        frame = self.frame.iloc[rows].copy()
        for value in values:
            for name, item in value.inputs.items():
                frame[name] = item
        encoder = self.encoder.take_columns(self._names[j] for j in self.columns(group))
        return replace(encoder, offsets=(), stratum_labels=None).transform(frame).matrix


def _plain(number: Any) -> int | float:
    return int(number) if float(number).is_integer() else float(number)


def _reorder(variable: ValueSet, chosen: list[Any]) -> ValueSet:
    known = {value.label: value for value in variable.values}
    if unknown := [level for level in chosen if level not in known]:
        raise SelcoxError(
            f"{variable.name} has no level {listing(unknown)}. Its levels are "
            f"{listing(known)}."
        )
    return ValueSet(variable.name, "levels", tuple(known[level] for level in chosen))


def percentiles(design: Design, values: Floats, shares: Sequence[float]) -> Floats:
    """Return values of the population, at those shares of its subjects."""
    rows, weights = design.standing_for(values)
    if np.ptp(weights):
        return quantiles(values[rows], weights, np.array(shares))
    return np.quantile(values[rows], shares, method="nearest")


def _beside_the_usual(design: Design, observed: Floats, usual: float) -> Floats:
    """Give the value that most subjects have twice, then typical other values."""
    rows, weights = design.standing_for(observed)
    other = observed[rows] != usual
    values = np.unique(observed[rows][other])
    if len(values) > 3:
        values = quantiles(
            observed[rows][other], weights[other], np.array([0.25, 0.5, 0.75])
        )
    return np.array([usual, usual, *values])


def _curve(
    name: str, observed: Floats, chosen: list[Any] | None, design: Design
) -> ValueSet:
    low, high, reference = float(observed.min()), float(observed.max()), 0
    if chosen is None:
        quartiles = percentiles(design, observed, [0.25, 0.5, 0.75])
        if not np.ptp(quartiles):
            quartiles = _beside_the_usual(design, observed, quartiles[1])
        spread = float(np.ptp(quartiles))
        # Rounded, so that the value in the table is the value that was used.
        decimals = 2 - int(np.floor(np.log10(spread)))
        quartiles = np.clip(np.round(quartiles, max(decimals, 0)), low, high)
        chosen = np.unique(quartiles).tolist()
        reference = chosen.index(quartiles[1])
    for number in chosen:
        if not isinstance(number, int | float | np.number) or not low <= number <= high:
            raise SelcoxError(
                f"at[{name!r}] must hold numbers from {low:g} to {high:g}, the range "
                f"of the data, not {number!r}."
            )
    values = tuple(Value(_plain(number), {name: float(number)}) for number in chosen)
    return ValueSet(name, "curve", values, reference)
