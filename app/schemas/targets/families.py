"""The named families. The core function of the same name checks the parameters."""

from typing import Any, ClassVar, Literal

from app.schemas.base import Context, Parameter, TargetSchema
from sampling.targets.combined.conditional import Recipe
from sampling.targets.families import FAMILIES
from sampling.targets.target import Kind

# Families whose table takes well under a millisecond to build, if their shapes are mild.
_MILD_SHAPES = 0.5, 1e4
_QUICK = {"uniform", "normal", "lognormal", "exponential", "gamma", "chi_squared", "beta", "student_t", "weibull"}


class Family(TargetSchema):
    kind: ClassVar[Kind] = "real"

    def is_quick(self) -> bool:
        given = self._given()
        if self.tag() not in _QUICK or str in map(type, given.values()):
            return False
        shapes = [given[name] for name in ("shape", "alpha", "beta", "df") if name in given]
        if not shapes:  # where `mean` and `sd` stand for a shape, it could be anything
            return "sd" not in given or self.tag() in ("normal", "lognormal")
        return all(_MILD_SHAPES[0] <= shape <= _MILD_SHAPES[1] for shape in shapes)

    def _given(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "type" and value is not None}

    def build(self, context: Context) -> Recipe:
        parts = {name: context.parameter(value, name) for name, value in self._given().items()}
        return context.depending(FAMILIES[self.tag()], parts, self.kind)


class IntegerFamily(Family):
    kind = "integer"


class Uniform(Family):
    """Equal density between two ends."""

    example = {"low": 0, "high": 10}
    type: Literal["uniform"]
    low: Parameter = 0
    """The lower end."""
    high: Parameter = 1
    """The upper end."""


class Normal(Family):
    """The Gaussian bell curve."""

    example = {"mean": 3, "sd": 2}
    type: Literal["normal"]
    mean: Parameter = 0
    """The centre."""
    sd: Parameter = 1
    """The standard deviation, not the variance."""


class Lognormal(Family):
    """The exponential of a normal. Give `mu` and `sigma`, or else `mean` and `sd`."""

    example = {"mean": 100, "sd": 30}
    type: Literal["lognormal"]
    mu: Parameter | None = None
    """The mean of the log."""
    sigma: Parameter | None = None
    """The standard deviation of the log."""
    mean: Parameter | None = None
    """The mean of the variable itself."""
    sd: Parameter | None = None
    """The standard deviation of the variable itself."""


class Exponential(Family):
    """The wait for an event at a constant rate. Give `rate` or `scale`."""

    example = {"rate": 1.5}
    type: Literal["exponential"]
    rate: Parameter | None = None
    """Events per unit of time."""
    scale: Parameter | None = None
    """The mean wait, which is 1/rate."""


class Gamma(Family):
    """Density in proportion to x^(shape - 1)·exp(-rate·x). Give `shape` and `rate` or `scale`; or `mean` and `sd`."""

    example = {"shape": 2.5, "scale": 3}
    type: Literal["gamma"]
    shape: Parameter | None = None
    """Not negative. The mean is shape·scale."""
    rate: Parameter | None = None
    """1/scale."""
    scale: Parameter | None = None
    """1/rate."""
    mean: Parameter | None = None
    """The mean, shape·scale."""
    sd: Parameter | None = None
    """The standard deviation."""


class Beta(Family):
    """Density in proportion to x^(alpha - 1)·(1 - x)^(beta - 1), on [0, 1]. Give both shapes, or `mean` and `sd`."""

    example = {"alpha": 2, "beta": 5}
    type: Literal["beta"]
    alpha: Parameter | None = None
    """From 0 to 1e15."""
    beta: Parameter | None = None
    """From 0 to 1e15."""
    mean: Parameter | None = None
    """The mean, alpha/(alpha + beta)."""
    sd: Parameter | None = None
    """The standard deviation, less than sqrt(mean·(1 - mean))."""


class ChiSquared(Family):
    """A sum of squared standard normals."""

    example = {"df": 4}
    type: Literal["chi_squared"]
    df: Parameter
    """Degrees of freedom; any positive number."""


class F(Family):
    """A ratio of two chi-squared variables, each divided by its degrees of freedom."""

    example = {"df1": 5, "df2": 12}
    type: Literal["f"]
    df1: Parameter
    """The numerator's degrees of freedom."""
    df2: Parameter
    """The denominator's degrees of freedom."""


class Cauchy(Family):
    """A bell with tails so heavy that it has no mean."""

    example = {"loc": 0, "scale": 1}
    type: Literal["cauchy"]
    loc: Parameter = 0
    """The location."""
    scale: Parameter = 1
    """The width; not negative."""


class Laplace(Family):
    """Two exponentials back to back."""

    example = {"loc": 0, "scale": 1}
    type: Literal["laplace"]
    loc: Parameter = 0
    """The location."""
    scale: Parameter = 1
    """The width; not negative."""


class Logistic(Family):
    """The distribution whose cdf is the logistic function."""

    example = {"loc": 0, "scale": 1}
    type: Literal["logistic"]
    loc: Parameter = 0
    """The location."""
    scale: Parameter = 1
    """The width; not negative."""


