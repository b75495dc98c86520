"""Format 1 of a result file. `docs/hdf5.md` describes it for readers."""

from typing import Literal

FORMAT_VERSION = 1
Status = Literal["incomplete", "complete", "stopped-early", "failed"]
SPATIAL_ERROR = "roughness"  # its released name
OF_FRAMES = ("mean", "minimum", "maximum", "spread", "deviation", "gradient", "wavelength", "change", SPATIAL_ERROR)
BETWEEN_FRAMES = ("average_mean", "least_mean", "mean_variance")  # of the spatial mean, since the frame before
OF_COMPANION = ("error", "companion_mean", "companion_deviation")
MEASURES = (*OF_FRAMES, *BETWEEN_FRAMES, *OF_COMPANION)
SERIES = ("mean", "minimum", "maximum", "probe")  # that are kept between frames too
DIAGNOSTICS, CHECKPOINT, INPUTS = GROUPS = ("diagnostics", "checkpoint", "inputs")
# Of a run that goes in windows: two rows, written in turn, so that a kill always leaves one whole. Each has the number
# of a frame, and then all that is needed to go on from it.
WINDOWS = f"{CHECKPOINT}/windows"
# Older files have this instead: rows with the number of a frame, and then that frame on its working grid.
WORKING_STATES = f"{CHECKPOINT}/working"
STEP_SERIES = f"{DIAGNOSTICS}/steps"
# What STEP_SERIES will hold, while the run is unfinished. Its datasets are named by their rows, and the largest counts.
# If it is there but empty, the run has done too little to be worth resuming.
SAMPLES = f"{CHECKPOINT}/samples"
STEP_STATES = f"{CHECKPOINT}/control"


def input_name(key: str) -> str:
    """The group under INPUTS that keeps the file of this key. Species and parameters never share a name."""
    return key.removeprefix("initial.").removeprefix("parameters.")
