"""Reading, checking and changing the description of a problem."""
