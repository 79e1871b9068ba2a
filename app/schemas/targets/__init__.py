"""One class for each `type` of target, which builds its own core object."""
