"""Text and data to a checked design. The only place that knows formulaic."""
