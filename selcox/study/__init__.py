"""Compose the analyses, tables and figures of a whole study into one document."""
