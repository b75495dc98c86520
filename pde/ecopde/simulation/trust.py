"""Signs that a grid or a method did not do a run justice: they lead to a better scheme, or else to a warning."""

import functools

import numpy as np

from ecopde.simulation.history import History
from ecopde.simulation.scheme import Scheme, wanted_roughness
from ecopde.simulation.simulation import Simulation
from ecopde.simulation.start import is_random
from ecopde_solvers.arrays import Array
from ecopde_solvers.compiled import slots as at

UNRESOLVED = 3e-3  # roughness, relative to the greatest density, that earns a warning
ROUGH_START = 3e-2
MATERIAL_UNDERSHOOT = 1e-6
NEAR_ROUND_OFF = 1e-10
SMOOTHING_TIMES = 10  # in units of spacing^2/D, after which diffusion has smoothed a rough start
WALL_LAYER = 0.05  # the share of the length within which a hostile wall may hold a density near zero


class Inspector:
    def __init__(self, simulation: Simulation, history: History) -> None:
        self._simulation, self._history = simulation, history
        self._setup, self._scheme = simulation.setup, simulation.scheme
        diffusivity = simulation.transport.least_diffusivity(simulation.start) if self._scheme.axes else 0
        spacing = max((axis.spacing for axis in self._scheme.axes), default=0)
        self._smoothed_at = SMOOTHING_TIMES * spacing**2 / diffusivity if diffusivity else 0.0

    def better_scheme(self, first: int) -> Scheme | None:
        """Judged on the frames from `first` on, the earliest fault deciding, so that batching cannot matter."""
        scheme = self._scheme
        if not (scheme.refinements or scheme.may_lower_order):
            return None
        rough = self._roughness(first).max(axis=1)
        refine = (rough > wanted_roughness(self._setup, scheme.order)) & (scheme.refinements > 0)
        undershoot = self._history.record(at.UNDERSHOOT)[first:].max(axis=1) > MATERIAL_UNDERSHOOT
        lower = (undershoot | (rough > UNRESOLVED)) & scheme.may_lower_order
        if not (refine | lower).any():
            return None
        return scheme.refined() if refine[np.argmax(refine | lower)] else scheme.monotone()

    def roughness(self) -> float | None:
        return float(self._final_roughness.max()) if self._scheme.axes else None

    def warnings(self) -> list[str]:
        if not self._scheme.axes:
            return []
        found = [self._unresolved(), self._rough_start(), self._undershoot(), self._round_off()]
        return [warning for warning in found if warning]

    @functools.cached_property
    def _final_roughness(self) -> Array:
        return self._roughness(0)

    def _relative(self, first: int) -> Array:
        history = self._history
        sizes = np.where(self._setup.signed, history.record(at.PEAK)[first:], history["maximum"][first:])
        return np.fmax(history["roughness"][first:] / np.maximum(sizes, 1e-280), 0)

    def _roughness(self, first: int) -> Array:
        """By frame and species, leaving out the start, and the time that a rough one takes to be smoothed."""
        sizes = np.maximum(self._history.record(at.PEAK)[0], 1e-280)
        is_rough = is_random(self._setup) or (self._history["roughness"][0] / sizes).max() > ROUGH_START
        counted = self._history.times[first:] > (
            min(self._smoothed_at, self._setup.end or 0) * 0.999 if is_rough else 0
        )
        return self._relative(first) * counted[:, None]

    def _finer_grid(self) -> str:
        points = [2 * count for count in self._scheme.points]
        return f"points = {points[0] if len(points) == 1 else points}"

    def _unresolved(self) -> str | None:
        rough = self._final_roughness
        if rough.max() <= max(UNRESOLVED, 10 * self._simulation.tolerance):
            return None
        frame, species = np.unravel_index(rough.argmax(), rough.shape)
        return (
            f"The grid does not resolve {self._setup.species[species]}: the estimated error is {rough.max():.1g} of "
            f"its size at t = {self._history.times[frame]:g}, and a pattern may be false. "
            f"Try {self._finer_grid()}, or --check."
        )

    def _rough_start(self) -> str | None:
        sizes = np.maximum(self._history.record(at.PEAK)[0], 1e-280)
        rough = self._history["roughness"][0] / sizes
        if is_random(self._setup) or rough.max() <= ROUGH_START:
            return None
        return (
            f"The grid does not resolve the start of {self._setup.species[rough.argmax()]}, which has a jump or a "
            f"narrow peak; its position and total are right only to about a cell. "
            f"Smooth it, or try {self._finer_grid()}."
        )

    def _undershoot(self) -> str | None:
        depths = self._history.record(at.UNDERSHOOT)[-1]
        if depths.max() <= MATERIAL_UNDERSHOOT:
            return None
        name = self._setup.species[depths.argmax()]
        remedy = f'if its transport or boundary can make it negative, add signed = ["{name}"]'
        remedy = remedy if self._scheme.order == 2 else f"finite differences of order = 2 do not undershoot; {remedy}"
        return (
            f"{name} undershot zero by up to {depths.max():.1g} of its peak, and was raised to zero at its neighbours' "
            f"expense. Try {self._finer_grid()}; {remedy}."
        )

    def _round_off(self) -> str | None:
        if self._scheme.order:
            return None
        history, model = self._history, self._setup.model
        shares = history.record(at.LEAST_SHARE)[-1].copy()
        for index, walls in enumerate(model.walls):
            if any(wall.kind == "value" for pair in walls for wall in pair):
                shares[index] = self._least_inner_share(index)
        at_risk = ~np.array(model.signed) & (
            shares < np.maximum(NEAR_ROUND_OFF, 10 * self._final_roughness.max(axis=0))
        )
        if not at_risk.any():
            return None
        return (
            f"In places {' and '.join(np.array(model.species)[at_risk])} fell to the level of round-off, which the "
            'spectral method spreads everywhere and growth can amplify into a false population. Use method = "fd".'
        )

    def _least_inner_share(self, species: int) -> float:
        """At a hostile wall zero is the right value, so the start is judged away from it and the rest at the probe."""
        inner = [np.abs(axis.nodes / axis.length - 0.5) < 0.5 - WALL_LAYER for axis in self._scheme.axes]
        lows = self._history.record(at.PROBE_LOW)[:, species].copy()
        lows[0] = self._simulation.start[species][np.ix_(*inner)].min()
        lows[-1] = min(lows[-1], self._history.last_state[species][np.ix_(*inner)].min())
        highs = self._history["maximum"][:, species]
        return float((lows[highs > 0] / highs[highs > 0]).min(initial=1))
