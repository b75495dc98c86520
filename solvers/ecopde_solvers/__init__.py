"""Numerics on arrays and compiled callables. Nothing here knows about configs, names or files of results."""
