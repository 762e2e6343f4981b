"""The formula language: terms, R expressions and the call to formulaic."""
