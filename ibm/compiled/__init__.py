"""What all compiled engines share: numba settings, a cache, and random numbers."""
