"""The method of lines: equations on a grid, by finite differences or in spectral bases."""
