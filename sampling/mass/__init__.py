"""Find where a density holds its mass, integrate it there, and cover it with an envelope."""
