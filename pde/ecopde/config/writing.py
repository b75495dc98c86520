"""A problem as settings again, with nothing left to the catalogue."""

from typing import Any

import msgspec

from ecopde.config.setup import Setup

LEFT_OUT_IF_EMPTY = ("signed", "functions", "kernels", "title")


def written_out(setup: Setup) -> dict[str, Any]:
    """Tables for TOML that describe this one problem, and not a sweep."""
    config = setup.config
    tables = msgspec.to_builtins(config) | {"model": None, "freeze": None, "sweep": None}
    tables["parameters"] = msgspec.to_builtins(dict(setup.parameters))
    for table in ("equations", "initial"):
        tables[table] = {name: tables[table][name] for name in setup.species if name in tables[table]}
    tables["signed"] = [name for name in setup.species if name in config.signed]
    if config.domain:
        tables["domain"]["L"] = list(setup.lengths) if setup.axes == 2 else setup.lengths[0]
        if isinstance(boundary := config.domain.boundary, dict):
            tables["domain"]["boundary"] = {key: boundary[key] for key in boundary if key not in config.freeze}
    tables["time"] |= {"end": setup.end, "save_every": setup.save_every}
    tables["solver"] |= {"tolerance": setup.tolerance, "threads": None}
    tables["noise"] = tables["noise"] | {"step": setup.noise_step} if setup.noise.any() else None
    return _pruned(tables)


def _pruned(table: dict[str, Any]) -> dict[str, Any]:
    """TOML has no null."""
    inner = {key: _pruned(value) if isinstance(value, dict) else value for key, value in table.items()}
    return {key: value for key, value in inner.items() if value is not None and (value or key not in LEFT_OUT_IF_EMPTY)}
