"""Give names their meaning: write out parameters, functions and vector operators, and check what is allowed where.

What remains is a tree of elementary functions, `derivative` and `kernel` nodes, and numbered leaves, with no user text.
"""

import functools
import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from ecopde import limits
from ecopde.equations.numeric import FUNCTIONS, UNARY, evaluate
from ecopde.equations.syntax import ZERO, Node, is_name, missing_star, number, parse, plain
from ecopde.errors import InputError, suggestion

Vector = tuple[Node, Node]
Value = Node | Vector

ELEMENTARY = {
    **{name: (name, 1) for name in UNARY},
    **{f"arc{name}": (f"a{name}", 1) for name in ("sin", "cos", "tan")},
    "ln": ("log", 1),
    "abs": ("magnitude", 1),
    "pow": ("power", 2),
    "where": ("where", 3),
}
DERIVED = {
    "log10": (("a",), "log(a)/log(10)"),
    "sech": (("a",), "1/cosh(a)"),
    "sign": (("a",), "(a > 0) - (a < 0)"),
    "ceil": (("a",), "-floor(-a)"),
    "mod": (("a", "b"), "a - b*floor(a/b)"),
    "atan2": (("a", "b"), "where(b < 0, where(a < 0, -pi, pi), 0) + where(a == 0, 0, atan(a/b))"),
}
OPERATORS = {"laplace": 1, "grad": 1, "div": 1, "dot": 2, "dx": 1, "dy": 1}
FORBIDDEN = {
    "species": "a species cannot be used here",
    "derivative": "spatial operators belong in [equations]",
    "position": "this cannot vary with x or y",
    "time": "this cannot vary with t",
    "star": "NAME_star belongs in [initial]",
    "random": "random() belongs in [initial]",
    "kernel": "kernels belong in [equations]",
}


class FromFile(NamedTuple):
    """A parameter that is measured against `letters`: "t", "x", "y" or "xy". Its number is a handle to the data.

    Data that `is_stretched` is laid over shares of the domain's lengths.
    """

    letters: str
    has_classes: bool = False
    is_stretched: bool = False


@functools.lru_cache(maxsize=512)
def _memo(*_: object) -> list[tuple[Node, frozenset[str]]]:
    """Room for a tree and the parameters in it. Their values do not matter, so a sweep writes each tree out once."""
    return []


