"""Comparisons and figures of the predator-prey model."""
