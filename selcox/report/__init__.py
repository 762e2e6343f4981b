"""Words, tables and pictures of the numbers that the layers below compute."""
