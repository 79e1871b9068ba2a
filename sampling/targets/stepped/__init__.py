"""Targets that are simulated in many steps: sums of a random count of terms, and processes in time."""
