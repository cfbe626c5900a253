"""A grid of settings and seeds, into one table."""
