"""Steady states, travelling waves and fronts of a discretisation: solved, tested for stability, and followed."""
