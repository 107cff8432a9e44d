"""Comparisons and figures for ensembles of populations."""
