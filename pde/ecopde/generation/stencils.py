"""Turn expressions in the species' derivatives into stencils on a grid."""

import itertools
import math
from collections.abc import Iterator
from fractions import Fraction

import sympy

from ecopde.equations.model import Model
from ecopde.generation import functions as f
from ecopde.generation import motilities
from ecopde.generation.functions import Expr
from ecopde.generation.hoisting import SPACING, Hoister, Shift
from ecopde.generation.limiters import Limiter, written_out
from ecopde.generation.printing import guarded, statements
from ecopde.generation.symbolic import (
    JETS,
    Along,
    Orders,
    along,
    carried_part,
    jet,
    jets_in,
    jumps,
    smoothly_carried_out,
    summands,
)
from ecopde.generation.traits import ends_singularly, pure_drift
from ecopde_solvers.space.stencils import centred

Cell = tuple[str, int, int]  # a plane's pointer, and offsets in rows and columns
SMALL_PECLET, LARGE_PECLET = 1e-3, 200  # below one a series is exact, and beyond the other exp(-P) is nothing
LEAST_DIFFUSIVITY = 1e-100
GEOMETRY = "shape_"  # begins the name of a plane that describes the habitat


class Stencils:
    """Positions are shifts, in cells along each axis, from the cell in hand. Its lower face is at -1/2."""

    def __init__(self, model: Model, order: int, limiter: Limiter) -> None:
        self.model, self.order, self.hoister, self._limiter = model, order, Hoister(), limiter
        self._stencils: dict[Expr, dict[Cell, int]] = {}
        self._motilities = motilities.of_species(model) if order == 2 else {}
        self.geometry: list[str] = []  # the planes of a habitat's shape that are read

    def shift(self, axis: int = 0, cells: float = 0) -> Shift:
        return tuple(float(cells) if other == axis else 0.0 for other in range(self.model.axes))

    def at(self, expression: Expr, shift: Shift, side: Expr = None) -> Expr:
        """An expression in jets, as one in stencil sums, constants and coefficients. `side` is the hoister's."""
        expression = guarded(expression, self.model)
        stencils = {s: self._jet(*JETS[s], shift) for s in jets_in(expression)}
        return self.hoister.hoisted(expression.xreplace(stencils), shift, side)

    def reaction(self, reaction: Expr) -> Expr:
        """Where a density jumps within a cell, the mean of the reactions on the two sides. Else it is unchanged."""
        jumping = {jet(i): motility for i, motility in self._motilities.items() if reaction.has(jet(i))}
        if not jumping or (side := motilities.one_side(self._motilities.values())) == 0:
            return reaction
        here, coefficient, total = self.shift(), self.hoister.coefficient, sympy.S.Zero
        for part in (side, 1 - side):
            densities = {
                density: density * coefficient(motility, here, True) * coefficient(1 / motility, here, side=part)
                for density, motility in jumping.items()
            }
            share = coefficient(part, here, side=sympy.S.One)
            total += f.where(share, share * self.at(guarded(reaction, self.model).xreplace(densities), here, part), 0)
        return total

    def rate(self, species: int, rest: Expr, divergence: Expr) -> Expr:
        """From the terms that are taken at the node, and the divergence of the fluxes."""
        return self.at(rest + divergence, self.shift())

    def through_edge(self, flux: Expr, species: int, axis: int) -> Expr:
        """What a habitat's edge adds to the divergence of a flux."""
        return sympy.S.Zero

    def _jet(self, species: int, orders: Orders, shift: Shift) -> Expr:
        return self.stencil(f"u{species}", orders, shift)

    def _across_face(self, expression: Expr, axis: int) -> Expr:
        """Its gradient, from its values in the two cells."""
        above, below = (self._in_cell(expression, self.shift(axis, cells)) for cells in (0, -1))
        return (above - below) * self.hoister.hoisted(1 / SPACING[axis], None)

    def _in_cell(self, expression: Expr, shift: Shift) -> Expr:
        """A motility times its density is continuous, so it is the density's mean times the motility's harmonic one."""
        motility, rest = motilities.factored(expression)
        if motility not in self._motilities.values():
            return self.at(expression, shift)
        return self.hoister.coefficient(motility, shift, harmonic=True) * self.at(rest, shift)

    def _upwind(self, difference: Expr, species: int, axis: int, face: int) -> Expr:
        """The difference across the face so many cells on, for the limiter."""
        return difference

    def stencil(self, plane: str, orders: tuple[int, ...], shift: Shift) -> Expr:
        """Whole-number weights, which cancel exactly on a constant, times one scale."""
        lines, scale = [], sympy.S.One
        for order, cells, spacing in zip(orders, shift, SPACING):
            weights = centred(self.order, order, cells % 1 != 0)
            divisor = math.lcm(*(weight.denominator for weight in weights.values()))
            lines.append([(int(offset + Fraction(cells)), int(w * divisor)) for offset, w in weights.items()])
            scale /= divisor * spacing**order
        while len(lines) < 2:  # a line is one row
            lines.insert(0, [(0, 1)])
        taps = {(plane, row, column): a * b for (row, a), (column, b) in itertools.product(*lines)}
        return scale * self._symbol(f"{plane}_d{''.join(map(str, orders))}", taps)

    def linearised(self, expression: Expr) -> Expr:
        """Its change, by the chain rule, when each plane NAME changes by the plane dNAME."""
        change = sympy.S.Zero
        for symbol, taps in list(self._stencils.items()):
            if expression.has(symbol) and not symbol.name.startswith(GEOMETRY):
                same_of_change = {(f"d{plane}", row, column): weight for (plane, row, column), weight in taps.items()}
                change += expression.diff(symbol) * self._symbol(f"d{symbol}", same_of_change)
        return change

    def _symbol(self, name: str, taps: dict[Cell, int]) -> Expr:
        """The one that stands for this weighted sum of cells."""
        known = [symbol for symbol, other in self._stencils.items() if other == taps]
        symbol = known[0] if known else sympy.Symbol(f"{name}_{len(self._stencils)}")
        self._stencils[symbol] = taps
        return symbol

    def flux(self, flux: Expr, species: int, axis: int) -> Expr:
        """A species' flux through the lower face of the cell, along an axis. The rate gains its derivative."""
        face = self.shift(axis, -0.5)
        if self.order > 2:
            return self.at(smoothly_carried_out(flux) + self._upwinding(species, axis), face)
        # Order 2 is monotone: it neither rings nor goes negative at fronts and jumps.
        speed, rest = (sympy.S.Zero, flux) if self.model.signed[species] else carried_part(flux, species)
        if ends_singularly(self.model, species, axis):
            rest = self._through_zero(rest, species, axis)
        result, diffusivity = self._at_face(rest, axis, Along(jet(species), axis))
        up_jumps = sympy.Add(*(term for term in summands(speed, Along) if any(map(jumps, term.atoms(Along)))))
        if up_jumps != 0:
            speed -= up_jumps
            result += self._fitted(self._at_face(_under_one_gradient(up_jumps), axis)[0], diffusivity, species, axis)
        if speed != 0:
            speed = self._at_face(speed, axis)[0]
            motility = self._motilities.get(species, sympy.S.One)  # what is continuous is carried to the face
            cells = (self._in_cell(motility * jet(species), self.shift(axis, k)) for k in range(-2, 2))
            far, below, above, beyond = cells
            from_below = below + self._limiter(self._upwind(below - far, species, axis, -1), above - below, below)
            from_above = above - self._limiter(above - below, self._upwind(beyond - above, species, axis, 1), above)
            result += speed * self.at(1 / motility, face) * f.where(f.less(speed, 0), from_below, from_above)
        return result

    def _upwinding(self, species: int, axis: int) -> Expr:
        """The damping of the upwind stencil one order lower. Without it, pure drift is unstable at an end."""
        if (speed := pure_drift(self.model, species, axis)) == 0:
            return speed
        reach, highest = self.order // 2, self.order - 1
        weight = sympy.Rational((-1) ** (reach + 1), reach * math.comb(self.order, reach))
        difference = self._jet(species, along(axis, highest), self.shift(axis, -0.5)) * SPACING[axis] ** highest
        return weight * f.magnitude(speed) * difference

    def _through_zero(self, flux: Expr, species: int, axis: int) -> Expr:
        """The same flux for positive densities, in a form that an absorbing end's ghost of -u cannot cancel.

        As it stands, u^2 would be the same on both sides of the end, and a diffusivity u would be zero on it.
        """
        density = jet(species)
        size, sign = f.magnitude(density) + LEAST_DIFFUSIVITY, 1 - 2 * f.less(density, 0)
        flux = sympy.Add(*map(_under_one_gradient, summands(flux, Along)))
        odd = {
            gradient: Along(sign * inner.xreplace({density: size}), axis) if inner != density else gradient
            for gradient in flux.atoms(Along)
            if (inner := gradient.args[0]).has(density) and gradient.args[1] == axis
        }
        below, above = (self.at(size, self.shift(axis, cells)) for cells in (-1, 0))
        return flux.xreplace(
            {gradient: gradient for gradient in flux.atoms(Along)} | odd | {density: (below + above) / 2}
        )

    def _fitted(self, speed: Expr, diffusivity: Expr, species: int, axis: int) -> Expr:
        """The carried part of Scharfetter and Gummel's (1969) flux.

        With P = speed*spacing/D, no flux means a ratio of exp(-P) between the two cells, however large P is. That is
        the limit of a steep slope in the habitat.
        """
        below, above = (self.at(jet(species), self.shift(axis, cells)) for cells in (-1, 0))
        peclet = speed * self.hoister.hoisted(SPACING[axis], None) / f.larger(diffusivity, LEAST_DIFFUSIVITY)
        is_small = f.less(f.magnitude(peclet), SMALL_PECLET)
        share = 1 - 1 / peclet + 1 / f.expm1(f.smaller(peclet, LARGE_PECLET))
        return speed * (below + f.where(is_small, (6 + peclet) / 12, share) * (above - below))

    def _at_face(self, flux: Expr, axis: int, own_gradient: Expr = None) -> tuple[Expr, Expr]:
        """The flux, and its factor of the species' own gradient.

        Gradients across the face are differences of the two cells' values, which holds at a jump too.
        """
        face = self.shift(axis, -0.5)
        gradients = sorted((g for g in flux.atoms(Along) if g.args[1] == axis), key=str)
        names = {gradient: sympy.Dummy() for gradient in gradients}
        flux = smoothly_carried_out(flux.xreplace(names))
        if own_gradient in names:  # patches conduct in series, so their diffusivities average harmonically
            name = names[own_gradient]
            habitat, others = motilities.factored(flux.diff(name))
            if habitat != 1 and not flux.diff(name).has(name):
                mean = self.hoister.coefficient(habitat, face, harmonic=True)
                flux = flux.xreplace({name: 0}) + mean * name * others
        differences = {name: self._across_face(gradient.args[0], axis) for gradient, name in names.items()}
        diffusivity = flux.diff(names[own_gradient]) if own_gradient in names else sympy.S.Zero
        if own_gradient is not None and own_gradient not in names:  # as in laplace(D*u)
            density = own_gradient.args[0]
            diffusivity = sympy.Add(
                *(flux.diff(name) * gradient.args[0].diff(density) for gradient, name in names.items())
            )
        return self.at(flux, face).xreplace(differences), self.at(diffusivity, face).xreplace(differences)

    def lines(self, expressions: list[Expr], prefix: str) -> tuple[list[str], list[str]]:
        """Statements that read and compute all that the expressions need at index `i`, and their text."""
        expressions = list(map(written_out, expressions))
        used = set().union(*(expression.free_symbols for expression in expressions))
        stencils = {symbol: taps for symbol, taps in self._stencils.items() if symbol in used}
        if self.model.axes:
            sums = _sums(stencils)
        else:  # a vector would call exp or pow for each of its empty elements too
            sums = [f"{symbol} = {plane}[i]" for symbol, taps in stencils.items() for plane, _, _ in taps]
        shared, results = statements(expressions, prefix)
        return [*sums, *self.hoister.coefficient_reads(expressions, "i"), *shared], results


