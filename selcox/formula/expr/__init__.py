"""R expressions: their syntax, their evaluation and the built-in functions."""
