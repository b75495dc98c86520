"""The types of compiled functions' arguments. They are for readers and mypy; numba infers its own."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, Self, TypeAlias

# What numba passes to a function that emits code. It keeps their classes among its internals.
Context: TypeAlias = Any
Signature: TypeAlias = Any
Values: TypeAlias = Sequence[Any]
Intrinsic: TypeAlias = tuple[Signature, Callable[..., Any]]  # its types, and the function that emits its code


class Doubles(Protocol):
    """A C pointer to doubles."""

    def __getitem__(self, index: int, /) -> float: ...
    def __setitem__(self, index: int, value: float, /) -> None: ...


class Integers(Protocol):
    """A C pointer to 64-bit integers."""

    def __getitem__(self, index: int, /) -> int: ...
    def __setitem__(self, index: int, value: int, /) -> None: ...


class Address(Protocol):
    """The address of a compiled function, for `calls.call`."""


class Vector(Protocol):
    """A SIMD vector of doubles. Arithmetic acts on each element."""

    def __add__(self, other: Self | float, /) -> Self: ...
    def __sub__(self, other: Self | float, /) -> Self: ...
    def __mul__(self, other: Self | float, /) -> Self: ...
    def __radd__(self, other: float, /) -> Self: ...
    def __rmul__(self, other: float, /) -> Self: ...
