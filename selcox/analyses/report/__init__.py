"""The report of a whole study: one module for each section."""
