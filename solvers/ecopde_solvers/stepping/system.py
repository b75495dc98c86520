"""What a discretisation hands to the integrator."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from ecopde_solvers.arrays import Array
from ecopde_solvers.machine_code import Function
from ecopde_solvers.stepping.explicit import Stepper
from ecopde_solvers.stepping.threads import Team
from ecopde_solvers.stepping.workspace import Workspace


@dataclass
class System:
    workspace: Workspace
    team: Team
    stage: Function
    parameters: Array
    ladder: Sequence[Callable[[], Stepper]]  # from the cheapest step to the most stable, built when first tried
    relative_floor: float  # errors are relative down to this share of a species' greatest density
    _built: dict[int, Stepper] = field(default_factory=dict)

    def stepper(self, rung: int) -> Stepper:
        if rung not in self._built:
            self._built[rung] = self.ladder[rung]()
        return self._built[rung]
