"""Many runs: sweeps, replicates and threshold searches."""
