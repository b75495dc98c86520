"""Check that the equations repeat in time, or along the line, as the config says."""

import dataclasses

import numpy as np

from ecopde.config.resolving import resolve
from ecopde.config.setup import Setup
from ecopde.discretisation import features
from ecopde.discretisation.borders import borders_of
from ecopde.equations.numeric import evaluate
from ecopde.equations.syntax import Node
from ecopde.errors import InputError
from ecopde.generation.cached import traits
from ecopde_solvers.arrays import Array

NO_PERIOD = (
    "The equations or the ends vary in time. Under [time], give the `period` after which they repeat. "
    "If they never do, simulate with `run`."
)
SAMPLES = 500
REPEATS = 256  # periods: enough for an orbit of many, and for one stage of a run
MISMATCH = 1e-6  # of the range over which a rate varies


def has_time(setup: Setup) -> bool:
    """Is t in the equations or the ends, if only with a factor that is zero now?"""
    return any(tree.has("time") for tree in features.input_trees(setup))


def is_seasonal(setup: Setup) -> bool:
    """Is it forced, with a period? Equations that vary in time and have none are refused."""
    is_forced = bool(setup.period) and has_time(setup)
    if traits(setup.model).varies_in_time and not is_forced:
        raise InputError(NO_PERIOD)
    return is_forced


def stops_until(setup: Setup, end: float) -> Array:
    """0, the times that no step may pass over, and the end."""
    inner = features.times_to_stop(dataclasses.replace(setup, end=end))
    return np.array([0, *inner[(inner > 1e-12 * end) & (inner < end)], end])


def require_period(setup: Setup) -> None:
    """If time.period is given. It is checked over a run, and over two periods at least."""
    if not (setup.period and has_time(setup)):
        return
    records = [data.positions["t"][-1] for _, data in setup.landscape.series()]
    end = min([max(setup.end or 0, 2 * setup.period), *records])
    stops = features.times_to_stop(dataclasses.replace(setup, end=end))
    if (time := _mismatch(setup, setup.period, end, stops, None)) is not None:
        raise InputError(
            f"time.period is {setup.period:.10g}, but the equations differ at t = {time:.6g} and one period later. "
            'Give the period of the forcing exactly, as in period = "2*pi", or remove it.'
        )


def with_repeated_records(setup: Setup) -> Setup:
    """With a period, any time series that is too short to analyse is continued by repeating its first period."""
    longer = {}
    for key, data in setup.landscape.series():
        times, period = data.positions["t"], setup.period
        if period and period * (1 - 1e-12) <= times[-1] < REPEATS * period:
            require_period(setup)
            first, last = np.interp([0, period], times, data.values)
            if abs(last - first) > MISMATCH * np.ptp(data.values):
                raise InputError(f"{key} is {first:g} at t = 0, but {last:g} after time.period. Make them equal.")
            once = np.append(0, times[(times > 0) & (times < period * (1 - 1e-12))])
            repeated = np.add.outer(period * np.arange(REPEATS), once).ravel()
            values = np.append(np.tile(np.interp(once, times, data.values), REPEATS), first)
            longer[key] = dataclasses.replace(
                data, values=values, positions={"t": np.append(repeated, REPEATS * period)}
            )
    if not longer:
        return setup
    return resolve(dict(setup.settings), setup.name, setup.initial, {**setup.landscape.data, **longer})


def require_habitat_period(setup: Setup) -> None:
    """If domain.period is given. It is checked over the domain, and over two periods at least."""
    if not setup.habitat_period:
        return
    borders, end = borders_of(setup), max(setup.lengths[0], 2 * setup.habitat_period)
    jumps = features.jumps_along(borders.conditions if borders else (), 0)
    if (place := _mismatch(setup, setup.habitat_period, end, jumps, 0)) is not None:
        raise InputError(
            f"domain.period is {setup.habitat_period:.10g}, but the equations differ at x = {place:.6g} and one period "
            "further on. Give the length after which the habitat repeats, exactly."
        )


def _mismatch(setup: Setup, period: float, end: float, switches: Array, axis: int | None) -> float | None:
    """The first of some times, or of places along an axis, at which the rates differ from those a period on."""
    generator, is_wide = np.random.default_rng(0), np.diff(switches) > 1e-9 * end
    between = (switches[:-1] + 0.382 * np.diff(switches))[is_wide]  # so that no short pulse is missed
    places = np.sort(np.concatenate([generator.uniform(0, end, SAMPLES), between, between - period]))
    places = places[(places > 0) & (places < end - period)]
    leaves = {
        "parameter": setup.values,
        "species": generator.uniform(0.2, 0.8, len(setup.species)),
        "position": [generator.uniform(0, length, len(places)) for length in setup.lengths],
        "time": generator.uniform(0, setup.period or 0, len(places)),
    }

    def rates(tree: Node, where: Array) -> Array:
        moved = {"time": where} if axis is None else {"position": [where, *leaves["position"][1:]]}  # type: ignore[index]
        return np.broadcast_to(evaluate(tree, leaves | moved), where.shape)

    differs = np.zeros(len(places), bool)
    for tree in setup.model.rates if axis is not None else features.input_trees(setup):
        tree = tree.rewritten(lambda node: node.args[0] if node.op in ("derivative", "kernel") else node)
        here, later, elsewhere = (rates(tree, where) for where in (places, places + period, places[::-1]))
        allowed = MISMATCH * np.nanmax(np.abs(here - elsewhere), initial=0) + 1e-13 * np.abs(here)
        differs |= np.abs(later - here) > allowed
    return float(places[differs.argmax()]) if differs.any() else None
