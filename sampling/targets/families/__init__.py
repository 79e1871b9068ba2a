"""The named families. Each is a function that checks its parameters, which may be arrays, and returns a target."""
