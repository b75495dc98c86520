"""A problem as users hold it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from ecopde.config import catalogue
from ecopde.config.changes import anchored, changed
from ecopde.config.schema import keyword, normalised
from ecopde.config.setup import Setup
from ecopde.config.text import parse_toml, read_toml
from ecopde.errors import InputError, suggestion


class Problem:
    """A checked config. Make one with `load`; it never changes."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup

    @property
    def species(self) -> tuple[str, ...]:
        return self._setup.species

    @property
    def parameters(self) -> dict[str, float | str]:
        return dict(self._setup.parameters)

    def replace(self, changes: Mapping[str, Any] | None = None, /, **named: Any) -> "Problem":
        """A copy with changes: `replace(H=0.1, L=90)`, `replace(time={"end": 500})`, `replace({"time.end": 500})`."""
        return Problem(self._setup.changed({**(changes or {}), **named}))

    def to_toml(self) -> str:
        """The whole config, with the catalogue's equations and defaults written out."""
        return tomli_w.dumps(self._setup.resolved())

    def __repr__(self) -> str:
        setup = self._setup
        domain = "L = " + " x ".join(f"{length:g}" for length in setup.lengths) if setup.axes else "ODE limit"
        values = ", ".join(f"{name} = {value}" for name, value in setup.parameters.items())
        return f"<Problem {setup.name}: {', '.join(setup.species)}; {domain}; {values}>"


Source = Problem | str | os.PathLike[str] | Mapping[str, Any]


def load(source: Source, changes: Mapping[str, Any] | None = None, /, **named: Any) -> Problem:
    """From a config or result file, a catalogue name or a dict shaped like the TOML. Changes are as in `replace`."""
    changes = {**(changes or {}), **named}
    if isinstance(source, Problem):
        return source.replace(changes) if changes else source
    settings, name = _settings(source)
    return Problem(Setup(changed(settings, changes) if changes else settings, name))


def setup_of(source: Source) -> Setup:
    return load(source)._setup


def _settings(source: str | os.PathLike[str] | Mapping[str, Any]) -> tuple[dict[str, Any], str]:
    if isinstance(source, Mapping):
        return anchored(normalised(source), Path()), str(source.get("model", "problem"))
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A problem is a path, a catalogue name or a dict, not {type(source).__name__}.")
    path = Path(source)
    if not os.path.isfile(path) and not path.suffix and len(path.parts) == 1:
        try:
            name = keyword(str(source), catalogue.names(), "")
        except InputError:
            hint = suggestion(str(source), catalogue.names())
            raise InputError(f"'{source}' is neither a file nor a catalogue model. {hint}") from None
        return {"model": name}, name
    if path.suffix.lower() in (".h5", ".hdf5"):
        return _stored_settings(path), path.stem
    return anchored(normalised(read_toml(path)), path.parent), path.stem


def _stored_settings(path: Path) -> dict[str, Any]:
    """Starts that came from files are taken from the result itself, which may have outlived them."""
    from ecopde.storage.reading import open_result

    settings = normalised(parse_toml(open_result(path).config, f"The config in {path}"))
    starts = settings.get("initial")
    if isinstance(starts, dict):
        first_frame = {"file": str(path.absolute()), "frame": 0}
        starts |= {name: dict(first_frame) for name, start in starts.items() if isinstance(start, dict)}
    return settings
