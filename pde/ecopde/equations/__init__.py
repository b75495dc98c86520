"""Equations as text, as trees and as cached numerical functions. Nothing here imports SymPy."""
