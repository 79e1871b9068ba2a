"""From a uniform to a draw, to 1e-10 in u.

For fixed parameters, a table is prepared: a cdf in Chebyshev pieces (`cdf_table`), then its inverse in polynomial
pieces (`inverter`). `staircase` serves a cdf with too many steps for that. Where each row has its own parameters, the
commonest families have samplers of their own: `counts`, `surfaces`, `beta` and `exponential`.
"""
