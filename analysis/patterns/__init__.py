"""One mapped pattern: its pair correlation, and its test against a model."""
