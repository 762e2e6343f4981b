"""Which variable plays which part, up to a checked design."""
