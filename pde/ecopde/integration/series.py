"""The spatial mean, the extremes and one place, at every step. Frames may be too far apart to follow an oscillation."""

import numpy as np

from ecopde.inputs.layout import SERIES
from ecopde_solvers.arrays import Array
from ecopde_solvers.compiled import slots as at

MOST_SAMPLES = 20_000
SPECIES_FOLLOWED = 4  # whose crests and troughs are kept when the samples are thinned
COLUMNS = dict(zip(SERIES, (at.SAMPLE_MEAN, at.SAMPLE_LOW, at.SAMPLE_HIGH, at.SAMPLE_PROBE)))


class StepSeries:
    """It takes the marching loop's samples, for a run that saves frames at these `times`."""

    def __init__(self, times: Array, species: int) -> None:
        self._times, self._species = times, species
        self._kept: list[Array] = []
        self.thinnings = 0
        self._count, self._last = 0, np.zeros((1, 1 + species * at.SAMPLE_SIZE))
        # For the stretch that ends at each frame, by the trapezoidal rule. The frame before is left out, and only its
        # weight is noted, so that a resumed run has all that it needs to get the same sums.
        self._sums, self._first_weights = np.zeros((len(times), 2 * species)), np.zeros(len(times))
        self._least = np.full((len(times), species), np.inf)

    def go_on_from(self, t: float) -> None:
        self._last[0, 0] = t

    def add(self, samples: Array) -> None:
        samples = samples[samples[:, 0] > self._last[0, 0]]  # a resumed run may take some steps again
        if not len(samples):
            return
        rows = np.concatenate([self._last, samples])
        t, means = rows[:, 0], rows[:, 1 + at.SAMPLE_MEAN :: at.SAMPLE_SIZE]
        frames, halves = np.searchsorted(self._times, t[1:]), (t[1:] - t[:-1]) / 2
        follows_frame = t[:-1] <= self._times[frames - 1]  # a step may end just short of a frame, at a switch
        with np.errstate(all="ignore"):  # a run that is blowing up may overflow here
            powers = np.concatenate([means, means * means], axis=1)
            np.add.at(
                self._sums, frames, halves[:, None] * (powers[1:] + np.where(follows_frame[:, None], 0, powers[:-1]))
            )
        np.minimum.at(self._least, frames, means[1:])
        self._first_weights[frames[follows_frame]] = halves[follows_frame]
        self._last = rows[-1:].copy()
        self.keep(rows[1:])

    def keep(self, samples: Array) -> None:
        self._kept.append(samples)
        self._count += len(samples)
        if self._count > MOST_SAMPLES:
            self._kept = [_thinned(np.concatenate(self._kept), self._species)]
            self._count, self.thinnings = len(self._kept[0]), self.thinnings + 1

    def rows(self, first: int = 0) -> Array:
        """The samples that are kept, from this one on. They only grow in number until the next of the `thinnings`."""
        self._kept = [np.concatenate([self._last[:0], *self._kept])]
        return self._kept[0][first:]

    def between_frames(self, first: int, means: Array) -> dict[str, Array]:
        """Of the spatial mean, over the stretch before each frame from number `first` on.

        `means` has those frames' own, after that of the frame before. A stretch with no samples takes its frame's.
        """
        rows = slice(first, first + len(means) - 1)
        weights, before, own = self._first_weights[rows, None], means[:-1], means[1:]
        lengths = (self._times[rows] - self._times[np.maximum(np.arange(rows.start, rows.stop) - 1, 0)])[:, None]
        average = (self._sums[rows, : self._species] + weights * before) / lengths
        square = (self._sums[rows, self._species :] + weights * before * before) / lengths
        return {
            "average_mean": np.where(weights > 0, average, own),
            "least_mean": np.minimum(self._least[rows], own),
            "mean_variance": np.where(weights > 0, np.maximum(square - average * average, 0), 0.0),
        }

    def until(self, end: float) -> dict[str, Array]:
        """`t`, and each series shaped (t, species)."""
        rows = self.rows()
        rows = rows[rows[:, 0] <= end]
        return {"t": rows[:, 0]} | {name: rows[:, 1 + column :: at.SAMPLE_SIZE] for name, column in COLUMNS.items()}


def as_samples(series: dict[str, Array]) -> Array:
    """The reverse of `StepSeries.until`."""
    by_species = np.stack([series[name] for name in sorted(COLUMNS, key=COLUMNS.__getitem__)], axis=2)
    return np.column_stack([series["t"], by_species.reshape(len(by_species), -1)])


def _thinned(rows: Array, species: int) -> Array:
    """To half as many at most. Taking every other one would show a false period, so the crests and troughs stay."""
    followed = [
        1 + i * at.SAMPLE_SIZE + k
        for i in range(min(species, SPECIES_FOLLOWED))
        for k in (at.SAMPLE_MEAN, at.SAMPLE_PROBE)
    ]
    edges = np.linspace(rows[0, 0], rows[-1, 0], MOST_SAMPLES // (4 * len(followed)))[1:-1]
    kept = [rows[:1]]
    for stretch in np.split(rows[1:-1], np.searchsorted(rows[1:-1, 0], edges)):
        if len(stretch) > 2 * len(followed):
            picked = stretch[np.union1d(stretch[:, followed].argmin(axis=0), stretch[:, followed].argmax(axis=0))]
            for column, extreme in ((at.SAMPLE_LOW, np.min), (at.SAMPLE_HIGH, np.max)):
                picked[:, 1 + column :: at.SAMPLE_SIZE] = extreme(stretch[:, 1 + column :: at.SAMPLE_SIZE], axis=0)
            stretch = picked
        kept.append(stretch)
    return np.concatenate([*kept, rows[-1:]])
