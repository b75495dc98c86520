"""Text to tree. Names and numbers are aliased before Python's parser sees anything, and nothing is evaluated."""

import ast
import functools
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ecopde import limits
from ecopde.errors import InputError


@dataclass(frozen=True, repr=False)
class Node:
    op: str
    args: tuple["Node", ...] = ()
    value: Any = None
    size: int = field(init=False, repr=False, compare=False)
    depth: int = field(init=False, repr=False, compare=False)
    ops: frozenset[str] = field(init=False, repr=False, compare=False)  # of this node and all below it

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", 1 + sum(arg.size for arg in self.args))
        object.__setattr__(self, "depth", 1 + max((arg.depth for arg in self.args), default=0))
        object.__setattr__(self, "ops", frozenset([self.op]).union(*(arg.ops for arg in self.args)))

    def __repr__(self) -> str:
        return f"{self.op}({self.value!r}, {', '.join(map(repr, self.args))})"

    def walk(self) -> list["Node"]:
        nodes = [self]
        for node in nodes:
            nodes.extend(node.args)
        return nodes

    def rewritten(self, change: Callable[["Node"], "Node"]) -> "Node":
        """With `change` applied to every node, from the leaves up."""
        return change(Node(self.op, tuple(arg.rewritten(change) for arg in self.args), self.value))

    def has(self, *ops: str) -> bool:
        return not self.ops.isdisjoint(ops)


def number(value: float) -> Node:
    return Node("number", value=float(value))


ZERO = number(0)
_PASTED = str.maketrans(
    {**dict.fromkeys("−–‒‐‑", "-"), **dict.fromkeys("×·⋅∙∗", "*"), **dict.fromkeys("÷∕⁄", "/")}
    | {**dict.fromkeys("\u200b\u2060\ufeff\xad", ""), "≤": "<=", "≥": ">=", "≠": "!=", "ˆ": "^"}
)
_SUPERSCRIPT = re.compile("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[^\W\d]\w*)"
    r"|(?P<sign>\*\*|[<>=!]=|[-+*/^<>(),])|(?P<other>\S)"
)
_CHAINS = {ast.Add: ("sum", ""), ast.Sub: ("sum", "minus"), ast.Mult: ("product", ""), ast.Div: ("product", "over")}
_COMPARISONS = {ast.Lt: "less", ast.LtE: "at_most", ast.Gt: "less", ast.GtE: "at_most", ast.Eq: "equal"}
_TOO_DEEP = f"it is nested more than {limits.EXPRESSION_DEPTH} deep. Simplify it."


def plain(text: str) -> str:
    """What a paper or word processor supplies, as it would be typed."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", _SUPERSCRIPT.sub(r"^(\g<0>)", text.translate(_PASTED))).translate(_PASTED)
    return " ".join(text.split())


def is_name(text: str) -> bool:
    return re.fullmatch(r"[^\W\d]\w{0,63}", text) is not None


def pointing_at(text: str, position: int) -> str:
    start = max(0, position - 50)
    return f"\n    {text[start : position + 30]}\n    {' ' * (position - start)}^"


def missing_star(text: str, position: int) -> InputError:
    mended = f"{text[:position].rstrip()}*{text[position:]}"
    return InputError(f"a product needs a '*':{pointing_at(mended, len(text[:position].rstrip()))}")


@functools.lru_cache(maxsize=1024)
def parse(text: str) -> Node:
    """Leaves are `number` and `name`; a `call` holds its name and where its bracket opens in `plain(text)`."""
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise InputError(f"it is longer than {limits.EXPRESSION_CHARACTERS} characters. Move parts to [functions].")
    text = plain(text)
    tokens = _tokens(text)
    aliased = [token[0].replace("^", "**") if token["sign"] else f"_{index}" for index, token in enumerate(tokens)]
    try:
        tree = _convert(ast.parse(" ".join(aliased), mode="eval").body, tokens, 0)
    except SyntaxError as error:
        index = " ".join(aliased)[: max((error.offset or 0) - 1, 0)].count(" ") if error.offset else len(tokens) - 1
        raise InputError(f"this is not a complete expression:{pointing_at(text, tokens[index].start())}") from None
    except (RecursionError, MemoryError):
        raise InputError(_TOO_DEEP) from None
    return tree


def _tokens(text: str) -> list[re.Match[str]]:
    tokens = list(_TOKEN.finditer(text))
    if not tokens:
        raise InputError("it is empty. Give a number or an expression.")
    opened: list[int] = []
    for before, token in zip([None, *tokens], tokens):
        if token["other"]:
            raise InputError(f"{token[0]!r} has no meaning in an expression:{pointing_at(text, token.start())}")
        after_value = before is not None and (not before["sign"] or before[0] == ")")
        if before and after_value and (not token["sign"] or (token[0] == "(" and not before["name"])):
            raise missing_star(text, token.start())
        if token[0] == "(":
            opened.append(token.start())
            if len(opened) > limits.EXPRESSION_DEPTH:
                raise InputError(_TOO_DEEP)
        elif token[0] == ")":
            if not opened:
                raise InputError(f"this bracket was never opened:{pointing_at(text, token.start())}")
            opened.pop()
    if opened:
        raise InputError(f"this bracket is never closed:{pointing_at(text, opened[-1])}")
    return tokens


def _convert(tree: ast.expr, tokens: list[re.Match[str]], depth: int) -> Node:
    if depth > limits.EXPRESSION_DEPTH:
        raise InputError(_TOO_DEEP)

    def inner(child: ast.expr) -> Node:
        return _convert(child, tokens, depth + 1)

    match tree:
        case ast.Name(alias):
            token = tokens[int(alias[1:])]
            return number(float(token[0])) if token["number"] else Node("name", value=token[0])
        case ast.UnaryOp(ast.UAdd(), operand):
            return inner(operand)
        case ast.UnaryOp(ast.USub(), operand):
            return Node("minus", (inner(operand),))
        case ast.BinOp(left, ast.Pow(), right):
            return Node("power", (inner(left), inner(right)))
        case ast.BinOp(op=operator) if type(operator) in _CHAINS:
            kind, parts = _CHAINS[type(operator)][0], []
            while isinstance(tree, ast.BinOp) and _CHAINS.get(type(tree.op), ("",))[0] == kind:
                wrapper = _CHAINS[type(tree.op)][1]
                parts.append(Node(wrapper, (inner(tree.right),)) if wrapper else inner(tree.right))
                tree = tree.left
            return Node(kind, (inner(tree), *reversed(parts)))
        case ast.Compare(left, operators, others):
            sides = [inner(side) for side in (left, *others)]
            return Node("product", tuple(map(_comparison, operators, sides, sides[1:])))
        case ast.Call(ast.Name(alias), arguments, []):
            index = int(alias[1:])
            return Node("call", tuple(map(inner, arguments)), (tokens[index][0], tokens[index + 1].start()))
        case ast.Tuple([_, *_]):
            raise InputError("a comma only separates a function's arguments. Write decimals with a point, as in 0.5.")
    raise InputError("this is not a complete expression. Check its operators and brackets.")


def _comparison(operator: ast.cmpop, left: Node, right: Node) -> Node:
    if isinstance(operator, ast.NotEq):
        return Node("where", (Node("equal", (left, right)), ZERO, number(1)))
    flipped = isinstance(operator, ast.Gt | ast.GtE)
    return Node(_COMPARISONS[type(operator)], (right, left) if flipped else (left, right))
