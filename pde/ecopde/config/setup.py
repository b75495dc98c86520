"""A config with its defaults filled in, its expressions resolved and its numbers checked."""

import copy
import math
from collections.abc import Mapping
from typing import Any

import msgspec
import numpy as np

from ecopde import limits
from ecopde.config import catalogue
from ecopde.config.boundaries import read_walls
from ecopde.config.changes import changed
from ecopde.config.profiles import Profile, read_profile
from ecopde.config.schema import Number, StartFile, checked
from ecopde.equations.model import Model
from ecopde.equations.numeric import evaluate
from ecopde.equations.scope import Scope, constant
from ecopde.equations.syntax import Node, is_name
from ecopde.errors import InputError, suggestion
from ecopde_solvers.arrays import Array

IN_EQUATIONS = ("species", "derivative", "position", "time")
GROUP_NAMES = ("diagnostics", "checkpoint", "inputs")
TOLERANCES = (1e-14, 1e-1)


class Setup:
    """`settings` are the user's own, normalised. Profiles that `known` has read already are not read again."""

    def __init__(self, settings: dict[str, Any], name: str, known: Mapping[str, Profile | Node] | None = None) -> None:
        self.settings, self.name = settings, name
        self.config = config = checked(catalogue.with_defaults(settings))
        self.title = config.title or name
        self.species = self._species()
        self.parameters = self._parameters()
        domain = config.domain
        if domain and (domain.L is None or (isinstance(domain.L, list) and len(domain.L) not in (1, 2))):
            raise InputError("domain.L: give a length, or [Lx, Ly]. Leave [domain] out for the ODE limit.")
        self.axes = (len(domain.L) if isinstance(domain.L, list) else 1) if domain else 0
        self._check_names()
        self.scope = Scope(self.species, self.parameters, config.functions, self.axes)
        self.values = np.array([*(self.parameters[name] for name in self.scope.numbers), math.nan, math.nan])
        self.lengths = self._per_axis(domain.L, "domain.L") if domain else ()
        self.values[-2:] = (*self.lengths, 1.0, 1.0)[:2]

        rates = self.rates(self.scope)
        self.signed = tuple(name in config.signed for name in self.species)
        walls = read_walls(domain.boundary, self.scope, rates, config.freeze) if domain else ()
        zeros = tuple(np.flatnonzero(self.values == 0).tolist())
        self.model = Model(self.species, self.signed, rates, self.axes, walls, zeros)
        self.initial = {
            name: self._start(name, (known or {}).get(name)) for name in self.species if name in config.initial
        }
        self._read_numbers()
        self._check_parameters_are_used()

    def rates(self, scope: Scope) -> tuple[Node, ...]:
        return tuple(
            scope.tree(self.config.equations[name], f"equations.{name}", IN_EQUATIONS) for name in self.species
        )

    def changed(self, changes: Mapping[str, Any]) -> "Setup":
        return Setup(changed(self.settings, changes), self.name, self.initial)

    def timed(self, save_every: float, noise_step: float | None) -> "Setup":
        other = copy.copy(self)
        other.save_every, other.noise_step = save_every, noise_step
        return other

    def number(self, value: Number, key: str) -> float:
        result = float(evaluate(self.scope.tree(value, key), {"parameter": self.values}))
        if not math.isfinite(result):
            raise InputError(f"{key} is not finite. Check its expression and the parameters in it.")
        return result

    def positive(self, value: Number, key: str) -> float:
        result = self.number(value, key)
        if not 1e-100 < result < 1e100:
            raise InputError(f"{key} is {result:g}. Give a positive number{' of ordinary size' * (result > 0)}.")
        return result

    def resolved(self) -> dict[str, Any]:
        """Settings that need no catalogue, and that describe this one problem rather than a sweep."""
        config = self.config
        tables = msgspec.to_builtins(config) | {"model": None, "freeze": None, "sweep": None}
        tables["parameters"] = self.parameters
        for table in ("equations", "initial"):
            tables[table] = {name: tables[table][name] for name in self.species if name in tables[table]}
        tables["signed"] = [name for name in self.species if name in config.signed]
        if config.domain:
            tables["domain"]["L"] = list(self.lengths) if self.axes == 2 else self.lengths[0]
            if isinstance(boundary := config.domain.boundary, dict):
                tables["domain"]["boundary"] = {key: boundary[key] for key in boundary if key not in config.freeze}
        tables["time"] |= {"end": self.end, "save_every": self.save_every}
        tables["solver"] |= {"tolerance": self.tolerance, "threads": None}
        tables["noise"] = tables["noise"] | {"step": self.noise_step} if self.noise.any() else None
        return _pruned(tables)

    def _species(self) -> tuple[str, ...]:
        config = self.config
        for key, names in (("signed", config.signed), ("freeze", config.freeze), ("[initial]", config.initial)):
            for name in names:
                if config.equations and name not in config.equations:
                    raise InputError(f"{key}: '{name}' is not a species. {suggestion(name, config.equations)}")
        species = tuple(name for name in config.equations if name not in config.freeze)
        if not species:
            raise InputError('There are no equations. Write [equations], or model = "NAME" (see `ecopde models`).')
        if len(species) > limits.SPECIES:
            raise InputError(f"[equations] has {len(species)} species, and the limit is {limits.SPECIES}.")
        return species

    def _parameters(self) -> dict[str, float | str]:
        given = dict(self.config.parameters)
        for name in self.config.freeze:
            start = self.config.initial.get(name)
            if name not in given and (start is None or isinstance(start, StartFile)):
                raise InputError(f"freeze: give {name} a value under [parameters].")
            given.setdefault(name, start)  # type: ignore[arg-type]
        for name, value in given.items():
            if isinstance(value, str):
                given[name] = value if (number := constant(value)) is None else number
            elif not math.isfinite(value):
                raise InputError(f"parameters.{name} is {value}. Give a finite number.")
        return given

    def _check_names(self) -> None:
        reserved = ["t", "pi", *(("x", "y") if self.axes else ())]
        for table, names in (("equations", self.species), ("parameters", self.parameters)):
            for name in names:
                if not is_name(name):
                    raise InputError(f"[{table}]: '{name}' is not a name. Use letters, digits and _, a letter first.")
                if name in reserved or (table == "equations" and name in GROUP_NAMES):
                    raise InputError(f"[{table}]: '{name}' already has a meaning here. Choose another name.")
                if table == "parameters" and name in self.species:
                    raise InputError(f"parameters.{name} is a species. Its start goes in [initial].")

    def _per_axis(self, value: Any, key: str) -> tuple[float, ...]:
        entries = value if isinstance(value, list) else [value] * self.axes
        if len(entries) != self.axes:
            raise InputError(f"{key}: give one number, or one for each length in domain.L.")
        return tuple(self.positive(entry, key) for entry in entries)

    def _per_species(self, value: Number | dict[str, Number], key: str) -> Array:
        table = value if isinstance(value, dict) else dict.fromkeys(self.species, value)
        for name in table.keys() - set(self.config.equations):
            raise InputError(f"{key}: '{name}' is not a species. {suggestion(name, self.species)}")
        numbers = np.array([self.number(table[name], key) if table.get(name) else 0.0 for name in self.species])
        if (numbers < 0).any():
            raise InputError(f"{key} is negative. Give 0 or more.")
        return numbers

    def _start(self, name: str, known: Profile | Node | None) -> Profile | Node:
        start = self.config.initial[name]
        if not isinstance(start, StartFile):
            return self.scope.tree(start, f"initial.{name}", ("position", "time", "star", "random"))
        if isinstance(known, Profile) and known.source == start:
            return known
        try:
            return read_profile(start, name, self.species, self.axes)
        except InputError as error:
            raise InputError(f"initial.{name}: {error}") from None

    def _read_numbers(self) -> None:
        config, domain = self.config, self.config.domain

        def optional(value: Number | None, key: str) -> float | None:
            return None if value is None else self.positive(value, key)

        self.points: tuple[int, ...] = ()
        self.spacing: tuple[float, ...] = ()
        if domain and domain.spacing is not None:
            if domain.points is not None:
                raise InputError("[domain] has both 'spacing' and 'points'. Keep one.")
            self.spacing = self._per_axis(domain.spacing, "domain.spacing")
        elif domain and domain.points is not None:
            counts = self._per_axis(domain.points, "domain.points")
            self.points = tuple(map(round, counts))
            if any(abs(count - round(count)) > 1e-6 for count in counts):
                raise InputError("domain.points: give a whole number, or use 'spacing'.")
        self.end = optional(config.time.end, "time.end")
        self.save_every = optional(config.time.save_every, "time.save_every")
        self.tolerance = self.positive(config.solver.tolerance, "solver.tolerance")
        if not TOLERANCES[0] <= self.tolerance <= TOLERANCES[1]:
            raise InputError(f"solver.tolerance: give a number from {TOLERANCES[0]:g} to {TOLERANCES[1]:g}.")
        if config.solver.order not in (None, 2, 4, 6, 8, 12):
            raise InputError(f"solver.order is {config.solver.order}. Give 2, 4, 6, 8 or 12.")
        self.noise = self._per_species(config.noise.strength, "noise.strength")
        self.noise_length = optional(config.noise.correlation_length, "noise.correlation_length")
        self.noise_step = optional(config.noise.step, "noise.step")
        if self.noise.any() and self.axes and not self.noise_length:
            raise InputError("noise.correlation_length is missing. Give the distance over which conditions are alike.")
        if self.noise.any() and config.diagnostics.lyapunov:
            raise InputError("diagnostics.lyapunov needs a run without noise. Turn one of them off.")
        self.thresholds = self._per_species(config.diagnostics.extinction_threshold, "diagnostics.extinction_threshold")

    def _check_parameters_are_used(self) -> None:
        """A catalogue model has fixed names, so one that nothing uses is a misspelling."""
        config = self.config
        if config.control:
            self.scope.tree(config.control.payoff, "control.payoff", ("species",))
            self.number(config.control.discount, "control.discount")
            bounds = config.control.controls.values() if isinstance(config.control.controls, dict) else ()
            for limit in (value for pair in bounds for value in (pair.min, pair.max) if value is not None):
                self.number(limit, "control.controls")
        if config.model:
            defaults = catalogue.entry(config.model)["parameters"]
            for name in self.parameters:
                if name not in defaults and name not in self.scope.used and name not in config.freeze:
                    hint = "A length belongs in [domain]." if name == "L" else suggestion(name, defaults)
                    raise InputError(f"parameters.{name}: {config.model} has no such parameter. {hint}")
        for name, value in self.parameters.items():
            if isinstance(value, str) and name not in self.scope.used:
                self.scope.tree(value, f"parameters.{name}", (*IN_EQUATIONS, "star"))


def _pruned(table: dict[str, Any]) -> dict[str, Any]:
    """TOML has no null."""
    inner = {key: _pruned(value) if isinstance(value, dict) else value for key, value in table.items()}
    optional = ("signed", "functions", "title")
    return {key: value for key, value in inner.items() if value is not None and (value or key not in optional)}
