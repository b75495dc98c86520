"""How many cores there are to work with."""

import functools


@functools.cache
def usable_cores() -> int:
    """It heeds the process's affinity, and a container's quota."""
    import loky

    return loky.cpu_count()
