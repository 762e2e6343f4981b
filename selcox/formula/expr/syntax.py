"""Read what stands inside a call, in R's or Python's spelling, into a tree.

Python's own parser would not do: ``^``, ``&`` and ``!`` mean other things there, and
names cannot hold dots. A node is ``(kind, detail, *children)``:

========  ===============================  ======================
kind      detail                           children
========  ===============================  ======================
const     the value
name      the name, perhaps with dots
quoted    the name in backticks or ``Q``
unary     the operator                     the operand
fold      operators, applied left to right the operands
call      (function's name, keywords)      the arguments
method    (method's name, keywords)        the object, arguments
attr      the attribute                    the object
item      the key                          the object
========  ===============================  ======================
"""

import re
from itertools import islice
from typing import Any, NamedTuple

from selcox._util.limits import MAX_FORMULA_LENGTH, MAX_NESTING, MAX_TOKENS
from selcox._util.text import EXAMPLE, brief, spelled
from selcox.errors import FormulaError

Node = tuple[Any, ...]

_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?(?![\w.]))
    |(?P<name>(?:(?:survival|splines|stats|base)::)?[\w.][\w.\u0300-\u036f]*)
    |(?P<text>"(?:[^"\\]|\\.)*+"|'(?:[^'\\]|\\.)*+')
    |(?P<quoted>`[^`]*`)
    |(?P<comment>\#[^\n]*)
    |(?P<mark>%in%|%/%|%%|\*\*|//|[<>=!]=|&&|\|\||\S)""",
    re.VERBOSE,
)
_CONSTANTS = {
    **dict.fromkeys(["TRUE", "True"], True),
    **dict.fromkeys(["FALSE", "False"], False),
    **dict.fromkeys(["NULL", "None"], None),
    **dict.fromkeys(["NA", "NaN", "NA_real_", "NA_character_"], float("nan")),
    "Inf": float("inf"),
}
_SYNONYMS = {
    "**": "^", "//": "%/%", "%": "%%", "in": "%in%",
    "and": "&", "&&": "&", "or": "|", "||": "|", "not": "!",
}  # fmt: skip
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
# R's precedence, loosest first.
_BINDING = {
    "|": 1, "&": 2, **dict.fromkeys(COMPARISONS, 4), "+": 5, "-": 5, "*": 6, "/": 6,
    "%in%": 7, "%%": 7, "%/%": 7, ":": 8, "^": 10,
}  # fmt: skip
# Python's own operators bind as in Python.
_PYTHON_BINDING = {"%": 6, "//": 6, "in": 4}
_PREFIX_BINDING = {"!": 3, "-": 9, "+": 9, "~": 9}
_CLOSERS = {"(": ")", "[": "]", "{": "}"}


class Token(NamedTuple):
    """A name, number, text, quoted name or mark, and where it starts."""

    kind: str
    text: str
    start: int


def _tokenize(source: str) -> list[Token]:
    if len(source) > MAX_FORMULA_LENGTH:
        raise FormulaError(
            f"The formula is longer than the limit of {MAX_FORMULA_LENGTH:,} "
            "characters. Use '.' for the covariates."
        )
    matches = list(islice(_TOKEN.finditer(source), MAX_TOKENS + 1))
    if len(matches) > MAX_TOKENS:
        raise FormulaError(
            f"The formula has more than the limit of {MAX_TOKENS:,} names and "
            "operators. Use '.' for the covariates."
        )
    tokens = [
        Token(str(match.lastgroup), match.group(), match.start())
        for match in matches
        if match.lastgroup != "comment"
    ]
    return [*tokens, Token("end", "", len(source))]


def _unquote(text: str) -> str:
    def escaped(match: re.Match[str]) -> str:
        code = match.group(1)
        if len(code) > 1:
            return chr(int(code[1:], 16))
        return {"n": "\n", "t": "\t", "r": "\r"}.get(code, code)

    return re.sub(r"\\(u[0-9a-fA-F]{4}|x[0-9a-fA-F]{2}|.)", escaped, text[1:-1])


class Reader:
    """A cursor over the tokens of a formula.

    Attributes
    ----------
    tokens : list of Token
    at : int
        The position of the next token.
    partner : dict
        For each opening bracket, the position of the one that closes it.
    """

    def __init__(self, source: str) -> None:
        self._source = source
        self._depth = 0
        self.tokens = _tokenize(source)
        self.at = 0
        self.partner = self._match_brackets()

    @property
    def next(self) -> Token:
        """The token that has not been read yet."""
        return self.tokens[self.at]

    def error(self, problem: str, at: int | None = None) -> FormulaError:
        """Describe a problem with the text round it."""
        start = self.tokens[self.at if at is None else at].start
        near = self._source[max(0, start - 30) : start + 30].strip()
        return FormulaError(
            f"The formula cannot be read near {near!r}: {problem}. A formula looks "
            f"like {EXAMPLE}."
        )

    def unexpected(self) -> FormulaError:
        """Describe the next token as out of place."""
        kind, text, _ = self.next
        if kind == "end":
            return self.error("it ends too early")
        if text in "\"'`":
            return self.error(f"the quote {text} is never closed")
        return self.error(
            f"{brief(text)!r} is out of place (a name with spaces or signs goes in "
            "backticks)"
        )

    def since(self, first: int) -> str:
        """Return the text from a token up to the cursor, without backticks."""
        parts = []
        end = self.tokens[first].start
        for kind, text, start in self.tokens[first : self.at]:
            parts += [
                " " if start > end else "",
                text[1:-1] if kind == "quoted" else text,
            ]
            end = start + len(text)
        return "".join(parts)

    def _match_brackets(self) -> dict[int, int]:
        partner: dict[int, int] = {}
        opened: list[int] = []
        for at, (_, text, _) in enumerate(self.tokens):
            if text in _CLOSERS:
                opened.append(at)
                self._check_depth(len(opened))
            elif text in (")", "]", "}"):
                if not opened or _CLOSERS[self.tokens[opened[-1]].text] != text:
                    raise self.error(
                        f"unbalanced brackets, {text!r} closes nothing", at
                    )
                partner[opened.pop()] = at
        if opened:
            raise self.error("unbalanced brackets, one is never closed", opened[-1])
        return partner

    @staticmethod
    def _check_depth(depth: int) -> None:
        if depth > MAX_NESTING:
            raise FormulaError(
                f"The formula is nested deeper than the limit of {MAX_NESTING}. "
                "Compute the variable beforehand, as a column."
            )

    def _expect(self, text: str) -> None:
        if self.next.text != text:
            raise self.unexpected()
        self.at += 1

    def expression(self, floor: int = 0) -> Node:
        """Read on while the operators bind at least as tightly as `floor`."""
        self._depth += 1
        self._check_depth(self._depth)
        prefix = _SYNONYMS.get(self.next.text, self.next.text)
        if prefix in _PREFIX_BINDING:
            self.at += 1
            inner = self.expression(_PREFIX_BINDING[prefix])
            operands = [("unary", prefix.replace("~", "!"), inner)]
        else:
            operands = [self.operand()]
        operators: list[str] = []
        while (operator := _SYNONYMS.get(self.next.text, self.next.text)) in _BINDING:
            binding = _PYTHON_BINDING.get(self.next.text, _BINDING[operator])
            if binding < floor:
                break
            if operator in COMPARISONS and operators and operators[-1] in COMPARISONS:
                raise self.error("join two comparisons with &, as in a < x & x < b")
            self.at += 1
            operators.append(operator)
            operands.append(self.expression(binding + (operator != "^")))
        self._depth -= 1
        return ("fold", tuple(operators), *operands) if operators else operands[0]

    def operand(self) -> Node:
        """Read a value with any calls, attributes and keys that follow it."""
        node = self._primary()
        for links in range(MAX_NESTING + 2):
            self._check_depth(self._depth + links)
            kind, text, _ = self.next
            if text == "(" and node[0] in ("name", "attr"):
                node = self._call(node)
            elif text in ("[", "$"):
                node = ("item", self._key(), node)
            elif kind == "name" and text[0] == "." and text != ".":
                self.at += 1
                node = ("attr", text[1:], node)
            else:
                break
        return node

    def _key(self) -> str:
        opener, key = self.next.text, self.tokens[self.at + 1]
        if key.kind != ("text" if opener == "[" else "name"):
            raise self.error("indexing is not supported, as R and Python count apart")
        self.at += 2
        if opener == "$":
            return key.text
        self._expect("]")
        return _unquote(key.text)

    def _primary(self) -> Node:
        kind, text, _ = self.next
        if text in _CLOSERS:
            keywords, items = self._arguments()
            if (
                text != "["
                and keywords == (None,)
                and self.tokens[self.at - 2][1] != ","
            ):
                return items[0]
            return ("call", ("list", keywords), *items)
        if kind in ("mark", "end"):
            raise self.unexpected()
        self.at += 1
        if kind == "number":
            digits = text.removesuffix("L")
            whole = digits.isdigit() and len(digits) < 19
            return ("const", int(digits) if whole else float(digits))
        if kind == "text":
            return ("const", _unquote(text))
        if kind == "quoted":
            return ("quoted", text[1:-1])
        if text in _CONSTANTS:
            return ("const", _CONSTANTS[text])
        return ("name", text.rpartition("::")[2])

    def _call(self, function: Node) -> Node:
        keywords, arguments = self._arguments()
        if function[0] == "attr":
            return ("method", (function[1], keywords), function[2], *arguments)
        if function[1] != "Q":
            return ("call", (function[1], keywords), *arguments)
        if len(arguments) != 1 or arguments[0][0] != "const":
            raise self.error('Q takes a name in quotes, as in Q("tumour size")')
        return ("quoted", str(arguments[0][1]))

    def _arguments(self) -> tuple[tuple[str | None, ...], list[Node]]:
        closer = self.partner[self.at]
        self.at += 1
        keywords: list[str | None] = []
        arguments = []
        while self.at < closer:
            keyword = None
            if self.next.kind == "name" and self.tokens[self.at + 1].text == "=":
                keyword = self.next.text
                if keyword in keywords:
                    raise self.error(f"{keyword}= is given twice")
                self.at += 2
            keywords.append(keyword)
            arguments.append(self.expression())
            if self.at < closer:
                self._expect(",")
        self.at += 1
        return tuple(keywords), arguments


def parse_expression(text: str) -> Node:
    """Read a text that is one expression."""
    reader = Reader(text)
    node = reader.expression()
    if reader.next.kind != "end":
        raise reader.unexpected()
    return node


def as_text(node: Node, *, code: bool = False) -> str:
    """Write a tree as text for labels and messages, or as `code` for a formula."""
    kind, detail, *children = node
    if kind == "quoted" and code:
        return spelled(detail)
    parts = [
        f"({as_text(child, code=code)})"
        if child[0] == "fold" and kind in ("fold", "unary")
        else as_text(child, code=code)
        for child in children
    ]
    if kind == "const":
        return repr(detail)
    if kind == "unary":
        return detail + parts[0]
    if kind == "fold":
        steps = [f"{op} {part}" for op, part in zip(detail, parts[1:], strict=True)]
        return " ".join([parts[0], *steps])
    if kind in ("call", "method"):
        owner = f"{parts.pop(0)}." if kind == "method" else ""
        pairs = zip(detail[1], parts, strict=True)
        arguments = ", ".join(f"{k}={part}" if k else part for k, part in pairs)
        return f"{owner}{detail[0]}({arguments})"
    if kind == "item":
        return f"{parts[0]}[{detail!r}]"
    return ".".join([*parts, detail])
