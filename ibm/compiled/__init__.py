"""What all compiled engines share: random numbers, callbacks and hints to the cache."""
