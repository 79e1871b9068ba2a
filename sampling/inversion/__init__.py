"""Prepared tables that turn a uniform into a draw: a cdf in Chebyshev pieces, then its inverse in polynomial pieces."""
