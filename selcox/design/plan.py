"""Settle which variable plays which part in the model."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from selcox._util.limits import MAX_BUILT_CELLS
from selcox._util.notes import Notes
from selcox._util.text import EXAMPLE, brief, spelled
from selcox.data.alignment import for_table, group_columns
from selcox.data.column import Column, read
from selcox.data.table import Table
from selcox.design.design import constant_within
from selcox.design.encoder import cross_groups
from selcox.design.options import DesignOptions
from selcox.design.parts import Levels
from selcox.design.response import Variable, surv_arguments
from selcox.errors import FormulaError
from selcox.formula.expr.evaluate import SPECIALS, Evaluator, repeatable, variables
from selcox.formula.expr.syntax import Node, as_text, parse_expression
from selcox.formula.terms import (
    DOT,
    Formula,
    Product,
    Products,
    Side,
    expand,
    extend,
    key,
    parse_side,
)

# No column can have this name, as names are stripped of padding.
_DOT = " ."
# In R's strata() and interaction(), these only shape the labels.
_LABEL_KEYWORDS = ("shortlabel", "sep", "drop", "lex.order")


class NoExposureError(FormulaError):
    """The formula does not say what the exposure is."""


def as_names(given: Any) -> list[Any]:
    """Treat one name as a list of one."""
    if given is None:
        return []
    single = isinstance(given, str) or not np.iterable(given)
    return [given] if single else list(given)


class Plan:
    """The variables of a model on all the data's rows, by the part that they play.

    Attributes
    ----------
    response_name : str
    response : dict
        ``"stop"``, and perhaps ``"start"`` and ``"status"``.
    strata, cluster, id, survey_strata : list of Variable
        Several variables stand for their combinations.
    offset, weights, freq_weights, competing : list of Variable
    terms : list of tuple of str
        Each term's factors, in order of degree.
    factors : dict
        The factors that have been evaluated; plain numeric columns need not be.
    exposure : set of str
        The exposure's variables; empty for a plain Cox model.
    keep : set of tuple of str
        The keys of the terms to keep.
    by_dot : set of str
        The columns that the user did not name.
    mentioned : set of str or None
        The variables that the right-hand side or `keep` names, also to remove them.
        None if it has no ``.``.
    array_width : int or None
    clusters_combine : bool
        Whether the user has said that several clusters stand for their combinations.
    """

    def __init__(
        self, table: Table, context: Mapping[str, Any], options: DesignOptions
    ) -> None:
        self.table, self.options = table, options
        self.notes = Notes()
        self.evaluator = Evaluator(table, context, self.notes)
        self.response_name = ""
        self.response: dict[str, Variable] = {}
        self.strata: list[Variable] = []
        self.cluster: list[Variable] = []
        self.id: list[Variable] = []
        self.survey_strata: list[Variable] = []
        self.offset: list[Variable] = []
        self.weights: list[Variable] = []
        self.freq_weights: list[Variable] = []
        self.competing: list[Variable] = []
        self.terms: list[Product] = []
        self.factors: dict[str, Variable] = {}
        self.exposure: set[str] = set()
        self.keep: set[Product] = set()
        self.by_dot: set[str] = set()
        self.mentioned: set[str] | None = None
        self.array_width: int | None = None
        self.clusters_combine = False
        self._names: dict[Node, str] = {}
        self._specials: dict[str, Node] = {}
        self._by_name: set[str] = set()
        self._cells = 0

    @property
    def selects(self) -> bool:
        """Whether lassos may choose among the terms, unlike a plain Cox model's."""
        return bool(self.exposure) or self.options.scanned is not None

    def factor(self, name: str) -> Variable:
        """Return a factor, reading it now if it is a column."""
        if name not in self.factors:
            self.factors[name] = Variable(
                name, self.table.column(name), ("column", name)
            )
        return self.factors[name]

    def variables(self, term: Product) -> tuple[str, ...]:
        """List the variables that a term reads."""
        if len(term) == 1 and term[0] not in self.factors:
            return term
        found: list[str] = []
        for name in term:
            tree = self.factors[name].tree if name in self.factors else None
            found += variables(tree) if tree else [name]
        return tuple(dict.fromkeys(found))

    def others(self) -> list[Variable]:
        """List the variables that are not in terms."""
        parts = [*self.strata, *self.cluster, *self.id, *self.survey_strata]
        parts += [*self.offset, *self.weights]
        return [*self.response.values(), *parts, *self.freq_weights, *self.competing]

    def _taken(self) -> set[str]:
        """Return the variables that ``.`` leaves out, as they play another part."""
        # Age still confounds within the strata of age > 50.
        return {
            name
            for part in self.others()
            for name in (variables(part.tree) if part.tree else ())
            if not (
                any(part is x for x in self.strata) and self._varies_in_strata(name)
            )
        }

    def _varies_in_strata(self, name: str) -> bool:
        if ("column", name) in (part.tree for part in self.strata):
            return False
        column = self.evaluator.variable(name)
        strata = cross_groups([part.column for part in self.strata])
        known = np.flatnonzero(~strata.missing & ~column.missing)
        levels = Levels("", strata.labels, strata.values[known])
        usable = column.kind != "date" and len(known) > 0
        return usable and not constant_within(column.take(known), levels)

    def evaluate(self, node: Node, text: str = "", *, groups: bool = False) -> Variable:
        """Evaluate an expression, as other imputed copies of the table did."""
        text = text or as_text(node)
        evaluate = self.evaluator.groups if groups else self.evaluator.column
        learned = self.table.learned
        if learned is not None and node in learned:
            tree, notes = learned[node]
            self.notes.extend(notes)
            return Variable(text, evaluate(tree, text)[0], tree)
        before = len(self.notes)
        column, tree = evaluate(node, text)
        if learned is not None and repeatable(tree, self.table):
            learned[node] = tree, list(self.notes)[before:]
        return Variable(text, column, tree)

    def _written(self, node: Node) -> Variable:
        """Evaluate an expression that advice may have to quote."""
        code = as_text(node, code=True)
        return replace(self.evaluate(node), code=code)

    def argument(self, role: str, given: Any) -> list[Variable]:
        """Read an argument that is a column's name or has one value per row."""
        groups = role in ("strata", "cluster", "id", "survey_strata")
        if given is None:
            return []
        if (
            role == "competing"
            and isinstance(given, str)
            and not self.table.find(given)
        ):
            return [self._written(parse_expression(given))]
        several = groups and isinstance(given, list | tuple)
        if several and all(isinstance(v, str) and self.table.find(v) for v in given):
            return [
                variable for name in given for variable in self.argument(role, name)
            ]
        if isinstance(given, str) or (
            isinstance(given, int) and self.table.find(given)
        ):
            name = self.table.require(given, f"given as {role}")
            self._by_name.add(name)
            return [self.evaluate(("quoted", name), groups=groups)]
        if groups:
            columns = group_columns(given, self.table, role)
        else:
            columns = [read(for_table(given, self.table, role), role)]
        label = getattr(given, "name", None)
        name = label if isinstance(label, str) and label else role
        # weights=data["w"] uses the column as much as weights="w" does.
        own = self.table.find(name) if name == label else None
        if own and _same(
            self.evaluate(("quoted", own), groups=groups).column, columns[0]
        ):
            return [Variable(name, columns[0], ("column", own))]
        return [Variable(name, column, None) for column in columns]

    def read_arguments(self) -> None:
        """Read the arguments that have a value for each row, such as ``weights``."""
        options = self.options
        self.strata += self.argument("strata", options.strata)
        self.offset += self.argument("offset", options.offset)
        self.weights += self.argument("weights", options.weights)
        self.cluster += self.argument("cluster", options.cluster)
        self.id += self.argument("id", options.id)
        self.survey_strata += self.argument("survey_strata", options.survey_strata)
        self.freq_weights += self.argument("freq_weights", options.freq_weights)
        if options.competing is not False:
            self.competing += self.argument("competing", options.competing)

    def add_response(self, stop: Variable) -> None:
        """Read a response in statsmodels' spelling."""
        parts = {
            "start": self.argument("entry", self.options.entry),
            "stop": [stop],
            "status": self.argument("status", self.options.status),
        }
        self.response = {role: found[0] for role, found in parts.items() if found}
        self.response_name = (
            f"Surv({', '.join(v.name for v in self.response.values())})"
        )

    def read_response(self, formula: Formula) -> None:
        """Read the left-hand side."""
        status, entry = self.options.status, self.options.entry
        node, text = formula.response, formula.response_text
        is_surv = node[0] == "call" and node[1][0] == "Surv"
        if status is not None and not is_surv:
            self.add_response(self.evaluate(node))
            return
        parts = surv_arguments(node, text)
        self.response = {role: self._written(part) for role, part in parts.items()}
        self.response_name = text
        for role, name, given in (
            ("status", "status", status),
            ("start", "entry", entry),
        ):
            for variable in self.argument(name, given):
                if role in self.response:
                    raise FormulaError(f"{name}= repeats what {text} says. Drop one.")
                self.response[role] = variable

    def _meaning(self, side: Side, where: str) -> dict[Node, Sequence[str]]:
        """Name the factor that each node of a side stands for."""
        meaning: dict[Node, Sequence[str]] = {}
        for node, text in side.written.items():
            name = self.table.find(node[1]) if node[0] in ("name", "quoted") else None
            if node == DOT:
                name = _DOT
            elif name is None:
                name = self._names.get(node) or self._add_factor(node, text, where)
            meaning[node] = (name,)
        return meaning

    def _add_factor(self, node: Node, text: str, where: str) -> str:
        if node[0] in ("name", "quoted"):
            text = node[1]
            if not self.evaluator.in_scope(text):
                raise self.table.unknown(text, where)
        if text in self.table.positions or text in self.factors:
            raise FormulaError(
                f"{brief(text)} is both an expression and the name of a column or "
                f"term. For the column write {spelled(text)}; for the expression, "
                "rename it."
            )
        if node[0] == "call" and node[1][0] in SPECIALS:
            self._specials[text] = node
        else:
            self.factors[text] = self.evaluate(node, text)
            self._cells += self.factors[text].column.values.size
            if self._cells > MAX_BUILT_CELLS:
                raise FormulaError(
                    f"The formula's expressions pass the limit of {MAX_BUILT_CELLS:,} "
                    f"values at {brief(text)}. Ask for fewer or smaller ones."
                )
        self._names[node] = text
        return text

    def _add_special(self, text: str) -> None:
        role, keywords = self._specials[text][1]
        arguments = _special_arguments(self._specials[text])
        if "na.group" in keywords:
            raise FormulaError(f"na.group in {text} is not supported. Recode the NAs.")
        if role == "cluster":
            if self.cluster:
                raise FormulaError(
                    "Give one cluster: cluster(id) or cluster=, not several. For the "
                    "combinations of two columns, write cluster(a:b)."
                )
            if any(node[0] == "fold" and "+" in node[1] for node in arguments):
                raise FormulaError(
                    f"{text} would add the labels up. For stages of sampling, write "
                    "cluster(a, b); for combinations, cluster(a:b)."
                )
            self.clusters_combine = len(arguments) == 1
            arguments = [part for node in arguments for part in _crossed(node)]
        if not arguments or (len(arguments) > 1 and role == "offset"):
            raise FormulaError(f"{text} needs one variable, as in {role}(x).")
        getattr(self, role).extend(
            self.evaluate(node, groups=role != "offset") for node in arguments
        )

    def _without_specials(self, terms: Products) -> Products:
        """Drop strata() and its like. In an interaction, strata become factors."""
        if not self._specials:
            return terms
        result: Products = {}
        for term in terms.values():
            specials = [self._specials[f] for f in term if f in self._specials]
            if len(term) > 1 and any(node[1][0] != "strata" for node in specials):
                raise FormulaError(
                    f"The interaction {':'.join(term)} is not supported: cluster() "
                    "and offset() must stand alone."
                )
            if len(specials) < len(term):
                # Strata go last, as reports give the effect of the first factor.
                ordered = sorted(term, key=self._specials.__contains__)
                factors = chain.from_iterable(map(self._as_factors, ordered))
                extend(result, [tuple(dict.fromkeys(factors))])
        return result

    def _as_factors(self, name: str) -> list[str]:
        """Return ``factor(a)`` for each variable of a strata(), or else the name."""
        if name not in self._specials:
            return [name]
        calls = [
            ("call", ("factor", (None,)), node)
            for node in _special_arguments(self._specials[name])
        ]
        return [
            self._names.get(call) or self._add_factor(call, as_text(call), name)
            for call in calls
        ]

    def _named(self, name: Any, where: str) -> list[Product]:
        """Find the terms that an entry of ``exposure`` or ``keep`` spells."""
        if not isinstance(name, str | int | np.integer):
            raise FormulaError(f"{where} takes names, not {brief(repr(name))}.")
        if name in self.factors:
            return [(str(name),)]
        if self.table.find(name) is not None or not any(
            c in str(name) for c in "(:*+`"
        ):
            return [(self.table.require(name, f"in {where}"),)]
        side = parse_side(str(name))
        terms = list(expand(side, self._meaning(side, f"in {where}")).values())
        if any(f == _DOT or f in self._specials for term in terms for f in term):
            raise FormulaError(f"{where} takes variables and terms, not {name!r}.")
        return terms

    def _default_exposure(self, written: Products) -> Product:
        plain = (
            tuple(f for f in t if f not in self._specials) for t in written.values()
        )
        first = next(filter(None, plain), (_DOT,))
        if _DOT in first:
            raise NoExposureError(
                f"The formula names no exposure. Write it first, as in {EXAMPLE}, or "
                'give exposure="treatment".'
            )
        if len(first) > 1:
            raise NoExposureError(
                f"The first term, {':'.join(first)}, is an interaction, so the "
                f"exposure is unclear. Write {' * '.join(first)}, or give exposure=."
            )
        return first

    def _alone(self, terms: Iterable[Product], name: str) -> list[Product]:
        """Find the terms in one variable, such as ``x`` and ``log(x)``."""
        return [t for t in terms if len(t) == 1 and self.variables(t) == (name,)]

    def read_terms(self, side: Side) -> None:
        """Read the right-hand side, with the exposure and the terms to keep."""
        exposure, keep = self.options.exposure, self.options.keep
        meaning = self._meaning(side, "in the formula")
        for name in sorted(side.intercepts.intersection(self.table.positions)):
            self.notes.refuse(
                f"A bare {name} in a formula is the intercept, which a Cox model "
                "ignores.",
                advice=f"For the column of that name write `{name}`, in backticks. "
                "Otherwise remove it.",
            )
        whole = expand(side, meaning)
        for text in self._specials:
            if any(text in term for term in whole):
                self._add_special(text)
        written = self._without_specials(whole)
        exposed = [
            t for name in as_names(exposure) for t in self._named(name, "exposure")
        ]
        if not exposed and self.options.has_exposure:
            exposed = [self._default_exposure(whole)]
        self.exposure = {name for term in exposed for name in self.variables(term)}
        named = {f for term in written for f in term}
        used = {name for f in named for name in self.variables((f,))}
        taken = self._taken()
        terms = written
        if DOT in meaning:
            self.mentioned = {
                v for (f,) in meaning.values() for v in self.variables((f,))
            }
            left_out = taken.union(self.exposure, self.options.scanned or ())
            meaning[DOT] = [
                name for name in self.table.positions if name not in left_out
            ]
            self.by_dot = set(meaning[DOT]) - named
            terms = self._without_specials(expand(side, meaning))
        # An exposure that only '.' would have brought in still needs its own term.
        in_terms = {v for t in written if len(t) == 1 for v in self.variables(t)}
        present = in_terms if DOT in meaning else used
        lacking = [t for t in exposed if not present.issuperset(self.variables(t))]
        if lacking:
            terms = {**{key(term): term for term in lacking}, **terms}
        for name in as_names(keep):
            for term in self._named(name, "keep"):
                is_column = len(term) == 1 and term[0] in self.table.positions
                own = self._alone(written, term[0]) if is_column else []
                extend(terms, own or [term])
                # Beside I(year^2), '.' may have brought in the year itself.
                self.keep.update(key(t) for t in (*own, term) if key(t) in terms)
                self.by_dot.difference_update(*(own or [term]))
                used.update(self.variables(term))
        if self.mentioned is not None:
            self.mentioned |= used
        self.terms = sorted(terms.values(), key=len)
        self._check_parts(used | self.exposure)

    def _check_parts(self, used: set[str]) -> None:
        trees = {role: v.tree for role, v in self.response.items() if v.tree}
        # Rows split at the event times may use their stop time, as in x:log(stop).
        for role in ("status",) if "start" in self.response else ("stop", "status"):
            names = variables(trees[role]) if role in trees else ()
            # A time such as exit - entry also reads what is known at baseline.
            if len(names) == 1 and names[0] in used:
                raise FormulaError(
                    f"{names[0]!r} is part of the response {self.response_name}, so it "
                    "cannot also be an exposure or a covariate. Remove it there."
                )

    def read_columns(self, named: bool) -> None:
        """Make each column a term. Look an integer up as a name, then as a position."""
        exposure, keep, taken = self.options.exposure, self.options.keep, self._by_name
        names = [name for name in self.table.positions if name not in taken]

        def column(given: Any, where: str) -> str:
            if isinstance(given, int | np.integer) and self.table.find(given) is None:
                if not 0 <= given < len(self.table.positions):
                    raise FormulaError(
                        f"{where}={given} is not a position in exog, which has "
                        f"{len(self.table.positions)} columns."
                    )
                given = list(self.table.positions)[given]
            name = self.table.require(given, f"in {where}")
            if name in taken:
                raise FormulaError(f"{name!r} in {where} already plays another part.")
            return name

        self.exposure = {column(given, "exposure") for given in as_names(exposure)}
        if not self.exposure and self.options.has_exposure:
            self.exposure = set(names[:1])
        kept = {column(given, "keep") for given in as_names(keep)}
        self.keep = {(name,) for name in kept}
        self.terms = [(name,) for name in names]
        self.by_dot = set(names) - self.exposure - kept if named else set()
        self.array_width = len(self.table.positions)


def _special_arguments(call: Node) -> list[Node]:
    pairs = zip(call[1][1], call[2:], strict=True)
    return [node for keyword, node in pairs if keyword not in _LABEL_KEYWORDS]


def _crossed(node: Node) -> list[Node]:
    """Return the variables of ``a:b``, ``interaction(a, b)`` or ``strata(a, b)``."""
    if node[0] == "fold" and set(node[1]) == {":"}:
        parts = list(node[2:])
    elif node[0] == "call" and node[1][0] in ("interaction", "strata"):
        parts = _special_arguments(node)
    else:
        return [node]
    return [leaf for part in parts for leaf in _crossed(part)]


def _same(a: Column, b: Column) -> bool:
    return a.labels == b.labels and np.array_equal(a.values, b.values, equal_nan=True)
