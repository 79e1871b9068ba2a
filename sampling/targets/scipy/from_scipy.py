"""Any one-variable family of `scipy.stats`, treated as a black box that must prove itself.

Its density is integrated here and must come to 1. That avoids SciPy's generic cdf and quantile, which can take
milliseconds a point or fail far out. Only where that check fails is the family's own cdf used.
"""

import math
import warnings
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from sampling.deadline import check_deadline
from sampling.errors import AccuracyNotReached, InvalidDensity, InvalidRequest, quoted
from sampling.inversion.cdf_table import CdfTable
from sampling.inversion.inverter import Inverter
from sampling.mass.quadrature import TOLERANCE, Integral, integrate_to_ends
from sampling.numerics.arrays import Array, Values, lazy
from sampling.numerics.floats import LADDER, edges_between
from sampling.suggestions import nearest
from sampling.targets.combined.truncated import through_cdf
from sampling.targets.families import continuous, discrete
from sampling.targets.lattice import Lattice
from sampling.targets.parameters import finite, positive, whole
from sampling.targets.rescaled import Affine
from sampling.targets.table_backed import TableBacked
from sampling.targets.target import Kind
from sampling.targets.univariate import LANDMARK_PROBABILITIES, Univariate, is_array, no_mass

# Ours stay accurate at extremes where SciPy's do not. Each takes SciPy's shapes in order.
_OURS: dict[str, Callable[..., Univariate]] = {
    "norm": continuous.normal,
    "uniform": continuous.uniform,
    "expon": lambda: continuous.exponential(scale=1.0),
    "gamma": lambda a: continuous.gamma(a, scale=1.0),
    "chi2": continuous.chi_squared,
    "beta": continuous.beta,
    "f": continuous.f,
    "t": continuous.student_t,
    "invgauss": lambda mu: continuous.inverse_gaussian(mu, 1.0),
    "vonmises": continuous.von_mises,
    "vonmises_line": lambda kappa: continuous.von_mises(kappa, wraps=False),
    "bernoulli": discrete.bernoulli,
    "binom": discrete.binomial,
    "poisson": discrete.poisson,
    "geom": discrete.geometric,
    "nbinom": discrete.negative_binomial,
    "hypergeom": discrete.hypergeometric,
    "randint": lambda low, high: discrete.integers(low, high - 1),
    "zipf": discrete.zipf,
    "zipfian": discrete.zipf,
}
_REFUSED = {
    "levy_stable": "SciPy computes its density by quadrature, to fewer digits than that",
    "studentized_range": "SciPy computes its density by nested quadrature, too slowly and to fewer digits than that",
    "kstwo": "SciPy computes its density by finite differences, to fewer digits than that",
}
# Shapes whose size sets the work of a single call into SciPy, which no deadline can interrupt.
_LARGEST_SHAPE = {"irwinhall": 1e3, "ksone": 1e4, "nchypergeom_fisher": 1e5, "nchypergeom_wallenius": 1e4}
_BATCH = 512
# SciPy reports its troubles as warnings; the checks here do not depend on them.
warnings.filterwarnings("ignore", module=r"scipy\.(stats|integrate|special)|sampling\.targets\.scipy")


@lru_cache(maxsize=1)
def _families() -> dict[str, Any]:
    from scipy import stats  # half a second, so only when first needed

    found = vars(stats).items()
    return {name: item for name, item in found if isinstance(item, stats.rv_continuous | stats.rv_discrete)}


def family_names() -> list[str]:
    return sorted(_families())


def _family(name: str) -> Any:
    if name not in _families():
        message = f"{quoted(name)} is not a one-variable family of scipy.stats.{nearest(name, _families())}"
        raise InvalidRequest(message, "name")
    if name in _REFUSED:
        raise AccuracyNotReached(f"{name} cannot be sampled to 1e-10: {_REFUSED[name]}. Use another family.", "name")
    return _families()[name]


def scipy_kind(name: str) -> Kind:
    return "integer" if hasattr(_family(name), "pmf") else "real"


def is_vectorised(name: str) -> bool:
    """Whether the family can take a different parameter for each row."""
    return (name in _OURS and not name.startswith("zipf")) or (scipy_kind(name) == "real" and _owns(name, "_cdf"))


def _owns(name: str, method: str) -> bool:
    """Whether the family has its own formula for this, rather than SciPy's slow generic one."""
    return any(
        method in vars(parent) for parent in type(_family(name)).__mro__ if not parent.__name__.startswith("rv_")
    )


