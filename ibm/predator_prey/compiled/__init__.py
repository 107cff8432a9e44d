"""The compiled engine of the predator-prey model."""
