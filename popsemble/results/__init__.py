"""What the two sides produce, and the folder that keeps it."""
