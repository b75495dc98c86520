"""What the equations say without a simulation in space."""
