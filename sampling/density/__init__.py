"""Find where a density holds its mass, and integrate it there."""
