"""Many exposures, or many outcomes, each with its own adjustment set."""
