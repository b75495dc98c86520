"""From settings to a `Setup`. This is the only place where a config's text is given its meaning."""

import math
from collections.abc import Mapping

import numpy as np

from ecopde import limits
from ecopde.config import catalogue, habitats
from ecopde.config.boundaries import read_boundaries
from ecopde.config.changes import changed
from ecopde.config.landscape import cells_of_maps, extent, read_data, reference_map
from ecopde.config.numbers import Numbers
from ecopde.config.schema import Bounds, Config, Control, Domain, Number, Settings, checked
from ecopde.config.setup import ControlProblem, Setup
from ecopde.equations.model import Model
from ecopde.equations.scope import Scope, constant, function_names
from ecopde.equations.syntax import Node, is_name
from ecopde.errors import InputError, suggestion
from ecopde.inputs.datasets import DataFile, DataSet
from ecopde.inputs.layout import GROUPS
from ecopde.inputs.profiles import Profile, StartFile, read_profile

IN_EQUATIONS = ("species", "derivative", "kernel", "position", "time")
IN_STARTS = ("position", "time", "star", "random")
TOLERANCES = (1e-14, 1e-1)
ORDERS = (2, 4, 6, 8, 12)

Parameters = Mapping[str, float | str | DataFile]


def resolve(
    settings: Settings,
    name: str,
    known: Mapping[str, Profile | Node] | None = None,
    known_data: Mapping[str, DataSet] | None = None,
) -> Setup:
    """`settings` are the user's own, normalised. Profiles and data that are known already are not read again."""
    config = checked(catalogue.with_defaults(dict(settings)))
    species, parameters, domain = _species(config), _parameters(config), config.domain
    data = read_data(config, known_data or {})
    lengths = _lengths(domain, data)
    axes = 0 if lengths is None else np.size(lengths)
    _check_names(config, species, parameters, axes)
    scope = _scope(config, species, parameters, data, axes)
    numbers = Numbers(scope, lengths)
    rates, has_edge = _rates(config, scope), habitats.has_edge(config, data)
    boundaries, edges = read_boundaries(domain.boundary, scope, rates, config.freeze, has_edge) if domain else ((), ())
    signed, zeros = tuple(each in config.signed for each in species), np.flatnonzero(numbers.values == 0).tolist()
    model = Model(species, signed, rates, axes, boundaries, tuple(zeros), edges)
    landscape, habitat, from_maps = habitats.laid_out(config, data, model, scope, numbers.values)
    initial = {
        each: from_maps.get(each) or _start(config, scope, each, (known or {}).get(each))
        for each in species
        if each in config.initial
    }
    points, spacing = _grid(domain, numbers)
    setup = Setup(
        name=name,
        title=config.title or name,
        settings=settings,
        config=config,
        model=model,
        parameters=parameters,
        value_names=tuple(scope.numbers),
        values=numbers.values,
        lengths=numbers.lengths,
        points=points if points or spacing else cells_of_maps(data, numbers.lengths),
        spacing=spacing,
        landscape=landscape,
        habitat=habitat,
        kernels={each: scope.tree(text, f"kernels.{each}", ("distance",)) for each, text in config.kernels.items()},
        initial=initial,
        seed=config.seed,
        end=numbers.optional(config.time.end, "time.end"),
        save_every=numbers.optional(config.time.save_every, "time.save_every"),
        stop_early=config.time.stop_early,
        period=numbers.optional(config.time.period, "time.period"),
        habitat_period=numbers.optional(domain.period if domain else None, "domain.period"),
        method=config.solver.method,
        order=config.solver.order,
        tolerance=numbers.positive(config.solver.tolerance, "solver.tolerance"),
        threads=config.solver.threads,
        estimate=config.solver.estimate,
        noise=numbers.per_species(config.noise.strength, "noise.strength", config.freeze),
        noise_length=numbers.optional(config.noise.correlation_length, "noise.correlation_length"),
        noise_step=numbers.optional(config.noise.step, "noise.step"),
        thresholds=numbers.per_species(
            config.diagnostics.extinction_threshold, "diagnostics.extinction_threshold", config.freeze
        ),
        lyapunov=config.diagnostics.lyapunov,
        control=_control(config.control, scope, numbers) if config.control else None,
    )
    _check_choices(setup)
    _check_parameters_are_used(config, scope)
    return setup


def with_changes(setup: Setup, changes: Settings) -> Setup:
    """Another problem. Keys are bare names or dotted paths, and a value of None removes a setting."""
    return resolve(changed(dict(setup.settings), changes), setup.name, setup.initial, setup.landscape.data)


def rates_in_space(setup: Setup) -> tuple[Node, ...]:
    """The equations with their transport. Without a domain, which makes every derivative zero, on a line."""
    if setup.axes:
        return setup.model.rates
    return _rates(setup.config, _scope(setup.config, setup.species, setup.parameters, setup.landscape.data, 1))


def _scope(
    config: Config, species: tuple[str, ...], given: Parameters, data: Mapping[str, DataSet], axes: int
) -> Scope:
    parameters = {
        name: habitats.form_of(data[f"parameters.{name}"]) if isinstance(value, DataFile) else value
        for name, value in given.items()
    }
    return Scope(species, parameters, config.functions, axes, list(config.kernels))


def _rates(config: Config, scope: Scope) -> tuple[Node, ...]:
    return tuple(scope.tree(config.equations[name], f"equations.{name}", IN_EQUATIONS) for name in scope.species)


def _species(config: Config) -> tuple[str, ...]:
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


