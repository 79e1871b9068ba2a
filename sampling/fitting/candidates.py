"""The families that can be fitted, and the values that each one suits."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sampling.errors import SamplingError
from sampling.fitting import continuous, discrete
from sampling.fitting.data import Data, Parameters, Unsuited
from sampling.numerics.arrays import LARGEST_INTEGER, Array, show
from sampling.targets.families import FAMILIES
from sampling.targets.univariate import Univariate


class Domain(NamedTuple):
    words: str
    holds: Callable[[Array], Array]
    is_whole: bool = False


def _whole(words: str, least: float, greatest: float = LARGEST_INTEGER) -> Domain:
    return Domain(words, lambda x: (x >= least) & (x <= greatest) & (x == np.rint(x)), is_whole=True)


_LINE = Domain("numbers", np.isfinite)
_POSITIVE = Domain("values above 0", lambda x: x > 0)
_NOT_NEGATIVE = Domain("values from 0 up", lambda x: x >= 0)
_UNIT = Domain("values strictly between 0 and 1", lambda x: (x > 0) & (x < 1))
_ANGLES = Domain("radians from -π to 2π", lambda x: (x >= -math.pi) & (x <= 2 * math.pi))
_COUNTS = _whole("whole numbers from 0 up", 0)
_RANKS = _whole("whole numbers from 1 up", 1)


class Candidate(NamedTuple):
    estimator: Callable[[Data], Parameters]
    domain: Domain
    # Its maximum takes many passes over the values, so it is sought on a condensed copy of them.
    is_searched: bool = False
    # Nothing in the values themselves says that they are angles, so this family is tried only by name.
    is_circular: bool = False

    @property
    def name(self) -> str:
        return self.estimator.__name__

    def fitted(self, data: Data, groups: int) -> "Model":
        """`groups` bounds the values that a search passes over."""
        outside = ~self.domain.holds(data.values)
        if outside.any():
            raise Unsuited(f"it takes only {self.domain.words}, and {show(data.values[outside][0])} is among these")
        try:
            parameters = self.estimator(data.condensed(groups) if self.is_searched else data)
        except (ArithmeticError, ValueError):  # from `math` or a root finder, at the ends of float64
            raise Unsuited("its parameters for these values are beyond float64") from None
        return self.model(parameters)

    def model(self, parameters: Parameters) -> "Model":
        try:
            target = FAMILIES[self.name](**{name: np.float64(value) for name, value in parameters.items()})
        except SamplingError:
            raise Unsuited("its best parameters for these values are outside its range") from None
        if target.has_atoms and not self.domain.is_whole:
            raise Unsuited("the values differ too little for it to have a width")
        return Model(self, parameters, target)


class Model(NamedTuple):
    """A family with its parameters set."""

    family: Candidate
    parameters: Parameters
    target: Univariate

    def placed(self, data: Data) -> Data:
        """The values where the target's cdf reads them: for angles, on the target's own turn of the circle."""
        if not self.family.is_circular:
            return data
        start = float(self.target.low)
        return Data.of(start + np.mod(data.expanded() - start, 2 * math.pi))


# Where AICs are equal, the earlier one wins.
_ALL = [
    Candidate(discrete.bernoulli, _whole("0 and 1", 0, 1)),
    Candidate(discrete.poisson, _COUNTS),
    Candidate(discrete.geometric, _RANKS),
    Candidate(discrete.binomial, _COUNTS, is_searched=True),
    Candidate(discrete.negative_binomial, _COUNTS, is_searched=True),
    Candidate(discrete.integers, _whole("whole numbers", -LARGEST_INTEGER)),
    Candidate(discrete.zipf, _RANKS),
    Candidate(continuous.normal, _LINE),
    Candidate(continuous.lognormal, _POSITIVE),
    Candidate(continuous.exponential, _NOT_NEGATIVE),
    Candidate(continuous.gamma, _POSITIVE),
    Candidate(continuous.weibull, _POSITIVE),
    Candidate(continuous.uniform, _LINE),
    Candidate(continuous.beta, _UNIT),
    Candidate(continuous.gumbel, _LINE),
    Candidate(continuous.laplace, _LINE),
    Candidate(continuous.logistic, _LINE, is_searched=True),
    Candidate(continuous.cauchy, _LINE, is_searched=True),
    Candidate(continuous.student_t, _LINE, is_searched=True),
    Candidate(continuous.pareto, _POSITIVE),
    Candidate(continuous.inverse_gaussian, _POSITIVE),
    Candidate(continuous.chi_squared, _POSITIVE),
    Candidate(continuous.f, _POSITIVE, is_searched=True),
    Candidate(continuous.triangular, _LINE, is_searched=True),
    Candidate(continuous.pert, _LINE, is_searched=True),
    Candidate(continuous.von_mises, _ANGLES, is_circular=True),
]
CANDIDATES = {candidate.name: candidate for candidate in _ALL}
