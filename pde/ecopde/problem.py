"""A problem as users hold it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import msgspec
import tomli_w

from ecopde.config import catalogue, examples
from ecopde.config.changes import anchored, changed, file_entries
from ecopde.config.resolving import resolve, with_changes
from ecopde.config.schema import Settings, keyword, normalised
from ecopde.config.setup import Setup
from ecopde.config.writing import written_out
from ecopde.errors import InputError, suggestion
from ecopde.inputs.layout import INPUTS, input_name
from ecopde.inputs.result_files import opened, stored_run
from ecopde.inputs.text import parse_toml, read_toml


class Problem:
    """A checked config. Make one with `load`; it never changes.

    Attributes
    ----------
    species
        Their names, in order.
    parameters
        A copy of their values, by name. An expression stays text, and a file stays a dict.

    Examples
    --------
    >>> problem = ecopde.load("predator-prey", H=0.1)
    >>> problem.species, problem.parameters["H"]
    (('u', 'v'), 0.1)
    """

    def __init__(self, setup: Setup) -> None:
        self._setup = setup

    @property
    def species(self) -> tuple[str, ...]:
        return self._setup.species

    @property
    def parameters(self) -> dict[str, Any]:
        return msgspec.to_builtins(dict(self._setup.parameters))

    def replace(self, changes: Settings | None = None, /, **named: object) -> "Problem":
        """A copy with changes.

        Parameters
        ----------
        changes, **named
            Settings to change, by bare name (`H`, `L`, `end`), dotted key ("time.end") or table (`time={"end": 500}`).
            None removes a setting. One number for the `L` of a rectangle sets Lx and keeps the shape.

        Returns
        -------
        Problem

        Examples
        --------
        >>> ecopde.load("predator-prey").replace(H=0.1, time={"end": 500}).parameters["H"]
        0.1
        """
        return Problem(with_changes(self._setup, {**(changes or {}), **named}))

    def to_toml(self) -> str:
        """The whole config, with the catalogue's equations and defaults written out.

        Returns
        -------
        str

        Examples
        --------
        >>> "[equations]" in ecopde.load("predator-prey").to_toml()
        True
        """
        return tomli_w.dumps(written_out(self._setup))

    def __repr__(self) -> str:
        setup = self._setup
        domain = "L = " + " x ".join(f"{length:g}" for length in setup.lengths) if setup.axes else "ODE limit"
        values = ", ".join(f"{name} = {value}" for name, value in self.parameters.items())
        return f"<Problem {setup.name}: {', '.join(setup.species)}; {domain}; {values}>"


Source = Problem | str | os.PathLike[str] | Settings


def load(source: Source, changes: Settings | None = None, /, **named: object) -> Problem:
    """Read and check a problem.

    Parameters
    ----------
    source
        A `Problem`, the path of a TOML config or of a stored run, a catalogue name, or a dict shaped like the TOML.
    changes, **named
        Settings to change, by bare name (`H`, `L`, `end`), dotted key ("time.end") or table (`time={"end": 500}`).
        None removes a setting. One number for the `L` of a rectangle sets Lx and keeps the shape.

    Returns
    -------
    Problem

    Raises
    ------
    InputError
        If anything is wrong with it. The message names the key and the fix.

    Examples
    --------
    >>> ecopde.load({"equations": {"u": "laplace(u) + r*u*(1 - u)"}, "parameters": {"r": 1}}, r=2).parameters
    {'r': 2.0}
    """
    changes = {**(changes or {}), **named}
    if isinstance(source, Problem):
        return source.replace(changes) if changes else source
    settings, name = _settings(source)
    return Problem(resolve(changed(settings, changes) if changes else settings, name))


def setup_of(source: Source) -> Setup:
    return load(source)._setup


def _settings(source: str | os.PathLike[str] | Settings) -> tuple[dict[str, Any], str]:
    if isinstance(source, Mapping):
        return anchored(normalised(source), Path()), str(source.get("model", "problem"))
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A problem is a path, a catalogue name or a dict, not {type(source).__name__}.")
    path = Path(source)
    if not os.path.isfile(path) and path.stem in examples.names() and path.suffix in ("", ".toml"):
        raise InputError(f"There is no file {path}. To write that example here, use: ecopde init {path.stem}")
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
    """Whatever came from a file is taken from the result itself, which may have outlived it."""
    with opened(path) as file:
        text = stored_run(file, path).config
        kept_whole = [name for name in file.get(INPUTS, ()) if f"{INPUTS}/{name}/kind" in file]
    settings = normalised(parse_toml(text, f"The config in {path}"))
    domain = settings.get("domain")
    has_own_grid = not isinstance(domain, dict) or "points" in domain
    for key, entry in file_entries(settings).items():
        if has_own_grid and key.startswith("initial.") and input_name(key) not in kept_whole:
            entry.clear()
            entry["frame"] = 0
        else:
            entry["column"] = f"{INPUTS}/{input_name(key)}"
        entry["file"] = str(path.absolute())
    return settings
