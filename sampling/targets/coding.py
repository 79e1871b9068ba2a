"""A caller's list of numbers or of labels, as a column of floats."""

from collections.abc import Sequence

import numpy as np

from sampling.numerics.arrays import LARGEST_INTEGER, Array
from sampling.targets.target import Column


def coded(values: Sequence[float] | Sequence[str], name: str = "x") -> tuple[Column, Array]:
    """Labels are numbered in the order in which they first appear."""
    if isinstance(values[0], str):
        codes = {str(label): code for code, label in enumerate(dict.fromkeys(values))}
        return Column(name, "label", tuple(codes)), np.array([codes[str(label)] for label in values], float)
    numbers = np.array(values, float)
    are_whole = (np.floor(numbers) == numbers) & (np.abs(numbers) <= LARGEST_INTEGER)
    return Column(name, "integer" if are_whole.all() else "real"), numbers
