"""Fit a proposal to a rare event or a peaked integrand."""
