"""A uniform equilibrium against spatial modes: Turing and wave instabilities, and the critical patch size."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ecopde.analysis.limit import chosen_state, typical_sizes, with_transport
from ecopde.analysis.modes import Modes, Window, diffusion_along_x
from ecopde.config.setup import Setup
from ecopde.errors import ComputationError, InputError
from ecopde.kinetics.local import Kinetics, leading_first
from ecopde.problem import Source, setup_of
from ecopde.report import Report, State, named, shown
from ecopde_solvers.arrays import Array
from ecopde_solvers.dynamics.bands import Band, Probe, Scan, wavenumber_range


@dataclass(frozen=True)
class SteadyMode:
    n: int | list[int]
    q: float
    eigenvalues: list[complex]


@dataclass(repr=False, eq=False)
class Dispersion(Report):
    """A uniform equilibrium against spatial modes.

    Attributes
    ----------
    state, stable_without_space
        The equilibrium, and whether it is stable in the ODE limit.
    stable
        Whether it is stable on this domain; None without one.
    critical_length
        The least L at which a spatial mode grows. On a rectangle it is Lx, with the shape kept.
    bands, windows
        The intervals of wavenumber that grow, and the stable and unstable intervals of L.
    modes
        The number `n`, wavenumber `q` and `eigenvalues` of each mode of this domain.
    message
        The finding in words.

    Examples
    --------
    >>> patch = {"equations": {"u": "laplace(u) + u*(1 - u)"}, "domain": {"L": 3, "boundary": "dirichlet"}}
    >>> found = ecopde.dispersion(patch)
    >>> found.state, found.stable
    ({'u': 0.0}, True)
    """

    state: State
    stable_without_space: bool
    stable: bool | None
    critical_length: float | None
    bands: list[Band]
    windows: list[Window]
    modes: list[SteadyMode]
    message: str
    _setup: Setup
    _eigenvalues: Callable[[float], Array]
    _reach: float  # a wavenumber beyond all that is of interest

    def _lines(self) -> Iterator[str]:
        yield f"About {shown(self.state)}: {self.message}"
        yield from (f"    q from {shown(band.q_min, 8)} to {shown(band.q_max, 8)}: {band.kind}" for band in self.bands)
        if self.modes:
            mode = max(self.modes, key=lambda mode: mode.eigenvalues[0].real)
            verdict = "stable" if self.stable else "unstable"
            rate = shown(mode.eigenvalues[0])
            yield f"This domain is {verdict}: its leading mode, n = {shown(mode.n)}, has growth rate {rate}."


def dispersion(problem: Source) -> Dispersion:
    """Growth rate against wavenumber about a uniform equilibrium: Turing instabilities and critical patch sizes.

    The rates are the eigenvalues of J - q^2 D, for the Jacobian J and the diffusion matrix D.

    Parameters
    ----------
    problem
        A `Problem`, the path of a TOML config or of a stored run, a catalogue name, or a dict shaped like the TOML.
        The equilibrium is the one nearest [initial]; between Dirichlet ends, the one that they hold.

    Returns
    -------
    Dispersion

    Examples
    --------
    >>> patch = {"equations": {"u": "laplace(u) + u*(1 - u)"}, "domain": {"L": 3, "boundary": "dirichlet"}}
    >>> round(ecopde.dispersion(patch).critical_length, 5)
    3.14159
    """
    setup = setup_of(problem)
    local = with_transport(setup)
    modes = Modes(setup, local)
    state = _state(setup, local, modes)
    jacobian, diffusion = local.jacobian(state), diffusion_along_x(local, state[:, None])[0]
    drift = local.traits.drift(state, local.values)
    if drift.any() and (setup.axes == 2 or not modes.on_ring):
        raise InputError(
            "With drift, modes are waves only on a ring. Use a periodic line, or `threshold` for these ends."
        )

    def eigenvalues(q: float) -> Array:
        return leading_first(
            np.linalg.eigvals(jacobian - q * q * diffusion + (1j * q * drift[0] if drift.any() else 0))
        )

    rate = np.abs(jacobian).max() or 1.0
    reference = diffusion if diffusion.any() else np.eye(len(state)) * (np.abs(drift).max() ** 2 / rate or 1)
    low, high = wavenumber_range(jacobian[None], reference[None])
    bands = Scan(lambda q: _probe(eigenvalues(q) / rate), low, high, 1.03, 1e-10).bands()
    listed = [SteadyMode(n, q, eigenvalues(q).tolist()) for n, q in modes.listed(bands)]
    uniform_grows, length = bool(eigenvalues(0)[0].real > 1e-10 * rate), modes.critical_length(bands)
    stable = not (modes.any_within(bands) or (uniform_grows and not modes.absorbing)) if setup.axes else None
    windows = [Window(0.0, None, False)] if uniform_grows and not modes.absorbing else modes.windows(bands)
    if length is None:
        message = (
            "no patch is large enough for a population to grow."
            if modes.absorbing
            else "no spatial mode grows, at any L."
        )
    elif modes.absorbing:
        message = f"the critical patch size is L = {length:.8g}; on smaller patches a small population dies out."
    else:
        message = f"{modes.ends} the first spatial mode grows from L = {length:.8g}."
        if uniform_grows:
            message += " The state is unstable without space too; if it cycles, use `floquet`."
    reach = 1.5 * max([edge for band in bands for edge in (band.q_min, band.q_max) if edge] or [2e4 * low])
    state_by_name = named(setup.species, state)
    return Dispersion(
        state_by_name,
        local.is_stable(state),
        stable,
        length,
        bands,
        windows,
        listed,
        message,
        setup,
        eigenvalues,
        reach,
    )


def _state(setup: Setup, local: Kinetics, modes: Modes) -> Array:
    states = [root.state for root in local.equilibria(typical_sizes(setup))]
    if modes.absorbing:
        states = [state for state in states if not state.any()]
        if not states:
            raise InputError(
                "Between Dirichlet ends the only uniform state is zero, which is no equilibrium here. Use `run`."
            )
    if not states:
        raise ComputationError("The equations have no admissible uniform equilibrium to analyse.")
    state = chosen_state(setup, local, states)
    if local.eigenvalues(state) is None:
        raise ComputationError(
            f"The equations are not differentiable at {shown(named(setup.species, state))}, so it has no modes."
        )
    return state


def _probe(values: Array) -> Probe:
    sizes = np.abs(values) + 1
    pairs = [abs(a + b) / (abs(a) + abs(b) + 1) for a, b in itertools.combinations(values, 2)]
    margins = (-values[0].real, float(np.prod(np.abs(values) / sizes)), math.prod(pairs))
    # Round-off in the fast eigenvalues must not pass for growth in a slow one.
    growth = values[0].real if abs(values[0].real) > 1e-15 * sizes.max() else 0.0
    return Probe(float(growth), "wave" if abs(values[0].imag) > 1e-12 else "turing", margins)
