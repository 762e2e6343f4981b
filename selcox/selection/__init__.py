"""The selection steps, and the methods as a table of recipes."""
