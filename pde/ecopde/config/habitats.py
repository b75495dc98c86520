"""The habitat's shape, and the parameters and starts that maps give within it."""

import functools
from collections.abc import Mapping

import numpy as np

from ecopde.config.landscape import HABITAT, Landscape, Overlay, mask_of, reference_map, values_of
from ecopde.config.schema import Config
from ecopde.equations.measured import Interpolant
from ecopde.equations.model import Model
from ecopde.equations.numeric import evaluate
from ecopde.equations.scope import FromFile, Scope
from ecopde.equations.syntax import ZERO, Node, number
from ecopde.errors import InputError
from ecopde.inputs.datasets import DataSet
from ecopde.inputs.profiles import Profile, StartFile
from ecopde_solvers.arrays import Array


def form_of(data: DataSet) -> FromFile:
    return FromFile(data.letters, bool(data.source.classes), data.is_stretched)


def has_edge(config: Config, data: Mapping[str, DataSet]) -> bool:
    return bool(config.domain and (config.domain.habitat is not None or any(map(_has_holes, data.values()))))


def is_inside(habitat: Node, values: Array, position: list[Array]) -> Array:
    """Shaped as the positions along each axis broadcast."""
    inside = evaluate(habitat, {"parameter": values, "position": position}) > 0
    return np.broadcast_to(inside, np.broadcast_shapes(*map(np.shape, position)))


def laid_out(
    config: Config, data: Mapping[str, DataSet], model: Model, scope: Scope, values: Array
) -> tuple[Landscape, Node | None, dict[str, Profile]]:
    """The landscape, the habitat's tree, and by species the starts from maps. Handles are put into `values`."""
    if not (data or model.edges):
        return Landscape(), None, {}
    reference, lengths = reference_map(data), tuple(values[-2:][: model.axes].tolist())
    placement = reference.placement if reference else None
    overlay = Overlay(
        placement.corner if placement else (0.0, 0.0), lengths, tuple(map(model.is_ring, range(model.axes)))
    )
    for key, each in data.items():
        overlay.require_cover(key, each)
    if HABITAT in data and data[HABITAT].letters != "xy":
        raise InputError(
            f"{HABITAT}: {data[HABITAT].source.file} is no map. Give one, or a table with columns x and y."
        )
    fields = {key: values_of(key, each, overlay, data.get(HABITAT)) for key, each in data.items() if key != HABITAT}
    for index, name in enumerate(scope.numbers):
        if field := fields.get(f"parameters.{name}"):
            values[index] = field.handle
    habitat, masks = _habitat(config, data, overlay, scope)
    for key, each in data.items():
        if key != HABITAT or each.source.classes:
            overlay.require_no_gaps(key, each, functools.partial(is_inside, habitat, values) if habitat else None)
    starts = {
        name: _start(start, data[key], fields.pop(key), lengths)
        for name, start in config.initial.items()
        if isinstance(start, StartFile) and (key := f"initial.{name}") in data
    }
    crs = next((each.placement.crs for each in data.values() if each.placement and each.placement.crs), None)
    origin = placement.corner if placement else None
    return Landscape(data, (*fields.values(), *masks), origin, crs if placement else None), habitat, starts


def _has_holes(data: DataSet) -> bool:
    return data.is_raster and bool(np.isnan(data.values).any())


def _habitat(
    config: Config, data: Mapping[str, DataSet], overlay: Overlay, scope: Scope
) -> tuple[Node | None, list[Interpolant]]:
    """Its tree, and the masks that the tree refers to. It ends where a map that defines it has no data."""
    given, factors = config.domain.habitat if config.domain else None, []
    defining = [HABITAT] if HABITAT in data else [key for key, each in data.items() if _has_holes(each)]
    if isinstance(given, str):
        formula = scope.tree(given, HABITAT, ("position",))
        if not formula.has("position"):
            raise InputError(f'{HABITAT}: give a condition in x and y, such as "x^2 + y^2 < 1", or {{ file = "..." }}.')
        used = {
            f"parameters.{name}" for i, name in enumerate(scope.numbers) if Node("parameter", value=i) in formula.walk()
        }
        factors, defining = [Node("less", (ZERO, formula))], [key for key in defining if key in used]
    masks = [mask_of(data[key], overlay, key == HABITAT) for key in defining]
    for key, mask in zip(defining, masks):
        factors.append(scope.reading(number(mask.handle), form_of(data[key])._replace(has_classes=True)))
    return Node("product", tuple(factors)) if factors else None, masks


def _start(source: StartFile, data: DataSet, field: Interpolant, lengths: tuple[float, ...]) -> Profile:
    """The cells that lie over the domain."""
    kept, positions = [], []
    for knots, length in zip(field.knots, lengths):
        places = knots * length if data.is_stretched else knots
        reach = 0.499 * np.diff(places).min()
        kept.append(np.flatnonzero((places > -reach) & (places < length + reach)))
        positions.append(places[kept[-1]])
    if min(map(len, kept)) < 2:
        raise InputError(f"{source.file} has fewer than two cells across the domain. Give a finer map, or a number.")
    return Profile(StartFile(source.file), field.values[np.ix_(*kept)], tuple(positions))
