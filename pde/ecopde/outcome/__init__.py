"""Classifying what became of a run."""