def _parameters(config: Config) -> Parameters:
    """With the frozen species among them, and quoted numbers as numbers."""
    given = dict(config.parameters)
    for name in (name for name in config.freeze if name not in given):
        start = config.initial.get(name)
        if start is None or isinstance(start, StartFile):
            raise InputError(f"freeze: give {name} a value under [parameters].")
        given[name] = start
    own = {*given, *config.equations, *config.kernels, *function_names(config.functions)}
    for name, value in given.items():
        if isinstance(value, str):
            given[name] = value if (number := constant(value, own)) is None else number
        elif not (isinstance(value, DataFile) or math.isfinite(value)):
            raise InputError(f"parameters.{name} is {value}. Give a finite number.")
    return given


def _lengths(domain: Domain | None, data: Mapping[str, DataSet]) -> Number | list[Number] | None:
    if domain is None:
        return None
    if domain.L is None and (reference := reference_map(data)):
        return list(extent(reference))
    if domain.L is None and any(each.letters == "xy" for each in data.values()):
        raise InputError("domain.L is missing. A picture or an array has no units, so give its size as [Lx, Ly].")
    if domain.L is None or np.size(domain.L) not in (1, 2):
        raise InputError("domain.L: give a length, or [Lx, Ly]. Leave [domain] out for the ODE limit.")
    if domain.habitat is not None and np.size(domain.L) == 1:
        raise InputError("domain.habitat gives a shape to a rectangle. Give L = [Lx, Ly], or remove it.")
    return domain.L


def _check_names(config: Config, species: tuple[str, ...], parameters: Parameters, axes: int) -> None:
    for name in config.kernels:
        if not is_name(name) or name in (*species, *parameters, *function_names(config.functions)):
            raise InputError(f'kernels.{name}: give it a name of its own, as in jump = "exp(-distance)".')
    reserved = ("t", "pi", "x", "y") if axes else ("t", "pi")
    for table, names in (("equations", species), ("parameters", parameters)):
        for name in names:
            if not is_name(name):
                raise InputError(f"[{table}]: '{name}' is not a name. Use letters, digits and _, a letter first.")
            if name in reserved or (table == "equations" and name in GROUPS):
                raise InputError(f"[{table}]: '{name}' already has a meaning here. Choose another name.")
            if table == "parameters" and name in species:
                raise InputError(f"parameters.{name} is a species. Its start goes in [initial].")


def _start(config: Config, scope: Scope, name: str, known: Profile | Node | None) -> Profile | Node:
    start = config.initial[name]
    if not isinstance(start, StartFile):
        return scope.tree(start, f"initial.{name}", IN_STARTS)
    if isinstance(known, Profile) and known.source == start:
        return known
    try:
        return read_profile(start, name, scope.species, scope.axes)
    except InputError as error:
        raise InputError(f"initial.{name}: {error}") from None


def _grid(domain: Domain | None, numbers: Numbers) -> tuple[tuple[int, ...], tuple[float, ...]]:
    """The points and the spacing, of which one at most is given."""
    if domain and domain.spacing is not None:
        if domain.points is not None:
            raise InputError("[domain] has both 'spacing' and 'points'. Keep one.")
        return (), numbers.per_axis(domain.spacing, "domain.spacing")
    if domain and domain.points is not None:
        counts = numbers.per_axis(domain.points, "domain.points")
        if any(abs(count - round(count)) > 1e-6 for count in counts):
            raise InputError("domain.points: give a whole number, or use 'spacing'.")
        return tuple(map(round, counts)), ()
    return (), ()


def _control(table: Control, scope: Scope, numbers: Numbers) -> ControlProblem:
    payoff = scope.tree(table.payoff, "control.payoff", ("species",))
    discount = numbers.quantity(table.discount, "control.discount")
    given = table.controls if isinstance(table.controls, dict) else dict.fromkeys(table.controls, Bounds())
    bounds = []
    for name, pair in given.items():
        low, high = (None if end is None else numbers.quantity(end, "control.controls") for end in (pair.min, pair.max))
        bounds.append((name, low, high))
    return ControlProblem(payoff, discount, tuple(bounds))


def _check_choices(setup: Setup) -> None:
    if not TOLERANCES[0] <= setup.tolerance <= TOLERANCES[1]:
        raise InputError(f"solver.tolerance: give a number from {TOLERANCES[0]:g} to {TOLERANCES[1]:g}.")
    if setup.order not in (None, *ORDERS):
        raise InputError(f"solver.order is {setup.order}. Give 2, 4, 6, 8 or 12.")
    if setup.noise.any() and setup.axes and not setup.noise_length:
        raise InputError("noise.correlation_length is missing. Give the distance over which conditions are alike.")
    if setup.noise.any() and setup.lyapunov:
        raise InputError("diagnostics.lyapunov needs a run without noise. Turn one of them off.")


def _check_parameters_are_used(config: Config, scope: Scope) -> None:
    """A catalogue model has fixed names, so one that nothing uses is a misspelling."""
    if config.model:
        defaults = catalogue.entry(config.model)["parameters"]
        for name in scope.parameters:
            if name not in defaults and name not in scope.used and name not in config.freeze:
                hint = "A length belongs in [domain]." if name == "L" else suggestion(name, defaults)
                raise InputError(f"parameters.{name}: {config.model} has no such parameter. {hint}")
    for name, value in scope.parameters.items():
        if isinstance(value, str) and name not in scope.used:
            scope.tree(value, f"parameters.{name}", (*IN_EQUATIONS, "star"))
