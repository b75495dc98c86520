"""A config once it is resolved: the immutable value that runs and analyses read."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple

from ecopde.config.geometry import Geometry
from ecopde.config.landscape import Landscape
from ecopde.config.schema import Config, Settings
from ecopde.equations.model import Model
from ecopde.equations.scope import function_names
from ecopde.equations.syntax import Node
from ecopde.inputs.datasets import DataFile, DataSet
from ecopde.inputs.profiles import Profile
from ecopde_solvers.arrays import Array


class Quantity(NamedTuple):
    """An expression in the parameters, and its value."""

    tree: Node
    value: float


@dataclass(frozen=True)
class ControlProblem:
    """The [control] table. `bounds` has each control's name, least value and greatest value."""

    payoff: Node
    discount: Quantity
    bounds: tuple[tuple[str, Quantity | None, Quantity | None], ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class Setup:
    """Every default is filled in, every expression is a tree or a number, and all is checked.

    `config.resolving` makes one, and makes changed copies.

    Attributes
    ----------
    settings, config
        What the user wrote, and the same laid over the catalogue's defaults. They serve for changing the problem
        and for writing it out.
    model
        The equations and boundary conditions, free of parameter values.
    parameters
        By name, a number, the text of an expression, or a file.
    value_names, values
        The parameters that are numbers, which trees refer to by position. One from a file is the handle to its
        data. `values` ends with Lx and Ly.
    lengths, points, spacing
        One for each axis. The last two are empty unless the user or a map gave them.
    landscape, habitat
        What came from maps and records; and a tree that is positive within the habitat, if that has a shape.
    kernels
        By name, a tree in the distance.
    initial
        By species, an expression or a profile from a file.
    period, habitat_period
        After which the equations repeat in time, and along x.
    noise, thresholds
        By species, the strength of the noise and the extinction threshold.

    The rest are the config's keys of the same names. None leaves the choice to us.
    """

    name: str
    title: str
    settings: Settings
    config: Config
    model: Model
    parameters: Mapping[str, float | str | DataFile]
    value_names: tuple[str, ...]
    values: Array
    lengths: tuple[float, ...]
    points: tuple[int, ...]
    spacing: tuple[float, ...]
    landscape: Landscape
    habitat: Node | None
    kernels: Mapping[str, Node]
    initial: Mapping[str, Node | Profile]
    seed: int
    end: float | None
    save_every: float | None
    stop_early: bool
    period: float | None
    habitat_period: float | None
    method: str
    order: int | None
    tolerance: float
    threads: int | None
    estimate: bool | None
    noise: Array
    noise_length: float | None
    noise_step: float | None
    thresholds: Array
    lyapunov: bool
    control: ControlProblem | None

    def __post_init__(self) -> None:
        for array in (self.values, self.noise, self.thresholds):
            array.flags.writeable = False
        for name in _TABLES:
            object.__setattr__(self, name, MappingProxyType(dict(getattr(self, name))))

    def __reduce__(self) -> tuple[Callable[..., "Setup"], tuple[object, ...]]:
        """Read-only tables cannot be pickled as they are."""
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return _unpickled, (fields | {name: dict(fields[name]) for name in _TABLES},)

    @property
    def species(self) -> tuple[str, ...]:
        return self.model.species

    @property
    def signed(self) -> tuple[bool, ...]:
        return self.model.signed

    @property
    def axes(self) -> int:
        """0 for the ODE limit, 1 for a line and 2 for a rectangle."""
        return self.model.axes

    @property
    def geometry(self) -> Geometry:
        return Geometry(self.model, self.lengths, self.habitat, self.landscape.origin, self.landscape.crs)

    @property
    def has_given_grid(self) -> bool:
        """Did the user give one? A map's cells are only the coarsest that a run may take."""
        domain = self.config.domain
        return bool(self.axes and domain and (domain.points is not None or domain.spacing is not None))

    @property
    def own_names(self) -> set[str]:
        """Of the user's species, parameters and functions, which win over any built-in name."""
        return {*self.species, *self.parameters, *self.kernels, *function_names(self.config.functions)}

    @property
    def from_files(self) -> dict[str, Profile | DataSet]:
        """All that was read from files, by dotted key."""
        starts = {f"initial.{name}": start for name, start in self.initial.items() if isinstance(start, Profile)}
        return {**starts, **{key: data for key, data in self.landscape.data.items() if self._is_in_use(key)}}

    def _is_in_use(self, key: str) -> bool:
        """A species that is frozen has no start."""
        return not key.startswith("initial.") or key.removeprefix("initial.") in self.species

    @property
    def has_random_start(self) -> bool:
        return any(isinstance(start, Node) and start.has("random") for start in self.initial.values())


_TABLES = ("settings", "parameters", "kernels", "initial")


def _unpickled(fields: dict[str, Any]) -> Setup:
    return Setup(**fields)
