"""The two ways in which a job ends badly."""

import difflib
from collections.abc import Iterable
from typing import Any, Protocol


class Answer(Protocol):
    def to_dict(self) -> dict[str, Any]: ...


class InputError(ValueError):
    """The input was refused before anything was written. The message names the key and the fix.

    Examples
    --------
    >>> try:
    ...     ecopde.load("predator-prey", tolerance=5)
    ... except ecopde.InputError as error:
    ...     print(error)
    solver.tolerance: give a number from 1e-14 to 0.1.
    """


class ComputationError(RuntimeError):
    """The input was accepted, but no trustworthy answer came of it.

    Attributes
    ----------
    result
        What there is of an answer, such as the frames before a blow-up; or None.

    Examples
    --------
    >>> try:
    ...     ecopde.run({"equations": {"u": "u^2"}, "initial": {"u": 1}, "time": {"end": 2, "save_every": 0.3}})
    ... except ecopde.ComputationError as error:
    ...     print(error.result.frames)
    4
    """

    def __init__(self, message: str, result: Answer | None = None) -> None:
        super().__init__(message)
        self.result: Any = result  # a `Result`, which stands above this module


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    names = list(dict.fromkeys(known))
    folded = {other.casefold(): other for other in reversed(names)}
    close = difflib.get_close_matches(name.casefold(), folded, n=1)
    if close:
        return f"Did you mean '{folded[close[0]]}'?"
    return f"Known here: {', '.join(names[:30])}." if names else "None are defined."


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the `result` so far."""

    def __init__(self, result: Answer) -> None:
        super().__init__()
        self.result: Any = result
