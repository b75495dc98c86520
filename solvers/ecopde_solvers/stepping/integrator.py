"""Drive the compiled marching loop from stop to stop, and deal with the rare events that it reports."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ecopde_solvers.arrays import Array, address, aligned_zeros
from ecopde_solvers.compiled import slots as at
from ecopde_solvers.machine_code import library_function
from ecopde_solvers.stepping import switching
from ecopde_solvers.stepping.explicit import Stepper
from ecopde_solvers.stepping.system import System

MARCH = ("marching", "march", "fDIDIDDIDDIDI")
BUFFER_DOUBLES = 1 << 16  # frames gathered in one call, unless a single one is larger
MOST_STOPS = 256
WORK_BETWEEN_RETURNS = 5e7  # modelled nanoseconds; bounds the delay of an interrupt and of the progress bar
STABILITY_MARGIN = 0.98  # at the very limit, grid-scale noise grows to the size of the tolerance
HOPELESS_STEPS = 1e9


@dataclass(frozen=True)
class Breakdown:
    """Why an integration cannot go on, with the species and node where it shows most."""

    kind: Literal["blow-up", "stalled", "collapse"]
    time: float
    species: int
    node: tuple[int, ...]


class Integrator:
    """`radius(t, state)` bounds the rates of transport; `reaction(t, state)` is the rate without transport."""

    def __init__(
        self,
        system: System,
        tolerance: float,
        signed: Array,
        thresholds: Array,
        radius: Callable[[float, Array], float],
        reaction: Callable[[float, Array], Array],
    ) -> None:
        self.system, self._radius, self._reaction = system, radius, reaction
        self.state = system.workspace.state
        layout = system.workspace.layout
        self._march = library_function(*MARCH).call
        self._controls = np.zeros((system.team.size, at.HEADER_SIZE + layout.species * at.RECORD_SIZE))
        self._cursors = np.zeros((system.team.size, at.CURSOR_SIZE), dtype=np.int64)
        self.control = self._controls[0]
        self.records = records(self.control)
        self.control[[at.TOLERANCE, at.RELATIVE_FLOOR, at.PATIENCE]] = tolerance, system.relative_floor, 1
        self.records[:, at.SIGNED], self.records[:, at.THRESHOLD] = signed, thresholds

        self.capacity = min(MOST_STOPS, max(1, BUFFER_DOUBLES // layout.register))
        self._slots = aligned_zeros(self.capacity * layout.register).reshape(self.capacity, -1)
        self.slots = layout.interior(self._slots)
        self.snapshots = np.zeros((self.capacity, self.control.size))
        self._stops, self._is_frame = np.zeros(self.capacity), np.zeros(self.capacity, dtype=np.int64)
        self._marches: dict[int, list[Callable[[], int]]] = {}  # by stepper, a call for each thread

    @property
    def time(self) -> float:
        return float(self.control[at.TIME])

    def begin(self, state: Array, first_step: float) -> None:
        self.state[...] = state
        flat = self.state.reshape(len(state), -1)
        low, high = flat.min(axis=1), flat.max(axis=1)
        self.control[at.STEP] = first_step
        self.records[:, [at.LOW, at.LOWEST, at.PROBE_LOW]] = low[:, None]
        self.records[:, [at.HIGH, at.HIGHEST, at.PROBE_HIGH]] = high[:, None]
        self.records[:, [at.EXTINCT_AT, at.LAST_PROBE, at.EARLIER_PROBE, at.CREST_TIME]] = math.nan
        self.records[:, at.LEAST_SHARE] = np.divide(low, high, out=np.ones(len(state)), where=high > 0)
        self.records[:, at.PEAK], self.records[:, at.WIDEST] = np.maximum(high, -low), high - low

    def restore(self, state: Array, snapshot: Array) -> None:
        """Go back to a frame. The first stop should be that frame again, to start a fresh interval."""
        self.state[...] = state
        self.control[:] = snapshot

    def advance(self, stops: Array, is_frame: Array) -> tuple[int, Breakdown | None]:
        """March through some of the stops (at most `capacity`), and return how many were passed.

        A frame's state is then in `slots` and its control vector in `snapshots`. At any other stop
        the state is multiplied by what the caller put in `slots`.
        """
        self._stops[: len(stops)], self._is_frame[: len(stops)] = stops, is_frame
        cursor = self._cursors[0]
        cursor[:] = 0
        cursor[at.STOP_COUNT] = len(stops)
        cursor[at.ATTEMPT_BUDGET] = math.ceil(WORK_BETWEEN_RETURNS / self._stepper.cost)
        while True:
            event = self._call()
            breakdown = None
            if event == at.NEEDS_STEP and self._stepper.supply:
                self._stepper.supply(self.time, self.control[at.TRIED_STEP], self._least_scales())
                cursor[at.STEP_SUPPLIED] = 1
            elif event == at.WENT_NEGATIVE:
                breakdown = self._collapse()
            elif event == at.BELOW_THRESHOLD:
                self._remove_extinct()
            elif event == at.STALLED:
                breakdown = self._stall()
            elif event == at.PAUSED and cursor[at.ATTEMPT_BUDGET] > 0:
                breakdown = self._review(stops[cursor[at.NEXT_STOP]])
                affordable = math.ceil(WORK_BETWEEN_RETURNS / self._stepper.cost)
                cursor[at.ATTEMPT_BUDGET] = min(cursor[at.ATTEMPT_BUDGET], affordable)
            else:
                return int(cursor[at.NEXT_STOP]), None
            if breakdown:
                return int(cursor[at.NEXT_STOP]), breakdown

    @property
    def _stepper(self) -> Stepper:
        return self.system.stepper(int(self.control[at.STEPPER]))

    def _call(self) -> int:
        rung = int(self.control[at.STEPPER])
        if rung not in self._marches:
            self._marches[rung] = list(map(self._march_of, range(self.system.team.size)))
        stepper = self._stepper
        self._cursors[0, at.TABLE_END : at.COARSE_ERROR_AT + 1] = stepper.weights.size, *stepper.estimates
        self._controls[1:], self._cursors[1:] = self.control, self._cursors[0]
        return self.system.team.run(self._marches[rung], self)

    def _march_of(self, rank: int) -> Callable[[], int]:
        system, stepper = self.system, self._stepper
        arrays = [system.workspace.pool, system.workspace.shape, system.parameters, stepper.terms, stepper.weights]
        arrays += [self._stops, self._is_frame, self._slots, self.snapshots]
        arrays += [system.team.blocks[rank], self._controls[rank], self._cursors[rank]]
        return functools.partial(self._march, system.stage.address, *map(address, arrays))

    def _review(self, next_stop: float) -> Breakdown | None:
        control = self.control
        progress = (self.time - control[at.MARK_TIME]) / max(1, control[at.ATTEMPTS] - control[at.MARK_ATTEMPTS])
        # Patience grows only as other steppers are tried and found no better.
        if control[at.PATIENCE] >= 16 and next_stop - self.time > HOPELESS_STEPS * progress:
            return self._stall()
        radius = self._radius(self.time, self.state)
        switching.review(self.system, control, radius)
        control[at.ERROR_ORDER] = self._stepper.error_order
        control[at.STEP_LIMIT] = min(STABILITY_MARGIN * self._stepper.stability / max(radius, 1e-300), 1e300)
        return None

    def _least_scales(self) -> Array:
        size = np.maximum(self.records[:, at.HIGH], -self.records[:, at.LOW])
        least = np.where(self.records[:, at.SIGNED], size, self.control[at.RELATIVE_FLOOR] * size)
        return np.where(size > 0, np.maximum(least, 1e-280), 1e-6 * (self.records[:, at.PEAK].max() or 1))

    def _collapse(self) -> Breakdown | None:
        """Tell an undershoot of the scheme, which has been repaired, from equations that drain an empty place."""
        rates = self._reaction(self.time, self.state)
        draining = (self.state == 0) & (rates < 0)
        if not draining.any():
            return None
        drain = np.where(draining & (self._by_species(at.SIGNED) == 0), np.nan_to_num(rates), 0)
        lost = -drain * self.control[at.TRIED_STEP] / np.maximum(self._by_species(at.PEAK), 1e-300)
        if lost.max() < 1e-15:
            return None
        species, *node = np.unravel_index(lost.argmax(), lost.shape)
        overshoot = self.control[at.ALARM] / drain[(species, *node)]
        return Breakdown("collapse", max(self.time - overshoot, self.control[at.LAST_TIME]), int(species), tuple(node))

    def _stall(self) -> Breakdown:
        with np.errstate(all="ignore"):
            proposed = self.system.workspace.register(1)
            trouble = np.abs(proposed - self.state) / np.maximum(self._by_species(at.PEAK), 1e-300)
            size = np.abs(self.state)
        exploded = size.max() > 1e10
        worst = size if exploded else np.nan_to_num(trouble, nan=np.inf)
        species, *node = np.unravel_index(worst.argmax(), worst.shape)
        return Breakdown("blow-up" if exploded else "stalled", self.time, int(species), tuple(node))

    def _remove_extinct(self) -> None:
        for index, record in enumerate(self.records):
            now, before, threshold = record[[at.HIGH, at.LAST_HIGH, at.THRESHOLD]]
            if 0 < now < threshold:
                share = math.log(before / threshold) / math.log(before / now) if before > threshold else 0.0
                if math.isnan(record[at.EXTINCT_AT]):
                    record[at.EXTINCT_AT] = self.time - (1 - share) * (self.time - self.control[at.LAST_TIME])
                self.state[index] = record[[at.LOW, at.HIGH]] = 0

    def _by_species(self, slot: int) -> Array:
        return self.records[:, slot].reshape(-1, *(1,) * (self.state.ndim - 1))


def records(controls: Array) -> Array:
    """A view (..., species, field) of control vectors."""
    return controls[..., at.HEADER_SIZE :].reshape(*controls.shape[:-1], -1, at.RECORD_SIZE)