class Gumbel(Family):
    """The limit of a maximum, skewed to the right. Give `loc` and `scale`, or else `mean` and `sd`."""

    example = {"loc": 0, "scale": 1}
    type: Literal["gumbel"]
    loc: Parameter | None = None
    """The mode; 0 if left out."""
    scale: Parameter | None = None
    """The width; 1 if left out."""
    mean: Parameter | None = None
    """The mean."""
    sd: Parameter | None = None
    """The standard deviation."""


class StudentT(Family):
    """Student's t, shifted and scaled."""

    example = {"df": 3}
    type: Literal["student_t"]
    df: Parameter
    """Degrees of freedom; any positive number."""
    loc: Parameter = 0
    """The location."""
    scale: Parameter = 1
    """The width; not negative."""


class Weibull(Family):
    """A lifetime with survival function exp(-(x/scale)^shape). Give `shape` and `scale`, or else `mean` and `sd`."""

    example = {"shape": 1.5, "scale": 1000}
    type: Literal["weibull"]
    shape: Parameter | None = None
    """Above 1, failures grow likelier with age."""
    scale: Parameter | None = None
    """The age by which 63% have failed; 1 if left out."""
    mean: Parameter | None = None
    """The mean lifetime."""
    sd: Parameter | None = None
    """The standard deviation."""


class Pareto(Family):
    """A power law with survival function (x/scale)^-shape."""

    example = {"shape": 3}
    type: Literal["pareto"]
    shape: Parameter
    """The tail's exponent."""
    scale: Parameter = 1
    """The smallest value."""


class InverseGaussian(Family):
    """The time at which a drifting Brownian motion first reaches a level."""

    example = {"mean": 1, "shape": 3}
    type: Literal["inverse_gaussian"]
    mean: Parameter
    """Positive."""
    shape: Parameter
    """Often called lambda. The variance is mean^3/shape."""


class VonMises(Family):
    """An angle, in radians, on [mean - π, mean + π]."""

    example = {"kappa": 4}
    type: Literal["von_mises"]
    mean: Parameter = 0
    """The likeliest direction."""
    kappa: Parameter
    """The concentration; 0 is uniform."""


class Triangular(Family):
    """A density that rises straight to a peak and falls straight again."""

    example = {"low": 1, "mode": 2, "high": 6}
    type: Literal["triangular"]
    low: Parameter
    """The smallest value."""
    mode: Parameter
    """The likeliest value."""
    high: Parameter
    """The largest value."""


class Pert(Family):
    """A smooth three-point estimate: the beta whose mean is (low + weight·mode + high)/(weight + 2)."""

    example = {"low": 1, "mode": 2, "high": 6}
    type: Literal["pert"]
    low: Parameter
    """The smallest value."""
    mode: Parameter
    """The likeliest value."""
    high: Parameter
    """The largest value."""
    weight: Parameter = 4
    """The weight of the mode. 0 gives a uniform, and more gives a sharper peak."""


class Bernoulli(IntegerFamily):
    """1 or 0."""

    example = {"p": 0.3}
    type: Literal["bernoulli"]
    p: Parameter
    """The chance of 1."""


class Binomial(IntegerFamily):
    """The successes in a fixed number of trials."""

    example = {"trials": 20, "p": 0.3}
    type: Literal["binomial"]
    trials: Parameter
    """A whole number, up to 2^53."""
    p: Parameter
    """The chance of success in each."""


class Poisson(IntegerFamily):
    """A count of independent events."""

    example = {"rate": 4}
    type: Literal["poisson"]
    rate: Parameter
    """The mean count."""


class Geometric(IntegerFamily):
    """The trials up to and including the first success, so it starts at 1."""

    example = {"p": 0.2}
    type: Literal["geometric"]
    p: Parameter
    """The chance of success in each."""


class NegativeBinomial(IntegerFamily):
    """The failures before a number of successes, so it starts at 0."""

    example = {"successes": 3, "p": 0.4}
    type: Literal["negative_binomial"]
    successes: Parameter
    """Not negative; it need not be whole."""
    p: Parameter
    """The chance of success in each trial."""


class Hypergeometric(IntegerFamily):
    """The marked items among those drawn without replacement."""

    example = {"population": 52, "successes": 13, "draws": 5}
    type: Literal["hypergeometric"]
    population: Parameter
    """All the items."""
    successes: Parameter
    """The marked ones."""
    draws: Parameter
    """How many are drawn."""


class Integers(IntegerFamily):
    """Equally likely whole numbers."""

    example = {"low": 1, "high": 6}
    type: Literal["integers"]
    low: Parameter
    """The smallest, included."""
    high: Parameter
    """The largest, included."""


class Zipf(IntegerFamily):
    """Ranks 1, 2, … with probability in proportion to rank^-exponent."""

    example = {"exponent": 2.5}
    type: Literal["zipf"]
    exponent: Parameter
    """Above 1, unless `max` is given."""
    max: Parameter | None = None
    """The largest rank."""


NamedFamily = (
    Uniform
    | Normal
    | Lognormal
    | Exponential
    | Gamma
    | Beta
    | ChiSquared
    | F
    | Cauchy
    | Laplace
    | Logistic
    | Gumbel
    | StudentT
    | Weibull
    | Pareto
    | InverseGaussian
    | VonMises
    | Triangular
    | Pert
    | Bernoulli
    | Binomial
    | Poisson
    | Geometric
    | NegativeBinomial
    | Hypergeometric
    | Integers
    | Zipf
)
