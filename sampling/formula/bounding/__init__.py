"""From a tree to bounds on its values over a box, by interval arithmetic."""
