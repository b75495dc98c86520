"""Format 1 of a result file. `docs/hdf5.md` describes it for readers."""

FORMAT_VERSION = 1
STATUSES = ("incomplete", "complete", "stopped-early", "failed")
MEASURES = ("mean", "minimum", "maximum", "spread", "deviation", "gradient", "wavelength", "change", "roughness")
DIAGNOSTICS, CHECKPOINT, INPUTS = "diagnostics", "checkpoint", "inputs"
CONTROLS = f"{CHECKPOINT}/control"
