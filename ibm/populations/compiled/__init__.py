"""The compiled engine of the populations model."""
