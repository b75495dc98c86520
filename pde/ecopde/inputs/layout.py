"""Format 1 of a result file. `docs/hdf5.md` describes it for readers."""

from typing import Literal

FORMAT_VERSION = 1
Status = Literal["incomplete", "complete", "stopped-early", "failed"]
SPATIAL_ERROR = "roughness"  # its released name
MEASURES = ("mean", "minimum", "maximum", "spread", "deviation", "gradient", "wavelength", "change", SPATIAL_ERROR)
DIAGNOSTICS, CHECKPOINT, INPUTS = GROUPS = ("diagnostics", "checkpoint", "inputs")
STEP_STATES = f"{CHECKPOINT}/control"
