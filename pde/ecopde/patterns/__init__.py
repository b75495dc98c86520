"""Patterns that are solved for, and not simulated: steady states, travelling waves and invasion fronts."""