def _under_one_gradient(speed: Expr) -> Expr:
    """g^n*grad(g) as the gradient of one function. Across a jump in g, the product of two averages would be wrong."""
    terms = []
    for term in sympy.Add.make_args(speed):
        for gradient in sorted(term.atoms(Along), key=str):
            habitat, axis = gradient.args
            power = term.as_powers_dict().get(habitat, 0)
            if power and term.as_powers_dict().get(gradient) == 1:
                potential = f.log(habitat) if power == -1 else habitat ** (power + 1) / (power + 1)
                term = term / gradient / habitat**power * Along(potential, axis)
        terms.append(term)
    return sympy.Add(*terms)


def _sums(stencils: dict[Expr, dict[Cell, int]]) -> list[str]:
    """A plane's stencils advance together from the outside in, so that no loaded value waits long in a register."""
    terms = [(symbol, *term) for symbol, taps in stencils.items() for term in _terms(taps)]
    lines, begun = [], set()
    for symbol, plane, _, term in sorted(terms, key=lambda term: (term[1], -term[2])):
        if plane not in begun:
            lines.append(f"{plane}_here = pinned({plane}, i)")
        lines.append(f"{symbol} = {symbol} + {term}" if symbol in begun else f"{symbol} = {term}")
        begun |= {plane, symbol}
    return lines


def _terms(taps: dict[Cell, int]) -> Iterator[tuple[str, int, str]]:
    """The plane, the reach and the text of each group of cells that share a weight, up to its sign."""
    for size in sorted(set(map(abs, taps.values()))):
        cells = sorted((weight < 0, cell) for cell, weight in taps.items() if abs(weight) == size)
        (negative, first), *others = cells
        group = _read(*first) + "".join(f" {'+' if sign == negative else '-'} {_read(*cell)}" for sign, cell in others)
        reach = max(abs(row) + abs(column) for _, (_, row, column) in cells)
        weight = -size if negative else size
        yield first[0], reach, group if weight == 1 else f"{weight}.0*({group})"


def _read(plane: str, row: int, column: int) -> str:
    down = f"{row}*width" if row else "0"
    return f"beside({plane}_here, {down}, {column})" if column else f"load({plane}_here, {down})"
