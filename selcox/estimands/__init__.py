"""Estimates with their errors: hazard ratios by level, risks, E-values."""
