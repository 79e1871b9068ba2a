"""A cheap stand-in for a function of uniforms, whose Sobol indices are known exactly.

It is a sparse polynomial chaos (Sudret, 2008; Blatman and Sudret, 2011): a sum of terms, each a product of features of
single uniforms. A uniform's features are orthonormal, so the terms are too, and the variance that a set of inputs
explains is a sum of squared coefficients. Terms are added greedily while a pilot sample shows that they matter.

It serves only as a control variate. A poor fit costs precision, and never biases an index.
"""

from collections.abc import Sequence

import numpy as np

from sampling.deadline import check_deadline
from sampling.numerics.arrays import Array
from sampling.sensitivity.features import MOST_IN_ALL, Features

_ROWS_FOR_A_TERM = 8
_ROUNDS = 6
# A term joins if its correlation with the residual is this many standard errors from 0.
_SIGNIFICANT = 3.0

# Which features are multiplied, by their columns.
Term = tuple[int, ...]


def _product(term: Term, rows: Sequence[Array] | Array) -> Array:
    product = rows[term[0]]
    for feature in term[1:]:
        product = product * rows[feature]
    return product


class Surrogate:
    """It has mean 0. `first` and `total` hold, for each input, the variances that its two indices are shares of."""

    def __init__(self, features: Features, terms: Sequence[Term], coefficients: Array, inputs: int) -> None:
        self._terms, self._coefficients, self._input_of = terms, coefficients, features.inputs
        self.used = np.unique(np.array([feature for term in terms for feature in term], int))
        self._reads = np.zeros((inputs, len(terms)), bool)
        for index, term in enumerate(terms):
            self._reads[features.inputs[list(term)], index] = True
        self._reads_alone = self._reads & (self._reads.sum(axis=0) == 1)
        squares = coefficients**2
        self.variance, self.first, self.total = squares.sum(), self._reads_alone @ squares, self._reads @ squares

    def terms_at(self, features: Array) -> Array:
        """A row for each term, with its coefficient."""
        result = np.empty((len(self._terms), features.shape[1]))
        for index, term in enumerate(self._terms):
            np.multiply(_product(term, features), self._coefficients[index], out=result[index])
        return result

    def main_effect(self, terms: Array, input_index: int) -> Array:
        return terms[self._reads_alone[input_index]].sum(axis=0)

    def change(self, terms: Array, features: Array, others: Array, input_index: int) -> Array:
        """How its value moves when one input's features are taken from `others`."""
        rows = [(others if owner == input_index else features)[at] for at, owner in enumerate(self._input_of)]
        change = np.zeros(features.shape[1])
        for index in np.flatnonzero(self._reads[input_index]).tolist():
            change += self._coefficients[index] * _product(self._terms[index], rows) - terms[index]
        return change


def fitted(features: Features, pilot: Array, values: Array, most_terms: int, inputs: int) -> tuple[float, Surrogate]:
    """The fitted mean, and the rest. `pilot` holds every feature at the rows where the function has these `values`."""
    most_terms = min(most_terms, len(values) // _ROWS_FOR_A_TERM)
    terms: list[Term] = []
    design, coefficients = np.ones((1, len(values))), np.array([values.mean()])
    for round_number in range(_ROUNDS):
        check_deadline()
        residual = values - coefficients @ design
        room = (most_terms - len(terms)) // min(2, _ROUNDS - round_number)
        new = _candidates(features, pilot, residual, terms, design)[:room]
        if not new and round_number:
            break
        terms += new
        design = np.vstack([design, *[_product(term, pilot) for term in new]])
        coefficients = np.linalg.lstsq(design @ design.T, design @ values, rcond=1e-10)[0]
    return float(coefficients[0]), Surrogate(features, terms, coefficients[1:], inputs)


def _candidates(features: Features, pilot: Array, residual: Array, terms: list[Term], design: Array) -> list[Term]:
    """Terms that explain some of the residual, the best first. Each is one feature times a term that is known.

    Every uniform's first feature counts as known too, since x·y has no main effects to grow from.
    """
    firsts = np.flatnonzero(np.diff(features.uniforms, prepend=-1))[: len(design) + 32]
    parents: list[Term] = [(), *terms, *[(int(first),) for first in firsts]]
    weighted = np.vstack([design, pilot[firsts]]) * residual
    sums = weighted @ pilot.T
    scores = np.abs(sums) / np.sqrt(np.square(weighted) @ np.square(pilot).T)
    found = dict.fromkeys(terms)
    for parent, feature in sorted(np.argwhere(scores > _SIGNIFICANT).tolist(), key=lambda at: -abs(sums[tuple(at)])):
        term = tuple(sorted((*parents[parent], feature)))
        is_product = len(set(features.uniforms[list(term)])) == len(term)
        # A term whose variance the pilot does not see would be fitted by extrapolation.
        if is_product and term not in found and 0.5 < np.mean(_product(term, pilot) ** 2) < 2:
            found[term] = None
        if len(found) > 2 * len(terms) + MOST_IN_ALL:
            break
    return list(found)[len(terms) :]
