"""The two ways in which a job ends badly."""

import difflib
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """The input was refused before anything was written. The message names the key and the fix."""


class ComputationError(RuntimeError):
    """The input was accepted, but no trustworthy answer came of it. `result` holds what there is of one, or None."""

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    names = list(dict.fromkeys(known))
    folded = {other.casefold(): other for other in reversed(names)}
    close = difflib.get_close_matches(name.casefold(), folded, n=1)
    if close:
        return f"Did you mean '{folded[close[0]]}'?"
    return f"Known here: {', '.join(names[:30])}." if names else "None are defined."
