"""States that repeat in time, by themselves or with the seasons: `orbit` and `floquet`."""
