"""Changes to settings, by bare name or dotted key, as `--set` and `Problem.replace` make them."""

import copy
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from ecopde.config import catalogue
from ecopde.config.schema import HOMES, TABLES, Config, Settings, keyword, normalised
from ecopde.equations.scope import constant, function_names
from ecopde.equations.syntax import plain
from ecopde.errors import InputError, suggestion

_SIDES = ("Lx", "Ly")
_EXCLUDES = {"points": "spacing", "spacing": "points"}


def full_key(key: str, settings: Mapping[str, Any]) -> tuple[str, ...]:
    """The path to a setting. A bare name is a parameter first."""
    merged = catalogue.with_defaults(dict(settings))
    parameters = [*_names(merged.get("parameters")), *_names(merged.get("freeze"))]
    head, *rest = (part.strip() for part in plain(key).split("."))
    if rest:
        table = keyword(head, Config.__struct_fields__, f"The key '{key}'")
        own = list(TABLES[table].__struct_fields__) if table in TABLES else []
        if table == "domain":
            own += _SIDES
        return (table, keyword(rest[0], own, f"[{table}]"), *rest[1:]) if own else (table, *rest)
    if head in parameters:
        return "parameters", head
    if head in _names(merged.get("equations")):
        raise InputError(f"'{head}' is a species. To change its start, set initial.{head}.")
    homes = HOMES | dict.fromkeys(_SIDES, "domain")
    try:
        name = keyword(head, [*homes, *Config.__struct_fields__], "")
    except InputError:
        hint = suggestion(head, [*parameters, *homes])
        raise InputError(f"'{head}' is neither a parameter nor a setting. {hint}") from None
    return (homes[name], name) if name in homes else (name,)


def changed(settings: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A value of None removes a setting, and a table is merged into the one that is there."""
    result = copy.deepcopy(settings)
    for key, value in changes.items():
        path = full_key(key, result)
        if len(path) == 1 and isinstance(value, Mapping):
            result = changed(result, {f"{path[0]}.{name}": entry for name, entry in value.items()})
            continue
        table = result
        for part in path[:-1]:
            if not isinstance(table.get(part), dict):
                table[part] = {}
            table = table[part]
        if path in (("domain", "L"), ("domain", "Lx"), ("domain", "Ly")):
            table["L"] = _lengths(table.get("L"), path[1], value, own_names(result))
        else:
            table[path[-1]] = value
        if path[0] == "domain" and path[-1] in _EXCLUDES and value is not None:
            table.pop(_EXCLUDES[path[-1]], None)
    return anchored(normalised(result), Path())


def anchored(settings: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The same settings, with the paths in them made absolute."""
    for entry in file_entries(settings).values():
        path = entry["file"].replace("\\", "/")
        entry["file"] = str((folder / (Path.home() / path[2:] if path.startswith("~/") else path)).absolute())
    return settings


def file_entries(settings: Settings) -> dict[str, dict[str, Any]]:
    """The tables that name a file, by dotted key."""
    return {
        f"{table}.{name}": entry
        for table in ("initial", "parameters", "domain")
        if isinstance(settings.get(table), dict)
        for name, entry in settings[table].items()
        if isinstance(entry, dict) and isinstance(entry.get("file"), str)
    }


def own_names(settings: Settings) -> set[str]:
    """Of the user's species, parameters, functions and kernels."""
    names = {name for table in ("equations", "parameters", "kernels") for name in _names(settings.get(table))}
    return names | set(function_names(_names(settings.get("functions"))))


def _names(table: object) -> Collection[str]:
    return table if isinstance(table, dict | list) else ()


def _lengths(old: object, key: str, value: object, own: Collection[str]) -> object:
    """One number for the L of a rectangle sets Lx, and keeps the shape."""
    if not (isinstance(old, list) and len(old) == 2):
        if key == "Ly":
            raise InputError("Ly needs a rectangle. Set L=[Lx, Ly].")
        return value
    if isinstance(value, list | tuple) or getattr(value, "ndim", False):
        return value
    if key != "L":
        return [value, old[1]] if key == "Lx" else [old[0], value]
    new, x, y = (constant(str(number), own) for number in (value, *old))
    return [new, new * y / x] if new and x and y else [value, f"({value})*({old[1]})/({old[0]})"]
