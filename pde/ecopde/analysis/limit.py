"""What all analyses start from: the equations without space, a start, and a choice among equilibria."""

import contextlib
import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from ecopde.config.changes import full_key
from ecopde.config.resolving import rates_in_space, with_changes
from ecopde.config.setup import Setup
from ecopde.discretisation.scheme import Scheme
from ecopde.discretisation.start import start_state
from ecopde.equations.model import Model
from ecopde.equations.syntax import ZERO, Node
from ecopde.errors import ComputationError, InputError
from ecopde.kinetics.local import Kinetics
from ecopde_solvers.arrays import Array
from ecopde_solvers.dynamics.flow import Flow, NotFound
from ecopde_solvers.dynamics.subspaces import Span
from ecopde_solvers.machine_code import VECTOR_FIELD, generated_function
from ecopde_solvers.space.grid import Axis

MEAN_POINTS = (0, 1024, 128)  # by the number of axes


def ode_limit(setup: Setup, varied: Sequence[str] = ()) -> Kinetics:
    kept = {setup.value_names.index(name) for name in varied}
    zeros = tuple(index for index in setup.model.zeros if index not in kept)
    return _uniform(
        setup, Model(setup.species, setup.signed, tuple(map(_without_transport, setup.model.rates)), 0, (), zeros)
    )


def with_transport(setup: Setup) -> Kinetics:
    """Without a domain, the equations are taken on a line."""
    rates = rates_in_space(setup)
    if any(node.op == "parameter" and node.value >= len(setup.value_names) for rate in rates for node in rate.walk()):
        raise InputError("The equations themselves depend on L, so no one set of modes serves every L. Use `sweep`.")
    return _uniform(setup, dataclasses.replace(setup.model, rates=rates, axes=max(setup.axes, 1), boundaries=()))


def mean_start(setup: Setup) -> Array | None:
    rings = [setup.model.is_ring(axis) for axis in range(setup.axes)]
    axes = [
        Axis(length, MEAN_POINTS[setup.axes], "ring" if ring else "cells") for length, ring in zip(setup.lengths, rings)
    ]
    try:
        return start_state(setup, Scheme(2, tuple(axes))).reshape(len(setup.species), -1).mean(axis=1)
    except InputError:
        return None


def typical_sizes(setup: Setup) -> Array:
    start = mean_start(setup)
    return np.ones(len(setup.species)) if start is None else np.where(np.abs(start) > 1e-8, np.abs(start), 1.0)


def chosen_state(setup: Setup, local: Kinetics, states: list[Array]) -> Array:
    """The one nearest the user's own start; else the one with most species present, stable ones first."""
    start = mean_start(setup) if setup.settings.get("initial") else None
    if start is not None:
        sizes = np.abs([*states, start]).max(axis=0) + 1e-300
        return min(states, key=lambda state: float(np.linalg.norm((state - start) / sizes)))
    return max(states, key=lambda state: (np.count_nonzero(state), local.is_stable(state)))


def flow_of(local: Kinetics, state: Array, sizes: Array) -> Flow:
    """Densities that are present in the state are followed as logarithms."""
    units = np.where(local.signed | (state <= 0), sizes, 0.0)
    return Flow(generated_function(local.traits.vector_field, VECTOR_FIELD), local.values, units)


class Varying:
    """The ODE limit as a function of one or two parameters, each given as a share of its range."""

    def __init__(self, setup: Setup, spans: dict[str, Span]) -> None:
        for name in spans:
            if full_key(name, setup.settings)[0] != "parameters":
                raise InputError(
                    f"`vary` {name}: this command varies a parameter of the equations. Use `sweep` for others."
                )
        self.names = [full_key(name, setup.settings)[1] for name in spans]
        self.spans = list(spans.values())
        formulas = {name: span.start for name, span in zip(self.names, self.spans) if name not in setup.value_names}
        self.setup = with_changes(setup, {f"parameters.{name}": value for name, value in formulas.items()})
        self.base = ode_limit(self.setup, self.names)
        self._indices = [self.setup.value_names.index(name) for name in self.names]

    def __call__(self, shares: Sequence[float]) -> Kinetics:
        values = self.base.values.copy()
        for index, span, share in zip(self._indices, self.spans, shares):
            values[index] = span.value(share)
        return self.base.with_values(values)


@contextlib.contextmanager
def explained(preamble: str) -> Iterator[None]:
    try:
        yield
    except NotFound as error:
        raise ComputationError(f"{preamble}: {error}.") from None


def _without_transport(tree: Node) -> Node:
    return ZERO if tree.op == "derivative" else Node(tree.op, tuple(map(_without_transport, tree.args)), tree.value)


def _uniform(setup: Setup, model: Model) -> Kinetics:
    local = Kinetics(model, setup.values)
    for varies, what in ((local.traits.varies_in_space, "space"), (local.traits.varies_in_time, "time")):
        if varies:
            raise InputError(
                f"A coefficient varies in {what}, so there is no uniform equilibrium or free cycle to analyse. "
                "Give it a constant value with `Problem.replace`, or simulate with `run`, `sweep` or `threshold`."
            )
    return local
