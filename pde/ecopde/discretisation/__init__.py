"""Choosing a method and a grid, and putting the equations and the start on it."""
