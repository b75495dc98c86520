"""Stepping through time, and measuring each frame."""
