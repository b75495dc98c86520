"""A uniform equilibrium against spatial modes: Turing and wave instabilities, and the critical patch size."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from ecopde.analysis.limit import chosen_state, through_start, typical_sizes, with_transport
from ecopde.analysis.modes import Modes, Window, diffusion_along_x, has_sinusoids, kernel_wavenumbers
from ecopde.analysis.omissions import left_out
from ecopde.analysis.patch import PatchSpectrum, is_steady
from ecopde.analysis.totals import Total, total_lines, totals_of
from ecopde.config.setup import Setup
from ecopde.cores import one_blas_thread
from ecopde.discretisation.kernels import Linearised
from ecopde.discretisation.posedness import transport_warnings
from ecopde.equations.numeric import evaluate
from ecopde.errors import ComputationError, InputError
from ecopde.kinetics.local import Kinetics, leading_first
from ecopde.problem import Source, setup_of
from ecopde.report import Report, State, named, shown
from ecopde_solvers.arrays import Array
from ecopde_solvers.dynamics.bands import Band, Probe, Scan, wavenumber_range
from ecopde_solvers.dynamics.eigenvalues import stability

NOISE = 1e-10  # of the reaction's fastest rate: slower growth is round-off
DOUBTFUL = 1e-4


@dataclass(frozen=True)
class SteadyMode:
    n: int | list[int]
    q: float
    eigenvalues: list[complex]


@dataclass(repr=False, eq=False, kw_only=True)
class Dispersion(Report):
    """A uniform equilibrium against spatial modes.

    Attributes
    ----------
    state, stable_without_space
        The equilibrium, and whether it is stable in the ODE limit.
    stable
        Whether it is stable on this domain; None without one, or if that could not be determined.
    critical_length
        The least L at which a spatial mode grows. On a rectangle it is Lx, with the shape kept.
    bands, windows
        The intervals of wavenumber that grow, and the stable and unstable intervals of L.
    modes
        The number `n`, wavenumber `q` and `eigenvalues` of each mode of this domain.
    eigenvalues, error_estimate
        For a river or leaky ends, whose modes are no sinusoids and have no `bands`: this domain's leading
        eigenvalues, and the relative error of the critical length.
    message, warnings
        The finding in words, and reasons to doubt it.
    conserved
        The totals that the reactions conserve, each with the `value` at which it was held.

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
    bands: list[Band] = field(default_factory=list)
    windows: list[Window]
    modes: list[SteadyMode] = field(default_factory=list)
    message: str
    eigenvalues: list[complex] = field(default_factory=list)
    error_estimate: float | None = None
    conserved: list[Total]
    warnings: list[str] = field(default_factory=list)
    _setup: Setup
    _eigenvalues: Callable[[float], Array] = np.atleast_1d  # against wavenumber, where modes are sinusoids
    _reach: float = 0.0  # a wavenumber beyond all that is of interest
    _by_length: list[tuple[float, float]] = field(default_factory=list)  # the growth rate, where they are not

    def _curve(self, samples: int) -> tuple[Array, Array]:
        """Wavenumbers to past the last band, and the leading eigenvalue at each."""
        q = np.linspace(0, self._reach, samples)
        return q, np.array([self._eigenvalues(each)[0] for each in q])

    def _lines(self) -> Iterator[str]:
        yield from total_lines(self.conserved)
        yield f"About {shown(self.state)}: {self.message}"
        yield from (f"    q from {shown(band.q_min, 8)} to {shown(band.q_max, 8)}: {band.kind}" for band in self.bands)
        verdict = "stable" if self.stable else "unstable"
        if modes := [mode for mode in self.modes if mode.eigenvalues]:
            mode = max(modes, key=lambda mode: mode.eigenvalues[0].real)
            rate = shown(mode.eigenvalues[0])
            yield f"This domain is {verdict}: its leading mode, n = {shown(mode.n)}, has growth rate {rate}."
        elif self.eigenvalues and self.stable is not None:
            yield f"This domain is {verdict}: its leading mode has growth rate {shown(self.eigenvalues[0])}."


