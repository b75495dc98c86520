"""What the marching loop needs to know about a time-stepping method, and the set that a run chooses from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from ecopde_solvers.arrays import Array
from ecopde_solvers.discretisations.workspace import Workspace
from ecopde_solvers.machine_code import Function
from ecopde_solvers.stepping.threads import Team


@dataclass(frozen=True)
class Stages:
    """One step, as calls of a compiled function. It reads register 0, and leaves the new state in register 1.

    Attributes
    ----------
    function, constants
        A function with the signature `machine_code.STAGE`, and the numbers that it is passed.
    terms, weights
        The table of stages, laid out as `compiled.slots` says.
    estimates
        Where in the pool a step leaves its error estimate and a cruder one, which may be the same.
    held
        Arrays whose addresses are in `terms`, and which must therefore stay alive.
    is_whole
        Whether one call takes the whole step on the whole grid, so that threads cannot share its rows.
    """

    function: Function
    constants: Array
    terms: Array
    weights: Array
    estimates: tuple[int, int]
    held: tuple[object, ...] = ()
    is_whole: bool = False


@dataclass(frozen=True)
class Stepper:
    """A method with an error estimate.

    Attributes
    ----------
    error_order
        The power of the step to which the estimate is proportional.
    stability
        The method is stable for step*eigenvalue from -stability to 0.
    cost
        Modelled nanoseconds a step. It is never measured, so that a run always makes the same choices.
    build
        Lays out the stages, given the step-size state. It is called only for a first step, since it may compile.
    prepare
        For a method that takes some of the transport exactly. From the time, the state and the step-size state, which
        it may change, it gives the fastest rate of the transport that is left.
    not_before
        The modelled nanoseconds that a run must have taken, for a method that is slow to load.
    """

    name: str
    error_order: int
    stability: float
    cost: float
    build: Callable[[Array], Stages]
    prepare: Callable[[float, Array, Array], float] | None = None
    not_before: float = 0.0

    @property
    def family(self) -> str:
        """Its name without the number of stages."""
        return self.name.partition("-")[0]


@dataclass
class Steppers:
    """The methods that suit one discretisation, with the memory and the threads that they share.

    Attributes
    ----------
    methods
        The first is the one to start with. Checkpoints store a position in this list.
    relative_floor
        Errors are relative down to this share of a species' greatest density.
    """

    workspace: Workspace
    team: Team
    methods: Sequence[Stepper]
    relative_floor: float
    _built: dict[int, Stages] = field(default_factory=dict)

    def stages(self, index: int, step_state: Array) -> Stages:
        if index not in self._built:
            self._built[index] = self.methods[index].build(step_state)
        return self._built[index]
