"""The processes that compute for a worker.

A thread cannot be stopped from outside, and some of SciPy's calls hold the GIL for minutes, so computing is done where
a signal can end it. A `nursery` forks each `child`; the worker keeps them in a `pool`, and they exchange `messages`.
"""
