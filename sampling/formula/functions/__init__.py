"""The table of operations. One entry says all that the rest of the code knows about a function: see `entry`."""
