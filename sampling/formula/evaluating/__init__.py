"""From a tree to its values at points."""
