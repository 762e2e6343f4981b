"""Words for a formula's terms, where a reader should see no code."""

import re
from collections.abc import Collection, Sequence

from selcox._util.labels import (
    SIGNS,
    Labels,
    bare_name,
    comparison,
    logarithm_of,
    some_of,
)
from selcox._util.text import enumeration
from selcox.coxph.fitted import Fit
from selcox.design.parts import Outcome
from selcox.features.variables import Variables
from selcox.selection.record import record_of

_FUNCTIONS = {
    **dict.fromkeys(["I", "Q", "C", "factor", "as.factor", "relevel"], "{}"),
    **dict.fromkeys(["as.numeric", "as.integer", "as.double", "droplevels"], "{}"),
    **dict.fromkeys(["scale", "standardize"], "{} (standardized)"),
    "center": "{} (centred)",
    "cut": "{} (in groups)",
    "curve": "a curve in {}",
    "ns": "{} (natural spline)",
    "bs": "{} (B-spline)",
    "poly": "{} (polynomial)",
    "log": "logarithm of {}",
    "log1p": "logarithm of 1 + {}",
    "log2": "base-2 logarithm of {}",
    "log10": "base-10 logarithm of {}",
    "sqrt": "square root of {}",
    "exp": "exponential of {}",
    "abs": "absolute value of {}",
    "is.na": "whether {} is missing",
    "median": "its median",
    "mean": "its mean",
}
_SIZES = {"ns": "{} degrees of freedom", "bs": "{} degrees of freedom"}
_SIZES |= {"poly": "degree {}", "log": "base {}"}
_CALL = re.compile(r"(?:np\.|numpy\.|\w+::)?([A-Za-z][\w.]*)\((.+)\)", re.DOTALL)
_SIZE = re.compile(r" *(?:(?:df|degree|base) *= *)?(\d+) *")
_TOKEN = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'|%in%|\*\*|[<>=!]=|&&|\|\||[\w.]+|\S""")
_MARKS = {symbol: signs[1] for symbol, signs in SIGNS.items()}
_MARKS |= {"*": "\N{MULTIPLICATION SIGN}", "**": "^", "%in%": "among", "!": "not"}
_MARKS |= {"&": "and", "&&": "and", "|": "or", "||": "or"}


def in_words(fits: Sequence[Fit], labels: Labels) -> Labels:
    """Add a label for each term, and each true or false level, that has none."""
    design, records = fits[0].design, [r for fit in fits if (r := record_of(fit))]
    names = {name for record in records for name in record.candidates}
    names |= {x for term in design.terms for x in (term.name, *term.factors)}
    names |= set(design.strata.name.split(", ") if design.strata else ())
    columns = {name for term in design.terms for name in term.variables}
    variables = Variables(fits[0], None)
    groups = variables.exposures()
    groups += [other for group in groups for other in variables.modifiers(group)]
    each = [levels for group in groups if (levels := variables.levels(group))]
    words = _Words(labels, names | columns)
    terms = {name: words.term(name) for name in names - columns}
    # A table says "dose, per doubling", unless the user has named the logarithm.
    logs = map(logarithm_of, terms.keys() - labels.given.keys())
    terms |= {found[0]: found[0] for found in logs if found}
    labels = labels.for_levels((x.name, x.values[0].label) for x in each)
    # A comparison that heads its two levels is short for them, but a term is not.
    return Labels(labels.given | terms | words.labels.given)


def event_phrase(marker: str, labels: Labels) -> str:
    """Say how the data mark an event, from `Outcome.coding` or its like."""
    if marker in labels.given:
        return labels(marker)
    parts = comparison(re.sub(r" = (?=\d$)", " == ", marker))
    if parts is None or parts[1] != "==":
        return f"recorded as {_Words(labels, ()).term(marker.removesuffix(' is true'))}"
    return f"recorded as the value {labels.value(*parts)} of {labels.term(parts[0])}"


def outcome_phrase(outcome: Outcome, labels: Labels) -> str:
    """Name the outcome by its label, or else by how the data mark it."""
    if labels("Outcome") != "Outcome":
        return labels("Outcome")
    return f"the time to the event ({event_phrase(outcome.coding, labels)})"


