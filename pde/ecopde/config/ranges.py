"""The values that `vary` and [sweep] ask for."""

import math
from collections.abc import Collection, Iterable, Mapping
from decimal import Decimal

from ecopde import limits
from ecopde.equations.scope import constant
from ecopde.errors import InputError

Range = str | float | Iterable[float]


def grid_values(name: str, spec: Range, own: Collection[str] = ()) -> list[float]:
    """From "start:stop:step" with the stop included, "a,b,c", or a sequence."""
    if not isinstance(spec, str) or ":" not in spec:
        values = _numbers(name, spec.strip("[] ").split(",") if isinstance(spec, str) else spec, own)
        if len(set(values)) < len(values) or not values:
            raise InputError(f"{name}: give at least one value, and each only once.")
        return values
    parts = _numbers(name, spec.split(":"), own)
    if len(parts) != 3 or not parts[2] or (parts[1] - parts[0]) / parts[2] < 0:
        raise InputError(f"{name}={spec}: write start:stop:step, with a step that leads from start to stop, or a,b,c.")
    start, stop, step = (Decimal(repr(part)) for part in parts)  # so that 0.1:0.3:0.1 ends on 0.3 exactly
    count = math.floor((stop - start) / step + Decimal("1e-9")) + 1
    if count > limits.RUNS:
        raise InputError(f"{name}={spec} has more than {limits.RUNS} values. Take a longer step.")
    return [float(start + index * step) for index in range(count)]


def interval(name: str, spec: Range, own: Collection[str] = ()) -> tuple[float, float]:
    """From "start:stop" or a pair."""
    ends = _numbers(name, spec.split(":") if isinstance(spec, str) else spec, own)
    if len(ends) != 2 or ends[0] == ends[1]:
        raise InputError(f"{name}: write start:stop with two different numbers. This command chooses its own steps.")
    return ends[0], ends[1]


def one_interval(vary: Mapping[str, Range], own: Collection[str]) -> tuple[str, tuple[float, float]]:
    if len(vary) != 1:
        raise InputError('Vary exactly one name, as in `vary={"L": "20:40"}`.')
    ((name, spec),) = vary.items()
    return name, interval(name, spec, own)


def _numbers(name: str, entries: object, own: Collection[str]) -> list[float]:
    numbers = []
    for entry in entries if isinstance(entries, Iterable) else [entries]:
        value = constant(str(entry), own)
        if value is None:
            raise InputError(f"{name}: '{entry}' is not a number. Write start:stop:step or a,b,c, with decimal points.")
        numbers.append(value)
    return numbers
