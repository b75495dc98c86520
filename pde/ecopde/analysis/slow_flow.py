"""Fast and slow: freeze a species to get the fast subsystem, and say how it then drifts."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ecopde.analysis.limit import ode_limit, through_start, typical_sizes
from ecopde.config.resolving import with_changes
from ecopde.config.setup import Setup
from ecopde.equations.syntax import plain
from ecopde.report import State, named
from ecopde_solvers.dynamics.subspaces import Span


@dataclass(frozen=True)
class SlowEquilibrium:
    state: State
    slow_eigenvalue: float  # of the slow flow along the fast equilibria
    stable: bool  # in the full system


@dataclass(frozen=True)
class SlowFlow:
    equilibria: list[SlowEquilibrium]
    _full: Setup


def frozen_for(setup: Setup, spans: Mapping[str, Span]) -> tuple[Setup, Setup | None]:
    """The setup with any varied species frozen; and, if the first is one, the setup in which it moves."""
    species = {plain(name): span for name, span in spans.items() if plain(name) in setup.config.equations}
    frozen = setup.config.freeze
    fast = setup
    if newly := {f"parameters.{name}": span.start for name, span in species.items() if name not in frozen}:
        fast = with_changes(setup, {"freeze": [*dict.fromkeys([*frozen, *species])]} | newly)
    slow = plain(next(iter(spans)))
    if slow not in species:
        return fast, None
    thawed = {"freeze": [name for name in frozen if name != slow], f"parameters.{slow}": None}
    return fast, with_changes(setup, thawed) if slow in frozen else setup


def slow_flow(full: Setup, name: str, span: Span) -> SlowFlow:
    local, slow = through_start(full, ode_limit(full), required=False), full.species.index(name)
    fast = np.arange(len(full.species)) != slow
    found = []
    for state in (root.state for root in local.equilibria(typical_sizes(full))):
        if span.start <= state[slow] <= span.stop and local.eigenvalues(state) is not None:
            matrix = local.jacobian(state)
            response = np.linalg.lstsq(matrix[fast][:, fast], matrix[fast, slow])[0]
            rate = float(matrix[slow, slow] - matrix[slow, fast] @ response)
            found.append(SlowEquilibrium(named(full.species, state), rate, local.is_stable(state)))
    return SlowFlow(found, full)
