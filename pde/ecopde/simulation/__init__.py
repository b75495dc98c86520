"""A whole run: recording it, resuming it, and summing it up."""
