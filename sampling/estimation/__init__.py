"""Expectations and integrals, with error bars and with warnings for when those cannot be trusted.

Direct Monte Carlo suits most jobs. Importance sampling helps when a good proposal is known, and adaptive importance
fits one: for rare events, peaked integrands and unnormalised targets. MCMC serves formulas of many variables.
"""
