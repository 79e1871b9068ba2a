"""Variate's numerics. Only the names below are public; everything else may change."""

from sampling.errors import SamplingError
from sampling.library import density, draw, family

__all__ = ["SamplingError", "density", "draw", "family"]
