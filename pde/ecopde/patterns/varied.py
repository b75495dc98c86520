"""A problem all along the range of L or of one parameter."""

import dataclasses
import functools

import numpy as np

from ecopde.config.changes import full_key
from ecopde.config.ranges import Range, interval
from ecopde.config.resolving import with_changes
from ecopde.config.setup import Setup
from ecopde.errors import InputError
from ecopde_solvers.arrays import Array
from ecopde_solvers.dynamics.subspaces import Span

# With the axis that each one sets
LENGTHS: dict[tuple[str, ...], int] = {("domain", "L"): 0, ("domain", "Lx"): 0, ("domain", "Ly"): 1}


class WideSpan(Span):
    """Bifurcations crowd at short lengths, so even a modest range is stepped through by ratio."""

    @property
    def logarithmic(self) -> bool:
        return self.start > 0 and self.stop > 8 * self.start


class Varied:
    """`at(share)` is the problem at a share of the range, and `own_share` is nearest to the config's own value."""

    def __init__(self, setup: Setup, name: str, spec: Range) -> None:
        key = full_key(name, setup.settings)
        if key[0] != "parameters" and key not in LENGTHS:
            raise InputError(f"`vary` {name}: this command varies L or a parameter. Use `sweep` for other settings.")
        self.name, self.is_length, self._key = key[1], key in LENGTHS, ".".join(key)
        self.span = WideSpan(*sorted(interval(name, spec, setup.own_names)))
        self._setup = setup
        leaves = (node.value for rate in setup.model.rates for node in rate.walk() if node.op == "parameter")
        self.moves_equilibria = not self.is_length or max(leaves, default=-1) >= len(setup.value_names)
        first, self._base, last = (self._resolved(self.span.value(share)) for share in (0, 0.382, 1))
        self._slopes = (last.values - first.values) / (self.span.stop - self.span.start)
        self._first = first.values
        is_linear = np.allclose(self._values(self.span.value(0.382)), self._base.values, rtol=1e-13, atol=0)
        self._is_quick = is_linear and all(
            getattr(first, key) == getattr(last, key) for key in ("points", "spacing", "period")
        )
        own = setup.lengths[LENGTHS[key]] if self.is_length else setup.parameters[self.name]
        own = (
            self.span.value(0.5) if not isinstance(own, int | float) else min(max(own, self.span.start), self.span.stop)
        )
        self.own_share = min(max(self.span.share(own), 0.0), 1.0)
        self.at = functools.lru_cache(maxsize=16)(self._at)

    def value(self, share: float) -> float:
        return float(self.span.value(share))

    def relative_pace(self, share: float) -> float:
        """The relative change in the value for a change in its share. Near zero, it is against 1% of the range."""
        pace = (self.value(share + 1e-6) - self.value(share)) / 1e-6
        return pace / max(abs(self.value(share)), 1e-2 * pace)

    def whole(self, share: float) -> Setup:
        """Every share has one model, which keeps the varied parameter's terms even where it is zero."""
        return dataclasses.replace(self._resolved(self.value(share)), model=self._base.model)

    def _at(self, share: float) -> Setup:
        """The same for the solvers, which read only its `values`, `lengths` and `period`."""
        value = self.value(share)
        if not self._is_quick:
            return self.whole(share)
        values = self._values(value)  # resolving a config would take longer than a step along a branch
        return dataclasses.replace(self._base, values=values, lengths=tuple(values[-2:][: self._base.axes].tolist()))

    def _values(self, value: float) -> Array:
        return self._first + self._slopes * (value - self.span.start)

    def _resolved(self, value: float) -> Setup:
        return with_changes(self._setup, {self._key: value})
