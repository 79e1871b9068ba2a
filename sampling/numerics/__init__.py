"""Arrays, floats, special functions and compiled kernels. Nothing here knows what a distribution is."""
