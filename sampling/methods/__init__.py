"""How a target is sampled: one algorithm a file.

Inversion and composition are exact, fastest, and the only ones with pages. Rejection is exact and shows its work.
Adaptive rejection is the exact choice for a formula of a few variables, and MCMC the approximate one for more.
Resampling is approximate, and needs only a proposal that covers the target.
"""
