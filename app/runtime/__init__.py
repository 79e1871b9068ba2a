"""Carry a request through a shared worker, so that no request can harm another.

serving    one request's life: receive, admit, compute, deliver
admission  what the worker has taken on, and when it refuses more
instant    the few jobs that are run on the event loop
jobs       every other job, step by step, under its deadline
places     whose turn it is to compute
children/  the processes that compute, and that can be killed
delivery   a reply's bytes, to a caller who may be slow or gone
cache      prepared targets, kept by each process
"""
