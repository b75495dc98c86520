"""Grids, difference stencils and spectral bases."""
