"""The statements that fill ghost cells and ghost faces at the two ends of an axis."""

import sympy

from ecopde.equations.model import Model
from ecopde.generation import functions as f
from ecopde.generation.hoisting import SPACING, Hoister
from ecopde.generation.printing import block, text
from ecopde.generation.symbolic import POSITION, to_sympy
from ecopde.generation.traits import moves, pure_drift, reflecting
from ecopde_solvers.space.stencils import closure_nodes, closure_table, flux_nodes, ghost_depth


class Ghosts:
    """In the generated statements, `line` is the index of the first cell of a row, or of a vector of columns."""

    def __init__(self, model: Model, order: int, hoister: Hoister) -> None:
        self.model, self.order, self.hoister = model, order, hoister
        self.tables: dict[str, str] = {}

    def cells(self, axis: int, tangent: bool) -> list[str]:
        """With `tangent`, the ghosts of each species' change too. A change meets the conditions with c = 0."""
        planes = [
            (prefix, i) for prefix in (("u", "du") if tangent else ("u",)) for i in range(len(self.model.species))
        ]
        return self._loops(axis, [[self._cells(*plane, axis, side) for plane in planes] for side in range(2)])

    def faces(self, axis: int, planes: dict[str, int]) -> list[str]:
        """`planes` maps each flux along this axis to its species."""
        sides = [[line for name, i in planes.items() for line in self._faces(name, i, axis, side)] for side in range(2)]
        return self._loops(axis, sides)

    def _runs_along_rows(self, axis: int) -> bool:
        return axis == self.model.axes - 1

    def _loops(self, axis: int, sides: list[list[str]]) -> list[str]:
        if not any(sides):
            return []
        if self._runs_along_rows(axis):
            return ["for j in range(first, last):", block(["line = j*width", *sides[0], *sides[1]], 1)]
        depth, result = ghost_depth(self.order), []
        for owner, lines in zip(("first == 0", "last == rows"), sides):
            body = block(["nodes = line + vector_indices()", *lines], 1)
            loop = [f"for line in range(-VECTOR_SIZE, columns + {depth}, VECTOR_SIZE):", body]
            result += [f"if {owner}:", block(loop, 1)] if lines else []
        return result

    def _geometry(self, axis: int, side: int) -> tuple[str, str, str]:
        """The stride into the domain and out of it, and the stride times the number of cells."""
        stride, span = ("1", "columns") if self._runs_along_rows(axis) else ("width", "rows*width")
        return (f"-{stride}", stride, span) if side else (stride, f"-{stride}", span)

    def _cells(self, prefix: str, species: int, axis: int, side: int) -> str:
        inward, outward, span = self._geometry(axis, side)
        edge, depth = f"line + {span} + {inward}" if side else "line", ghost_depth(self.order)
        ghosts = f"{prefix}{species}, {edge} + {outward}, {outward}"
        if self.model.is_ring(axis):
            return self._call(
                "copy", axis, depth, ghosts, "line" if side else f"line + {span} + {outward}", outward, "1.0"
            )
        if reflecting(self.model)[species][axis][side]:
            return self._call("copy", axis, depth, ghosts, edge, inward, "1.0")
        condition = self.model.boundaries[species][axis][side]
        a, b, c = (to_sympy(tree, self.model.zeros) for tree in condition.numbers)
        per_cell, one, zero = 1 / SPACING[axis], sympy.S.One, sympy.S.Zero
        conditions = {
            "value": (one, zero, c),
            "derivative": (zero, -per_cell if side else per_cell, c),
            "robin": (a, -b * per_cell, c),
        }
        constrained = condition.kind in conditions and moves(self.model, species, axis)
        speed = pure_drift(self.model, species, axis) if self.order > 2 else zero
        holds = one - f.less(0, -speed if side else speed)  # nothing holds what only flows out
        numbers = [
            self._at_boundary(holds * value, axis, side)
            for value in (conditions[condition.kind] if constrained else [zero] * 3)
        ]
        if prefix == "du":
            numbers[2] = "0.0"
        return self._extend(
            f"{prefix}{species}", axis, side, edge, closure_nodes(self.order, constrained), depth, numbers
        )

    def _faces(self, plane: str, species: int, axis: int, side: int) -> list[str]:
        inward, outward, span = self._geometry(axis, side)
        edge, depth = f"line + {span}" if side else "line", self.order // 2 - 1
        beyond = f"{plane}, {edge} + {outward}, {outward}"
        if self.model.is_ring(axis):
            if side:  # the last face is the first again
                return [self._call("copy", axis, depth + 1, plane, edge, outward, "line", outward, "1.0")]
            return [self._call("copy", axis, depth, beyond, f"line + {span} + {outward}", outward, "1.0")]
        is_reflecting = reflecting(self.model)[species][axis][side]
        lines = []
        if is_reflecting or self.model.boundaries[species][axis][side].is_no_flux:
            lines.append(
                f"{plane}[{edge}] = 0.0" if self._runs_along_rows(axis) else f"store({plane}, {edge}, broadcast(0.0))"
            )
        if depth and is_reflecting:
            lines.append(self._call("copy", axis, depth, beyond, f"{edge} + {inward}", inward, "-1.0"))
        elif depth:
            lines.append(self._extend(plane, axis, side, edge, flux_nodes(self.order), depth, ["0.0"] * 3))
        return lines

    def _call(self, action: str, axis: int, depth: int, *arguments: str) -> str:
        """Of a function in `compiled.ghosts`."""
        if self._runs_along_rows(axis):
            return f"{action}_cells({', '.join(arguments)})"
        return f"{action}_rows({', '.join(arguments)}, {depth})"

    def _extend(self, plane: str, axis: int, side: int, edge: str, nodes: int, depth: int, numbers: list[str]) -> str:
        table, inward = f"CLOSURE_{nodes}", self._geometry(axis, side)[0]
        self.tables[table] = f"{table} = table({closure_table(nodes)})"
        return self._call("extend", axis, depth, plane, edge, inward, f"{table}()", str(nodes), *numbers)

    def _at_boundary(self, value: sympy.Expr, axis: int, side: int) -> str:
        other, is_row = 1 - axis, self._runs_along_rows(axis)
        count, node = sympy.Symbol("columns" if is_row else "rows"), sympy.Symbol("j" if is_row else "nodes")
        place = {
            POSITION[axis]: side * count * SPACING[axis],
            POSITION[other]: (node + (0 if self.model.axes < 2 or self.model.is_ring(other) else 0.5)) * SPACING[other],
        }
        return text(self.hoister.hoisted(value.xreplace(place), None))
