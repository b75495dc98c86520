"""The uniform cycle against spatial modes: is there parametric resonance, and beyond which length?"""

import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from ecopde.analysis.cycle import reached, settles
from ecopde.analysis.limit import explained, flow_of, through_start, typical_sizes, with_transport
from ecopde.analysis.modes import Modes, Window, diffusion_along_x, kernel_wavenumbers
from ecopde.analysis.omissions import left_out
from ecopde.analysis.totals import Total, total_lines, totals_of
from ecopde.config.changes import full_key
from ecopde.config.ranges import Range, grid_values, interval
from ecopde.config.resolving import with_changes
from ecopde.config.setup import Setup
from ecopde.discretisation.kernels import Linearised
from ecopde.discretisation.periodicity import is_seasonal, with_repeated_records
from ecopde.errors import ComputationError, InputError
from ecopde.kinetics.local import Kinetics
from ecopde.orbits.seasons import SeasonalOrbit
from ecopde.orbits.verification import Verification, verified
from ecopde.problem import Source, setup_of
from ecopde.report import Report, named, shown
from ecopde_solvers.dynamics.bands import Band
from ecopde_solvers.dynamics.collocation import CollocatedOrbit
from ecopde_solvers.dynamics.floquet import ModeProblem, UniformOrbit
from ecopde_solvers.dynamics.orbits import Orbit

SAMPLES = 64  # states along the orbit, at which its transport is looked at
CHART_VALUES = 41  # when only the ends of a range are given
MOST_CHART_VALUES = 2000
EQUAL_DIFFUSION = (
    "No L can resonate. Transport is a multiple of the identity, so it only multiplies the ODE's multipliers by "
    "exp(-D q^2 T). Large domains may still keep patterns of finite amplitude: look for them with `ecopde sweep`."
)


@dataclass(frozen=True)
class CycleMode:
    n: int | list[int]
    q: float
    multipliers: list[complex]


@dataclass(frozen=True)
class ChartRow:
    value: float
    period: float | None  # None where there is no cycle
    critical_length: float | None
    bands: list[Band]


