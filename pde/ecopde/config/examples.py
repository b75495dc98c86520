"""The worked examples that ship with the package: whole configs, some with data files."""

import functools
import re
from dataclasses import dataclass
from pathlib import Path

from ecopde.config.changes import file_entries
from ecopde.errors import InputError
from ecopde.files import replacing, require_writable
from ecopde.inputs.text import parse_toml

_PACKAGE = Path(__file__).parent.parent
# A wheel holds a copy of the checkout's `configs`.
FOLDER = _PACKAGE / "examples" if (_PACKAGE / "examples").is_dir() else _PACKAGE.parent.parent / "configs"


@dataclass(frozen=True)
class Example:
    """One worked example, which `init` writes out.

    Attributes
    ----------
    name
        What `init` takes.
    title
        Its description.
    data
        The files that are written beside its config.
    commands
        What to try with it.

    Examples
    --------
    >>> {example.name: example.data for example in ecopde.examples()}["transect"]
    ['transect.csv']
    """

    name: str
    title: str
    data: list[str]
    commands: list[str]


def examples() -> list[Example]:
    """List the worked examples that `init` can write.

    Returns
    -------
    list of Example

    Examples
    --------
    >>> "garvie-spiral" in [example.name for example in ecopde.examples()]
    True
    """
    return [example(name) for name in names()]


@functools.cache
def names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.toml"))


def example(name: str) -> Example:
    text = _text(name)
    settings = parse_toml(text, name)
    data = sorted({entry["file"] for entry in file_entries(settings).values()})
    return Example(name, settings["title"], data, re.findall(r"(?m)^# +(ecopde .*)", text))


def write_example(name: str, path: Path, equations: bool, force: bool) -> None:
    """With its data beside it. Nothing is written if any file is in the way."""
    if equations and (model := parse_toml(_text(name), name).get("model")):
        raise InputError(f"The example {name} uses the model {model}. To edit its equations, init {model} instead.")
    contents = {path: _text(name).replace(f" {name}.toml", f" {path.name}").encode()}
    for file in example(name).data:
        target, content = path.with_name(file), (FOLDER / file).read_bytes()
        if target == path:
            raise InputError(f"{file} is the name of this example's data. Choose another with `output`.")
        if not (target.is_file() and target.read_bytes() == content):
            contents[target] = content
    for target in contents:
        require_writable(target, force)
    for target, content in contents.items():
        with replacing(target) as temporary:
            temporary.write_bytes(content)


def _text(name: str) -> str:
    return (FOLDER / f"{name}.toml").read_text(encoding="utf-8")
