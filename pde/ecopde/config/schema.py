"""The keys of a config and their types. Wherever a `Number` is wanted, an expression will do."""

import functools
import os
import re
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal

import msgspec
import numpy as np

from ecopde.equations.syntax import plain
from ecopde.errors import InputError, suggestion
from ecopde.inputs.datasets import DataFile
from ecopde.inputs.profiles import StartFile

Settings = Mapping[str, Any]  # a table as TOML gives it, before its types are checked
Number = float | str
Count = Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]


class Domain(msgspec.Struct, frozen=True):
    L: Number | list[Number] | None = None
    boundary: str | dict[str, Any] | None = None
    spacing: Number | list[Number] | None = None
    points: Number | list[Number] | None = None
    habitat: str | DataFile | None = None
    period: Number | None = None


class Time(msgspec.Struct, frozen=True):
    end: Number | None = None
    save_every: Number | None = None
    stop_early: bool = False
    period: Number | None = None


class Solver(msgspec.Struct, frozen=True):
    method: Literal["auto", "fd", "spectral"] = "auto"
    order: int | None = None
    tolerance: Number = 1e-6
    threads: Annotated[int, msgspec.Meta(ge=1, le=1024)] | None = None
    estimate: bool | None = None


class Noise(msgspec.Struct, frozen=True):
    strength: Number | dict[str, Number] = 0.0
    correlation_length: Number | None = None
    step: Number | None = None


class Diagnostics(msgspec.Struct, frozen=True):
    extinction_threshold: Number | dict[str, Number] = 0.0
    lyapunov: bool = False


class Bounds(msgspec.Struct, frozen=True):
    min: Number | None = None
    max: Number | None = None


class Control(msgspec.Struct, frozen=True):
    controls: dict[str, Bounds] | list[str]
    payoff: str
    discount: Number


class Config(msgspec.Struct, frozen=True):
    title: str = ""
    model: str | None = None
    signed: list[str] = []
    freeze: list[str] = []
    seed: Count = 0
    equations: dict[str, Number] = {}
    functions: dict[str, str] = {}
    kernels: dict[str, str] = {}
    parameters: dict[str, Number | DataFile] = {}
    domain: Domain | None = None
    initial: dict[str, Number | StartFile] = {}
    time: Time = msgspec.field(default_factory=Time)
    solver: Solver = msgspec.field(default_factory=Solver)
    noise: Noise = msgspec.field(default_factory=Noise)
    diagnostics: Diagnostics = msgspec.field(default_factory=Diagnostics)
    sweep: dict[str, Number | list[Number]] = {}
    control: Control | None = None


TABLES: dict[str, Any] = {
    "domain": Domain,
    "time": Time,
    "solver": Solver,
    "noise": Noise,
    "diagnostics": Diagnostics,
    "control": Control,
}
HOMES = {key: table for table, kind in TABLES.items() for key in kind.__struct_fields__}
_NAMED_BY_USER: dict[str, Any] = {"initial": StartFile, "parameters": DataFile, "controls": Bounds}
_NAMED_BY_USER |= dict.fromkeys(("equations", "functions", "kernels", "sweep", "strength", "extinction_threshold"))
_TYPE_WORDS = {"float": "a number", "int": "a whole number", "str": "text", "array": "a list", "object": "a table"}


def keyword(word: str, known: Iterable[str], where: str) -> str:
    """The known word that this one spells, whatever its case and hyphens."""
    spellings = {_spelling(other): other for other in known}
    if _spelling(word) not in spellings:
        raise InputError(f"{where}: '{word}' is not known. {suggestion(word, spellings.values())}")
    return spellings[_spelling(word)]


def keyed(table: Settings, known: Iterable[str] | None, where: str) -> dict[str, Any]:
    """The table with its keys spelt as in `known`; or, if they are the user's own names, as they would be typed."""
    result = {}
    for key, value in table.items():
        name = plain(str(key)) if known is None else keyword(str(key), known, where)
        if name in result:
            raise InputError(f"{where}: '{name}' is given twice. Keep one.")
        result[name] = value
    return result


def normalised(settings: Settings) -> dict[str, Any]:
    """Plain Python values under canonical keys."""
    try:
        return _normalised(_built_in(settings), Config, "")
    except RecursionError:
        raise InputError("The config is nested too deeply.") from None


def checked(settings: Settings) -> Config:
    try:
        return msgspec.convert(settings, Config, strict=False)
    except msgspec.ValidationError as error:
        problem, _, path = str(error).partition(" - at `$.")
        for name, words in _TYPE_WORDS.items():
            problem = re.sub(rf"(?<=[`| ]){name}(?=[` ])(?! missing)", words, problem)
        problem = (
            problem.replace("`", "").replace(" | null", "").replace(" | ", " or ").replace("Object", "The table is")
        )
        raise InputError(
            f"{_faulty_key(settings, path.rstrip('`'))}: {problem.replace('bool', 'true or false')}."
        ) from None


def _faulty_key(settings: Settings, path: str) -> str:
    """msgspec does not say which of the user's own keys is at fault."""
    table = path.partition("[...]")[0]
    if table != path and table in settings:
        for name, value in settings[table].items():
            try:
                msgspec.convert({table: {name: value}}, Config, strict=False)
            except msgspec.ValidationError:
                return path.replace("[...]", f".{name}", 1)
    return path.replace("[...]", "")


@functools.lru_cache(maxsize=1024)
def _spelling(word: str) -> str:
    return re.sub("[-_ ]+", "_", plain(word).casefold())


def _normalised(table: object, kind: type[msgspec.Struct] | None, path: str) -> Any:
    if not isinstance(table, dict) or kind is None:
        return table
    where = f"[{path}]" if path else "The config"
    own = set(map(_spelling, kind.__struct_fields__))
    for key in table:
        for other, home in (*HOMES.items(), *dict.fromkeys(("signed", "freeze", "seed", "model"), "").items()):
            if _spelling(key) not in own and _spelling(key) == _spelling(other):
                raise InputError(f"{where}: '{key}' belongs {f'in [{home}]' if home else 'above the first table'}.")
    result = keyed(table, kind.__struct_fields__, where)
    for key, value in result.items():
        inner = f"{path}.{key}".lstrip(".")
        if key in TABLES:
            result[key] = _normalised(value, TABLES[key], inner)
        elif key in _NAMED_BY_USER and isinstance(value, dict):
            entries = keyed(value, None, f"[{inner}]").items()
            result[key] = {name: _normalised(entry, _NAMED_BY_USER[key], f"{inner}.{name}") for name, entry in entries}
        elif key == "habitat":
            result[key] = _normalised(value, DataFile, inner)
        elif key == "method" and isinstance(value, str):
            result[key] = keyword(value, ("auto", "fd", "spectral"), inner)
        elif key in ("signed", "freeze", "controls") and isinstance(value, str | list):
            result[key] = [plain(str(name)) for name in ([value] if isinstance(value, str) else value)]
    return result


def _built_in(value: object) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _built_in(entry) for key, entry in value.items() if entry is not None}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return list(map(_built_in, value))
    return os.fspath(value) if isinstance(value, os.PathLike) else value
