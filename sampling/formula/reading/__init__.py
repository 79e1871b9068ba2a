"""From a caller's text to a tree."""
