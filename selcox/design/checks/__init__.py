"""One file for each kind of suspicion about the data."""
