"""Find the waves with one crest on a given ring, with no start to go by."""

import contextlib
import dataclasses
import itertools
from collections.abc import Callable, Iterator

import numpy as np

from ecopde.config.setup import Setup
from ecopde.discretisation.scheme import Scheme
from ecopde.errors import ComputationError, InputError
from ecopde.patterns.equations import PatternEquations
from ecopde.patterns.onsets import onsets
from ecopde.patterns.runs import FRAMES, stages, starting_from
from ecopde.patterns.varied import Varied
from ecopde_solvers.arrays import Array
from ecopde_solvers.patterns.atlas import Atlas
from ecopde_solvers.patterns.following import split_off, steps
from ecopde_solvers.patterns.solutions import Solution, is_moving, is_uniform, on_grid
from ecopde_solvers.patterns.system import distance, solved

SHORTEST = 0.02  # of the distance that the slowest species diffuses in the reactions' time: no wave is born below it
BEYOND = 3  # times the ring, or a parameter, that a branch is followed in case it turns back
RUN_LENGTHS = (30, 60, 120, 240)  # of the stages of a trial run, in units of the reactions' time scale
TRIAL_POINTS, KICK = 512, 3.0  # a trial start has a pulse of so many times a species' usual size


def waves_on(
    equations: PatternEquations, thoroughly: bool = True, on_step: Callable[[], object] = lambda: None
) -> list[Solution]:
    """They come from the first of these ways that gives any. Unless `thoroughly`, only the first is tried.

    1. From their onset at another length.
    2. From runs that begin with a pulse, as in an excitable medium, where no uniform state gives way.
    3. From their onset at another value of some parameter.
    """
    setup = equations.setup
    length, terms = setup.lengths[0], equations.terms(equations.share, (1,))
    reach = np.sqrt(terms.least_diffusivity(equations.sizes[:, None]) / equations.pace) or 1e-3 * length
    by_length = _from_onsets(setup, "domain.L", (min(SHORTEST * reach, length / BEYOND), BEYOND * length), on_step)
    by_parameters = (
        wave
        for name, value in zip(setup.value_names, setup.values.tolist())
        for wave in (
            _from_onsets(setup, f"parameters.{name}", (value / BEYOND, value * BEYOND), on_step) if value else ()
        )
    )
    ways = [(by_length, None), (_from_runs(equations, on_step), 1), (by_parameters, 1)]
    for guesses, most in ways if thoroughly else ways[:1]:
        waves = (_wave_near(equations, dataclasses.replace(guess, share=equations.share)) for guess in guesses)
        if found := list(itertools.islice(filter(None, waves), most)):
            return found
    return []


def _wave_near(equations: PatternEquations, guess: Solution) -> Solution | None:
    wave: Solution | None = guess
    for _ in range(3):  # until it is on the grid that it asks for
        wave = wave and solved(equations, on_grid(equations, wave, equations.points_for(wave)))
    if not wave or is_uniform(equations, wave.state) or not is_moving(equations, wave):
        return None
    modes = np.abs(np.fft.rfft(wave.state / equations.scales[:, None]))[:, 1:]
    return wave if modes[:, 0].max() > 1e-3 * modes.max() else None  # or it repeats within the ring


def _from_onsets(
    setup: Setup, name: str, ends: tuple[float, float], on_step: Callable[[], object]
) -> Iterator[Solution]:
    """Guesses, wherever a branch passes the config's own value."""
    with contextlib.suppress(InputError):  # the equations may not allow that range
        equations = PatternEquations(setup, Varied(setup, name, ends), travels=True)
        atlas = None
        for onset in onsets(equations):
            atlas = atlas or Atlas(equations, onset.solution)
            seed = split_off(equations, onset.solution, onset.tangent)
            if not seed or atlas.holds(seed.solution, seed.tangent, reach=0.1):
                continue
            last, has_passed = onset.solution, False
            for found in itertools.chain([seed[:2]], steps(equations, seed)):
                if isinstance(found, str):
                    break
                wave, last = found[0], on_grid(equations, last, found[0].points)
                if (last.share - equations.share) * (wave.share - equations.share) <= 0:
                    part, has_passed = (equations.share - last.share) / (wave.share - last.share), True
                    # Beside its onset, a wave grows with the root of the distance.
                    yield last.moved(wave.moved(last, -1), np.sqrt(part) if wave is seed.solution else part)
                # Beyond the ring, a branch is followed only as far as a fold might lie.
                if atlas.holds(*found) or (has_passed and abs(wave.share - equations.share) > 0.05):
                    break
                atlas.add(last, wave)
                last = wave
                on_step()


def _from_runs(equations: PatternEquations, on_step: Callable[[], object]) -> Iterator[Solution]:
    setup = equations.setup
    scheme = Scheme(2, equations.axes(equations.share, (TRIAL_POINTS,)))
    trials = [starting_from(setup, state, scheme) for state in _pulses(equations, scheme.axes[0].nodes)]
    durations = np.array(RUN_LENGTHS) / equations.pace
    for trial in [setup] * bool(setup.initial) + trials:
        with contextlib.suppress(InputError, ComputationError):
            for stage in stages(trial, durations.tolist()):
                last = stage.states[-1]
                on_step()
                if distance(equations, last, last.mean(axis=1, keepdims=True)) < 1e-3:
                    break
                yield from _in_its_frame(equations, starting_from(setup, last, stage.scheme))


def _pulses(equations: PatternEquations, nodes: Array) -> Iterator[Array]:
    """On each uniform state: one species raised, and just behind it another, so that the pulse goes one way."""
    terms = equations.terms(equations.share, (1,))
    diffusivities = terms.diffusivities(equations.sizes[:, None])[0, :, 0]
    width = min(max(5 * np.sqrt(diffusivities.max() / equations.pace), nodes[-1] / 50), nodes[-1] / 8)
    ahead, behind = (np.exp(-(((nodes - nodes[-1] / 2 + shift * width) / width) ** 4)) for shift in (0, 2))
    states, count = equations.equilibria(equations.share), len(equations.sizes)
    for height, state in itertools.product((KICK, KICK / 6), states):
        for first, second in itertools.product(np.flatnonzero(diffusivities), range(count)):
            start = np.multiply.outer(
                np.where(equations.logarithmic, np.maximum(state, 1e-3 * equations.sizes), state), np.ones(len(nodes))
            )
            start[first] += height * equations.sizes[first] * ahead
            start[second] += height * equations.sizes[second] * behind * (first != second) / 2
            yield start


def _in_its_frame(equations: PatternEquations, setup: Setup) -> Iterator[Solution]:
    """The state a moment later, with the speed c that best fits du/dt = -c du/dx, if that fits at all."""
    moment = 0.1 / equations.pace
    (stage,) = stages(setup, [moment])
    before, now, after = stage.states[-3:] / equations.sizes[:, None]
    rate = (after - before) * FRAMES / (2 * moment)
    slope = (np.roll(now, -1, 1) - np.roll(now, 1, 1)) / (2 * stage.scheme.axes[0].spacing)
    speed = -np.vdot(rate, slope) / (np.vdot(slope, slope) + 1e-300)
    if np.linalg.norm(rate + speed * slope) < 0.3 * np.linalg.norm(rate):
        yield equations.solution(stage.states[-2], equations.share, speed)
