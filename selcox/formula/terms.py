"""Parse a formula, and expand its right-hand side into terms.

Every variable is swapped for a safe alias before formulaic sees the text, so no name
can be misread. formulaic's tree is expanded here, where the work can be bounded.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations, pairwise
from math import comb
from typing import Any

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultOperatorResolver
from formulaic.parser.algos import tokenize, tokens_to_ast
from formulaic.parser.types import ASTNode

from selcox._util.limits import MAX_OPERATORS, MAX_ORDER, MAX_PRODUCTS, MAX_TERMS
from selcox._util.text import EXAMPLE, brief
from selcox.errors import FormulaError
from selcox.formula.expr.syntax import COMPARISONS, Node, Reader

#: A term, as the names of the factors that it multiplies.
Product = tuple[str, ...]
#: Terms in order, each under a key that ignores the order of its factors.
Products = dict[Product, Product]

DOT = ("name", ".")
_OPERATORS = ("+", "-", "*", "/", ":", "^", "**")
_LOGICAL = {*COMPARISONS, "&", "|", "!", "%in%"}
_RESOLVER = DefaultOperatorResolver()


@dataclass(frozen=True)
class Side:
    """The right-hand side of a formula.

    Attributes
    ----------
    tree : ASTNode, Token or None
        formulaic's tree, whose leaf ``g3`` stands for the sum ``groups[3]``.
    groups : tuple of tuple of Node
    written : dict
        The text of each factor, in order of appearance.
    intercepts : frozenset of str
        Which of ``0`` and ``1`` stand as terms.
    """

    tree: Any
    groups: tuple[tuple[Node, ...], ...]
    written: dict[Node, str]
    intercepts: frozenset[str]


@dataclass(frozen=True)
class Formula:
    """A parsed formula: the response's tree and text, and the right-hand side."""

    response: Node
    response_text: str
    side: Side


def parse_formula(formula: str) -> Formula:
    """Parse ``response ~ terms``."""
    if not isinstance(formula, str):
        raise FormulaError(
            f"The formula must be text such as {EXAMPLE}, not {type(formula).__name__}."
        )
    return _parse_formula(formula)


@lru_cache(maxsize=32)
def _parse_formula(formula: str) -> Formula:
    reader = Reader(formula)
    if reader.next.text == "~" or all(token.text != "~" for token in reader.tokens):
        raise FormulaError(
            f"The formula {brief(formula)!r} needs a Surv() response, '~' and terms, "
            f"as in {EXAMPLE}."
        )
    response = reader.expression()
    text = reader.since(0)
    if reader.next.text != "~":
        raise reader.unexpected()
    reader.at += 1
    return Formula(response, text, _read_side(reader))


def parse_side(text: str) -> Side:
    """Parse terms without a response."""
    return _read_side(Reader(text))


def _is_condition(reader: Reader) -> bool:
    """Tell ``(age > 50)``, which is a variable in R, from a group of terms."""
    at = reader.at + 1
    while at < reader.partner[reader.at]:
        if reader.tokens[at].text in _LOGICAL:
            return True
        at = reader.partner.get(at, at) + 1
    return False


def _read_items(reader: Reader, written: dict[Node, str]) -> list[Any]:
    """Split the text into factors (nodes), and operators, brackets and numbers."""
    items: list[Any] = []
    wants_operand = True
    while (token := reader.next).kind != "end":
        first, text = reader.at, token.text
        previous = items[-1] if items else "("
        if not wants_operand:
            if text in _LOGICAL:
                raise reader.error(f"{text!r} goes inside I(), as in I(age > 50)")
            if text not in _OPERATORS and text != ")":
                raise reader.unexpected()
            items.append(text.replace("**", "^"))
            wants_operand = text != ")"
        elif text == "+" and previous in ("(", "+"):
            pass
        elif text == "-" and previous == "+":
            items[-1] = "-"
        elif (text == "-" and previous == "(") or (
            text == "(" and not _is_condition(reader)
        ):
            items.append(text)
        elif token.kind == "number":
            items.append(_number(reader, previous))
            wants_operand = False
        elif token.kind == "text" or text == "[":
            raise reader.error("write a column's name bare or in backticks")
        else:
            node = reader.operand()
            if node[:3] == ("fold", ("|",), ("const", 1)):
                raise reader.error("random effects are not supported; use cluster(id)")
            if node not in written:
                written[node] = reader.since(first)
            items.append(node)
            wants_operand = False
            continue
        reader.at += 1
    if wants_operand:
        raise reader.unexpected()
    return items


def _number(reader: Reader, previous: Any) -> str:
    text = reader.next.text
    if previous == "^":
        if not text.isdigit() or len(text) > 9 or int(text) < 1:
            raise reader.error("a power of terms is a small whole number; see I(x^2)")
    elif text not in ("0", "1"):
        raise reader.error(
            f"{brief(text)} is not a term; arithmetic goes inside I(), and a column "
            "with such a name in backticks"
        )
    return text


