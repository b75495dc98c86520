"""Simulation and analysis of spatial predator-prey dynamics. The names listed here are the whole public interface."""

import importlib
from typing import TYPE_CHECKING, Any

from ecopde import drawing as _drawing
from ecopde.version import __version__ as __version__

if TYPE_CHECKING:
    from ecopde.analysis.continuation import continuation as continuation
    from ecopde.analysis.control import control as control
    from ecopde.analysis.cycle import cycle as cycle
    from ecopde.analysis.dispersion import dispersion as dispersion
    from ecopde.analysis.equilibria import equilibria as equilibria
    from ecopde.analysis.recovery import recovery as recovery
    from ecopde.config.examples import examples as examples
    from ecopde.config.templates import init as init
    from ecopde.config.templates import models as models
    from ecopde.errors import ComputationError as ComputationError
    from ecopde.errors import InputError as InputError
    from ecopde.explorer.server import explore as explore
    from ecopde.figures.stored import animate as animate
    from ecopde.figures.stored import plot as plot
    from ecopde.orbits.floquet import floquet as floquet
    from ecopde.orbits.orbit import orbit as orbit
    from ecopde.patterns.invasion import invasion as invasion
    from ecopde.patterns.steady import steady as steady
    from ecopde.patterns.waves import waves as waves
    from ecopde.problem import Problem as Problem
    from ecopde.problem import load as load
    from ecopde.simulation.run import run as run
    from ecopde.storage.reading import open_result as open_result
    from ecopde.storage.result import Result as Result
    from ecopde.studies.sweep import sweep as sweep
    from ecopde.studies.threshold import threshold as threshold

# Each is imported when first used, so that a command pays only for what it needs.
_HOMES = {
    **{name: f"analysis.{name}" for name in ("continuation", "control", "cycle", "dispersion", "equilibria")},
    **{name: f"orbits.{name}" for name in ("floquet", "orbit")},
    "recovery": "analysis.recovery",
    **{name: f"patterns.{name}" for name in ("invasion", "steady", "waves")},
    **dict.fromkeys(("init", "models"), "config.templates"),
    **dict.fromkeys(("ComputationError", "InputError"), "errors"),
    **dict.fromkeys(("animate", "plot"), "figures.stored"),
    **dict.fromkeys(("Problem", "load"), "problem"),
    "examples": "config.examples",
    "explore": "explorer.server",
    "run": "simulation.run",
    "open_result": "storage.reading",
    "Result": "storage.result",
    "sweep": "studies.sweep",
    "threshold": "studies.threshold",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ecopde' has no attribute '{name}'")
    return getattr(importlib.import_module(f"ecopde.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


_drawing.plot = lambda *arguments, **options: __getattr__("plot")(*arguments, **options)
_drawing.animate = lambda *arguments, **options: __getattr__("animate")(*arguments, **options)
