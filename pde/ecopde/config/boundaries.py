"""From `domain.boundary` to one condition for each species, axis and side."""

from ecopde.config.schema import keyed, keyword
from ecopde.equations.conditions import BoundaryCondition
from ecopde.equations.model import SIDES, Sides
from ecopde.equations.numeric import DATA
from ecopde.equations.scope import Scope
from ecopde.equations.syntax import ZERO, Node
from ecopde.errors import InputError, suggestion

WORDS = {
    "periodic": BoundaryCondition("periodic"),
    "neumann": BoundaryCondition("derivative"),
    "dirichlet": BoundaryCondition("value"),
    "no-flux": BoundaryCondition("no-flux"),
}
EDGE = "edge"
FORMS = ("value", "derivative", "robin")
CHOICES = '"periodic", "neumann", "dirichlet", "no-flux", { value = 1 }, { derivative = 0.5 } or { robin = ... }'


def read_boundaries(
    boundary: object, scope: Scope, rates: tuple[Node, ...], frozen: list[str], has_edge: bool
) -> tuple[tuple[Sides, ...], tuple[BoundaryCondition, ...]]:
    """By species, the conditions at the sides; and those at the habitat's edge, if it has one."""
    where = "domain.boundary"
    if not boundary:
        raise InputError(f"{where} is missing, and has no default. Give {CHOICES}.")
    given = {where: boundary}
    if isinstance(boundary, dict):
        table = {name: value for name, value in keyed(boundary, None, where).items() if name not in frozen}
        shared = {*FORMS, *SIDES[0], *SIDES[1], EDGE}
        if table.keys() & set(scope.species) or not {key.casefold() for key in table} & shared:
            for name in table.keys() - set(scope.species):
                raise InputError(f"{where}: '{name}' is not a species. {suggestion(name, scope.species)}")
            given = {f"{where}.{name}": value for name, value in table.items()}
    found = {key: _by_side(value, key, scope, has_edge) for key, value in given.items()}
    rings = {tuple(condition.is_periodic for pair in sides for condition in pair) for sides, _ in found.values()}
    ring = min(rings)
    if len(rings) > 1 or ring[::2] != ring[1::2]:
        raise InputError(f'{where}: "periodic" joins two opposite sides. Give it to both of them, for every species.')
    free = BoundaryCondition("free")
    unconstrained = tuple((WORDS["periodic"],) * 2 if joined else (free, free) for joined in ring[::2])
    by_species = []
    for name, rate in zip(scope.species, rates):
        conditions = found.get(where) or found.get(f"{where}.{name}")
        if conditions is None and rate.has("derivative", "kernel"):
            raise InputError(f"{where}.{name} is missing. Give {CHOICES}.")
        by_species.append(conditions or (unconstrained, free))
    return tuple(sides for sides, _ in by_species), tuple(edge for _, edge in by_species if has_edge and edge)


def _by_side(value: object, where: str, scope: Scope, has_edge: bool) -> tuple[Sides, BoundaryCondition | None]:
    sides = [side for pair in SIDES[: scope.axes] for side in pair]
    places = [*sides, EDGE] if has_edge else sides
    given = dict.fromkeys(places, (value, where))
    if isinstance(value, dict) and not (table := keyed(value, [*sides, EDGE, *FORMS], where)).keys() <= set(FORMS):
        if EDGE in table and not has_edge:
            raise InputError(f"{where}.{EDGE}: the habitat has no edge. Give domain.habitat, or remove this.")
        if table.keys() not in (set(places), {EDGE}):
            shorter = f" Or give {EDGE} alone, and the sides take the same." if has_edge else ""
            raise InputError(f"{where}: give a condition for each of {', '.join(places)}, and nothing else.{shorter}")
        keys = {place: place if place in table else EDGE for place in places}
        given = {place: (table[key], f"{where}.{key}") for place, key in keys.items()}
    found = {place: _condition(*given[place], scope) for place in places}
    if has_edge and found[EDGE].is_periodic:
        joined = ", ".join(f'{side} = "periodic"' for side in sides)
        raise InputError(f'{where}: the edge of a habitat cannot be periodic. Write {{ {joined}, edge = "no-flux" }}.')
    if has_edge and found[EDGE].is_robin and found[EDGE].b == ZERO:
        found[EDGE] = BoundaryCondition("value", Node("product", (found[EDGE].c, Node("over", (found[EDGE].a,)))))
    return tuple((found[low], found[high]) for low, high in SIDES[: scope.axes]), found.get(EDGE)


def _condition(value: object, where: str, scope: Scope) -> BoundaryCondition:
    if isinstance(value, str):
        return WORDS[keyword(value, WORDS, where)]
    if not isinstance(value, dict) or len(value) != 1:
        raise InputError(f"{where}: give one of {CHOICES}.")
    ((form, content),) = keyed(value, FORMS, where).items()

    def tree(number: object, key: str) -> Node:
        if isinstance(number, bool) or not isinstance(number, int | float | str):
            raise InputError(f"{where}.{key}: give a number, or an expression in quotes.")
        result = scope.tree(str(number), f"{where}.{key}", ("time", "position"))
        if any(node.op in DATA and node.has("position") for node in result.walk()):
            raise InputError(f"{where}.{key}: a condition can use a time series, but no map. Write a formula in x, y.")
        return result

    if form != "robin":
        return BoundaryCondition("value" if form == "value" else "derivative", tree(content, form))
    if isinstance(content, list) and len(content) == 3:
        content = dict(zip("abc", content))
    numbers = {"c": 0} | keyed(content, "abc", f"{where}.robin") if isinstance(content, dict) else {}
    a, b, c = (tree(numbers.get(letter, 0), f"robin.{letter}") for letter in "abc")
    if len(numbers) < 3 or a == b == ZERO:
        raise InputError(f"{where}.robin: for a*u + b*du/dn = c give {{ a = 1, b = 2, c = 0 }}, with a or b not 0.")
    return BoundaryCondition("robin", c, a, b)
