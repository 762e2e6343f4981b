"""From a design and settings to an adjustment set."""