class Scope:
    """Numbers among the parameters become leaves, in order, followed by Lx and Ly. Other parameters are written out."""

    def __init__(
        self,
        species: Sequence[str],
        parameters: Mapping[str, float | str | FromFile],
        functions: Mapping[str, str],
        axes: int,
        kernels: Sequence[str] = (),
    ) -> None:
        self.species, self.parameters, self.axes, self._kernels = species, parameters, axes, tuple(kernels)
        self.numbers = [name for name, value in parameters.items() if not isinstance(value, str)]
        self.used: set[str] = set()
        self._functions = dict(_signature(head, body) for head, body in functions.items())
        self._open: list[str] = []
        self._work = 0
        written_out = tuple((name, value) for name, value in parameters.items() if isinstance(value, str | FromFile))
        self._meaning = (
            tuple(species),
            tuple(self.numbers),
            written_out,
            tuple(functions.items()),
            axes,
            self._kernels,
        )

    def tree(self, value: float | str, key: str, allowed: Sequence[str] = ()) -> Node:
        """`key` names the setting in messages, and `allowed` lists the keys of FORBIDDEN that it may use."""
        memo = _memo(self._meaning, value, tuple(allowed)) if isinstance(value, str) else []
        if not memo:
            earlier, self.used = self.used, set()
            try:
                memo.append((self._checked_tree(value, key, allowed), frozenset(self.used)))
            finally:
                self.used |= earlier
        tree, used = memo[0]
        self.used |= used
        return tree

    def _checked_tree(self, value: float | str, key: str, allowed: Sequence[str]) -> Node:
        self._open, self._work = [], 0
        try:
            local = {"distance": Node("distance")} if "distance" in allowed else {}
            result = self._scalar(self._expand(parse(value), value, local)) if isinstance(value, str) else number(value)
            for node in result.walk():
                if node.op in FORBIDDEN and node.op not in allowed:
                    raise InputError(f"{FORBIDDEN[node.op]}.")
                if node.op == "number" and not math.isfinite(node.value):
                    raise InputError("it is not finite. Look for a division by zero or a huge power.")
        except InputError as error:
            raise InputError(f"{key}{''.join(f', through {name}' for name in self._open[-1:])}: {error}") from None
        except RecursionError:
            raise InputError(f"{key}: its definitions are nested too deeply. Simplify them.") from None
        return result

    def _expand(self, tree: Node, text: str, local: Mapping[str, Value]) -> Value:
        self._work += 1
        if self._work > 4 * limits.EXPRESSION_NODES:
            raise _too_large()
        if tree.op == "number":
            return tree
        if tree.op == "name":
            return local[tree.value] if tree.value in local else self._name(tree.value)
        args = [self._expand(arg, text, local) for arg in tree.args]
        if tree.op != "call":
            return self._arithmetic(tree.op, args)
        name, position = tree.value
        if name in self._kernels:
            return self._average(name, args)
        if name in self._functions:
            return self._apply(name, *self._functions[name], args)
        is_value = (
            name in local or name in self.species or name in self.parameters or name in ("x", "y", "t", "L", "pi")
        )
        known = [*ELEMENTARY, *DERIVED, *OPERATORS, "min", "max", "random"]
        if is_value and name not in known:
            raise missing_star(plain(text), position)
        if name.lower() not in known:
            raise InputError(
                f"'{name}' is not a known function. {suggestion(name, [*self._functions, *self._kernels, *known])}"
            )
        return self._built_in(name.lower(), args)

    def _name(self, name: str) -> Value:
        if name in self.species:
            return Node("species", value=self.species.index(name))
        if name in self.parameters:
            self.used.add(name)
            value = self.parameters[name]
            if isinstance(value, str):
                return self._apply(name, (), value, [])
            leaf = Node("parameter", value=self.numbers.index(name))
            return self.reading(leaf, value) if isinstance(value, FromFile) else leaf
        if name.endswith("_star") and name[:-5] in self.species:
            return Node("star", value=self.species.index(name[:-5]))
        built_in = {"t": Node("time"), "pi": number(math.pi), "π": number(math.pi)}
        for axis, letter in enumerate("xy"[: self.axes]):
            built_in[letter] = Node("position", value=axis)
            built_in[f"L{letter}"] = Node("parameter", value=len(self.numbers) + axis)
        if self.axes == 1:
            built_in["L"] = built_in["Lx"]
        if name in built_in or name.lower() == "pi":
            return built_in.get(name, built_in["pi"])
        if name in ("x", "y", "L", "Lx", "Ly"):
            fixes = ("Add a [domain]", "The domain is a line; for a rectangle give L = [Lx, Ly]", "Write Lx or Ly")
            raise InputError(f"'{name}' has no value here. {fixes[self.axes]}.")
        known = [*self.species, *self.parameters, *built_in, *(f"{species}_star" for species in self.species)]
        raise InputError(f"'{name}' is not defined. {suggestion(name, known)} A new name goes in [parameters].")

    def reading(self, handle: Node, data: FromFile) -> Node:
        """The tree for the value of some data here and now."""
        places = []
        for letter in data.letters:
            place = Node("time") if letter == "t" else Node("position", value="xy".index(letter))
            if data.is_stretched:
                length = Node("parameter", value=len(self.numbers) + place.value)
                place = Node("product", (place, Node("over", (length,))))
            places.append(place)
        return Node("classed" if data.has_classes else "measured", (handle, *places))

    def _average(self, name: str, args: Sequence[Value]) -> Node:
        """Without a domain, all places are alike and a kernel changes nothing."""
        _check_count(name, 1, args)
        averaged = self._scalar(args[0])
        if averaged.has("derivative"):
            raise InputError(f"a derivative stands inside {name}(). Move it outside, as in grad({name}(u)).")
        return _node("kernel", [averaged], self._kernels.index(name)) if self.axes else averaged

    def _apply(self, name: str, formals: Sequence[str], body: str, args: Sequence[Value]) -> Value:
        _check_count(name, len(formals), args)
        if name in self._open:
            raise InputError(f"'{name}' is defined through itself. Give one link of the chain a number.")
        self._open.append(name)
        result = self._expand(parse(body), body, dict(zip(formals, args)))
        self._open.pop()
        return result

    def _built_in(self, name: str, args: Sequence[Value]) -> Value:
        if name in DERIVED:
            own, self._functions = self._functions, {}  # its formula means the built-in functions
            try:
                return self._apply(f"{name}()", *DERIVED[name], args)
            finally:
                self._functions = own
        if name in ("min", "max"):
            _check_count(name, max(2, len(args)), args)
            pick = "smaller" if name == "min" else "larger"
            return functools.reduce(lambda a, b: self._arithmetic(pick, [a, b]), args)
        if name in ELEMENTARY:
            _check_count(name, ELEMENTARY[name][1], args)
            return self._arithmetic(ELEMENTARY[name][0], args)
        _check_count(name, OPERATORS.get(name, 0), args)
        return Node("random") if name == "random" else self._operator(name, args)

    def _operator(self, name: str, args: Sequence[Value]) -> Value:
        """On a line a vector is its one component. Without a domain every derivative is zero."""
        if name == "dot":
            products = [_node("product", pair) for pair in zip(*map(self._components, args))]
            return _node("sum", products)
        if not self.axes:
            return ZERO
        if name == "laplace":
            return self._operator("div", [self._operator("grad", args)])
        if name == "div":
            return _node("sum", [_derivative(part, axis) for axis, part in enumerate(self._components(args[0]))])
        if name == "dy" and self.axes == 1:
            raise InputError("dy() needs a rectangle. Give L = [Lx, Ly].")
        along = [_derivative(self._scalar(args[0]), axis) for axis in range(self.axes)]
        return (along[0], along[1]) if name == "grad" and self.axes == 2 else along[1 if name == "dy" else 0]

    def _arithmetic(self, op: str, args: Sequence[Value]) -> Value:
        vectors = sum(isinstance(arg, tuple) for arg in args)
        if vectors and ((op in ("sum", "minus") and vectors == len(args)) or (op == "product" and vectors == 1)):
            x, y = (_node(op, [arg[axis] if isinstance(arg, tuple) else arg for arg in args]) for axis in range(2))
            return x, y
        return _node(op, [self._scalar(arg) for arg in args])

    def _components(self, value: Value) -> Sequence[Node]:
        if isinstance(value, Node) and self.axes == 2:
            raise InputError("div() and dot() take vectors, such as u*grad(v). Write a drift as dx(a*u) + dy(b*u).")
        return value if isinstance(value, tuple) else [value]

    @staticmethod
    def _scalar(value: Value) -> Node:
        if isinstance(value, tuple):
            raise InputError("a vector stands where a number is needed. Use div(), dot(), dx() or dy().")
        return value