def event_names(outcome: Outcome, labels: Labels) -> tuple[str | None, str | None]:
    """Return the user's words for the event and for the competing event, if any."""
    # "Overall survival" would not name an event, but "the time to death" does.
    until = re.fullmatch(r"(?i)(?:the )?time (?:to|until) (.+)", labels("Outcome"))
    event, competing = until[1] if until else None, None
    if outcome.coding in labels.given:
        event = labels(outcome.coding)
    if outcome.competing is not None and outcome.competing_name in labels.given:
        competing = labels(outcome.competing_name)
    return event, competing


class _Words:
    """Rewrite the code that selcox knows. Any other name may be a column's own."""

    def __init__(self, labels: Labels, known: Collection[str]) -> None:
        self.labels, self._known = labels, known

    def term(self, name: str) -> str:
        if name in self.labels.given:
            return self.labels(name)
        if several := some_of(name):
            conditions = enumeration(list(map(self._expression, several[1])))
            return f"(at least {several[0]} of {conditions})"
        # A rule stands in brackets where it is a factor.
        factors = [
            x[1:-1] if x[:1] == "(" and x[1:-1] in self._known else x
            for x in _split(name, ":")
        ]
        if factors[1:] and any(bare_name(x) in self._known for x in factors):
            return f" {_MARKS['*']} ".join(map(self._factor, factors))
        if re.search("[=!<>]=|%in%| [<>] .* [&|] ", name) and not self._call(name):
            text = self._expression(name)
            return text if comparison(name) else f"({text})"
        return self._call(name) or self.labels.term(name)

    def _factor(self, name: str) -> str:
        if level := re.fullmatch(r"(.+)\[(.+)\]", name):
            variable = bare_name(level[1])
            return (
                f"{self.term(variable)} ({self.labels.value(variable, '==', level[2])})"
            )
        return self.term(name)

    def _call(self, name: str) -> str:
        match = _CALL.fullmatch(name)
        if not match or match[1] not in _FUNCTIONS or not _balanced(match[2]):
            return ""
        function, (first, *others) = match[1], _split(match[2], ",")
        inner = self._call(first) or self._expression(first)
        single = _TOKEN.fullmatch(first) or first in self._known or self._call(first)
        wording = _FUNCTIONS[function]
        text = wording.format(inner if single or wording == "{}" else f"({inner})")
        if others and function in _SIZES and (size := _SIZE.fullmatch(others[0])):
            detail = _SIZES[function].format(size[1])
            text = (
                f"{text} ({detail})" if function == "log" else f"{text[:-1]}, {detail})"
            )
        return text

    def _expression(self, text: str) -> str:
        if text in self.labels.given:
            return self.labels(text)
        for mark in "|&":
            if (sides := [x.strip() for x in _split(text, mark)])[1:]:
                each = (self._call(side) or self._expression(side) for side in sides)
                return f" {_MARKS[mark]} ".join(each)
        if parts := comparison(text):
            variable = self._call(parts[0]) or self._expression(parts[0])
            value = self._call(parts[2]) or self.labels.value(*parts)
            return f"{variable} {_MARKS[parts[1]]} {value}"
        tokens = _TOKEN.findall(re.sub(r"(?<![\w.`])(c|list)\(", "(", text))
        if not tokens[1:] or text in self._known:
            return self.labels(text.strip("`\"' "))
        joined = " ".join(_MARKS.get(x, self.labels(x.strip("`\"'"))) for x in tokens)
        joined = re.sub(r" \^ ([23])\b(?!\.)", lambda m: "²³"[int(m[1]) - 2], joined)
        return re.sub(r"(?<=\() | (?=[),])| (?= )", "", joined)


def _balanced(text: str) -> bool:
    depth = 0
    for token in _TOKEN.findall(text):
        depth += (token == "(") - (token == ")")
        if depth < 0:
            return False
    return True


def _split(text: str, mark: str) -> list[str]:
    """Cut at a mark that stands outside all brackets and quotes."""
    parts, depth, start = [], 0, 0
    for token in _TOKEN.finditer(text):
        depth += (token[0] in "([") - (token[0] in ")]")
        if token[0] == mark and not depth:
            parts.append(text[start : token.start()])
            start = token.end()
    return [*parts, text[start:]]
