"""Commands that simulate, and that draw what was simulated."""

import dataclasses
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import ecopde
from ecopde.cli import common
from ecopde.files import file_name

if TYPE_CHECKING:
    from ecopde.report import Report


@click.command()
@common.problem
@common.output("The HDF5 file to write; by default outputs/NAME.h5.")
@click.option("--resume", is_flag=True, help="Continue that file, or extend it to a later end.")
@click.option("--check", is_flag=True, help="Repeat on a finer grid, and estimate the error.")
@common.force
def run(
    config: str, changes: tuple[str, ...], as_json: bool, output: str | None, resume: bool, check: bool, force: bool
) -> None:
    """Simulate one problem. CONFIG is a config file, a catalogue name or an earlier result."""
    problem = common.load_problem(config, changes)
    in_place = resume and config.lower().endswith((".h5", ".hdf5"))
    path = output or (config if in_place else common.default_path(config, ".h5"))
    result = ecopde.run(problem, path, resume=resume, check=check, force=force, progress=True)
    common.emit(result.to_dict(), result, as_json, result.warnings)


@click.command()
@common.problem
@common.vary("NAME=VALUES", "start:stop:step or a,b,c; repeat it for a grid. By default the config's [sweep].")
@common.output("The folder to write; by default outputs/NAME.")
@click.option("--replicates", type=int, metavar="N", help="Repeat each run with N seeds.")
@click.option("--summaries-only", is_flag=True, help="Keep no frames.")
@common.parallel
@common.force
def sweep(config: str, changes: tuple[str, ...], as_json: bool, output: str | None, **more: Any) -> None:
    """Simulate over a grid of values. The same command again resumes."""
    from ecopde.studies.design import label

    problem = common.load_problem(config, changes)
    result = ecopde.sweep(problem, output=output or common.default_path(config, ""), progress=True, **more)
    notes = [f"{label(run.values)} failed. {run.error}" for run in result.failed]
    notes += [f"{label(run.values)}: {warning}" for run in result.runs for warning in run.warnings]
    common.emit(result.to_dict(), result, as_json, notes)
    sys.exit(common.FAILED if result.failed else 0)


@click.command()
@common.analysis
@common.vary("NAME=START:STOP", "The range to search.", required=True)
@click.option("--width", type=float, help="How narrow a bracket is wanted; by default 1% of the range.")
@common.parallel
def threshold(**arguments: Any) -> None:
    """Find the value at which the outcome changes."""
    common.answer("threshold", progress=True, **arguments)


@click.command()
@click.argument("path")
@common.output("The .png, .pdf or .svg to write, or the .html page with sliders; by default outputs/NAME.png.")
@click.option("--kind", metavar="KIND", help="overview, profile, space-time, snapshots, series or phase.")
@click.option("--times", metavar="0,150,300", help="Of profiles and snapshots; for other kinds, the first and last.")
@common.options(common.look, common.as_json, common.force)
def plot(path: str, output: str | None, as_json: bool, **more: Any) -> None:
    """Draw a run's file or a sweep's folder."""
    from ecopde.figures.stored import open_stored

    suffix = f"-{file_name(more['kind'])}.png" if more["kind"] not in (None, "overview") else ".png"
    stored, target = open_stored(path), Path(output or common.default_path(path, suffix))
    stored.plot(target, **more)
    _drew(target, stored, as_json)


@click.command()
@click.argument("path")
@common.output("The .gif or .mp4 to write; by default outputs/NAME.gif.")
@click.option("--start", type=float, help="The first time to show.")
@click.option("--stop", type=float, help="The last time to show.")
@click.option("--fps", type=float, default=25, show_default=True, help="Pictures a second.")
@common.options(common.look, common.as_json, common.force)
def animate(path: str, output: str | None, as_json: bool, **more: Any) -> None:
    """Animate a run's file, or a sweep's folder with its runs side by side."""
    from ecopde.figures.stored import open_stored

    stored: Any = open_stored(path)
    _drew(ecopde.animate(stored, output or common.default_path(path, ".gif"), **more), stored, as_json)


@click.command()
@common.problem
@click.option("--port", type=int, metavar="N", help="The port to listen on; by default any free one.")
@click.option("--no-browser", is_flag=True, help="Only print the address.")
def explore(config: str, changes: tuple[str, ...], as_json: bool, port: int | None, no_browser: bool) -> None:
    """Open a page with sliders: on the live solver for a config, or on the frames of a run's file or a sweep."""
    source = common.load_problem(config, changes) if changes else config
    with ecopde.explore(source, port=port, browser=not no_browser) as explorer:
        try:
            common.emit(explorer.to_dict(), f"{explorer} Press Ctrl-C to stop.", as_json)
            explorer.wait()
        except KeyboardInterrupt:  # the one document has been printed, and nothing is left to resume
            sys.exit(common.INTERRUPTED)


def _drew(target: Path, source: "Report", as_json: bool) -> None:
    warnings = []
    if isinstance(source, ecopde.Result) and source.status in ("incomplete", "failed"):
        warnings.append(
            f"{source.file} is unfinished ({source.status}); only its first {source.frames} frames are drawn."
        )
    common.emit({"file": str(target), "warnings": warnings}, f"Wrote {target}", as_json, warnings)


@click.command()
@common.as_json
def models(as_json: bool) -> None:
    """List the catalogue's models and the worked examples."""
    found, examples = ecopde.models(), ecopde.examples()
    lines = [f"{model.name:<27} {model.title} ({', '.join(model.species)})" for model in found]
    lines += ["", "Worked examples, which `ecopde init NAME` writes with their data:"]
    lines += [f"{example.name:<27} {example.title}" for example in examples]
    document = {"models": list(map(dataclasses.asdict, found)), "examples": list(map(dataclasses.asdict, examples))}
    common.emit(document, "\n".join(lines), as_json)


@click.command()
@click.argument("name")
@common.output("The config to write; by default NAME.toml.")
@click.option("--equations", is_flag=True, help="Write the equations out, to edit them.")
@common.options(common.as_json, common.force)
def init(name: str, as_json: bool, **more: Any) -> None:
    """Write a commented config for a catalogue model, or a worked example with its data."""
    path = ecopde.init(name, **more)
    suggested = re.search(r"(?m)^#   ecopde (\w+) \S+\.toml(.*)", path.read_text("utf-8"))
    command, options = suggested.groups() if suggested else ("run", "")
    common.emit({"file": str(path)}, f"Wrote {path}. Try: ecopde {command} {path}{options}", as_json)


COMMANDS = (run, sweep, threshold, plot, animate, explore, models, init)
