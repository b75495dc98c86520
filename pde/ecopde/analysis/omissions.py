"""The parts of a config that an analysis does not use. It must say so, and name the command that does."""

from ecopde.config.setup import Setup


def left_out(setup: Setup, uses_space: bool = True, uses_noise: bool = False) -> list[str]:
    """Warnings. An analysis that does not use space is that of the ODE limit."""
    found = []
    if setup.axes and not uses_space:
        text = "The domain, its ends and all movement were left out: this is for a well-mixed population."
        if setup.geometry.is_closed:
            found.append(f"{text} `dispersion` and `floquet` test it against patterns.")
        else:
            found.append(f"{text} With these ends the answer may be quite another; use `steady`, `orbit` or `run`.")
    if setup.noise.any() and not uses_noise:
        found.append("[noise] was left out. `run` and `sweep` take it.")
    if setup.thresholds.any():
        found.append("The threshold for extinction was left out. `run` and `sweep` take it.")
    return found
