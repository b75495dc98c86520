"""Conserved totals: which the equations have, their values at the start, and how results tell of them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ecopde.config.setup import Setup
from ecopde.kinetics.local import Kinetics
from ecopde.report import State, named, shown
from ecopde_solvers.arrays import Array
from ecopde_solvers.dynamics.invariants import Invariants, linear_invariants, sample_count


@dataclass(frozen=True)
class Total:
    """A weighted sum of the species that the reactions never change."""

    formula: str
    weights: State
    value: float
    island: list[float] | None = None  # a place on it, if each island keeps its own; the value is then its mean there


def conserved_by_reactions(setup: Setup, sizes: Array) -> Array:
    """The weights of the sums that the reactions conserve all over the domain, shaped (sums, species)."""
    shares = np.outer(np.sqrt([0.5, 1 / 3]), np.arange(1, sample_count(len(sizes)) + 1)) % 1  # one place a state
    return linear_invariants(Kinetics(setup.model, setup.values, (shares[: setup.axes].T * setup.lengths).T), sizes)


def on_level_set(local: Kinetics, weights: Array, start: Array | None) -> Kinetics:
    """The kinetics on the level set through the start, if there are invariants and a start."""
    if not len(weights) or start is None:
        return local
    totals = weights @ start
    # A species that starts absent may come to hold a whole total.
    shares = np.abs(totals[:, None] / np.where(weights, weights, np.inf)).max(axis=0)
    typical = np.maximum(np.abs(start), shares / len(start))
    return local.on_level_set(Invariants(weights, totals), np.where(typical > 0, typical, 1.0))


def totals_of(local: Kinetics) -> list[Total]:
    if not local.invariants:
        return []
    pairs = zip(local.invariants.weights, local.invariants.totals)
    return [Total(formula(local.species, row), named(local.species, row), float(value)) for row, value in pairs]


def formula(species: tuple[str, ...], weights: Array) -> str:
    terms = [f"{weight:.6g}*{name}" for name, weight in zip(species, weights) if weight]
    return " + ".join(terms).replace("+ -", "- ").replace(" 1*", " ").removeprefix("1*")


def total_lines(totals: list[Total]) -> Iterator[str]:
    for total in totals:
        where = f" on the island at {shown(dict(zip('xy', total.island)), 4)}" if total.island else ""
        yield f"{total.formula} is conserved{where}, and is held at {total.value:.8g}, its mean in [initial]."
