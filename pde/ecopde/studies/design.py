"""Which runs a sweep consists of."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

from ecopde import limits
from ecopde.config.changes import full_key
from ecopde.config.ranges import Range, grid_values
from ecopde.config.resolving import with_changes
from ecopde.config.setup import Setup
from ecopde.errors import InputError
from ecopde.files import file_name

LENGTH_KEYS = (("domain", "L"), ("domain", "Lx"), ("domain", "Ly"))


def changes_for(setup: Setup, values: Mapping[str, float]) -> dict[str, Any]:
    """Where a length varies and `points` is fixed, it is the spacing that is held."""
    keys = {full_key(name, setup.settings) for name in values}
    grid_is_free = not keys & {("domain", "points"), ("domain", "spacing")}
    given = setup.config.domain.points if setup.config.domain else None
    follows_length = any(
        isinstance(count, str) and "L" in count for count in (given if isinstance(given, list) else [given])
    )
    if given is not None and grid_is_free and not follows_length and keys & set(LENGTH_KEYS):
        return {**values, "domain.spacing": [length / count for length, count in zip(setup.lengths, setup.points)]}
    return dict(values)


def label(values: Mapping[str, float]) -> str:
    return ",".join(f"{name}={str(value).removesuffix('.0')}" for name, value in values.items())


class Design:
    """The grid of values, the last name varying fastest. Replicates are runs that differ in `seed`."""

    def __init__(self, setup: Setup, vary: Mapping[str, Range] | None, replicates: int | None) -> None:
        self.setup = setup
        self.axes: dict[str, list[float]] = {}
        self.keys: dict[str, tuple[str, ...]] = {}
        for name, spec in (vary or setup.config.sweep).items():
            key = full_key(name, setup.settings)
            if key in self.keys.values():
                raise InputError(f"'{name}' is varied twice. Keep one range for it.")
            name = ".".join(key) if "." in name else key[-1]
            self.axes[name], self.keys[name] = grid_values(name, spec, setup.own_names), key  # type: ignore[arg-type]
        if replicates is not None:
            if not 1 <= replicates <= limits.RUNS:
                raise InputError(f"`replicates` must be from 1 to {limits.RUNS}.")
            self.axes["seed"], self.keys["seed"] = [setup.seed + k for k in range(replicates)], ("seed",)
        if not self.axes:
            raise InputError('Nothing is varied. Give `vary={"L": "60:600:20"}`, or a [sweep] table.')
        self.replicated = self.keys.get("seed") == ("seed",)
        if self.replicated:
            self.axes["seed"] = [int(seed) if seed == int(seed) else seed for seed in self.axes["seed"]]
        self.count = math.prod(map(len, self.axes.values()))
        if self.count > limits.RUNS:
            raise InputError(f"The sweep has {self.count} runs, over the limit of {limits.RUNS}. Use fewer values.")

    def __iter__(self) -> Iterator[dict[str, float]]:
        return (dict(zip(self.axes, point)) for point in itertools.product(*self.axes.values()))

    def at(self, values: Mapping[str, float]) -> Setup:
        try:
            return with_changes(self.setup, changes_for(self.setup, values))
        except InputError as error:
            raise InputError(f"At {label(values)}: {error}") from None

    def corners(self) -> Iterator[dict[str, float]]:
        """The runs with every value at an end of its range, where a config is likeliest to be wrong."""
        ends = [dict.fromkeys((min(values), max(values))) for values in self.axes.values()]
        return (dict(zip(self.axes, point)) for point in itertools.islice(itertools.product(*ends), 64))

    @staticmethod
    def file_name(values: Mapping[str, float]) -> str:
        return f"{file_name(label(values))}.h5"
