"""What every result can do: describe itself, turn into JSON, and be drawn."""

import base64
import contextlib
import dataclasses
import html
import io
import math
import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ecopde import drawing
from ecopde.errors import ComputationError, InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

State = dict[str, float]


class Report:
    """Subclasses are dataclasses. Their fields are the JSON's keys, except those that start with an underscore."""

    def _lines(self) -> Iterable[str]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n".join(self._lines())

    def to_dict(self) -> dict[str, Any]:
        """The result as plain data, as the command line prints it in JSON.

        Returns
        -------
        dict
            Complex numbers are [re, im], and what does not exist is None.

        Examples
        --------
        >>> ecopde.equilibria({"equations": {"u": "2 - u"}}).to_dict()["equilibria"][0]["eigenvalues"]
        [[-1.0, 0.0]]
        """
        return jsonable(self)

    def plot(self, output: str | os.PathLike[str] | None = None, *, force: bool = False, **options: Any) -> "Figure":
        """Draw the result.

        Parameters
        ----------
        output
            A file to save the figure to as well, such as "figure.png" or "figure.pdf".
        force
            Overwrite what is already there.
        **options
            Those of `ecopde.plot`, such as `kind`, `times` or `size`.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> ecopde.equilibria({"equations": {"u": "2 - u"}}).plot().axes[0].get_xlabel()
        'u'
        """
        return drawing.plot(self, output, force=force, **options)

    def _repr_mimebundle_(self, **_: object) -> dict[str, str]:
        """In a notebook: the summary above the figure, or alone if there is nothing to draw."""
        forms, image = {"text/plain": repr(self), "text/html": f"<pre>{html.escape(repr(self))}</pre>"}, io.BytesIO()
        with contextlib.suppress(InputError, ComputationError):
            self.plot().savefig(image, format="png", dpi=90)
            forms["image/png"] = base64.b64encode(image.getvalue()).decode()
            forms["text/html"] += (
                f'<img alt="The figure of this result" src="data:image/png;base64,{forms["image/png"]}">'
            )
        return forms


def jsonable(value: object) -> Any:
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


def named(names: Iterable[str], values: Iterable[float]) -> State:
    return {name: float(value) for name, value in zip(names, values)}


def shown(value: object, digits: int = 6) -> str:
    """Numbers, lists and states, as they appear in summaries."""
    if isinstance(value, Mapping):
        return ", ".join(f"{name} = {shown(entry, digits)}" for name, entry in value.items())
    if isinstance(value, list | tuple | np.ndarray):
        return ", ".join(shown(entry, digits) for entry in value)
    if isinstance(value, complex):
        return f"{value.real:.{digits}g}{value.imag:+.{digits}g}i" if value.imag else shown(value.real, digits)
    if value is None:
        return "none"
    return value if isinstance(value, str) else f"{value:.{digits}g}"
