"""The models that ship with the package. Each is an ordinary config."""

import functools
from importlib import resources
from typing import Any

from ecopde.config.schema import keyword, normalised
from ecopde.errors import InputError
from ecopde.inputs.text import parse_toml

_FOLDER = resources.files("ecopde") / "catalogue"
RIPPLE = "(1 + 0.1*cos(2*pi*x/Lx))"


@functools.cache
def names() -> list[str]:
    return sorted(item.name.removesuffix(".toml") for item in _FOLDER.iterdir() if item.name.endswith(".toml"))


def text(name: str) -> str:
    return (_FOLDER / f"{keyword(name, names(), 'model')}.toml").read_text(encoding="utf-8")


@functools.cache
def entry(name: str) -> dict[str, Any]:
    return normalised(parse_toml(text(name), name))


def with_defaults(settings: dict[str, Any]) -> dict[str, Any]:
    """The user's settings laid over those of the model that they name."""
    if not isinstance(settings.get("model"), str):
        return settings
    if "equations" in settings:
        raise InputError(
            "The config has both 'model' and [equations]. Keep one; init with `equations=True` writes them out."
        )
    defaults = entry(settings["model"])
    merged = defaults | settings
    for table in defaults.keys() & settings.keys():
        if isinstance(defaults[table], dict) and isinstance(settings[table], dict):
            merged[table] = defaults[table] | settings[table]
    if "domain" in settings and "initial" not in settings:  # a uniform start would only repeat the ODE
        first, start = next(iter(defaults["initial"].items()))
        merged["initial"] = defaults["initial"] | {first: f"{start}*{RIPPLE}"}
    return merged
