"""What a user brings besides numbers: data files and Python functions."""
