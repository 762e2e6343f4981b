"""Risk sets, likelihood, Newton's method, sandwiches and hazards. Arrays only."""
