"""What is derived from a model: formulas, facts about its form, and kernels. All are plain data, for the cache."""

import functools
from collections.abc import Callable, Sequence

import msgspec
import numpy as np

from ecopde.equations.numeric import FUNCTIONS
from ecopde_solvers.arrays import Array

Position = Sequence[Array | float]  # along each axis


class Formula(msgspec.Struct, frozen=True):
    """An array-valued function of state, parameters, time and position, as generated source."""

    shape: tuple[int, ...]
    source: str

    def __call__(
        self, state: Array | None, parameters: Array, t: float | Array = 0.0, position: Position = ()
    ) -> Array:
        """Shaped `shape`, followed by whatever axes the entries vary along."""
        with np.errstate(all="ignore"):
            entries = _function(self.source)(state, parameters, np.float64(t), position)
        shapes = {getattr(entry, "shape", ()) for entry in entries}
        if len(shapes) <= 1:
            return np.array(entries, dtype=float).reshape(self.shape + next(iter(shapes), ()))
        stacked = np.empty((len(entries), *np.broadcast_shapes(*shapes)))
        for index, entry in enumerate(entries):
            stacked[index] = entry
        return stacked.reshape(self.shape + stacked.shape[1:])

    @property
    def reads_state(self) -> bool:
        return "u[" in self.source

    def constant_entries(self, parameters: Array, species: int) -> Array:
        """Shaped `shape`, with 0 for the entries that depend on the state, the time or the position."""
        varying = np.ones((max(species, 2), 2))
        with np.errstate(all="ignore"):
            entries = _function(self.source)(varying, parameters, varying[0], varying)
        return np.reshape([0.0 if np.ndim(entry) else entry for entry in entries], self.shape)

    def of_position(self, parameters: Array) -> Callable[[Position], Array]:
        """Its first entry, as a function that also takes intervals."""
        return lambda position: _function(self.source)(None, parameters, 0.0, position)[0]  # type: ignore[return-value]

    def everywhere(self, state: Array, parameters: Array, t: float | Array = 0.0, position: Position = ()) -> Array:
        """The same, broadcast over all the axes of the state."""
        values = self(state, parameters, t, position)
        if values.shape == self.shape + state.shape[1:]:
            return values
        if values.ndim == len(self.shape):
            values = values.reshape(self.shape + (1,) * (state.ndim - 1))
        return np.broadcast_to(values, self.shape + state.shape[1:])


class Argument(msgspec.Struct, frozen=True):
    """What a kernel averages, and its derivative by each species of the extended model."""

    value: Formula
    slopes: Formula


class Ceiling(msgspec.Struct, frozen=True):
    """A level that a species cannot pass, and the rate at which a small shortfall from it grows."""

    level: Formula
    growth: Formula
    has_fixed_growth: bool  # is it the same everywhere, always and at any state?


class Traits(msgspec.Struct, frozen=True):
    """The equations linearised about a uniform state, and facts about their form.

    The reaction and its Jacobian take each kernel's average as the value itself. Transport takes it as given.
    """

    reaction: Formula
    jacobian: Formula
    diffusion: Formula  # (xx[, yy, xy], species, species)
    drift: Formula  # (axes, species, species)
    pure_drift: Formula  # (axes, species): c of dx(c*u), where that alone moves it between open ends; else 0
    switches: Formula  # the conditions on position at which coefficients jump
    vector_field: str  # a kernel that gives reaction, Jacobian and diffusion along x
    reflecting: tuple[tuple[tuple[bool, bool], ...], ...]  # by species, axis and side: is the solution even there?
    moves: tuple[tuple[bool, ...], ...]  # by species and axis
    drifts_outside_flux: tuple[tuple[bool, ...], ...]  # by species and axis, as in a*dx(u) with an a that varies
    can_be_drained: tuple[bool, ...]  # by species: can transport or an end take from it where it is absent?
    reaction_vanishes: bool  # for every density, where it is absent: then no reaction can make one negative
    varies_in_space: bool
    varies_in_time: bool
    has_thresholds: bool  # some condition depends on a density
    has_nonlinear_diffusion: bool
    has_singular_end: bool  # some diffusion vanishes with its density, at an end that holds that at zero
    carries: bool  # some flux moves a density with a velocity, as taxis and drift do
    steepens: bool  # can transport make a jump out of a smooth profile? Linear diffusion and uniform drift cannot
    held_at_edge: tuple[bool, ...]  # by species: does the edge of a shaped habitat hold it at a value?
    ceilings: tuple[tuple[Ceiling, ...], ...]  # by species
    # By average: its argument; and the same beyond the sides and beyond the edge, where what they absorb is absent
    arguments: tuple[tuple[Argument, Argument, Argument], ...]

    @property
    def has_jumps(self) -> bool:
        return self.switches.shape[0] > 0


class Coefficient(msgspec.Struct, frozen=True):
    """Something that varies with position alone. A kernel reads it `shift` cells from each node."""

    name: str  # its expression, in terms of p[i] and x[i]
    formula: Formula
    shift: tuple[float, ...]
    harmonic: bool  # is its mean over a cell the harmonic one, as for a diffusivity?
    side: Formula | None = None  # if given, its mean is over the part of each cell where this is 1


class Kernel(msgspec.Struct, frozen=True):
    """Source for numba, with what it must be given."""

    source: str
    constants: Formula  # of the parameters followed by the tolerance and the two spacings
    coefficients: tuple[Coefficient, ...]
    fluxes: int = 0
    inputs: tuple[tuple[int, tuple[int, ...]], ...] = ()  # for spectral kernels, as in `Pointwise`
    outputs: tuple[tuple[int, int | None], ...] = ()
    omitted_diffusion: Formula | None = None
    geometry: tuple[str, ...] = ()  # the planes of a habitat's shape, which follow the coefficients


class Canonical(msgspec.Struct, frozen=True):
    """Functions of the states followed by their costates, with each control at its best."""

    rates: Formula
    jacobian: Formula
    controls: Formula
    slopes: Formula  # the Hamiltonian's first and second derivatives in each control
    hamiltonian: Formula
    text: dict[str, str]


class LinearControl(msgspec.Struct, frozen=True):
    """One stock with rate F + G*c and payoff A + B*c. `terms` is None for any other model."""

    terms: Formula | None  # [[A, B], [F, G]], and then their derivatives
    gain: Formula | None = None  # W' and W'', for the W whose maxima are the singular states
    text: dict[str, str] = {}


@functools.lru_cache(maxsize=1024)
def _function(source: str) -> Callable[..., list[Array | float]]:
    namespace = dict(FUNCTIONS)
    exec(source, namespace)
    return namespace["formula"]
