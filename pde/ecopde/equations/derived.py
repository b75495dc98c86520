"""What SymPy derives from a model, kept on disk so that a warm run never imports it."""

import functools
import importlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar, cast

import msgspec
import numpy as np

import ecopde_solvers.space
from ecopde.equations.model import Model
from ecopde.equations.numeric import FUNCTIONS
from ecopde_solvers.arrays import Array
from ecopde_solvers.cache import cached, fingerprint

T = TypeVar("T")


class Formula(msgspec.Struct, frozen=True):
    """An array-valued function of state, parameters, time and position, as generated source."""

    shape: tuple[int, ...]
    source: str

    def __call__(self, state: Any, parameters: Array, t: Any = 0.0, position: Sequence[Any] = ()) -> Array:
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

    def everywhere(self, state: Array, parameters: Array, t: Any = 0.0, position: Sequence[Any] = ()) -> Array:
        """The same, broadcast over all the axes of the state."""
        values = self(state, parameters, t, position)
        if values.shape == self.shape + state.shape[1:]:
            return values
        if values.ndim == len(self.shape):
            values = values.reshape(self.shape + (1,) * (state.ndim - 1))
        return np.broadcast_to(values, self.shape + state.shape[1:])


class Traits(msgspec.Struct, frozen=True):
    """The equations linearised about a uniform state, and facts about their form."""

    reaction: Formula
    jacobian: Formula
    diffusion: Formula  # (xx[, yy, xy], species, species)
    drift: Formula  # (axes, species, species)
    switches: Formula  # the conditions on position at which coefficients jump
    field: str  # a kernel that gives reaction, Jacobian and diffusion along x
    mirrored: tuple[tuple[tuple[bool, bool], ...], ...]  # by species, axis and side: is the solution even there?
    moves: tuple[tuple[bool, ...], ...]  # by species and axis
    varies_in_space: bool
    varies_in_time: bool
    carries: bool  # some flux moves a density with a velocity, as taxis and drift do


class Field(msgspec.Struct, frozen=True):
    """A coefficient that varies with position alone, sampled `shift` cells from each node."""

    formula: Formula
    shift: tuple[float, ...]
    harmonic: bool


class Kernel(msgspec.Struct, frozen=True):
    source: str
    constants: Formula  # of the parameters followed by the two spacings
    fields: tuple[Field, ...]
    fluxes: int = 0
    inputs: tuple[tuple[int, tuple[int, ...]], ...] = ()  # for spectral kernels, as in `Pointwise`
    outputs: tuple[tuple[int, int | None], ...] = ()
    omitted_diffusion: Formula | None = None


class Canonical(msgspec.Struct, frozen=True):
    """Functions of the states followed by their costates, with each control at its best."""

    rates: Formula
    jacobian: Formula
    controls: Formula
    slopes: Formula  # the Hamiltonian's first and second derivatives in each control
    hamiltonian: Formula
    text: dict[str, str]


def traits(model: Model) -> Traits:
    return derive(Traits, "traits", model)


def kernel(model: Model, order: int | None) -> Kernel:
    """The kernel for differences of some order, or else for the spectral method."""
    return derive(Kernel, "differences", model, order) if order else derive(Kernel, "pointwise", model)


def derive(kind: type[T], generator: str, *arguments: Any) -> T:
    """The result of `build(*arguments)` in a module of `ecopde.generation`."""
    return _derive(generator, arguments, cast(Any, kind))


@functools.lru_cache(maxsize=256)
def _derive(generator: str, arguments: tuple[Any, ...], kind: Any) -> Any:
    def build() -> bytes:
        return msgspec.json.encode(importlib.import_module(f"ecopde.generation.{generator}").build(*arguments))

    here = Path(__file__).parent
    version = fingerprint(here, here.parent / "generation", Path(ecopde_solvers.space.__file__).parent)
    return msgspec.json.decode(cached(repr((generator, arguments, version)), build), type=kind)


@functools.lru_cache(maxsize=1024)
def _function(source: str) -> Callable[..., list[Any]]:
    namespace = dict(FUNCTIONS)
    exec(source, namespace)
    return namespace["formula"]
