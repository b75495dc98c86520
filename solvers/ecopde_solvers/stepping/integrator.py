"""Drive the compiled marching loop from stop to stop, and deal with the rare events that it reports."""

import contextlib
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ecopde_solvers.arrays import Array, address, aligned_zeros
from ecopde_solvers.compiled import slots as at
from ecopde_solvers.discretisations.base import Discretisation
from ecopde_solvers.machine_code import Callback, library_function
from ecopde_solvers.stepping import switching
from ecopde_solvers.stepping.choices import steppers_for
from ecopde_solvers.stepping.stepper import Stages, Stepper
from ecopde_solvers.stepping.threads import Contention

MARCH = ("marching", "march", "fDIDIDDIDDIDI")
MEASURE = ("measuring", "measure_row", "DIIiddD")
BUFFER_DOUBLES = 1 << 16  # frames gathered in one call, unless a single one is larger
MOST_STOPS, MOST_STEPS = 256, 4096  # in one call
WORK_BETWEEN_RETURNS = 5e7  # modelled nanoseconds; bounds the delay of an interrupt and of the progress bar
STABILITY_MARGIN = 0.98  # at the very limit, grid-scale noise grows to the size of the tolerance
# Times the stability limit. If steps so long succeed, the stiff reaction is of a density that is negligible.
CREDIBLE = 4
FIRST_CHANGE = 0.01  # the relative change that the first step aims at
# A run is given up if its next stop is this many steps away, though four trials of other steppers have failed.
HOPELESS_STEPS, HOPELESS_PATIENCE = 1e9, 2**4
ROUND_OFF = 1e-15  # of a species' peak
MATERIAL_DRAIN = 1e-9  # of the peak, in one step; less may be the ripples of another species' stencil
EXPLODED = 1e10  # a stalled run with values beyond this has blown up


@dataclass(frozen=True)
class Breakdown:
    """Why an integration cannot go on, with the species and node where it shows most."""

    kind: Literal["blow-up", "stalled", "collapse"]
    time: float
    species: int
    node: tuple[int, ...]


