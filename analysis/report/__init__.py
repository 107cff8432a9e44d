"""The report of a results folder, as a page and as text."""
