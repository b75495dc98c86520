"""The result of one run."""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ecopde import drawing
from ecopde.errors import InputError, suggestion
from ecopde.files import PathLike
from ecopde.inputs.layout import SERIES
from ecopde.report import Report, State, shown
from ecopde_solvers.arrays import Array
from ecopde_solvers.space.grid import Axis, probe_node

if TYPE_CHECKING:
    import xarray

READ_DOUBLES = 1 << 22

Reader = Callable[[str, int | slice], Array]  # a species and some frames


@dataclass(frozen=True)
class Check:
    """The same run on a finer grid with a tighter tolerance.

    Attributes
    ----------
    points, tolerance
        Those of the finer run.
    agrees_until
        The time up to which the two differ by less than 1% of each peak.
    outcome
        That of the finer run.
    mean, deviation
        By species, the spatial mean and deviation averaged over the second half: [run, finer run].
    statistics_agree
        Whether those agree within their sampling error, as they should even in chaos.
    """

    points: list[int]
    tolerance: float
    agrees_until: float
    outcome: str
    mean: dict[str, list[float]]
    deviation: dict[str, list[float]]
    statistics_agree: bool


@dataclass(repr=False, eq=False, kw_only=True)
class Result(Report):
    """One run. `result["u"]` holds the finished frames of a species, shaped (t, x[, y]).

    They are NaN outside a shaped habitat.

    Attributes
    ----------
    t, x, y
        The saved times and the nodes; None for an axis that there is not.
    origin, crs
        For a run on maps: the coordinates at x = y = 0, and their system if a map named it.
    species, frames
        The names, and the number of finished frames.
    file
        Where it is stored, or None.
    status
        "complete", "stopped-early", "incomplete" or "failed"; `error` says why it failed.
    outcome, evidence
        "uniform-steady", "uniform-cycle", "uniform-irregular", "stationary-pattern",
        "dynamic-pattern", "extinct" or "undecided"; and
        why.
    time_needed, tendency
        For an undecided run, how long to run and which way it is heading.
    survivors, repeats_after
        The species that are left and not dying out; and with `time.period`, after how many of those the run repeats.
    minimum, maximum
        By species, over every step.
    mean, least_mean, spread
        By species: the average and the least of the spatial mean in the second half, and the widest range across
        space in the last tenth.
    period, wavelength
        The time and the distance between crests.
    synchrony
        The share of all variance that the spatial mean carries: 1 in step, near 0 out of step.
    lifetime, extinction_time
        When there last was a pattern, and when a species first crossed its extinction threshold.
    lyapunov, lyapunov_error
        The largest Lyapunov exponent and its uncertainty, if `diagnostics.lyapunov` is set.
    method, order, points, stepper, steps
        How it was computed.
    error_estimate, agrees_until
        The greatest error over the frames, against each species' peak, and the time up to which it is under 1%. They
        come from a coarser companion run, or from the `check`. A grid that you give has neither unless you ask.
    check
        The finer run, if `check` was asked for.
    roughness
        A sign of the grid's error, from high differences of the frames, against each species' size.
    warnings
        Reasons to doubt it.
    diagnostics
        Series by name, each shaped (t, species).
    series
        `t`, and the spatial `mean`, `minimum`, `maximum` and the value at one `probe` point, between frames too.
    config
        The resolved config as TOML, from which the run can be repeated.

    Examples
    --------
    >>> decay = {"equations": {"u": "-u"}, "initial": {"u": 1}, "time": {"end": 2, "save_every": 1}}
    >>> result = ecopde.run(decay)
    >>> result.t, result["u"].round(4)
    (array([0., 1., 2.]), array([1.    , 0.3679, 0.1353]))
    """

    file: str | None = None
    status: str
    outcome: str = "undecided"
    evidence: str = "the run is not finished"
    time_needed: float | None = None
    tendency: str | None = None
    survivors: list[str] | None = None
    repeats_after: int | None = None
    species: tuple[str, ...]
    frames: int
    minimum: State = field(default_factory=dict)
    maximum: State = field(default_factory=dict)
    mean: State = field(default_factory=dict)
    least_mean: State = field(default_factory=dict)
    spread: State = field(default_factory=dict)
    period: float | None = None
    wavelength: float | None = None
    synchrony: float | None = None
    lifetime: float | None = None
    extinction_time: float | None = None
    lyapunov: float | None = None
    lyapunov_error: float | None = None
    method: str | None = None
    order: int | None = None
    stepper: str | None = None
    points: list[int] = field(default_factory=list)
    steps: int | None = None
    origin: list[float] | None = None
    crs: str | None = None
    roughness: float | None = None
    error_estimate: float | None = None
    agrees_until: float | None = None
    check: Check | None = None
    warnings: list[str] = field(default_factory=list)
    error: str | None = None
    _times: Array
    _axes: tuple[Axis, ...]
    _config: Callable[[], str]
    _diagnostics: dict[str, Array]
    _read: Reader
    _steps: dict[str, Array] | None = None

    @property
    def t(self) -> Array:
        return self._times

    @property
    def x(self) -> Array | None:
        return self._axes[0].nodes if self._axes else None

    @property
    def y(self) -> Array | None:
        return self._axes[1].nodes if len(self._axes) == 2 else None

    @property
    def config(self) -> str:
        """The fully resolved config as TOML, from which the run can be repeated."""
        return self._config()

    @property
    def diagnostics(self) -> dict[str, Array]:
        """Each is shaped (t, species)."""
        return self._diagnostics

    @functools.cached_property
    def series(self) -> dict[str, Array]:
        """`t`, and the others shaped (t, species). An older or an unfinished file has them only at its frames."""
        if self._steps:
            return self._steps
        node = probe_node(np.isfinite([self.read(name, 0) for name in self.species]).all(axis=0))
        probe = np.transpose([self._thinned(name, node) for name in self.species])
        return {"t": self.t, "probe": probe} | {name: self.diagnostics[name] for name in SERIES if name != "probe"}

    def _thinned(self, species: str, within: tuple[int | slice, ...], frames: slice = slice(None)) -> Array:
        """Some frames, cut down by `within` a batch at a time, so that a large file never fills memory."""
        chosen, together = range(self.frames)[frames], max(1, READ_DOUBLES // math.prod(a.points for a in self._axes))
        batches = (chosen[k : k + together] for k in range(0, len(chosen), together))
        return np.concatenate([self.read(species, slice(b.start, b.stop, b.step))[:, *within].copy() for b in batches])

    def __getitem__(self, species: str) -> Array:
        return self.read(species)

    def read(self, species: str, frames: int | slice = slice(None)) -> Array:
        """Some frames of a species, without loading the others from the file.

        Parameters
        ----------
        species
            Its name.
        frames
            One number, counted from the end if negative, or a slice.

        Returns
        -------
        ndarray
            Shaped (x[, y]) for one frame, and (t, x[, y]) for a slice.

        Examples
        --------
        >>> decay = {"equations": {"u": "-u"}, "initial": {"u": 1}, "time": {"end": 2, "save_every": 1}}
        >>> print(ecopde.run(decay).read("u", -1).round(4))
        0.1353
        """
        if species not in self.species:
            raise KeyError(f"'{species}' is not a species. {suggestion(str(species), self.species)}")
        chosen = range(self.frames)[frames]
        if isinstance(chosen, int):
            return self._read(species, chosen)
        ascending = chosen if chosen.step > 0 else chosen[::-1]
        values = self._read(species, slice(ascending.start, max(ascending.stop, 0), ascending.step))
        return values if chosen.step > 0 else values[::-1]

    def to_xarray(self) -> "xarray.Dataset":
        """All frames, with their coordinates. It needs the extra `xarray`.

        Returns
        -------
        xarray.Dataset

        Examples
        --------
        >>> decay = {"equations": {"u": "-u"}, "initial": {"u": 1}, "time": {"end": 2, "save_every": 1}}
        >>> ecopde.run(decay).to_xarray()["u"].dims
        ('t',)
        """
        try:
            import xarray
        except ImportError:
            raise InputError('to_xarray needs xarray. Install it with: pip install "ecopde[xarray]"') from None
        coordinates = {"t": self.t} | {letter: axis.nodes for letter, axis in zip("xy", self._axes)}
        variables = {name: (tuple(coordinates), self[name]) for name in self.species}
        on_maps = {key: value for key in ("origin", "crs") if (value := getattr(self, key))}
        return xarray.Dataset(variables, coordinates, {"status": self.status, "config": self.config} | on_maps)

    def animate(self, output: PathLike, **options: Any) -> Path:
        """The same as `ecopde.animate(result, output, ...)`.

        Parameters
        ----------
        output
            The .gif or .mp4 to write.
        **options
            Any others that it takes, such as `start`, `fps` or `species`.

        Returns
        -------
        Path

        Examples
        --------
        >>> decay = {"equations": {"u": "-u"}, "initial": {"u": 1}, "time": {"end": 2, "save_every": 1}}
        >>> ecopde.run(decay).animate("decay.gif", fps=2).name
        'decay.gif'
        """
        return drawing.animate(self, output, **options)

    @property
    def _outcome_in_words(self) -> str:
        """Under noise nothing settles, so `outcome` stays undecided; but survival is an answer."""
        return "survived" if self.tendency == "surviving" else self.outcome

    def _lines(self) -> Iterator[str]:
        reached = f"{self.frames} frames to t = {self.t[-1]:g}" if self.frames else "no frames"
        yield f"{self.status}: {reached}{f', in {self.file}' if self.file else ''}"
        yield f"outcome: {self._outcome_in_words} ({self.evidence})"
        if detail := detail_of(self.outcome, self.survivors, self.repeats_after):
            yield detail
        if self.method:
            names = {"fd": f"finite differences (fd) of order {self.order}", "spectral": "spectral", "ode": "ODE limit"}
            grid = f" on {' x '.join(map(str, self.points))} points" if self.points else ""
            yield f"method: {names.get(self.method)}{grid}, {self.steps} steps of {self.stepper}"
        for name in self.minimum:
            yield f"{name}: from {shown(self.minimum[name], 4)} to {shown(self.maximum[name], 4)}"
        extras = {key: getattr(self, key) for key in ("period", "wavelength", "synchrony", "extinction_time")}
        if extras := {key.replace("_", " "): value for key, value in extras.items() if value is not None}:
            yield shown(extras, 5)
        if self.lyapunov is not None:
            yield f"largest Lyapunov exponent: {self.lyapunov:.4g} +- {shown(self.lyapunov_error, 1)}"
        if self.check:
            yield f"check: error estimate {shown(self.error_estimate, 2)}; agrees until t = {self.check.agrees_until:g}"
        elif self.error_estimate is not None:
            until = f"; under 1% until t = {self.agrees_until:g}" if (self.agrees_until or 0) < self.t[-1] else ""
            yield f"error estimate: {self.error_estimate:.1g} of the peak{until}"


def detail_of(outcome: str, survivors: list[str] | None, repeats_after: int | None) -> str:
    """What an outcome does not tell: who is left after an extinction, and a cycle of several years. It may be empty."""
    parts = []
    if outcome == "extinct" and survivors is not None:
        parts.append(f"only {' and '.join(survivors)} left" if survivors else "empty habitat")
    if repeats_after and repeats_after > 1:
        parts.append(f"repeats after {repeats_after} periods")
    return ", ".join(parts)
