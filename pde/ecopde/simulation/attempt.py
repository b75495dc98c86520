"""Follow one simulation to its end: measure and store its frames, and sum it up."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import tomli_w

from ecopde.config.profiles import Profile
from ecopde.config.setup import Setup
from ecopde.errors import InputError
from ecopde.report import named
from ecopde.simulation.history import History
from ecopde.simulation.outcome import Judge
from ecopde.simulation.scheme import Scheme
from ecopde.simulation.simulation import Simulation
from ecopde.simulation.trust import Inspector
from ecopde.storage.layout import MEASURES
from ecopde.storage.result import Result
from ecopde.storage.writing import FileStore, Header, Store
from ecopde_solvers.arrays import Array
from ecopde_solvers.compiled import slots as at

FIRST_LOOK, LOOK_RATIO = 16, 1.25  # the frames at which a run that may stop early is judged
EARLY_STRICTNESS = 100
FINAL_OUTCOMES = ("uniform-steady", "uniform-cycle", "stationary-pattern", "extinct")  # chaos may still collapse


def resolved_settings(setup: Setup, scheme: Scheme) -> dict[str, Any]:
    settings = setup.resolved()
    if scheme.axes:
        settings["domain"].pop("spacing", None)
        settings["domain"]["points"] = list(scheme.points) if len(scheme.axes) == 2 else scheme.points[0]
        settings["solver"] |= {"method": scheme.method} | ({"order": scheme.order} if scheme.order else {})
    return settings


def _config_text(setup: Setup, scheme: Scheme) -> str:
    return tomli_w.dumps(resolved_settings(setup, scheme))


class Attempt:
    def __init__(self, simulation: Simulation, store: Store) -> None:
        self.simulation, self.store, self.history = simulation, store, History(simulation)
        self.setup, self.scheme = simulation.setup, simulation.scheme
        self.stopped_early = False
        self._inspector = Inspector(simulation, self.history)
        self._config = functools.partial(_config_text, self.setup, self.scheme)
        self._looks = self._look_frames() if self.setup.config.time.stop_early else []
        inputs: dict[str, Array] = {}
        for name, start in self.setup.initial.items():
            if isinstance(start, Profile):
                positions = start.positions or [axis.nodes for axis in start.grid]
                inputs |= {
                    f"{name}/{key}": array for key, array in zip(("values", "x", "y"), (start.values, *positions))
                }
        store.open(
            Header(
                self.setup.species,
                simulation.schedule.times,
                self.scheme.axes,
                self._config,
                self.history.weights,
                simulation.integrator.control.size,
                {"refinements": self.scheme.refinements, "may_lower_order": int(self.scheme.may_lower_order)},
                inputs,
            )
        )

    def take(self, states: Array, controls: Array) -> None:
        first = self.history.count
        self.history.add(states, controls)
        self.store.write(first, states, self.history.measures[first : self.history.count], controls)

    def follow(self, on_progress: Callable[[float], None] = lambda _: None) -> Scheme | None:
        """Goes on from the last frame taken. Returns a better scheme as soon as one is seen to be needed."""
        history = self.history
        if history.count and (better := self._inspector.better_scheme(0)):
            return better
        for states, controls in self._new_frames(on_progress):
            cuts = [look - history.count for look in self._looks if 0 < look - history.count < len(states)]
            for part in map(slice, [0, *cuts], [*cuts, None]):
                first = history.count
                self.take(states[part], controls[part])
                if better := self._inspector.better_scheme(first):
                    return better
                if history.count in self._looks and self._is_certain():
                    self.stopped_early = True
                    return None
        return None

    def read(self, species: str, frames: Any) -> Array:
        if isinstance(self.store, FileStore):
            from ecopde.storage.reading import read_frames

            return read_frames(self.store.location, species, frames)
        return _from_memory(self.store.states, self.setup.species, species, frames)

    def result(self) -> Result:
        setup, scheme, history, failure = self.setup, self.scheme, self.history, self.simulation.failure
        control, late = history.controls[history.count - 1], slice(history.count // 2, None)
        result = Result(
            status="failed" if failure else "stopped-early" if self.stopped_early else "complete",
            species=setup.species,
            frames=history.count,
            minimum=named(setup.species, history.record(at.LOWEST).min(axis=0)),
            maximum=named(setup.species, history.record(at.HIGHEST).max(axis=0)),
            method=scheme.method,
            order=scheme.order if scheme.axes else None,
            stepper=self.simulation.integrator.system.stepper(int(control[at.STEPPER])).name,
            points=list(scheme.points),
            steps=int(control[at.ATTEMPTS] - control[at.REJECTED]),
            roughness=self._inspector.roughness(),
            warnings=self._inspector.warnings(),
            error=failure,
            _times=history.times,
            _axes=scheme.axes,
            _config=self._config,
            _diagnostics={name: history[name] for name in MEASURES},
            _read=functools.partial(_from_memory, self.store.states, setup.species),
        )
        if failure:
            result.evidence = "the run failed"
            return result
        judge = Judge(self.simulation, history)
        vars(result).update(vars(judge.verdict()))
        result.mean = named(setup.species, history["mean"][late].mean(axis=0))
        result.least_mean = named(setup.species, history["mean"][late].min(axis=0))
        result.spread = named(setup.species, history.record(at.WIDEST)[-max(1, history.count // 10) :].max(axis=0))
        result.period, result.synchrony = judge.period, judge.synchrony()
        result.lifetime = judge.lifetime if scheme.axes else None
        result.wavelength = None if result.outcome.startswith(("uniform", "extinct")) else judge.wavelength()
        deaths = history.record(at.EXTINCT_AT)[-1]
        result.extinction_time = float(np.nanmin(deaths)) if np.isfinite(deaths).any() else None
        return result

    def _new_frames(self, on_progress: Callable[[float], None]) -> Iterator[tuple[Array, Array]]:
        repeated = min(self.history.count, 1)  # a resumed run visits its last frame again
        if repeated:
            self.simulation.integrator.restore(self.history.last_state, self.history.controls[self.history.count - 1])
        for states, controls in self.simulation.frames(self.history.count - repeated, on_progress):
            if len(states) > repeated:
                yield states[repeated:], controls[repeated:]
            repeated = 0

    def _look_frames(self) -> list[int]:
        counts = (round(FIRST_LOOK * LOOK_RATIO**k) for k in range(64))
        return [count for count in counts if count < len(self.simulation.schedule.times)]

    def _is_certain(self) -> bool:
        """Two looks in a row must agree, by stricter rules. Forcing could undo anything but the loss of a species."""
        history, now = self.history, self.history.count
        outcome = Judge(self.simulation, history, EARLY_STRICTNESS).verdict().outcome
        if outcome == "extinct" and np.isfinite(history.record(at.EXTINCT_AT)[-1]).any():
            return True
        if outcome not in FINAL_OUTCOMES or self.simulation.transport.traits.varies_in_time or now == self._looks[0]:
            return False
        history.count = self._looks[self._looks.index(now) - 1]
        earlier = Judge(self.simulation, history, EARLY_STRICTNESS).verdict().outcome
        history.count = now
        return earlier == outcome


def _from_memory(states: Array | None, names: tuple[str, ...], species: str, frames: Any) -> Array:
    if states is None:
        raise InputError("This run kept only its summary. Run it again without that option to see its frames.")
    return states[names.index(species), frames]
