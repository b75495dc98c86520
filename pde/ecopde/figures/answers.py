"""Which figure draws the answer of each analysis."""

from collections.abc import Callable

from matplotlib.figure import Figure

from ecopde.analysis.continuation import Continuation
from ecopde.analysis.control import Control
from ecopde.analysis.cycle import Cycle
from ecopde.analysis.dispersion import Dispersion
from ecopde.analysis.equilibria import Equilibria
from ecopde.analysis.floquet import Floquet
from ecopde.analysis.recovery import Recovery
from ecopde.figures import diagrams, planes, spectra, sweeps
from ecopde.report import Report
from ecopde.studies.threshold import Threshold

FIGURES: dict[type[Report], Callable[..., Figure]] = {
    Continuation: diagrams.continuation_figure,
    Control: diagrams.control_figure,
    Cycle: planes.cycle_figure,
    Dispersion: spectra.dispersion_figure,
    Equilibria: planes.equilibria_figure,
    Floquet: spectra.floquet_figure,
    Recovery: diagrams.recovery_figure,
    Threshold: sweeps.threshold_figure,
}
