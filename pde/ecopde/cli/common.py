"""What all commands share: their options, their output and their exit statuses."""

import contextlib
import json
import os
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ecopde.cli.flags import with_flags
from ecopde.errors import InputError, Interrupted

if TYPE_CHECKING:
    from ecopde.problem import Problem

FAILED, REFUSED, INTERRUPTED = 1, 2, 130
MOST_WARNINGS = 8
Decorator = Callable[[Callable[..., Any]], Any]


def options(*decorators: Decorator) -> Decorator:
    def apply(function: Callable[..., Any]) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def output(help: str) -> Decorator:
    return click.option("-o", "--output", metavar="PATH", help=help)


def vary(metavar: str, help: str, required: bool = False) -> Decorator:
    return click.option("--vary", multiple=True, required=required, metavar=metavar, help=help, callback=_ranges)


as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON document instead of a summary.")
force = click.option("--force", is_flag=True, help="Overwrite what is already there.")
problem = options(
    click.argument("config"),
    click.option("--set", "changes", multiple=True, metavar="KEY=VALUE", help="Change a setting: H=0.1, time.end=500."),
    as_json,
)
analysis = options(problem, click.option("--plot", metavar="FILE", help="Also draw a figure."), force)
parallel = options(
    click.option("--jobs", type=int, metavar="N", help="Processes to use; by default one a core."),
    click.option("--scheduler", metavar="ADDRESS", help="Send the runs to this Dask scheduler."),
)


look = options(
    click.option("--species", metavar="u,v", help="The species to show."),
    click.option("--cmap", metavar="NAME", help="A colour map of matplotlib."),
    click.option("--log", is_flag=True, help="Show densities on a logarithmic scale."),
    click.option("--size", metavar="8x5", help="Width and height in inches, or as 18x9cm."),
)


def load_problem(config: str, changes: Iterable[str]) -> "Problem":
    from ecopde.inputs.text import parse_toml
    from ecopde.problem import load

    values: dict[str, Any] = {}
    for key, text in _pairs(changes, "--set H=0.1"):
        values[key] = text
        with contextlib.suppress(InputError):  # what is not TOML is a word or an expression
            values[key] = parse_toml(f"value = {text}", "--set")["value"]
    return load(config, values)


def default_path(source: str, suffix: str) -> Path:
    from ecopde.files import OUTPUTS, file_name

    path = Path(os.path.abspath(source))
    return OUTPUTS / (file_name(path.stem if path.suffix.lower() in (".toml", ".h5") else path.name) + suffix)


def emit(document: object, summary: object, as_json: bool, warnings: Iterable[str] = ()) -> None:
    warnings = list(warnings)
    for warning in warnings[:MOST_WARNINGS]:
        click.echo(f"Warning: {with_flags(warning)}", err=True)
    if len(warnings) > MOST_WARNINGS:
        click.echo(f"Warning: {len(warnings) - MOST_WARNINGS} more are in the summary.", err=True)
    click.echo(json.dumps(document, allow_nan=False) if as_json else str(summary))


def answer(
    name: str,
    config: str,
    changes: Iterable[str],
    as_json: bool,
    plot: str | None,
    force: bool,
    stores: bool = False,
    **more: Any,
) -> None:
    """Calls the library function of this name, and prints and draws its result.

    One that `stores` a file also takes `force`, and shows its progress.
    """
    import ecopde

    loaded = load_problem(config, changes)
    if plot:
        from ecopde.figures.style import require_figure_path

        require_figure_path(Path(plot), force)
    status = 0
    try:
        result = getattr(ecopde, name)(loaded, **more, **({"force": force, "progress": True} if stores else {}))
    except Interrupted as interrupt:
        result, status = interrupt.result, INTERRUPTED
    if plot:
        result.plot(plot, force=force)
    document = result.to_dict() | ({"status": "incomplete", "error": "Interrupted."} if status else {})
    emit(document, result, as_json, getattr(result, "warnings", ()))
    if status:
        sys.exit(status)


def fail(status: int, message: str, document: dict[str, Any] | None = None) -> None:
    message = with_flags(message)
    click.echo(message if status == INTERRUPTED else f"Error: {message}", err=True)
    if "--json" in sys.argv[1:]:
        word = {FAILED: "failed", REFUSED: "refused", INTERRUPTED: "incomplete"}[status]
        click.echo(json.dumps((document or {"status": word}) | {"error": message}, allow_nan=False))
    sys.exit(status)


def _pairs(texts: Iterable[str], example: str) -> Iterable[tuple[str, str]]:
    for text in texts:
        key, _, value = map(str.strip, text.partition("="))
        if not (key and value):
            raise InputError(f"'{text}' is not KEY=VALUE. Write it as in {example}.")
        yield key, value


def _ranges(_context: click.Context, _parameter: click.Parameter, texts: tuple[str, ...]) -> dict[str, str] | None:
    ranges = dict(_pairs(texts, "--vary L=60:140:5"))
    if len(ranges) < len(texts):
        raise InputError("--vary names the same thing twice. Keep one range for it.")
    return ranges or None
