"""What has been released must keep working. Lines are added to the fixture, and never changed or removed."""

import dataclasses
import inspect
import typing

import msgspec

import ecopde
from ecopde.cli.main import commands
from ecopde.config.schema import Config
from support import ROOT

RELEASED = ROOT / "tests" / "fixtures" / "interface.txt"


def members(kind, seen):
    """The public names of a result or a config table, and of all that it holds."""
    for inner in typing.get_args(kind):
        yield from members(inner, seen)
    if isinstance(kind, type) and kind.__module__.startswith("ecopde") and kind not in seen:
        seen.add(kind)
        is_record = dataclasses.is_dataclass(kind) or issubclass(kind, msgspec.Struct)
        hints = typing.get_type_hints(kind) if is_record else {}
        for name in sorted({*hints, *dir(kind)} - {*dir(Exception)}):
            if not name.startswith("_"):
                yield f"{kind.__name__}.{name}"
                yield from members(hints.get(name), seen)


def interface():
    seen = set()
    for name in ecopde.__all__:
        if inspect.isclass(item := getattr(ecopde, name)):
            yield from (f"ecopde.{name}", *members(item, seen))
            continue
        signature = inspect.signature(item)
        for place, argument in enumerate(signature.parameters.values()):
            position = "" if argument.kind in (argument.KEYWORD_ONLY, argument.VAR_KEYWORD) else f" at {place}"
            yield f"ecopde.{name}({argument.replace(annotation=argument.empty)}{position})"
        yield from (f"ecopde.{name}", *members(signature.return_annotation, seen))
    yield from members(Config, seen)
    for name, command in commands.commands.items():
        yield from (f"ecopde {name} {option}" for parameter in command.params for option in parameter.opts)
    for model in ecopde.models():
        yield from (f"{model.name}: {name}" for name in model.species)
        yield from (f"{model.name}: {name} = {value}" for name, value in model.parameters.items())


def test_nothing_released_has_gone_and_nothing_is_public_by_accident():
    assert set(interface()) == set(RELEASED.read_text("utf-8").splitlines())
