"""The compiled engine of the stations model."""
