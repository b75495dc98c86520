"""What all analyses start from: the equations without space, a start, and a choice among equilibria."""

import contextlib
import dataclasses
import functools
from collections.abc import Iterator, Sequence

import numpy as np

from ecopde.analysis.totals import formula, on_level_set
from ecopde.config.changes import full_key
from ecopde.config.resolving import rates_in_space, with_changes
from ecopde.config.setup import Setup
from ecopde.discretisation.scheme import Scheme, even_axes, quadrature_weights
from ecopde.discretisation.start import start_state
from ecopde.equations.model import Model
from ecopde.equations.syntax import Node
from ecopde.errors import ComputationError, InputError
from ecopde.kinetics.local import Kinetics
from ecopde_solvers.arrays import Array
from ecopde_solvers.dynamics.flow import Coordinates, Flow, NotFound
from ecopde_solvers.dynamics.invariants import linear_invariants
from ecopde_solvers.dynamics.roots import VectorField
from ecopde_solvers.dynamics.subspaces import Span
from ecopde_solvers.machine_code import VECTOR_FIELD, generated_function

GENERIC_SHARES = ((0.381966, 0.292893), (0.723607, 0.585786))  # of the ranges, where nothing special is likely
MEAN_POINTS = (0, 1024, 128)  # by the number of axes


def ode_limit(setup: Setup, varied: Sequence[str] = ()) -> Kinetics:
    """The `varied` parameters keep their terms even if they are zero now."""
    kept = {setup.value_names.index(name) for name in varied}
    zeros = tuple(index for index in setup.model.zeros if index not in kept)
    return _uniform(setup, dataclasses.replace(setup.model.without_transport(), zeros=zeros))


def through_start(setup: Setup, local: Kinetics, required: bool = True) -> Kinetics:
    """The same kinetics, with any conserved totals held at their means in [initial].

    If a total is `required`, there must be a start to take it from.
    """
    weights = linear_invariants(local, typical_sizes(setup))
    start = mean_start(setup) if len(weights) else None
    if len(weights) and start is None and required:
        raise InputError(
            f"{formula(setup.species, weights[0])} is conserved, so the answer depends on its value. "
            "Give every species a number or a formula under [initial]."
        )
    return on_level_set(local, weights, start)


def with_transport(setup: Setup, may_vary_in_time: bool = False) -> Kinetics:
    """Without a domain, the equations are taken on a line."""
    if setup.model.edges:
        raise InputError(
            "The habitat has a shape, whose modes are no sinusoids. Use `steady` for its eigenvalues, and with "
            '`vary={"L": "2:20"}` for its critical size; `orbit` for its cycles; or remove domain.habitat.'
        )
    rates = rates_in_space(setup)
    kernels = [
        list(setup.kernels.values())[node.value] for rate in rates for node in rate.walk() if node.op == "kernel"
    ]
    if any(
        node.op == "parameter" and node.value >= len(setup.value_names)
        for tree in (*rates, *kernels)
        for node in tree.walk()
    ):
        raise InputError("The equations themselves depend on L, so no one set of modes serves every L. Use `sweep`.")
    return _uniform(
        setup, dataclasses.replace(setup.model, rates=rates, axes=max(setup.axes, 1), boundaries=()), may_vary_in_time
    )


def mean_start(setup: Setup) -> Array | None:
    axes = even_axes(setup, [MEAN_POINTS[setup.axes]] * setup.axes)
    try:
        scheme = Scheme(2, axes)
        return (
            (quadrature_weights(setup, scheme) * start_state(setup, scheme))
            .reshape(len(setup.species), -1)
            .mean(axis=1)
        )
    except InputError:
        return None


def typical_sizes(setup: Setup) -> Array:
    """By species, the size of its start; 1 where there is none to go by."""
    start = mean_start(setup)
    if start is None:
        return np.ones(len(setup.species))
    cancelled = np.where(setup.signed, 1e-8, 0.0)  # a signed mean may be round-off
    return np.where(np.abs(start) > cancelled, np.abs(start), 1.0)