@dataclass(repr=False, eq=False)
class Floquet(Report):
    """The uniform cycle against spatial modes.

    Attributes
    ----------
    period
        The cycle's; None if there is no cycle.
    resonant, critical_length
        Whether a mode grows at any L, and the least such L. On a rectangle it is Lx, with the shape kept.
    stable
        Whether the cycle is stable on this domain; None without one.
    bands, windows
        The intervals of wavenumber that grow, and the stable and unstable intervals of L.
    modes
        The number `n`, wavenumber `q` and `multipliers` of each mode of this domain.
    error_estimate, verification
        The error of the multipliers, and their measurement in the full solver if asked for.
    varied, chart
        The parameter that was varied, and the bands at each of its values.
    message, warnings
        The finding in words, and reasons to doubt it.
    conserved
        The totals that the reactions conserve, each with the `value` at which it was held.

    Examples
    --------
    >>> found = ecopde.floquet(ecopde.load("predator-prey", H=0.2, chi_v=6))
    >>> found.resonant, found.critical_length > 10
    (True, True)
    """

    message: str
    period: float | None = None
    resonant: bool = False
    stable: bool | None = None
    critical_length: float | None = None
    bands: list[Band] = field(default_factory=list)
    windows: list[Window] = field(default_factory=list)
    modes: list[CycleMode] = field(default_factory=list)
    error_estimate: float | None = None
    verification: Verification | None = None
    varied: str | None = None
    chart: list[ChartRow] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    conserved: list[Total] = field(default_factory=list)
    _setup: Setup | None = None
    _modes: Modes | None = None
    _problem: ModeProblem | None = None

    def _curve(self, samples: int) -> tuple[np.ndarray, np.ndarray]:
        """Wavenumbers to past the last band, and the sizes of the multipliers at each."""
        assert self._problem and self.period
        ends = [edge for band in self.bands for edge in (band.q_min, band.q_max) if edge]
        diffusion = np.abs(self._problem.diffusions).max() or 1
        q = np.unique(
            [*np.linspace(0, 1.3 * max(ends) if ends else 2 / np.sqrt(self.period * diffusion), samples), *ends]
        )
        return q, np.abs([self._problem.multipliers(each) for each in q])

    def _lines(self) -> Iterator[str]:
        yield from total_lines(self.conserved)
        if self.period:
            error = shown(self.error_estimate, 1)
            yield f"The uniform cycle has period {self.period:.10g}. Multipliers are good to {error}."
        yield self.message
        yield from (f"    q from {shown(band.q_min, 8)} to {shown(band.q_max, 8)}: {band.kind}" for band in self.bands)
        if self.bands:
            spans = [
                f"{w.L_min:.6g} to {w.L_max:.6g}" if w.L_max else f"above {w.L_min:.6g}"
                for w in self.windows
                if not w.stable
            ]
            yield f"Unstable L: {'; '.join(spans[:12])}{'; ...' if len(spans) > 12 else ''}"
        if len(self.modes) > 1:
            mode = max(self.modes[1:], key=lambda mode: abs(mode.multipliers[0]))
            verdict = "stable" if self.stable else "unstable"
            multiplier = shown(mode.multipliers[0])
            yield f"This domain is {verdict}: its leading mode, n = {shown(mode.n)}, has multiplier {multiplier}."
        if check := self.verification:
            measured, predicted = shown(check.measured), shown(check.predicted)
            yield f"In the full solver q = {check.q:.6g} grows by {measured} a period; predicted {predicted}."
        for row in self.chart[:: len(self.chart) // 25 + 1]:
            found = (
                f"critical length {shown(row.critical_length)}, {len(row.bands)} bands" if row.period else "no cycle"
            )
            yield f"{self.varied} = {row.value:g}: {found}"


def floquet(problem: Source, *, verify: bool = False, vary: Mapping[str, Range] | None = None) -> Floquet:
    """Test the uniform cycle against spatial modes: does it resonate, and beyond which length?

    The multipliers at wavenumber q are those of z' = (J(t) - q^2 D(t)) z over one period. Under seasons, with
    `time.period`, the cycle is the uniform state that follows them.

    Parameters
    ----------
    problem
        A `Problem`, the path of a TOML config or of a stored run, a catalogue name, or a dict shaped like the TOML.
    verify
        Also measure the leading mode's growth in the full solver.
    vary
        One parameter and its values, as in {"H": "0.05:0.3:0.01"}, for a chart of the resonances.

    Returns
    -------
    Floquet

    Examples
    --------
    >>> ecopde.floquet("predator-prey").resonant
    False
    """
    setup = with_repeated_records(setup_of(problem))
    name, values = _chart_values(setup, vary) if vary else (None, [])
    result = _analysed(setup, with_modes=True)
    if verify:
        if not result._problem:
            raise ComputationError(f"There is nothing to verify. {result.message}")
        result.verification = verified(setup, result._problem, _leading_wavenumber(result))
        if not result.verification.agrees:
            result.warnings.append("The full solver does NOT confirm the predicted multiplier. Do not trust it.")
    result.varied, result.warnings = name, result.warnings + left_out(setup)
    for value in values:
        try:
            row = _analysed(with_changes(setup, {f"parameters.{name}": value}), with_modes=False)
        except ComputationError as error:
            row = Floquet("")
            result.warnings.append(f"{name} = {value:g}: {error}")
        result.chart.append(ChartRow(value, row.period, row.critical_length, row.bands))
    return result


def critical_length(setup: Setup) -> float | None:
    local = with_transport(setup)
    samples = typical_sizes(setup)[:, None] * np.random.default_rng(0).uniform(0.1, 2, (len(setup.species), 8))
    is_plain = _only_damps(local, diffusion_along_x(local, samples))
    return None if is_plain else _analysed(setup, with_modes=False).critical_length


def _analysed(setup: Setup, with_modes: bool) -> Floquet:
    if setup.geometry.dirichlet_ends():
        raise InputError(
            "Between Dirichlet ends there is no uniform cycle, since densities are held at the ends. Use `orbit` for "
            'the cycle that there is, `dispersion` for the critical patch size, or boundary = "neumann".'
        )
    is_forced = is_seasonal(setup)
    local = with_transport(setup, is_forced)
    modes, result = Modes(setup, local), Floquet(EQUAL_DIFFUSION, _setup=setup)
    result._modes, is_stable = modes, True
    with explained("The multipliers could not be found"):
        orbit: Orbit | SeasonalOrbit
        if is_forced:
            with np.errstate(all="ignore"):
                orbit = SeasonalOrbit(setup, local)
            result.conserved, result.warnings, is_stable = orbit.conserved, orbit.warnings, orbit.is_stable
        else:
            local = through_start(setup, local)
            found, result.conserved = reached(setup, local), totals_of(local)
            if isinstance(found, np.ndarray):
                result.message = f"{settles(named(setup.species, found))} Use `dispersion` for its stability."
                return result
            orbit = _shot(local, found.orbit)
        problem = result._problem = _mode_problem(setup, local, orbit)
        error = problem.trivial_error(orbit) if isinstance(orbit, Orbit) else orbit.error or 1.0
        result.period, result.error_estimate = orbit.period, max(error, 1e-14)
        if not (is_stable and _only_damps(local, problem.diffusions)):
            _find_bands(result, problem, modes, _kernel_reach(setup, local, problem))
        result.windows = modes.windows(result.bands) if is_stable else [Window(0.0, None, False)]
        if not is_stable:
            result.message = "The uniform state is unstable without space too, and so at every L. Modes that grow:"
        if with_modes and setup.axes:
            result.modes = [CycleMode(n, q, problem.multipliers(q).tolist()) for n, q in modes.listed(result.bands)]
            result.stable = is_stable and not modes.any_within(result.bands)
    return result


def _shot(local: Kinetics, orbit: Orbit | CollocatedOrbit) -> Orbit:
    """The cycle attracts, so a path from one point of it stays on it."""
    return (
        orbit if isinstance(orbit, Orbit) else Orbit(flow_of(local, orbit.coordinates), orbit.values[0], orbit.period)
    )


def _mode_problem(setup: Setup, local: Kinetics, orbit: UniformOrbit) -> ModeProblem:
    """It refuses transport that cosine modes do not describe."""
    times = _sampled_times(orbit)
    states = orbit.along(times).states.T
    kernels = Linearised(setup, local.model, states, times) if local.model.averages else None
    if (kernels.drift if kernels else local.traits.drift(states, local.values, times)).any():
        raise InputError("The equations have drift, which cosine modes do not describe. Use `orbit`, which takes it.")
    diffusion_along_x(local, states)
    return ModeProblem(orbit, functools.partial(_with_kernels, setup, local) if kernels else None)


def _sampled_times(orbit: UniformOrbit) -> np.ndarray:
    return np.interp(np.linspace(0, len(orbit.mesh) - 1, SAMPLES), np.arange(len(orbit.mesh)), orbit.mesh)


def _kernel_reach(setup: Setup, local: Kinetics, problem: ModeProblem) -> tuple[float, float] | None:
    if not local.model.averages:
        return None
    times = _sampled_times(problem.orbit)
    kernels = Linearised(setup, local.model, problem.orbit.along(times).states.T, times)
    return kernel_wavenumbers(kernels.kernels, kernels.jacobian, problem.diffusions)


def _with_kernels(
    setup: Setup, local: Kinetics, states: np.ndarray, times: np.ndarray
) -> Callable[[float], np.ndarray]:
    linearised = Linearised(setup, local.model, states, times)
    return lambda q: linearised.of_wave([q])


def _find_bands(result: Floquet, problem: ModeProblem, modes: Modes, wavenumbers: tuple[float, float] | None) -> None:
    scan = problem.scan(max(100 * (result.error_estimate or 0), 1e-9), wavenumbers)
    result.bands = scan.bands()
    result.resonant, result.critical_length = bool(result.bands), modes.critical_length(result.bands)
    for edge in (band.q_max for band in result.bands if band.q_max):
        change = abs(abs(problem.multipliers(edge, refinement=2)[0]) - abs(problem.multipliers(edge)[0]))
        result.error_estimate = max(result.error_estimate or 0, float(change))
    if not scan.is_complete or (result.error_estimate or 0) > 1e-5:
        result.warnings.append("The multipliers vary too fast to be resolved; bands may be missing or misplaced.")
    result.message = "No L resonates: every spatial mode decays. `ecopde sweep` looks for patterns of finite amplitude."
    if result.bands:
        result.message = (
            f"Resonance: {modes.ends} the cycle first breaks up at L = {result.critical_length:.8g}. Unstable bands:"
        )
    if result.critical_length == 0:
        result.message = (
            "Resonance at every L: a species does not diffuse, and ripples of any fineness grow. Unstable bands:"
        )


def _only_damps(local: Kinetics, matrices: np.ndarray) -> bool:
    """Is each of these diffusion matrices a multiple of the identity?"""
    return not local.model.averages and bool(
        np.allclose(matrices, matrices[:, :1, :1] * np.eye(len(local.species)), rtol=1e-14, atol=0)
    )


def _leading_wavenumber(result: Floquet) -> float:
    assert result._problem and result.period
    if result.modes:
        return max(result.modes[1:], key=lambda mode: abs(mode.multipliers[0])).q
    if result.bands:
        return (result.bands[0].q_min + (result.bands[0].q_max or 3 * result.bands[0].q_min)) / 2
    return float(0.5 / np.sqrt(result.period * (np.abs(result._problem.diffusions).max() or 1)))


def _chart_values(setup: Setup, vary: Mapping[str, Range]) -> tuple[str, list[float]]:
    (name, spec), *more = vary.items()
    key = full_key(name, setup.settings)
    if more or key[0] != "parameters":
        raise InputError("`vary` takes one parameter of the equations here. The chart covers every L already.")
    if isinstance(spec, str) and spec.count(":") == 1:
        return key[1], np.linspace(*interval(name, spec, setup.own_names), CHART_VALUES).tolist()
    if len(values := grid_values(name, spec, setup.own_names)) > MOST_CHART_VALUES:
        raise InputError(f"`vary` {name}: a chart has at most {MOST_CHART_VALUES} values. Take a longer step.")
    return key[1], values