def from_scipy(name: str, parameters: Mapping[str, Any]) -> Univariate:
    family, is_discrete = _family(name), scipy_kind(name) == "integer"
    names = [shape.strip() for shape in (family.shapes or "").split(",") if shape]
    allowed = [*names, "loc"] + ["scale"] * (not is_discrete)
    for given, value in parameters.items():
        if given not in allowed:
            message = (
                f"{name} has no parameter {quoted(given)}.{nearest(given, allowed)} It takes {', '.join(allowed)}."
            )
            raise InvalidRequest(message, "params", given)
        if isinstance(value, list) != ((name, given) == ("poisson_binom", "p")):
            raise InvalidRequest("Only poisson_binom's `p` is a list; others are single numbers.", "params", given)
    if missing := [shape for shape in names if shape not in parameters]:
        raise InvalidRequest(f"{name} also needs {', '.join(missing)} in `params`.", "params")
    try:
        base = _standard(name, tuple(parameters[shape] for shape in names))
        loc, scale = finite(parameters.get("loc", 0.0), "loc"), positive(parameters.get("scale", 1.0), "scale")
        return Affine(base, whole(loc, "loc", -(2.0**53)) if is_discrete else loc, scale)
    except InvalidRequest as error:
        error.path = ("params", *[part for part in error.path if part in allowed])
        raise


def _standard(name: str, shapes: tuple[Values, ...]) -> Univariate:
    family = _family(name)
    if name == "poisson_binom" and not 0 < len(shapes[0]) <= 1000:
        raise InvalidRequest("poisson_binom takes from 1 to 1,000 probabilities.", "p")
    low, high = _guarded(family.support, *shapes)
    if np.isnan(low).any() or any(np.isnan(shape).any() for shape in shapes):
        row = int(np.isnan(low).argmax()) if np.ndim(low) else 0
        values = ", ".join(f"{np.ravel(shape)[min(row, np.size(shape) - 1)]:.12g}" for shape in shapes)
        raise InvalidRequest(f"({family.shapes}) = ({values}) is outside {name}'s range. See SciPy's page for it.")
    if name in _OURS:
        return _OURS[name](*shapes)
    if name in _LARGEST_SHAPE and np.max(shapes[0]) > _LARGEST_SHAPE[name]:
        raise InvalidRequest(f"{name} is too slow in SciPy once its first shape passes {_LARGEST_SHAPE[name]:g}.")
    if scipy_kind(name) == "integer":
        return _lattice(name, shapes, float(low), float(high))
    own = OwnFunctions(name, shapes, low, high)
    return own if is_array(*shapes) else _proven(name, own)


