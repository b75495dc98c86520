"""Format 1 of a result file. `docs/hdf5.md` describes it for readers."""

from typing import Literal

FORMAT_VERSION = 1
Status = Literal["incomplete", "complete", "stopped-early", "failed"]
SPATIAL_ERROR = "roughness"  # its released name
OF_FRAMES = ("mean", "minimum", "maximum", "spread", "deviation", "gradient", "wavelength", "change", SPATIAL_ERROR)
BETWEEN_FRAMES = ("average_mean", "least_mean", "mean_variance")  # of the spatial mean, since the frame before
MEASURES = (*OF_FRAMES, *BETWEEN_FRAMES)
SERIES = ("mean", "minimum", "maximum", "probe")  # that are kept between frames too
DIAGNOSTICS, CHECKPOINT, INPUTS = GROUPS = ("diagnostics", "checkpoint", "inputs")
# Where the working grid is coarser than the stored one: the last two frames as they were computed, each after its
# number. There are two such pairs, written in turn, so that a kill always leaves one whole.
WORKING_STATES = f"{CHECKPOINT}/working"
STEP_SERIES = f"{DIAGNOSTICS}/steps"
STEP_STATES = f"{CHECKPOINT}/control"


def input_name(key: str) -> str:
    """The group under INPUTS that keeps the file of this key. Species and parameters never share a name."""
    return key.removeprefix("initial.").removeprefix("parameters.")
