"""For developers: `python -m ecopde.cli.kernel CONFIG` prints the kernel that a run would use."""

import click

from ecopde.cli.common import load_problem
from ecopde.discretisation.choice import plan_for
from ecopde.discretisation.scheme import kernel_for
from ecopde_solvers import machine_code


@click.command()
@click.argument("config")
@click.option("--set", "changes", multiple=True)
@click.option("--assembly", is_flag=True, help="Print what it compiles to on this machine.")
def show(config: str, changes: tuple[str, ...], assembly: bool) -> None:
    setup = load_problem(config, changes)._setup
    order = plan_for(setup)[0].scheme.order
    source = kernel_for(setup, order).source
    click.echo(
        machine_code.assembly(source, machine_code.STAGE if order else machine_code.POINTWISE) if assembly else source
    )


if __name__ == "__main__":
    show()
