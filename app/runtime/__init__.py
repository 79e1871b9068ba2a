"""Carry a request through a shared worker: admission, threads, deadlines and the cache."""
