"""The share of each function's size that the draws found in the window around each of its peaks."""

import numpy as np

from sampling.estimation.peaks import TermPeak
from sampling.numerics.arrays import Array


class Windows:
    def __init__(self, peaks: list[TermPeak]) -> None:
        self.peaks = peaks
        # For each peak, the sum of weight times size: in its window, and everywhere.
        self.inside, self.whole = np.zeros(len(peaks)), np.zeros(len(peaks))

    def add(self, rows: Array, values: Array, weights: Array | None) -> None:
        for place, (function, peak) in enumerate(self.peaks):
            sizes = np.ones(len(rows)) if function is None else np.abs(values[function])
            sizes = sizes if weights is None else sizes * weights
            self.inside[place] += sizes @ peak.holds(rows)
            self.whole[place] += sizes.sum()

    def rescale(self, factor: float) -> None:
        self.inside *= factor
        self.whole *= factor
