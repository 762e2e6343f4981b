"""The search behind ``nonlinear="interactions"``."""
