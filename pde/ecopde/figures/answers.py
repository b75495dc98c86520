"""Which figure draws the answer of each analysis."""

from collections.abc import Callable

from matplotlib.figure import Figure

from ecopde.analysis.continuation import Continuation
from ecopde.analysis.control import Control
from ecopde.analysis.cycle import Cycle
from ecopde.analysis.dispersion import Dispersion
from ecopde.analysis.equilibria import Equilibria
from ecopde.analysis.recovery import Recovery
from ecopde.figures import diagrams, orbits, patterns, planes, spectra, sweeps
from ecopde.orbits.diagram import OrbitDiagram
from ecopde.orbits.floquet import Floquet
from ecopde.orbits.orbit import Orbit
from ecopde.patterns.diagram import PatternDiagram
from ecopde.patterns.invasion import Invasion
from ecopde.patterns.steady import Steady
from ecopde.patterns.waves import Wave
from ecopde.report import Report
from ecopde.studies.threshold import Threshold

FIGURES: dict[type[Report], Callable[..., Figure]] = {
    Continuation: diagrams.continuation_figure,
    Control: diagrams.control_figure,
    Cycle: planes.cycle_figure,
    Dispersion: spectra.dispersion_figure,
    Equilibria: planes.equilibria_figure,
    Floquet: spectra.floquet_figure,
    Invasion: patterns.invasion_figure,
    Orbit: orbits.orbit_figure,
    OrbitDiagram: orbits.orbit_diagram_figure,
    PatternDiagram: patterns.diagram_figure,
    Recovery: diagrams.recovery_figure,
    Steady: patterns.steady_figure,
    Threshold: sweeps.threshold_figure,
    Wave: patterns.wave_figure,
}
