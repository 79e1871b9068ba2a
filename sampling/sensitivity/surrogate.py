"""A cheap stand-in for a function of uniforms, whose Sobol indices are known exactly.

It is a sparse polynomial chaos (Sudret, 2008; Blatman and Sudret, 2011): a sum of terms, each a product of features of
single uniforms. A uniform's features are orthonormal, so the terms are too, and the variance that a set of inputs
explains is a sum of squared coefficients. Terms are added greedily while a pilot sample shows that they matter.

It serves only as a control variate. A poor fit costs precision, and never biases an index.
"""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from sampling.deadline import check_deadline
from sampling.errors import SamplingError
from sampling.numerics.arrays import Array
from sampling.numerics.elementary import normal_quantiles
from sampling.sensitivity.inputs import Input
from sampling.targets.univariate import Univariate

# A feature is a table over equal steps of the normal score, so that its moments are sums and not approximations.
_CELLS, _FURTHEST_SCORE = 4096, 5.0
_EDGES = np.linspace(-_FURTHEST_SCORE, _FURTHEST_SCORE, _CELLS + 1)
_SCORES = (_EDGES[:-1] + _EDGES[1:]) / 2
_CHANCES = np.diff(special.ndtr(_EDGES[1:-1]), prepend=0.0, append=1.0)
# For one uniform, and for all together. The second bounds the pilot's memory.
_MOST_FEATURES, _MOST_IN_ALL = 12, 384
# A variable's own value is a feature only if the pilot can see its variance: its kurtosis times this many rows.
_ROWS_FOR_A_KURTOSIS = 30
_ROWS_FOR_A_TERM = 8
_ROUNDS = 6
# A term joins if its correlation with the residual is this many standard errors from 0.
_SIGNIFICANT = 3.0

# Which features are multiplied, by their columns.
Term = tuple[int, ...]


def _table(marginal: Univariate | None, count: int, rows: int) -> Array:
    """Orthonormal features, in columns: the variable's value, and then Legendre polynomials of its level."""
    values, levels = _SCORES, special.ndtr(_SCORES)
    if marginal is not None:
        try:
            own = marginal.invert_normal(_SCORES)
        except SamplingError:  # so far out, a heavy tail may leave float64
            own = _SCORES
        _, groups = np.unique(own, return_inverse=True)  # equal values share their mean level
        levels = (np.bincount(groups, _CHANCES * levels) / np.bincount(groups, _CHANCES))[groups]
        spread = own - _CHANCES @ own
        kurtosis = _CHANCES @ spread**4 / (_CHANCES @ spread**2) ** 2
        values = spread / np.abs(spread).max() if kurtosis * _ROWS_FOR_A_KURTOSIS < rows else levels
    features = [np.ones(_CELLS)]
    for raw in (values, *legendre.legvander(2 * levels - 1, count).T[1:]):
        rest = raw
        for earlier in features * 2:  # twice, for the digits that once would lose
            rest = rest - earlier * (_CHANCES @ (rest * earlier))
        size = _CHANCES @ rest**2
        if size > 1e-10 * (_CHANCES @ raw**2):
            features.append(rest / np.sqrt(size))
    return np.array(features[1 : count + 1]).reshape(-1, _CELLS)


class Features:
    """Those of all the inputs' uniforms, which stand side by side in the order of the inputs."""

    def __init__(self, inputs: Sequence[Input], rows: int) -> None:
        count = min(_MOST_IN_ALL // sum(len(item.places) for item in inputs), _MOST_FEATURES)
        plain = _table(None, count, rows)
        tables = [
            _table(item.marginal, count, rows) if item.marginal and count else plain
            for item in inputs
            for _ in item.places
        ]
        self._tables = np.concatenate(tables)
        # For each feature, its uniform and its input.
        self.uniforms = np.repeat(np.arange(len(tables)), [len(table) for table in tables])
        self.inputs = np.repeat(np.arange(len(inputs)), [len(item.places) for item in inputs])[self.uniforms]

    def __call__(self, u: Array, wanted: Array) -> Array:
        """A row for each feature. Those that are not `wanted` are left unset."""
        result = np.empty((len(self.uniforms), len(u)))
        for uniform in np.unique(self.uniforms[wanted]):
            steps = (normal_quantiles(u[:, uniform]) + _FURTHEST_SCORE) * (_CELLS / (2 * _FURTHEST_SCORE))
            cells = np.clip(steps, 0, _CELLS - 1).astype(np.intp)
            for feature in wanted[self.uniforms[wanted] == uniform]:
                result[feature] = self._tables[feature][cells]
        return result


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
        for index in np.flatnonzero(self._reads[input_index]):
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
        if len(found) > 2 * len(terms) + _MOST_IN_ALL:
            break
    return list(found)[len(terms) :]
