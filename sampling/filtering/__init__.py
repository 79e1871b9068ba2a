"""A bootstrap particle filter (Gordon, Salmond and Smith, 1993) that can stop, and go on anywhere else.

`bootstrap` runs a `model`: it moves the particles by the same dynamics as a process, and has `weights` take in each
step's values. `summary` records the states, `lineage` and `checks` say how far to trust them, and `checkpoint` holds
the whole run as text.
"""
