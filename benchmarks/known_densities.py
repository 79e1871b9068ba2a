"""Random awkward densities whose cdfs are known in closed form."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from sampling.numerics.arrays import Array

KINDS = ("shifts", "scales", "sums", "products", "cuts", "poles")


class Known(NamedTuple):
    pdf: str
    low: float
    high: float
    cdf: Callable[[Array], Array]


class _Term(NamedTuple):
    """A formula on the whole line, its integral, and its distribution in z = (x - loc)/scale."""

    pdf: str
    mass: float
    standard: Any
    loc: float
    scale: float

    def cdf(self, x: Array) -> Array:
        return np.asarray(self.standard.cdf((x - self.loc) / self.scale))


def _round(value: float) -> float:
    return float(f"{value:.4g}")


def _shape(generator: np.random.Generator, has_pole: bool) -> tuple[str, float, Any]:
    """A formula in Z, with its integral and its distribution."""
    a, b = (_round(value) for value in generator.uniform(*((0.08, 0.95) if has_pole else (1.1, 9)), 2))
    tail = _round(generator.uniform(0.1, 3))
    shapes = [
        (f"where(Z > 0, Z^({a} - 1)*exp(-Z), 0)", math.gamma(a), stats.gamma(a)),
        (f"(Z > 0)*Z^({a} - 1)*exp(-Z^{a})", 1 / a, stats.weibull_min(a)),
        (f"abs(Z)^({a} - 1)*exp(-abs(Z))", 2 * math.gamma(a), stats.dgamma(a)),
        (
            f"(0 < Z < 1)*Z^({a} - 1)*(1 - Z)^{b}",
            math.gamma(a) * math.gamma(b + 1) / math.gamma(a + b + 1),
            stats.beta(a, b + 1),
        ),
    ]
    shapes += [
        ("exp(-Z^2/2)", math.sqrt(2 * math.pi), stats.norm()),
        ("exp(-abs(Z))", 2.0, stats.laplace()),
        ("1/(1 + Z^2)", math.pi, stats.cauchy()),
        ("exp(Z)/(1 + exp(Z))^2", 1.0, stats.logistic()),
        ("1/cosh(Z)", math.pi, stats.hypsecant()),
        ("exp(-Z - exp(-Z))", 1.0, stats.gumbel_r()),
        ("(0 <= Z <= 1)", 1.0, stats.uniform()),
        ("max(0, 1 - abs(Z))", 1.0, stats.triang(0.5, -1, 2)),
        ("sqrt(max(1 - Z^2, 0))", math.pi / 2, stats.semicircular()),
        ("where(Z > 0, exp(-log(Z)^2/2)/Z, 0)", math.sqrt(2 * math.pi), stats.lognorm(1)),
        (f"where(Z >= 1, Z^-(1 + {tail}), 0)", 1 / tail, stats.pareto(tail)),
    ] * (not has_pole)
    return shapes[generator.integers(len(shapes))]


def _term(generator: np.random.Generator, loc: float, scale: float, has_pole: bool = False) -> _Term:
    text, mass, standard = _shape(generator, has_pole)
    loc, scale = _round(loc), _round(scale)
    return _Term(text.replace("Z", f"((x - {loc})/{scale})"), mass * scale, standard, loc, scale)


def _power(generator: np.random.Generator, low: float, high: float) -> float:
    return float(10 ** generator.uniform(low, high))


def _sum(generator: np.random.Generator, terms: list[_Term]) -> Known:
    factors = [_round(_power(generator, -3, 0) / term.mass) for term in terms]
    masses = np.array([factor * term.mass for factor, term in zip(factors, terms, strict=True)])
    text = " + ".join(f"{factor}*({term.pdf})" for factor, term in zip(factors, terms, strict=True))
    return Known(text, -math.inf, math.inf, lambda x: masses / masses.sum() @ np.array([term.cdf(x) for term in terms]))


def _product(generator: np.random.Generator) -> Known:
    a, b, rate = (_round(_power(generator, *span)) for span in ((-1, 3.5), (-1, 3.5), (-3, 3)))
    m, s = _round(generator.normal() * 100), _round(_power(generator, -1, 1))
    precision = 1 + s**-2
    return [
        Known(f"x^{a}*exp(-{rate}*x)*x^{b}*exp(-x)", 0, math.inf, stats.gamma(a + b + 1, scale=1 / (rate + 1)).cdf),
        Known(f"x^{a}*(1 - x)^{b}*x", 0, 1, stats.beta(a + 2, b + 1).cdf),
        Known(
            f"exp(-x^2/2)*exp(-((x - {m})/{s})^2/2)",
            -math.inf,
            math.inf,
            stats.norm(m / s**2 / precision, precision**-0.5).cdf,
        ),
        Known(f"exp(-x^2/2)*exp({m}*x)", -math.inf, math.inf, stats.norm(m).cdf),
        Known(f"exp(-x^2/2)*(1 + erf({s}*x/sqrt(2)))", -math.inf, math.inf, stats.skewnorm(s).cdf),
        Known(f"x^{a}/(1 + x)^({a} + {b} + 2)", 0, math.inf, stats.betaprime(a + 1, b + 1).cdf),
    ][generator.integers(6)]


def _cut(generator: np.random.Generator) -> Known:
    if generator.random() < 0.3:
        start = _round(generator.uniform(5, 300))
        tail = stats.truncnorm(start, math.inf)
        is_declared = generator.random() < 0.5
        return Known(
            "exp(-x^2/2)" + f"*(x > {start})" * (not is_declared),
            start if is_declared else -math.inf,
            math.inf,
            tail.cdf,
        )
    term = _term(generator, generator.normal() * 100, _power(generator, -3, 3))
    ends = term.loc + term.scale * term.standard.ppf(np.sort(generator.uniform(0.01, 0.99, 4)))
    first, second, third, fourth = ends.tolist()

    def mass(x: Array) -> Array:
        return sum(term.cdf(np.clip(x, low, high)) - term.cdf(np.array(low)) for low, high in ends.reshape(2, 2))  # type: ignore[return-value]

    text = f"({term.pdf})*({first} < x < {second} or {third} < x < {fourth})"
    return Known(text, -math.inf, math.inf, lambda x: mass(x) / mass(np.array(fourth)))


def known_density(number: int) -> Known:
    """The same number always gives the same density; its kind is `KINDS[number % 6]`."""
    generator, kind = np.random.default_rng(number), KINDS[number % len(KINDS)]

    def placed(has_pole: bool = False) -> _Term:
        loc = generator.choice([-1, 1]) * _power(generator, -1, 6)
        return _term(generator, loc, _power(generator, -5, 2), has_pole)

    if kind == "products":
        return _product(generator)
    if kind == "cuts":
        return _cut(generator)
    if kind == "sums":
        return _sum(generator, [placed() for _ in range(generator.integers(2, 6))])
    if kind == "poles":
        return _sum(generator, [placed(has_pole=True) for _ in range(generator.integers(1, 3))])
    if kind == "shifts":
        term = _term(generator, generator.choice([-1, 1]) * _power(generator, 0, 12), _power(generator, -3, 2))
    else:
        term = _term(generator, 0.0, _power(generator, -300, 150))
    return Known(term.pdf, -math.inf, math.inf, term.cdf)


def u_error(known: Known, u: Array, x: Array) -> float:
    """How far the cdf at the draws is from their uniforms, allowing each draw to be a few floats off."""
    slack = 4 * np.spacing(np.abs(x))
    return float(np.nan_to_num(np.maximum(known.cdf(x - slack) - u, u - known.cdf(x + slack)), nan=1.0).max())
