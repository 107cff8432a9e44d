"""Comparisons and figures of the spatial logistic model."""
