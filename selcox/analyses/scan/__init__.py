"""Many exposures or outcomes: what they share, one row's fit, and the results."""
