"""The user's own names for variables, levels, models and headings."""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from selcox._util.text import abridged, printable
from selcox.errors import SelcoxError

LabelMap = Mapping[Any, str] | None
Within = tuple[tuple[str, object], ...]

_BLANK = re.compile("\x02(\x01?)(.*?)\x03", re.DOTALL)
_LEVEL = re.compile(r"([^\[]+)\[T\.([^\[]*)\]")
_ONE_LEVEL = re.compile(r"([^\[]+)\[([^\[]*)\]")
_PART = re.compile(r"((?:curve|ns|bs|poly)\(.+\))\[(\d+)\]")
_CURVE = re.compile(r"curve\((.+)\)")
_BRACKETED = re.compile(r"\((.+ .+?)\):(.+)")
_CONDITION = re.compile(r"(.+?) (>|<=|==|!=) (\".*\"|[-+.\w]+)")
_SEVERAL = re.compile(r"(\d) of \((.+)\)")
_WRAPPED = re.compile(r"(?:I|C|factor|as\.factor|)\((.+)\)")
_COMPARISON = re.compile(r"([^&|!<>=~]+?) *([<>]=?|[=!]=) *([^&|]+)")
_LOGIC = re.compile(r"\b(?:and|or|not)\b")
_LOGARITHM = re.compile(r"(?:np\.)?log(2|10)\(([\w.]+)\)")
_STEPS = {"2": "per doubling", "10": "per tenfold rise"}
#: How a comparison reads where it is false, and where it is true.
SIGNS = {
    ">": ("≤", ">"),
    ">=": ("<", "≥"),
    "<": ("≥", "<"),
    "<=": (">", "≤"),
    "==": ("≠", "="),
    "!=": ("=", "≠"),
}
_AS_FACTOR = re.compile(
    r"(?:(?:C|factor|as\.factor|relevel)\()+`?([^(),`<>=]+)`?(?:[,)].*)?\)"
)


def blank(name: object) -> str:
    """Mark a name in a text that is written before its label is known."""
    return "\x02" + str(name).replace("\x03", " ") + "\x03"


def quoted(name: object) -> str:
    """Mark a name that is to be shown in quotes."""
    return blank(f"\x01{name}")


def blank_level(name: str, level: object) -> str:
    """Mark a variable's level, to be shown as in "size: large"."""
    return blank(f"{name}\x1f{Labels().level(name, level)}")


def blanks(text: str) -> dict[str, str]:
    """Return the marks in a text, by their names."""
    return {match[2]: match[0] for match in _BLANK.finditer(text)}


def fill(text: str, label: Callable[[str], str]) -> str:
    """Replace each mark by the label of its name."""
    return _BLANK.sub(lambda m: repr(label(m[2])) if m[1] else label(m[2]), text)


def blank_list(names: Iterable[str], most: int) -> str:
    """Mark the first few names, and count the rest."""
    return abridged(list(map(blank, names)), most)


def bare_name(factor: str) -> str:
    """Return ``size`` for ``C(size)`` and its like, and any other name as it is."""
    match = _AS_FACTOR.fullmatch(factor)
    return match[1].strip() if match else factor


def comparison(name: str) -> tuple[str, str, str] | None:
    """Return the two sides of a single comparison, and the symbol between them."""
    for text in (
        (wrapped[1], name) if (wrapped := _WRAPPED.fullmatch(name)) else (name,)
    ):
        match = None if _LOGIC.search(text) else _COMPARISON.fullmatch(text)
        if match and match[1].count("(") == match[1].count(")"):
            return match[1].strip("`"), match[2], match[3]
    return None


def logarithm_of(term: str) -> tuple[str, str] | None:
    """Return the variable in a term such as ``log2(x)``, and words for one unit."""
    match = _LOGARITHM.fullmatch(term)
    return (match[2], _STEPS[match[1]]) if match else None


def some_of(name: str) -> tuple[str, list[str]] | None:
    """Return the count and the conditions of a rule such as ``2 of (a > 1, b > 2)``."""
    if match := _SEVERAL.fullmatch(name):
        parts = re.findall(r'(.+? (?:>|<=|==|!=) (?:".*?"|[-+.\w]+))(?:, |$)', match[2])
        if ", ".join(parts) == match[2]:
            return match[1], parts
    return None


