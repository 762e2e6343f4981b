"""Summaries, tables, plots and the checks that a paper needs."""
