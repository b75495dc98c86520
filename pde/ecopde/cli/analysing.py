"""Commands that answer from the equations, and not by a plain run."""

from typing import Any

import click

from ecopde.cli import common


@click.command()
@common.analysis
def equilibria(**arguments: Any) -> None:
    """Find all admissible equilibria of the ODE limit."""
    common.answer("equilibria", **arguments)


@click.command()
@common.analysis
def cycle(**arguments: Any) -> None:
    """Find the limit cycle reached from [initial]."""
    common.answer("cycle", **arguments)


@click.command()
@common.analysis
@click.option("--verify", is_flag=True, help="Measure the leading mode's growth in the full solver.")
@common.vary("NAME=VALUES", "Chart the resonances over this parameter: start:stop:step or a,b,c.")
def floquet(**arguments: Any) -> None:
    """Test the uniform cycle against spatial modes, for resonance in L."""
    common.answer("floquet", **arguments)


@click.command()
@common.analysis
def dispersion(**arguments: Any) -> None:
    """Test a uniform equilibrium against spatial modes."""
    common.answer("dispersion", **arguments)


@click.command("continue")
@common.analysis
@common.vary(
    "NAME=START:STOP", "A parameter, or a slow species to freeze. Folds and Hopf points are followed in a second.", True
)
def continuation(**arguments: Any) -> None:
    """Follow equilibria and cycles over a range, and locate their bifurcations."""
    common.answer("continuation", **arguments)


@click.command()
@common.analysis
@common.vary("NAME=START:STOP", "The parameter to follow. A second, as a,b,c or start:stop:step, repeats it.", True)
def recovery(**arguments: Any) -> None:
    """Follow the recovery rate along a parameter, to the transition that it warns of."""
    common.answer("recovery", **arguments)


@click.command()
@common.analysis
@common.vary("SPECIES=START:STOP", "Look for the Skiba point along this line of starts.")
def control(**arguments: Any) -> None:
    """Solve the optimal control problem in [control]."""
    common.answer("control", **arguments)


@click.command()
@common.analysis
@common.vary("NAME=START:STOP", "Follow the branches over this range of L or of a parameter.")
@common.output("Store the state in this HDF5 file, from which a run can start.")
@click.option("--nearest", is_flag=True, help="Correct [initial] as a guess, with no run. It may be unstable.")
def steady(**arguments: Any) -> None:
    """Find a steady state in space with its eigenvalues, or follow its branches."""
    common.answer("steady", stores=True, **arguments)


@click.command()
@common.analysis
@common.vary("NAME=START:STOP", "Follow the wave over this range. A second, as a,b,c or start:stop:step, charts it.")
@common.output("Store the wave in this HDF5 file, from which a run can start.")
def waves(**arguments: Any) -> None:
    """Find the travelling wave with one crest on a ring, and its stability."""
    common.answer("waves", stores=True, **arguments)


@click.command()
@common.analysis
@common.output("Store the front in this HDF5 file, from which a run can start.")
def invasion(**arguments: Any) -> None:
    """Find the speed of an invasion front: pulled, pushed or bistable."""
    common.answer("invasion", stores=True, **arguments)


@click.command()
@common.analysis
@common.vary("NAME=START:STOP", "Follow the orbits and the steady states over this range of L or of a parameter.")
@common.output("Store one period in this HDF5 file, which can be drawn and can start a run.")
def orbit(**arguments: Any) -> None:
    """Find a cycle in space or under seasons, with its Floquet multipliers, or follow its branches."""
    common.answer("orbit", stores=True, **arguments)


COMMANDS = (equilibria, cycle, floquet, dispersion, continuation, recovery, control, steady, waves, invasion, orbit)