def dispersion(problem: Source) -> Dispersion:
    """Growth rate against wavenumber about a uniform equilibrium: Turing instabilities and critical patch sizes.

    The rates are the eigenvalues of J - q^2 D, for the Jacobian J and the diffusion matrix D; a kernel's terms in
    J are multiplied by its Fourier transform. With drift between ends, or ends that leak, they
    are those of the discretised equations.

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
    if setup.geometry.is_closed:
        local = through_start(setup, local)
    state = _state(setup, local)
    drift = local.traits.drift(state, local.values)
    kernels = Linearised(setup, local.model, state[:, None]) if local.model.averages else None
    on_a_ring = setup.axes < 2 and setup.geometry.is_periodic
    if has_sinusoids(setup, local) and (on_a_ring or not (kernels.drift if kernels else drift).any()):
        result = _by_wavenumber(setup, local, state, drift[0], kernels)
    else:
        with one_blas_thread():
            result = _by_length(setup, local, state)
    return dataclasses.replace(result, warnings=result.warnings + left_out(setup))


def _by_wavenumber(setup: Setup, local: Kinetics, state: Array, drift: Array, kernels: Linearised | None) -> Dispersion:
    modes, jacobian, diffusion = Modes(setup, local), local.jacobian(state), diffusion_along_x(local, state[:, None])[0]

    def eigenvalues(q: float) -> Array:
        if kernels:
            return leading_first(np.linalg.eigvals(kernels.of_wave([q])[0]))
        return leading_first(np.linalg.eigvals(jacobian - q * q * diffusion + (1j * q * drift if drift.any() else 0)))

    rate = np.abs(np.linalg.eigvals(jacobian)).max() or np.abs(jacobian).max() or 1.0
    reference = diffusion if diffusion.any() else np.eye(len(state)) * (np.abs(drift).max() ** 2 / rate or 1)
    low, high = wavenumber_range(jacobian[None], reference[None])
    if kernels:
        low, high = kernel_wavenumbers(kernels.kernels, kernels.jacobian, diffusion[None])
    bands = Scan(lambda q: _probe(eigenvalues(q) / rate), low, high, 1.01 if kernels else 1.03, NOISE).bands()
    without_space = local.eigenvalues(state)  # the uniform mode cannot change a conserved total
    assert without_space is not None
    uniform_grows = bool((without_space.real > NOISE * rate).any()) and not modes.absorbing
    length = modes.critical_length(bands)
    if modes.absorbing and not state.any():
        message = _patch_size(length)
    elif length is None:
        message = "no spatial mode grows, at any L."
    else:
        message = f"{modes.ends} the first spatial mode grows from L = {length:.8g}."
        if uniform_grows:
            message += " The state is unstable without space too; if it cycles, use `floquet`."
    return Dispersion(
        state=named(setup.species, state),
        stable_without_space=local.is_stable(state),
        stable=not (modes.any_within(bands) or uniform_grows) if setup.axes else None,
        critical_length=length,
        bands=bands,
        windows=[Window(0.0, None, False)] if uniform_grows else modes.windows(bands),
        modes=[SteadyMode(n, q, (eigenvalues(q) if q else without_space).tolist()) for n, q in modes.listed(bands)],
        message=message,
        conserved=totals_of(local),
        _setup=setup,
        _eigenvalues=eigenvalues,
        _reach=1.5
        * max(
            [edge for band in bands for edge in (band.q_min, band.q_max) if edge]
            or [8 / kernels.kernels[0].scale if kernels else 2e4 * low]
        ),
    )


def _by_length(setup: Setup, local: Kinetics, state: Array) -> Dispersion:
    spectrum = PatchSpectrum(setup, local, state)
    patch, warnings = spectrum.scan(), transport_warnings(setup)
    length = next((window.L_min for window in patch.windows if not window.stable), None)
    if length is None:
        message = f"no mode grows at any L up to {patch.longest:.3g}, the longest that was tried."
    elif length == 0:
        message = "a mode grows however small L is."
    else:
        message = f"between these ends the first mode grows from L = {length:.8g}."
        message = message if state.any() else _patch_size(length)
    if (patch.error_estimate or 0) > DOUBTFUL:
        warnings.append(f"The critical length is uncertain by {patch.error_estimate:.1g} of itself.")
    eigenvalues, stable = [], None
    if spectrum.resolves(setup.lengths[0]):
        found = spectrum.eigenvalues(setup.lengths[0])
        eigenvalues, stable = found.values.tolist(), stability(*found, 0.0)
    if stable is None:
        warnings.append("The stability of this domain is not determined, since it is too large. Try `run`.")
    return Dispersion(
        state=named(setup.species, state),
        stable_without_space=local.is_stable(state),
        stable=stable,
        critical_length=length,
        windows=patch.windows,
        message=message,
        eigenvalues=eigenvalues,
        error_estimate=patch.error_estimate,
        conserved=totals_of(local),
        warnings=warnings,
        _setup=setup,
        _by_length=patch.by_length,
    )


def _patch_size(length: float | None) -> str:
    if length is None:
        return "no patch is large enough for a population to grow."
    return f"the critical patch size is L = {length:.8g}; on smaller patches a small population dies out."


def _state(setup: Setup, local: Kinetics) -> Array:
    """The equilibrium to analyse, among those that the ends leave uniform."""
    if setup.geometry.has_varying_end:
        raise InputError("domain.boundary varies, so no uniform state is steady. Use `run`, `sweep` or `threshold`.")
    states = [root.state for root in local.equilibria(typical_sizes(setup))]
    held = _held_state(setup)
    if held is not None and not any(np.allclose(held, state, rtol=1e-7, atol=0) for state in states):
        states += [held] if not local.rates(held).any() else []  # one of a family
    if not states:
        raise ComputationError("The equations have no admissible uniform equilibrium to analyse.")
    drifts = any(local.traits.drift(state, local.values).any() for state in states)
    if not setup.geometry.is_closed or (drifts and setup.geometry.has_no_flux_end):
        listed = "; ".join(shown(named(setup.species, state), 10) for state in states[:4])
        states = [state for state in states if is_steady(setup, state)]
        if not states:
            raise InputError(
                f"No uniform equilibrium meets these boundary conditions. The equilibria are {listed}. "
                "Hold the ends at one of them, or simulate with `run`."
            )
    state = chosen_state(setup, local, states)
    if local.eigenvalues(state) is None:
        raise ComputationError(
            f"The equations are not differentiable at {shown(named(setup.species, state))}, so it has no modes."
        )
    return state


def _held_state(setup: Setup) -> Array | None:
    """The values at which the ends hold the species, if they hold them all."""
    held = list(map(setup.geometry.dirichlet_ends, range(len(setup.species))))
    if not held or not all(held):
        return None
    return np.array([evaluate(ends[0].c, {"parameter": setup.values}) for ends in held])


def _probe(values: Array) -> Probe:
    sizes = np.abs(values) + 1
    pairs = [abs(a + b) / (abs(a) + abs(b) + 1) for a, b in itertools.combinations(values, 2)]
    margins = (-values[0].real, float(np.prod(np.abs(values) / sizes)), math.prod(pairs))
    # Round-off in the fast eigenvalues must not pass for growth in a slow one.
    growth = values[0].real if abs(values[0].real) > 1e-15 * sizes.max() else 0.0
    return Probe(float(growth), "wave" if abs(values[0].imag) > 1e-12 else "turing", margins)