def chosen_state(setup: Setup, local: Kinetics, states: list[Array]) -> Array:
    """The one nearest the user's own start; else the one with most species present, stable ones first."""
    start = mean_start(setup) if setup.settings.get("initial") else None
    if start is not None:
        sizes = np.abs([*states, start]).max(axis=0) + 1e-300
        return min(states, key=lambda state: float(np.linalg.norm((state - start) / sizes)))
    return max(states, key=lambda state: (np.count_nonzero(state), local.is_stable(state)))


def coordinates_of(local: Kinetics, state: Array, sizes: Array) -> Coordinates:
    """Densities that are present in the state are followed as logarithms."""
    return Coordinates(np.where(local.signed | (state <= 0), sizes, 0.0), local.invariants)


def flow_of(local: Kinetics, coordinates: Coordinates) -> Flow:
    field = generated_function(local.traits.vector_field, VECTOR_FIELD)
    return Flow(coordinates.units, coordinates.invariants, field, local.values)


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
        formulas = {
            name: span.start
            for name, span in zip(self.names, self.spans)
            if not isinstance(setup.parameters.get(name), int | float)
        }
        self.setup = with_changes(setup, {f"parameters.{name}": value for name, value in formulas.items()})
        self.base = ode_limit(self.setup, self.names)
        self._indices = [self.setup.value_names.index(name) for name in self.names]
        self.sizes = typical_sizes(self.setup)
        # A total counts only if it is conserved all through the range, but its weights and its value may vary.
        probes = [self._unconfined(shares) for shares in GENERIC_SHARES]
        weights = [linear_invariants(local, self.sizes) for local in probes]
        self._weights = min(weights, key=len)
        self._weights_vary = len(weights[0]) == len(weights[1]) and not np.allclose(
            weights[0], weights[1], rtol=1e-9, atol=0
        )
        self._start = mean_start(self.setup)
        trees = [start for start in self.setup.initial.values() if isinstance(start, Node)]
        self._start_varies = any(n.op == "parameter" and n.value in self._indices for t in trees for n in t.walk())
        if len(self._weights):
            through_start(self.setup, probes[0])  # refuses a problem that has no start
        self._confined = functools.lru_cache(maxsize=8)(self._on_level_set)

    def __call__(self, shares: Sequence[float]) -> Kinetics:
        return self._confined(tuple(shares)) if len(self._weights) else self._unconfined(shares)

    def fields(self, shares: Sequence[float]) -> VectorField:
        """What continuation follows."""
        return self(shares).confined

    def _unconfined(self, shares: Sequence[float]) -> Kinetics:
        values = self.base.values.copy()
        for index, span, share in zip(self._indices, self.spans, shares):
            values[index] = span.value(share)
        return self.base.with_values(values)

    def _on_level_set(self, shares: Sequence[float]) -> Kinetics:
        local, weights, start = self._unconfined(shares), self._weights, self._start
        if self._weights_vary:  # more may be conserved at a special value such as 0, so it is passed closely
            nearby = (linear_invariants(self._unconfined(np.add(shares, d).tolist()), self.sizes) for d in (0, 1e-7))
            weights = next((each for each in nearby if each.shape == weights.shape), weights)
        if self._start_varies:
            start = mean_start(dataclasses.replace(self.setup, values=local.values))
        return on_level_set(local, weights, start)


@contextlib.contextmanager
def explained(preamble: str) -> Iterator[None]:
    try:
        yield
    except NotFound as error:
        raise ComputationError(f"{preamble}: {error}.") from None


def _uniform(setup: Setup, model: Model, may_vary_in_time: bool = False) -> Kinetics:
    local = Kinetics(model, setup.values)
    in_time = local.traits.varies_in_time and not may_vary_in_time
    for varies, what, other in (
        (local.traits.varies_in_space, "space", "steady` or `orbit"),
        (in_time, "time", "orbit"),
    ):
        if varies:
            raise InputError(
                f"A coefficient varies in {what}, so there is no uniform equilibrium or free cycle to analyse. "
                f"Use `{other}`, give it a constant value with `Problem.replace`, or simulate with `run` or `sweep`."
            )
    return local
