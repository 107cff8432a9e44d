"""A live page of one replicate, with its theories drawn over it."""
