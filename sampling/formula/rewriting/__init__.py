"""From a tree to another: its log, its derivative, or an equal one that keeps more digits."""
