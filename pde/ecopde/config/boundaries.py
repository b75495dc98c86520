"""From `domain.boundary` to one condition for each species, axis and side."""

from ecopde.config.schema import keyed, keyword
from ecopde.equations.model import SIDES, BoundaryCondition
from ecopde.equations.scope import Scope
from ecopde.equations.syntax import ZERO, Node
from ecopde.errors import InputError, suggestion

WORDS = {
    "periodic": BoundaryCondition("periodic"),
    "neumann": BoundaryCondition("derivative"),
    "dirichlet": BoundaryCondition("value"),
    "no-flux": BoundaryCondition("no-flux"),
}
FORMS = ("value", "derivative", "robin")
CHOICES = '"periodic", "neumann", "dirichlet", "no-flux", { value = 1 }, { derivative = 0.5 } or { robin = ... }'
Sides = tuple[tuple[BoundaryCondition, BoundaryCondition], ...]


def read_boundaries(boundary: object, scope: Scope, rates: tuple[Node, ...], frozen: list[str]) -> tuple[Sides, ...]:
    where = "domain.boundary"
    if not boundary:
        raise InputError(f"{where} is missing, and has no default. Give {CHOICES}.")
    given = {where: boundary}
    if isinstance(boundary, dict):
        table = {name: value for name, value in keyed(boundary, None, where).items() if name not in frozen}
        shared = {*FORMS, *SIDES[0], *SIDES[1]}
        if table.keys() & set(scope.species) or not {key.casefold() for key in table} & shared:
            for name in table.keys() - set(scope.species):
                raise InputError(f"{where}: '{name}' is not a species. {suggestion(name, scope.species)}")
            given = {f"{where}.{name}": value for name, value in table.items()}
    found = {key: _by_side(value, key, scope) for key, value in given.items()}
    rings = {
        tuple(condition.kind == "periodic" for pair in boundaries for condition in pair)
        for boundaries in found.values()
    }
    ring = min(rings)
    if len(rings) > 1 or ring[::2] != ring[1::2]:
        raise InputError(f'{where}: "periodic" joins two opposite sides. Give it to both of them, for every species.')

    unconstrained = tuple((BoundaryCondition("periodic" if joined else "free"),) * 2 for joined in ring[::2])
    result = []
    for name, rate in zip(scope.species, rates):
        boundaries = found.get(where) or found.get(f"{where}.{name}")
        if boundaries is None and rate.has("derivative"):
            raise InputError(f"{where}.{name} is missing. Give {CHOICES}.")
        result.append(boundaries or unconstrained)
    return tuple(result)


def _by_side(value: object, where: str, scope: Scope) -> Sides:
    sides = [side for pair in SIDES[: scope.axes] for side in pair]
    conditions = dict.fromkeys(sides, (value, where))
    if isinstance(value, dict):
        table = keyed(value, [*sides, *FORMS], where)
        if not table.keys() <= set(FORMS):
            if table.keys() != set(sides):
                raise InputError(f"{where}: give a condition for each of {', '.join(sides)}, and nothing else.")
            conditions = {side: (table[side], f"{where}.{side}") for side in sides}
    return tuple(
        (_condition(*conditions[low], scope), _condition(*conditions[high], scope)) for low, high in SIDES[: scope.axes]
    )


def _condition(value: object, where: str, scope: Scope) -> BoundaryCondition:
    if isinstance(value, str):
        return WORDS[keyword(value, WORDS, where)]
    if not isinstance(value, dict) or len(value) != 1:
        raise InputError(f"{where}: give one of {CHOICES}.")
    ((form, content),) = keyed(value, FORMS, where).items()

    def tree(number: object, key: str) -> Node:
        if isinstance(number, bool) or not isinstance(number, int | float | str):
            raise InputError(f"{where}.{key}: give a number, or an expression in quotes.")
        return scope.tree(str(number), f"{where}.{key}", ("time", "position"))

    if form != "robin":
        return BoundaryCondition("value" if form == "value" else "derivative", tree(content, form))
    if isinstance(content, list) and len(content) == 3:
        content = dict(zip("abc", content))
    numbers = {"c": 0} | keyed(content, "abc", f"{where}.robin") if isinstance(content, dict) else {}
    a, b, c = (tree(numbers.get(letter, 0), f"robin.{letter}") for letter in "abc")
    if len(numbers) < 3 or a == b == ZERO:
        raise InputError(f"{where}.robin: for a*u + b*du/dn = c give {{ a = 1, b = 2, c = 0 }}, with a or b not 0.")
    return BoundaryCondition("robin", c, a, b)
