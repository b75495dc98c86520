"""States in space that repeat in time: shooting on a frozen plan, Floquet multipliers, and their branches."""
