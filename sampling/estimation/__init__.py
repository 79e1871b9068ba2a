"""Expectations, quantiles and integrals, with error bars and with warnings for when those cannot be trusted.

`run.estimate` takes a `Problem` through four stages:

1. Choose a source of draws: the first in `sources/choice.py` that fits the target and the method.
2. Draw batches of rows from it, weighted or not, until the budget is spent or the tolerance is met.
3. Tally the functions' values in `tally/`, in memory that does not grow with the draws.
4. Check the result with each unit listed in `checks/review.py`.

`adaptive/` fits the proposal that one of the sources draws from when an event is rare.
"""
