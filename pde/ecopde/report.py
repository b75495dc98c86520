"""What every result can do: describe itself, turn into JSON, and be drawn."""

import dataclasses
import importlib
import math
import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure

State = dict[str, float]


class Report:
    """Subclasses are dataclasses. Their fields are the JSON's keys, except those that start with an underscore."""

    _figure: ClassVar[str]  # "module.function" in `ecopde.figures`

    def _lines(self) -> Iterable[str]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n".join(self._lines())

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints: complex numbers as [re, im], and None for what does not exist."""
        return jsonable(self)

    def plot(self, output: str | os.PathLike[str] | None = None, *, force: bool = False) -> "Figure":
        """The matplotlib figure, also saved if `output` is given."""
        from ecopde.figures.style import drawn

        module, function = self._figure.split(".")
        return drawn(
            lambda: getattr(importlib.import_module(f"ecopde.figures.{module}"), function)(self), output, force
        )


def jsonable(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        value = {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if not f.name.startswith("_")}
    if isinstance(value, Mapping):
        return {key: jsonable(entry) for key, entry in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return jsonable(value.tolist())
    if isinstance(value, complex):
        value = [value.real, value.imag]
    if isinstance(value, list | tuple):
        return list(map(jsonable, value))
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def named(names: Iterable[str], values: Iterable[Any]) -> State:
    return {name: float(value) for name, value in zip(names, values)}


def shown(value: Any, digits: int = 6) -> str:
    """Numbers, lists and states, as they appear in summaries."""
    if isinstance(value, Mapping):
        return ", ".join(f"{name} = {shown(entry, digits)}" for name, entry in value.items())
    if isinstance(value, list | tuple | np.ndarray):
        return ", ".join(shown(entry, digits) for entry in value)
    if isinstance(value, complex):
        return f"{value.real:.{digits}g}{value.imag:+.{digits}g}i" if value.imag else shown(value.real, digits)
    return "none" if value is None else value if isinstance(value, str) else f"{value:.{digits}g}"