class Labels:
    """Look-up by name or by (name, level); what has no label shows as it is."""

    def __init__(self, given: LabelMap = None) -> None:
        given = {} if given is None else given
        if not isinstance(given, Mapping) or not all(
            isinstance(text, str) for text in given.values()
        ):
            raise SelcoxError(
                "labels must map names, and (name, level) pairs, to text, as in "
                "{'chemo': 'Chemotherapy', ('chemo', 1): 'Yes'}."
            )
        self._given = dict(given)

    @property
    def given(self) -> dict[Any, str]:
        """The labels as a mapping."""
        return dict(self._given)

    def with_defaults(self, defaults: Mapping[Any, str]) -> "Labels":
        """Add labels for what has none."""
        return Labels({**defaults, **self._given})

    def logical(self, name: str) -> "Labels":
        """Name the levels of a variable that is true or false: "age ≤ 60", or "No"."""
        defaults: dict[Any, str] = {(name, False): "No", (name, True): "Yes"}
        if parts := comparison(name):
            defaults[name] = variable = self.term(parts[0])
            for level, sign in zip((False, True), SIGNS[parts[1]], strict=True):
                defaults[name, level] = f"{variable} {sign} {self.value(*parts)}"
        # The user wrote "age > 60", and selcox put I() around it.
        bare = name[2:-1] if name.startswith("I(") else name
        keys = {bare: name, (bare, False): (name, False), (bare, True): (name, True)}
        defaults |= {
            new: self._given[old] for old, new in keys.items() if old in self._given
        }
        return self.with_defaults(defaults)

    def value(self, factor: str, symbol: str, text: str) -> str:
        """Return the label of the value that a formula compares a factor with."""
        if symbol in ("==", "!="):
            return self._level_named(bare_name(factor), text.strip("\"'"))
        return printable(text)

    def __call__(self, name: str) -> str:
        return printable(self._given.get(name, name))

    def term(self, name: str) -> str:
        """Return a term's label, made from its factors' if it has none."""
        if name in self._given:
            return self(name)
        if bracketed := _BRACKETED.fullmatch(name):
            return f"({self.term(bracketed[1])}):{self.term(bracketed[2])}"
        if several := some_of(name):
            return f"{several[0]} of ({', '.join(map(self.term, several[1]))})"
        conditions = [_CONDITION.fullmatch(part) for part in name.split(" & ")]
        if all(conditions):
            return " & ".join(self._condition(*c.groups()) for c in conditions if c)
        return ":".join(map(self._factor, name.split(":")))

    def step(self, term: str) -> tuple[str, str]:
        """Return the label and the step of a line's hazard ratio, as "per unit"."""
        found = logarithm_of(term)
        if found and (found[0] in self._given or term not in self._given):
            return self(found[0]), self(found[1])
        return self(term), self("per unit")

    def _condition(self, factor: str, symbol: str, value: str) -> str:
        if symbol in ("==", "!="):
            level = self._level_named(bare_name(factor), bare := value.strip('"'))
            value = value if level == bare else level
        return f"{self._factor(factor)} {symbol} {printable(value)}"

    def _factor(self, name: str) -> str:
        """Label a factor, or the one level of it that a covariate is multiplied by."""
        if name not in self._given and (line := _CURVE.fullmatch(name)):
            return f"a curve in {self.term(line[1])}"
        if name not in self._given and (match := _ONE_LEVEL.fullmatch(name)):
            variable = bare_name(match[1])
            return f"{self(variable)}[{self._level_named(variable, match[2])}]"
        return self(name if name in self._given else bare_name(name))

    def _level_named(self, variable: str, text: str) -> str:
        pairs = (key for key in self._given if isinstance(key, tuple) and len(key) == 2)
        level = next((b for a, b in pairs if (a, str(b)) == (variable, text)), text)
        return self.level(variable, level)

    def column(self, name: str) -> str:
        """Return a column's label: "Size: Large" for ``size[T.>50]``."""
        if name not in self._given and (part := _PART.fullmatch(name)):
            return f"{self.term(part[1])} [{part[2]}]"
        match = None if name in self._given else _LEVEL.fullmatch(name)
        if match is None:
            return self.term(name)
        level = self._level_named(bare_name(match[1]), match[2])
        return f"{self.term(match[1])}: {level}"

    def level(self, name: str, level: object) -> str:
        """Return the label of a level, or of a numeric variable's value."""
        plain = f"{level:.10g}" if isinstance(level, float) else str(level)
        return printable(self._given.get((name, level), plain))

    def fill(self, text: str) -> str:
        """Put the labels into a text that was written with `Blanks`."""
        return fill(text, self.term)

    def own(self, name: str) -> str:
        """Return the user's label of a term, a column or a level; or else its name."""
        variable, is_level, level = name.partition("\x1f")
        if is_level:
            return f"{self.own(variable)}: {self._level_named(variable, level)}"
        label = self.column(name) if self._given else name
        return name if label in (name, Labels().column(name)) else label

    def within(self, levels: Within) -> str:
        """Name a combination of the effect modifiers' levels."""
        return ", ".join(self._named_level(name, level) for name, level in levels)

    def subgroup(self, levels: Within) -> str:
        """Name them as `within` does, but with words for True and False."""
        return self.for_levels(levels).within(levels)

    def for_levels(self, levels: Iterable[tuple[str, object]]) -> "Labels":
        """Apply `logical` to those of the variables whose level is true or false."""
        labels = self
        for name, level in levels:
            if isinstance(level, bool | np.bool_):
                labels = labels.logical(name)
        return labels

    def _named_level(self, name: str, level: object) -> str:
        variable, text = self(name), self.level(name, level)
        starts = tuple(f"{variable} {sign} " for sign in "<>≤≥=≠")
        return text if text.startswith(starts) else f"{variable}: {text}"


class Blanks(Labels):
    """Marks each name, for a text that is stored before its labels are known."""

    def __call__(self, name: str) -> str:
        return blank(name)

    term = __call__