def _read_side(reader: Reader) -> Side:
    written: dict[Node, str] = {}
    items = ["(", *_read_items(reader, written), ")"]
    groups: list[list[Node]] = []
    aliased: list[str] = []
    run_sign = None
    for at in range(1, len(items) - 1):
        item = items[at]
        if isinstance(item, str):
            aliased.append(item)
            run_sign = run_sign if item == run_sign else None
            continue
        # A plain sum becomes one alias: formulaic is slow on thousands of names.
        summand = items[at - 1] in ("(", "+", "-") and items[at + 1] in (")", "+", "-")
        if summand and run_sign:
            aliased.pop()
            groups[-1].append(item)
        else:
            aliased.append(f"g{len(groups)}")
            groups.append([item])
            run_sign = items[at - 1].replace("(", "+") if summand else None
    if sum(item in _OPERATORS for item in aliased) > MAX_OPERATORS:
        raise FormulaError(
            f"The formula has more than the limit of {MAX_OPERATORS:,} operators. "
            "Group the terms, as in a:(b + c)."
        )
    try:
        tree = tokens_to_ast(tokenize(" ".join(aliased)), _RESOLVER)
    except FormulaicError:
        raise reader.error("an operator is out of place") from None
    intercepts = {b for a, b in pairwise(items) if b in ("0", "1") and a != "^"}
    return Side(tree, tuple(map(tuple, groups)), written, frozenset(intercepts))


def key(product: Product) -> Product:
    """Identify a term whatever the order of its factors."""
    return product if len(product) == 1 else tuple(sorted(product))


class _Expansion:
    def __init__(self, side: Side, meaning: Mapping[Node, Sequence[str]]) -> None:
        self._groups = side.groups
        self._meaning = meaning
        self._work = 0

    def _spend(self, products: int, terms: int) -> None:
        """Count products that are about to be formed, and the fewest terms of them."""
        self._work += products
        if terms > MAX_TERMS:
            limit = f"{MAX_TERMS:,} terms"
        elif self._work > MAX_PRODUCTS:
            limit = f"{MAX_PRODUCTS:,} products of terms, counting repeats"
        else:
            return
        raise FormulaError(
            f"The formula expands past the limit of {limit}. Ask for fewer "
            "interactions or columns."
        )

    def _cross(self, left: Products, right: Products) -> Products:
        self._spend(len(left) * len(right), 0)
        crossed: Products = {}
        for a in left.values():
            for b in right.values():
                product = a + tuple([factor for factor in b if factor not in a])
                if len(product) > MAX_ORDER:
                    raise FormulaError(
                        f"The interaction {brief(':'.join(product))} has more than "
                        f"the limit of {MAX_ORDER} factors."
                    )
                crossed.setdefault(key(product), product)
            self._spend(0, len(crossed))
        return crossed

    def _leaf(self, token: Any, outermost: bool) -> Products:
        if not token.token.startswith("g"):
            if not outermost:
                raise FormulaError(
                    f"{token.token} cannot be part of an interaction. Arithmetic goes "
                    "inside I()."
                )
            return {}  # A Cox model has no intercept to add or remove.
        terms: Products = {}
        for node in dict.fromkeys(self._groups[int(token.token[1:])]):
            self._spend(len(self._meaning[node]), len(self._meaning[node]))
            terms.update({(name,): (name,) for name in self._meaning[node]})
        return terms

    def _power(self, base: Products, exponent: Any) -> Products:
        if isinstance(exponent, ASTNode) or not exponent.token.isdigit():
            raise FormulaError(
                "A power of terms must be a whole number, as in (a + b)^2. Arithmetic "
                "goes inside I()."
            )
        power = min(int(exponent.token), MAX_ORDER + 1)
        if power <= MAX_ORDER and all(len(term) == 1 for term in base):
            # Crossing would form each term several times.
            sizes, names = range(1, power + 1), [name for (name,) in base]
            count = sum(comb(len(names), size) for size in sizes)
            self._spend(count, count)
            return {key(t): t for size in sizes for t in combinations(names, size)}
        terms = base
        for _ in range(power - 1):
            terms = self._cross(base, terms)
        return terms

    def terms(self, tree: Any, outermost: bool) -> Products:
        # Long formulas lean left, so walk down that side without recursion.
        steps = []
        while isinstance(tree, ASTNode):
            symbol, arguments = tree.operator.symbol, list(tree.args)
            steps.append((symbol, arguments[-1], outermost))
            outermost = outermost and symbol in "+-"
            tree = arguments[0] if len(arguments) == 2 else None
        left = {} if tree is None else self._leaf(tree, outermost)
        for symbol, operand, in_sum in reversed(steps):
            if symbol == "^":
                left = self._power(left, operand)
                continue
            right = self.terms(operand, in_sum and symbol in "+-")
            if symbol == "-":
                for term in right:
                    left.pop(term, None)
            elif symbol == ":":
                left = self._cross(left, right)
            elif symbol == "/":
                every = tuple(dict.fromkeys(f for term in left.values() for f in term))
                extend(left, self._cross({every: every}, right).values())
            else:
                crossed = self._cross(left, right) if symbol == "*" else {}
                extend(left, [*right.values(), *crossed.values()])
        return left


def extend(terms: Products, more: Iterable[Product]) -> None:
    """Append the terms that are not there yet."""
    for product in more:
        terms.setdefault(key(product), product)


def expand(side: Side, meaning: Mapping[Node, Sequence[str]]) -> Products:
    """List the terms as written, given the factors that each node stands for."""
    return _Expansion(side, meaning).terms(side.tree, outermost=True)
