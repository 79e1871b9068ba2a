"""A prior, conditioned on data."""
