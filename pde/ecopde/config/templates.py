"""List the catalogue, and write a commented config to start from."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ecopde.config import catalogue, examples
from ecopde.config.schema import keyword
from ecopde.files import PathLike, replacing, require_writable

TEMPLATE = """\
{head}
# Delete [domain], and the factor with x under [initial], for the ODE limit.
[domain]
L = 40                # or [Lx, Ly]
boundary = "neumann"  # or "periodic", "dirichlet", "no-flux", or a table by species and side
# spacing = 0.5       # or points = 200; with neither, the grid follows the solution

[initial]  # numbers, expressions in x, NAME_star or random(), or {{ file = "profile.csv" }}
{initial}

[time]
end = {end}
# save_every = 1

# [solver]
# method = "auto"   # or "fd", "spectral"
# order = 8         # of the differences: 2, 4, 6, 8 or 12; by default it is chosen
# tolerance = 1e-6  # relative error allowed in a time step

[sweep]  # read by `ecopde sweep`
L = "10:40:10"
"""
# A verdict needs longer than the catalogue's own runs, which are for a first look at the ODE.
LENGTHENING, LEAST_END = 3, 1000


@dataclass(frozen=True)
class CatalogueModel:
    """One entry of the catalogue.

    Attributes
    ----------
    name
        What `model = "NAME"` takes.
    title, species
        Its description, and the names of its species.
    equations, parameters
        The rate of each species as text, and the default of each parameter.

    Examples
    --------
    >>> {model.name: model.species for model in ecopde.models()}["predator-prey"]
    ['u', 'v']
    """

    name: str
    title: str
    species: list[str]
    equations: dict[str, str]
    parameters: dict[str, float]


def models() -> list[CatalogueModel]:
    """List the models that `model = "NAME"` can refer to.

    Returns
    -------
    list of CatalogueModel

    Examples
    --------
    >>> "predator-prey" in [model.name for model in ecopde.models()]
    True
    """
    entries = {name: catalogue.entry(name) for name in catalogue.names()}
    return [
        CatalogueModel(name, e["title"], list(e["equations"]), dict(e["equations"]), dict(e["parameters"]))
        for name, e in entries.items()
    ]


def init(name: str, output: PathLike | None = None, *, equations: bool = False, force: bool = False) -> Path:
    """Write a commented config for a catalogue model, or a worked example with its data.

    Parameters
    ----------
    name
        One of `models()` or of `examples()`.
    output
        The file to write; by default NAME.toml.
    equations
        Write the equations out, to edit them.
    force
        Overwrite what is already there.

    Returns
    -------
    Path
        The file written.

    Examples
    --------
    >>> ecopde.load(ecopde.init("predator-prey")).species
    ('u', 'v')
    """
    name = keyword(name, [*catalogue.names(), *examples.names()], "model")
    path = Path(output or f"{name}.toml")
    if name in examples.names():
        examples.write_example(name, path, equations, force)
        return path
    entry = catalogue.entry(name)
    require_writable(path, force)
    starts = catalogue.with_defaults({"model": name, "domain": {}})["initial"]
    initial = "\n".join(f'{species} = "{start}"'.replace("Lx", "L") for species, start in starts.items())
    end = max(LENGTHENING * entry["time"]["end"], LEAST_END)
    content = TEMPLATE.format(head="".join(_head(name, equations)), initial=initial, end=f"{end:g}")
    with replacing(path) as temporary:
        temporary.write_text(content, encoding="utf-8")
    return path


def _head(name: str, equations: bool) -> Iterator[str]:
    preamble, *tables = re.split(r"(?m)^(?=\[)", catalogue.text(name))
    yield preamble if equations else f'{preamble.rstrip()}\nmodel = "{name}"\n\n'
    for table in tables:
        if table.startswith("[parameters]") or (equations and table.startswith(("[equations]", "[functions]"))):
            yield table
        elif table.startswith(("[equations]", "[functions]")):
            yield re.sub(r"(?m)^(?=.)", "# ", table)
