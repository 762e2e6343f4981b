"""Absolute risks, restricted means and their curves."""
