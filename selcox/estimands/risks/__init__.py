"""Absolute risks by exposure level, with their influence functions."""
