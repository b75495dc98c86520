"""One run, from a problem to its frames and its outcome."""
