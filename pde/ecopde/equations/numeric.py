"""The elementary functions in NumPy, and trees evaluated with them."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ecopde.equations.measured import classed, measured, measured_slope, table_address
from ecopde.equations.syntax import Node

UNARY: tuple[str, ...] = ("sqrt", "floor", "exp", "expm1", "log", "log1p")
UNARY += ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")
# Generated source uses these names too, and `compiled.kernel_names` has the same ones.
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in UNARY},
    "magnitude": np.abs,
    "power": np.float_power,
    "smaller": np.minimum,
    "larger": np.maximum,
    "less": lambda a, b: np.less(a, b) * 1.0,
    "at_most": lambda a, b: np.less_equal(a, b) * 1.0,
    "equal": lambda a, b: np.equal(a, b) * 1.0,
    "where": np.where,
    # Data from files. These take a handle, and then the position or the time; no compiled kernel has them.
    "measured": measured,
    "classed": classed,
    "measured_slope": measured_slope,
    "table_address": table_address,
}
DATA = ("measured", "classed")
SWITCHES = ("less", "at_most", "equal", "floor")


def evaluate(tree: Node, leaves: Mapping[str, Any]) -> Any:
    """`leaves` gives `parameter`, `position` and `star` by index, `time`, `distance`, and `random` as a function."""
    with np.errstate(all="ignore"):
        return _value(tree, leaves)


def _value(tree: Node, leaves: Mapping[str, Any]) -> Any:
    if tree.op == "number":
        return np.float64(tree.value)
    if not tree.args:
        leaf = leaves[tree.op]
        return leaf() if tree.op == "random" else leaf if tree.value is None else leaf[tree.value]
    if tree.op == "product":
        result = 1.0
        for factor in tree.args:
            dividing = factor.op == "over"
            result = result / _value(factor.args[0], leaves) if dividing else result * _value(factor, leaves)
        return result
    values = [_value(arg, leaves) for arg in tree.args]
    if tree.op == "sum":
        return sum(values)
    return -values[0] if tree.op == "minus" else FUNCTIONS[tree.op](*values)
