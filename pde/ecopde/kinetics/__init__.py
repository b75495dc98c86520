"""The reactions without transport: the ODE limit and its equilibria."""