def constant(text: str, own: Collection[str] = ()) -> float | None:
    """The value of text such as a quoted number or "2*pi"; None if it needs any name but a built-in one.

    The user's `own` names win over the built-in ones that they resemble, such as Pi.
    """
    try:
        nodes = parse(text).walk()
        names = {node.value if node.op == "name" else node.value[0] for node in nodes if node.op in ("name", "call")}
        if "π" in names or not names.isdisjoint(own) or any(name.lower() in OPERATORS for name in names):
            return None
        return Scope((), {}, {}, 0).tree(text, "").value
    except InputError:
        return None


def function_names(functions: Iterable[str]) -> list[str]:
    """From the keys of [functions]."""
    return [head.partition("(")[0].strip() for head in functions]


def _node(op: str, args: Sequence[Node], value: int | None = None) -> Node:
    if op in ("sum", "product") and len(args) == 1 and args[0].op != "over":
        return args[0]
    node = Node(op, tuple(args), value)
    if node.size > limits.EXPRESSION_NODES or node.depth > 2 * limits.EXPRESSION_DEPTH:
        raise _too_large()
    # Numbers are folded in floating point, where 9^9^9 overflows at once.
    foldable = op in FUNCTIONS or op in ("sum", "product", "minus")
    if foldable and all((arg.args[0] if arg.op == "over" else arg).op == "number" for arg in args):
        return number(evaluate(node, {}))
    return node


def _derivative(tree: Node, axis: int) -> Node:
    return _node("derivative", [tree], axis)


def _too_large() -> InputError:
    return InputError(f"written out, it has over {limits.EXPRESSION_NODES} terms or is nested too deep. Simplify it.")


def _check_count(name: str, count: int, args: Sequence[Value]) -> None:
    if len(args) != count:
        raise InputError(f"{name} takes {count} argument{'' if count == 1 else 's'}, not {len(args)}.")


def _signature(head: str, body: str) -> tuple[str, tuple[Sequence[str], str]]:
    found = re.fullmatch(r"(\w+)\((.*)\)", head.replace(" ", ""))
    formals = found[2].split(",") if found else []
    if not found or not all(map(is_name, [found[1], *formals])) or len(set(formals)) < len(formals):
        raise InputError(f'functions.{head}: write a name with its arguments, as in "h(V)" = "V/(V + H)".')
    return found[1], (formals, body)