class Integrator:
    """Adaptive time stepping of one discretisation.

    Parameters
    ----------
    discretisation
        The equations on their grid.
    tolerance
        The relative error allowed in one step.
    thresholds
        By species, the density below which it is removed as extinct; 0 for never.
    threads
        The most that may share a rectangle.
    shares_cores
        Whether to go on with one thread while other programs keep the cores busy.

    Attributes
    ----------
    state
        The present state, shaped (species, *points).
    step_state
        All else that the next step depends on; `compiled.slots` names its entries.
    ceilings
        By species, a level that the equations cannot pass, and to which overshoots are put back; infinity at first.
    monotone
        Gives the same equations by a scheme that does not ring beside an end, to tell what drains a density.
    work
        The modelled nanoseconds of all its steps.
    stability_margin
        The share of the stability limit that a step may take.
    on_return
        Is called whenever the compiled loop returns, before the stepper may change.
    buffers, snapshots
        For each of up to `capacity` stops, a state and a copy of `step_state`. See `advance`.
    """

    def __init__(
        self,
        discretisation: Discretisation,
        tolerance: float,
        thresholds: Array,
        threads: int,
        shares_cores: bool = False,
    ) -> None:
        self.discretisation, self.steppers = discretisation, steppers_for(discretisation, tolerance, threads)
        self._contention = Contention() if shares_cores and self.steppers.team.size > 1 else None
        self.state = self.steppers.workspace.state
        layout, members = self.steppers.workspace.layout, self.steppers.team.size
        self._measure, self._march = library_function(*MEASURE).address, library_function(*MARCH).call
        self._step_states = np.zeros((members, at.HEADER_SIZE + layout.species * at.RECORD_SIZE))
        self._cursors = np.zeros((members, at.CURSOR_SIZE), dtype=np.int64)
        self.step_state = self._step_states[0]
        self.records = records(self.step_state)
        self.ceilings = np.full(layout.species, math.inf)
        self.monotone: Callable[[], Discretisation] = lambda: discretisation
        self.records[:, at.SIGNED], self.records[:, at.THRESHOLD] = discretisation.terms.signed, thresholds
        self.records[:, at.CAN_BE_DRAINED], self.step_state[at.PATIENCE] = discretisation.terms.can_be_drained, 1
        self.set_tolerance(tolerance)
        self._unused = self.step_state.copy()

        self.capacity = min(MOST_STOPS, max(1, BUFFER_DOUBLES // layout.register))
        self._buffers = aligned_zeros(self.capacity * layout.register).reshape(self.capacity, -1)
        self.buffers, self.buffers_address = layout.interior(self._buffers), address(self._buffers)
        self.snapshots = np.zeros((self.capacity, self.step_state.size))
        self._stops, self._is_frame = np.zeros(self.capacity), np.zeros(self.capacity, dtype=np.int64)
        self._samples = np.empty((MOST_STEPS, 1 + layout.species * at.SAMPLE_SIZE))
        self.work, self.stability_margin = 0, STABILITY_MARGIN
        self.on_return: Callable[[], None] = lambda: None
        self._marches: dict[tuple[int, bool], list[Callable[[], int]]] = {}  # by stepper and if alone: one a thread

    @property
    def time(self) -> float:
        return float(self.step_state[at.TIME])

    @property
    def steps_tried(self) -> int:
        return int(self.step_state[at.STEPS_TRIED])

    @property
    def samples(self) -> Array:
        """A row for each step of the last `advance`, as `compiled.slots` lays it out."""
        return self._samples[: self._cursors[0, at.SAMPLE_COUNT]]

    def set_tolerance(self, tolerance: float, floor: float = 0.0) -> None:
        """Errors are relative down to the `floor`, as a share of each species' peak, or as far as the method allows."""
        self.step_state[[at.TOLERANCE, at.RELATIVE_FLOOR]] = tolerance, max(floor, self.steppers.relative_floor)

    def begin(self, state: Array) -> None:
        """Start from this state at t = 0."""
        self.restore(state, self._unused)
        habitat = self.discretisation.habitat
        flat = (habitat.extended(state) if habitat else self.state).reshape(len(state), -1)
        low, high = flat.min(axis=1), flat.max(axis=1)
        pace = np.abs(self.discretisation.terms.reaction(0.0, state)).max() / (np.abs(state).max() or 1)
        pace += self.discretisation.transport_radius(0.0, state)
        self.step_state[at.STEP] = FIRST_CHANGE / max(pace, FIRST_CHANGE)
        self.records[:, [at.LOW, at.LOWEST, at.PROBE_LOW]] = low[:, None]
        self.records[:, [at.HIGH, at.HIGHEST, at.PROBE_HIGH, at.TURN]] = high[:, None]
        self.records[:, [at.EXTINCT_AT, at.LAST_PROBE, at.EARLIER_PROBE, at.CREST_TIME]] = math.nan
        self.records[:, at.LEAST_SHARE] = np.divide(low, high, out=np.ones(len(state)), where=high > 0)
        self.records[:, at.PEAK], self.records[:, at.WIDEST] = np.maximum(high, -low), high - low

    def restore(self, state: Array, snapshot: Array) -> None:
        """Go back to a frame. The first stop should be that frame again, to start a fresh interval."""
        self.state[...] = state
        self.step_state[:] = snapshot

    def take_over(self, state: Array, snapshot: Array, work_ratio: float) -> None:
        """Go on from a state that was moved here from another grid or order, with `work_ratio` times its unknowns."""
        self.restore(state, snapshot)
        # The probe point has moved a little, which must not count as a crest.
        moved = np.nan_to_num(self.steppers.workspace.at_probe() - self.records[:, at.LAST_PROBE])
        self.records[:, [at.LAST_PROBE, at.EARLIER_PROBE, at.PROBE_LOW, at.PROBE_HIGH, at.TURN]] += moved[:, None]
        switching.after_new_grid(self.steppers.methods, self.step_state, work_ratio)
        self._limit_step(self._radii())

    def advance(self, stops: Array, is_frame: Array, most_steps: float = math.inf) -> tuple[int, Breakdown | None]:
        """March through some of the stops (at most `capacity`), and return how many were passed.

        A frame's state is then in `buffers` and its step-size state in `snapshots`. At any other stop
        the state is multiplied by what the caller put in `buffers`.
        """
        self._stops[: len(stops)], self._is_frame[: len(stops)] = stops, is_frame
        cursor = self._cursors[0]
        cursor[:] = 0
        cursor[at.STOP_COUNT], cursor[at.MEASURE_ADDRESS] = len(stops), self._measure
        cursor[at.STEP_BUDGET] = min(math.ceil(WORK_BETWEEN_RETURNS / self.stepper.cost), MOST_STEPS, most_steps)
        cursor[at.SAMPLES_ADDRESS], cursor[at.CEILINGS_ADDRESS] = address(self._samples), address(self.ceilings)
        while True:
            cost, tried = round(self.stepper.cost), self.steps_tried
            event = self._call()
            self.on_return()
            self.work += cost * (self.steps_tried - tried)
            breakdown = None
            if event == at.WENT_NEGATIVE:
                breakdown = self._collapse()
            elif event == at.BELOW_THRESHOLD:
                self._remove_extinct()
            elif event == at.STALLED:
                breakdown = self._stall()
            elif event == at.PAUSED and cursor[at.STEP_BUDGET] > 0:
                breakdown = self._review(stops[cursor[at.NEXT_STOP]])
                affordable = math.ceil(WORK_BETWEEN_RETURNS / self.stepper.cost)
                cursor[at.STEP_BUDGET] = min(cursor[at.STEP_BUDGET], affordable)
            else:
                return int(cursor[at.NEXT_STOP]), None
            if breakdown:
                return int(cursor[at.NEXT_STOP]), breakdown

    @property
    def stepper(self) -> Stepper:
        """The one in use."""
        return self.steppers.methods[int(self.step_state[at.STEPPER])]

    def _call(self) -> int:
        """Runs the compiled loop on every thread until it has an event to report."""
        index = int(self.step_state[at.STEPPER])
        stages, team, cursor = self.steppers.stages(index, self.step_state), self.steppers.team, self._cursors[0]
        cursor[at.TABLE_END : at.COARSE_ERROR_AT + 1] = stages.weights.size, *stages.estimates
        contention = self._contention
        alone = team.size == 1 or stages.is_whole or bool(contention and contention.is_busy)
        if (index, alone) not in self._marches:
            blocks = [team.alone] if alone else team.blocks
            self._marches[index, alone] = [self._march_of(stages, rank, block) for rank, block in enumerate(blocks)]
        if isinstance(stages.function, Callback):
            with stages.function.guarded():
                return self._marches[index, alone][0]()
        if alone:
            return self._marches[index, alone][0]()
        cursor[at.STEP_BUDGET] = min(cursor[at.STEP_BUDGET], contention.steps if contention else math.inf)
        self._step_states[1:], self._cursors[1:] = self.step_state, cursor
        with contention.watched(team.size) if contention else contextlib.nullcontext():
            return team.run(self._marches[index, alone], self)

    def _march_of(self, stages: Stages, rank: int, block: Array) -> Callable[[], int]:
        workspace = self.steppers.workspace
        shape = self.shape_for(stages)
        arrays = [workspace.pool, shape, stages.constants, stages.terms, stages.weights]
        arrays += [self._stops, self._is_frame, self._buffers, self.snapshots]
        arrays += [block, self._step_states[rank], self._cursors[rank]]
        return functools.partial(self._march, stages.function.address, *map(address, arrays))

    def shape_for(self, stages: Stages) -> Array:
        return self._whole_shape if stages.is_whole else self.steppers.workspace.shape

    @functools.cached_property
    def _whole_shape(self) -> Array:
        """The workspace's, for a step that is one call."""
        shape = self.steppers.workspace.shape.copy()
        shape[[at.PARTS, at.STAGES_TOGETHER]] = 1, 0
        return shape

    def _review(self, next_stop: float) -> Breakdown | None:
        """Reconsiders the stepper and its stability limit, or gives up if the next stop is out of reach."""
        step_state, t = self.step_state, self.time
        mean_step = (t - step_state[at.MARK_TIME]) / max(1, step_state[at.STEPS_TRIED] - step_state[at.MARK_STEPS])
        pace = max(mean_step, step_state[at.STEP])  # all the steps of a short trial may have been rejected
        if step_state[at.PATIENCE] >= HOPELESS_PATIENCE and next_stop - t > HOPELESS_STEPS * pace:
            return self._stall()
        radius = self._radii()
        reaction_radius = functools.partial(self.discretisation.terms.reaction_radius, t, self.state)
        switching.review(self.steppers.methods, step_state, next_stop, radius, reaction_radius)
        self._limit_step(radius)
        return None

    def _radii(self) -> switching.Radius:
        """For the present state: the fastest rate that a stepper would take explicitly."""
        whole = self.discretisation.transport_radius(self.time, self.state)
        if self.step_state[at.REJECTED]:  # a step beyond the stability limit would soon have failed
            added = self.discretisation.reaction_stiffness(self.time, self.state)
            # A line's reviews are so far apart that its reactions may slow long before the next. It has Rodas for them.
            added = added if self.state.ndim == 3 else min(added, whole)
            step = min(self.step_state[at.STEP], self.step_state[at.STEP_LIMIT])
            whole += added if added * step < CREDIBLE * self.stepper.stability else 0.0
        return lambda method: method.prepare(self.time, self.state, self.step_state) if method.prepare else whole

    def _limit_step(self, radius: switching.Radius) -> None:
        self.step_state[at.ERROR_ORDER] = self.stepper.error_order
        self.step_state[at.STEP_LIMIT] = min(
            self.stability_margin * self.stepper.stability / max(radius(self.stepper), 1e-300), 1e300
        )

    def _collapse(self) -> Breakdown | None:
        """Tell an undershoot of the scheme, which has been repaired, from equations that drain an empty place."""
        if self.discretisation.terms.keeps_signs:
            return None
        rates = np.array(self.discretisation.terms.reaction(self.time, self.state))
        draining = (self.state == 0) & (rates < 0)
        for species in np.flatnonzero(self.records[:, at.CAN_BE_DRAINED] * (self.records[:, at.LOW] == 0)):
            rates[species] = self._drain(int(species))
            draining[species] = (self.state[species] == 0) & (rates[species] < 0)
        if not draining.any():
            return None
        drain = np.where(draining & (self._by_species(at.SIGNED) == 0), np.nan_to_num(rates), 0)
        lost = -drain * self.step_state[at.TRIED_STEP] / np.maximum(self._by_species(at.PEAK), 1e-300)
        if lost.max() < ROUND_OFF:
            return None
        species, *node = np.unravel_index(lost.argmax(), lost.shape)
        overshoot = self.step_state[at.ALARM] / drain[(species, *node)]
        return Breakdown(
            "collapse", max(self.time - overshoot, self.step_state[at.LAST_TIME]), int(species), tuple(node)
        )

    def _drain(self, species: int) -> Array:
        """The rate that a species would have if it were absent everywhere, where its true rate is negative too.

        Its own stencils play no part in that, so their undershoots cannot pass for a drain.
        """
        discretisation = self.monotone() if self.discretisation.one_sided else self.discretisation
        emptied = self.state.copy()
        emptied[species] = 0
        drain, rate = (discretisation.rate(self.time, state)[species] for state in (emptied, self.state))
        is_material = -drain * self.step_state[at.TRIED_STEP] > MATERIAL_DRAIN * self.records[species, at.PEAK]
        return np.where(is_material & (rate < 0), drain, 0.0)

    def _stall(self) -> Breakdown:
        """Why the step shrank to nothing, and where."""
        with np.errstate(all="ignore"):
            proposed = self.steppers.workspace.register(1)
            trouble = np.abs(proposed - self.state) / np.maximum(self._by_species(at.PEAK), 1e-300)
            size = np.abs(self.state)
        exploded = size.max() > EXPLODED
        worst = size if exploded else np.nan_to_num(trouble, nan=np.inf)
        species, *node = np.unravel_index(worst.argmax(), worst.shape)
        return Breakdown("blow-up" if exploded else "stalled", self.time, int(species), tuple(node))

    def _remove_extinct(self) -> None:
        """Empties each species that is below its threshold, and dates the crossing by interpolating its logarithm."""
        for index, record in enumerate(self.records):
            now, before, threshold = record[[at.HIGH, at.LAST_HIGH, at.THRESHOLD]]
            if 0 < now < threshold:
                share = math.log(before / threshold) / math.log(before / now) if before > threshold else 0.0
                if math.isnan(record[at.EXTINCT_AT]):
                    record[at.EXTINCT_AT] = self.time - (1 - share) * (self.time - self.step_state[at.LAST_TIME])
                self.state[index] = record[[at.LOW, at.HIGH]] = 0

    def _by_species(self, slot: int) -> Array:
        return self.records[:, slot].reshape(-1, *(1,) * (self.state.ndim - 1))


def records(step_states: Array) -> Array:
    """A view (..., species, field) of step-size states."""
    return step_states[..., at.HEADER_SIZE :].reshape(*step_states.shape[:-1], -1, at.RECORD_SIZE)
