"""How far a solution differs from a coarser one, over one window."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ecopde.config.setup import Setup
from ecopde.discretisation.borders import borders_of
from ecopde.discretisation.moving import sampled
from ecopde.discretisation.resolution import FEWEST_WITH_BORDERS
from ecopde.discretisation.scheme import Scheme, is_one_sided, quadrature_weights
from ecopde.generation.cached import traits
from ecopde.inputs.layout import OF_COMPANION
from ecopde.integration.solver import Frames, Snapshot
from ecopde_solvers.arrays import Array
from ecopde_solvers.compiled import slots as at
from ecopde_solvers.space.grid import Axis
from ecopde_solvers.space.pieces import whole_cells
from ecopde_solvers.space.spatial_error import is_singular
from ecopde_solvers.stepping.integrator import records

GAIN_AT_ENDS = 2  # a difference there counts so much less, since the coarser grid extrapolates twice as far
UNRELATED = 0.2  # of a peak: solutions that differ by more may both be as wrong as that
FADED = 1e-3  # of its peak so far: a species that has fallen lower is judged against that


class Comparison(NamedTuple):
    """`differences` is the greatest across space, at each of the `times`. It is shaped (times, species).

    `statistics` has the coarser solution's spatial mean and deviation there, shaped (times, 2, species).
    `error` is the greatest difference of all, against each species' present size, and `peaks` its greatest so far.
    """

    times: Array
    differences: Array
    statistics: Array
    error: float
    peaks: Array
    has_corner: bool

    def with_estimates(self, batches: Sequence[Frames], gain: float) -> list[Frames]:
        """A small difference is `gain` times their error. A frame that was not compared takes that of the next."""
        least = 1 / (min(gain, 1) if self.has_corner else gain)  # at a corner the error is of first order
        shares = np.clip(self.differences / (UNRELATED * self.peaks + 1e-290), least, max(least, 1))
        errors, found = shares * self.differences, []
        for frames in batches:
            rows = np.searchsorted(self.times, frames.times).clip(max=len(self.times) - 1)
            estimates = np.empty((len(rows), len(OF_COMPANION), frames.states.shape[1]))
            estimates[:, 0] = errors[rows] * (frames.times[:, None] > 0)
            estimates[:, 1:] = np.where(
                (self.times[rows] == frames.times)[:, None, None], self.statistics[rows], np.nan
            )
            found.append(frames._replace(estimates=estimates))
        return found


def compared(
    setup: Setup, finer: Sequence[Frames], coarser: Sequence[Frames], ends: tuple[Snapshot, Snapshot | None]
) -> Comparison:
    """At the frames that both have after the start, and at the `ends`. A missing coarser end counts as all wrong."""
    last, other_last = (end and Frames(end.state[None], end.step_state[None], end.scheme) for end in ends)
    assert last
    pairs = [pair for others in coarser for frames in finer if (pair := _at_shared_times(frames, others))]
    if other_last and not (pairs and pairs[-1][0].times[-1] == last.times[0]):
        pairs.append((last, other_last))
    times = np.concatenate([[], *(frames.times for frames, _ in pairs)])
    differences = [_differences(setup, *pair) for pair in pairs]
    statistics = [_statistics(setup, others) for _, others in pairs]

    seen = records(np.concatenate([last.step_states, *(frames.step_states for frames, _ in pairs)]))
    peaks = seen[0, :, at.PEAK]
    sizes = np.maximum(seen[:, :, at.HIGH].max(axis=0), np.where(setup.signed, 1, FADED) * peaks) + 1e-290
    if not other_last:
        times, differences = np.append(times, np.inf), [*differences, peaks[None]]
        statistics.append(np.full((1, 2, len(peaks)), np.nan))
    found = np.concatenate(differences)
    error = float(np.minimum(found / sizes, 1).max())
    if has_corner := bool(other_last) and _has_corner(setup, last):  # its error lies between the coarser nodes
        found = np.maximum(found, np.concatenate([_differences(setup, *pair[::-1]) for pair in pairs]))
    return Comparison(times, found, np.concatenate(statistics), error, peaks, has_corner)


def _has_corner(setup: Setup, frames: Frames) -> bool:
    """One that transport has made, as at the front of `laplace(u^2)`."""
    return (
        bool(setup.axes)
        and traits(setup.model).steepens
        and not borders_of(setup)
        and is_singular(frames.states[-1], 8)
    )


def _at_shared_times(first: Frames, second: Frames) -> tuple[Frames, Frames] | None:
    times, rows, other_rows = np.intersect1d(first.times, second.times, True, return_indices=True)
    return (first.part(rows), second.part(other_rows)) if times.any() else None


def _differences(setup: Setup, first: Frames, second: Frames) -> Array:
    """At the nodes of the second. A cell that a border cuts is left out, since its error never falls."""
    borders, grid = borders_of(setup), second.scheme
    with np.errstate(all="ignore"):  # a run that is blowing up may overflow here
        gaps = [np.abs(sampled(setup, first.states, first.scheme, grid) - second.states)]
        if borders and max(first.scheme.points) >= FEWEST_WITH_BORDERS[setup.axes]:
            gaps[0] *= whole_cells(borders, grid.axes)
        elif not borders and grid.order and is_one_sided(setup):
            for ends in _grids_at_ends(grid):  # frames are extrapolated towards those, with errors of their own
                one, other = (sampled(setup, each.states, each.scheme, ends) for each in (first, second))
                gaps.append(np.abs(one - other) / GAIN_AT_ENDS)
    return np.nan_to_num(np.max([each.reshape(*each.shape[:2], -1).max(axis=2) for each in gaps], axis=0), nan=1e300)


def _grids_at_ends(scheme: Scheme) -> list[Scheme]:
    """For each axis with ends, the grid whose only two nodes along it lie on those."""
    return [
        Scheme(scheme.order, (*scheme.axes[:index], Axis(axis.length, 2, "chebyshev"), *scheme.axes[index + 1 :]))
        for index, axis in enumerate(scheme.axes)
        if axis.kind == "cells"
    ]


def _statistics(setup: Setup, frames: Frames) -> Array:
    means = spatial_means(setup, frames.states, frames.scheme)
    with np.errstate(all="ignore"):
        squares = (frames.states - means.reshape(means.shape + (1,) * setup.axes)) ** 2
    return np.stack([means, np.sqrt(np.maximum(spatial_means(setup, squares, frames.scheme), 0))], axis=1)


def spatial_means(setup: Setup, states: Array, scheme: Scheme) -> Array:
    """Shaped (frames, species)."""
    return (quadrature_weights(setup, scheme) * states).reshape(*states.shape[:2], -1).mean(axis=2)
