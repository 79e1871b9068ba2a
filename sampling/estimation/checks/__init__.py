"""When not to trust an estimate. `evidence.py` is the interface, and `review.py` lists the checks."""