def _guarded(function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except (ArithmeticError, ValueError, RuntimeError, TypeError, IndexError, MemoryError) as error:
        message = f"SciPy failed on these parameters with {type(error).__name__}. Use less extreme ones."
        raise AccuracyNotReached(message, "params") from error


def _batched(function: Callable[..., Array], x: Array, shapes: tuple[Values, ...], size: int) -> Array:
    """Call SciPy a little at a time, so that the deadline is heard."""
    if is_array(*shapes):
        return _guarded(function, x, *shapes)
    parts = [np.empty(0)]
    for start in range(0, len(x), size):
        check_deadline()
        parts.append(_guarded(function, x[start : start + size], *shapes))
    return np.concatenate(parts)


def _lattice(name: str, shapes: tuple[Values, ...], low: float, high: float) -> Univariate:
    family = _family(name)

    def log_pmf(k: Array) -> Array:
        if (k == np.floor(k)).all() or name == "poisson_binom":
            return _batched(family.logpmf, k, shapes, _BATCH)
        return _batched(lambda k, *rest: family._logpmf(*np.broadcast_arrays(k, *rest)), k, shapes, _BATCH)

    mean = float(_guarded(family.mean, *shapes)) if _owns(name, "_stats") else 0.0
    lattice = Lattice(log_pmf, low, high, mean if math.isfinite(mean) else 0.0)
    _ = lattice.table  # refuses now if the probabilities do not sum to 1
    return lattice


class OwnFunctions(Univariate):
    """A family through its own cdf."""

    def __init__(self, name: str, shapes: tuple[Values, ...], low: Values, high: Values) -> None:
        self.name, self._family, self._shapes = name, _family(name), shapes
        self.low, self.high, self.varies = low, high, is_array(*shapes)
        self.keeps_tails = _owns(name, "_sf")

    def log_pdf(self, x: Array) -> Array:
        return np.fmax(_batched(self._family.logpdf, x, self._shapes, _BATCH), -np.inf)

    def cdf(self, x: Array) -> Array:
        values = _batched(self._family.cdf, x, self._shapes, _BATCH)
        return np.where(np.isnan(values) & (np.abs(x) > 1e100), x > 0, values)

    def survival(self, x: Array) -> Array:
        values = _batched(self._family.sf, x, self._shapes, _BATCH)
        return np.where(np.isnan(values) & (np.abs(x) > 1e100), x < 0, values)

    def quantile_at(self, p: Array, q: Array) -> Array:
        if not _owns(self.name, "_ppf"):
            return super().quantile_at(p, q)
        lower, upper = (
            _batched(side, tail, self._shapes, _BATCH) for side, tail in ((self._family.ppf, p), (self._family.isf, q))
        )
        x = np.where(p <= q, lower, upper)
        wrong = ~(np.abs(self.cdf(x) - p) < 2e-11) | ~np.isfinite(x)
        return np.where(wrong, super().quantile_at(p, q), x) if wrong.any() else x

    def restrict(self, low: float, high: float) -> tuple[Univariate, float]:
        try:
            return through_cdf(self, low, high)
        except AccuracyNotReached:
            return _integrated(self, low, high, np.empty(0))


class Integrated(TableBacked):
    """A family through its density alone."""

    def __init__(self, source: OwnFunctions, low: float, high: float, integral: Integral) -> None:
        self._source, self.low, self.high = source, low, high
        self.table = CdfTable(integral.cells, integral.error)
        self.log_mass = integral.reference + math.log(integral.mass)

    def log_pdf(self, x: Array) -> Array:
        return np.where((x >= self.low) & (x <= self.high), self._source.log_pdf(x) - self.log_mass, -np.inf)

    @lazy
    def inverter(self) -> Inverter:
        return Inverter(self.table, self.low, self.high)

    def invert(self, u: Array) -> Array:
        return self.inverter(u, self.table_quantile)

    def restrict(self, low: float, high: float) -> tuple[Univariate, float]:
        part, log_mass = _integrated(self._source, max(low, self.low), min(high, self.high), self.table.cells.lows)
        return part, log_mass - self.log_mass


def _integrated(source: OwnFunctions, low: float, high: float, hints: Array) -> tuple[Integrated, float]:
    start, end = max(low, float(source.low)), min(high, float(source.high))
    if not start < end:
        raise no_mass(low, high)
    rungs = 2.0 ** np.arange(-40, 4, 2)
    beside = [side + sign * rungs * abs(side) for side, sign in ((start, 1), (end, -1)) if math.isfinite(side)]
    edges = edges_between(start, end, LADDER, 2.0 ** np.arange(8, 40, 2), -(2.0 ** np.arange(8, 40, 2)), hints, *beside)
    # Walk outward from the highest point only while the mass matters: far out, many densities turn to noise.
    levels = source.log_pdf(edges[:-1] / 2 + edges[1:] / 2) + np.log(np.diff(edges))
    sane = np.flatnonzero((levels < 30) & (np.abs(edges[1:]) < 1e100) | (edges[:-1] == start) & (levels < 30))
    peak = int(sane[levels[sane].argmax()]) if len(sane) else 0
    dead = np.flatnonzero(~(levels > levels[peak] - 45) & (np.abs(edges[:-1] / 2 + edges[1:] / 2) > 2))
    first = max(dead[(dead < peak) & (edges[dead] < 0)], default=0)
    last = min(dead[(dead > peak) & (edges[dead] > 0)], default=len(levels) - 1)
    edges = edges[first : last + 2]
    lows, highs = edges[:-1], edges[1:]
    apart = np.maximum(np.abs(lows), np.abs(highs)) > LADDER[LADDER > 0][0]
    support = start if first == 0 else edges[0], end if last == len(levels) - 1 else edges[-1]
    integral = integrate_to_ends(source.log_pdf, lows[apart], highs[apart], support, -math.inf, budget=6000)
    if not integral.mass > 0 or (integral.reference < -700 and not _owns(source.name, "_logpdf")):
        raise InvalidDensity(f"SciPy's density for {source.name} is zero, or underflows, on this `support`.", "support")
    if integral.error > TOLERANCE * integral.mass:
        raise AccuracyNotReached(f"SciPy's density for {source.name} cannot be integrated to 1e-10 here.", "params")
    part = Integrated(source, start, end, integral)
    return part, part.log_mass


def _proven(name: str, own: OwnFunctions) -> Univariate:
    has_cdf = _owns(name, "_cdf")
    for use_quantiles in (False, True)[: 1 + has_cdf]:
        try:
            hints = own.quantile(LANDMARK_PROBABILITIES) if use_quantiles else np.empty(0)
            integrated, log_mass = _integrated(own, own.low, own.high, hints)
        except (AccuracyNotReached, InvalidDensity):
            continue
        if abs(log_mass) < TOLERANCE:
            return integrated
    try:
        if has_cdf and own.inverter:
            return own
    except InvalidDensity:
        pass
    raise AccuracyNotReached(
        f"SciPy's {name} is not accurate to 1e-10 with these parameters, in its density or its cdf. "
        "Use less extreme ones, or write the density as a `formula`.",
        "params",
    )
