"""Argument checks, number formats, compilation and saved state."""
