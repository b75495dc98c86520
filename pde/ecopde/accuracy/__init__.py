"""Estimating the error of a run."""
