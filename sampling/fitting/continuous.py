"""Maximum-likelihood parameters of the continuous families, under the names that a request gives them.

Each is a closed form, the root of one score equation, or a climb on the mean log-likelihood. A positive family starts
at 0. `candidates` has already checked that the values lie where the family has mass.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import optimize, special

from sampling.fitting.data import Data, Parameters, Unsuited
from sampling.fitting.searching import climb, positive_root
from sampling.numerics.arrays import Array

# Degrees of freedom are sought in this range. At its top, a t cannot be told from a normal.
_LOG_DF = (math.log(0.1), math.log(1e6))
# The range of a scale, in units of the values' own spread.
_LOG_SCALE = (-20.0, 20.0)
# The range of the gap from an end of a support to the nearest value, in units of the values' range.
_LOG_GAP = (-25.0, 5.0)
_ANY = (-math.inf, math.inf)


def uniform(data: Data) -> Parameters:
    return {"low": data.least, "high": data.greatest}


def normal(data: Data) -> Parameters:
    return {"mean": data.mean, "sd": data.sd}


def lognormal(data: Data) -> Parameters:
    logs = Data(np.log(data.values), data.counts)
    return {"mu": logs.mean, "sigma": logs.sd}


def exponential(data: Data) -> Parameters:
    return {"scale": data.mean}


def laplace(data: Data) -> Parameters:
    median = data.quantile(0.5)
    return {"loc": median, "scale": data.average(np.abs(data.values - median))}


def pareto(data: Data) -> Parameters:
    return {"shape": 1 / data.average(np.log(data.values / data.least)), "scale": data.least}


def inverse_gaussian(data: Data) -> Parameters:
    ratios = data.values / data.mean
    return {"mean": data.mean, "shape": data.mean / data.average((ratios - 1) ** 2 / ratios)}


def _log_less_digamma(shape: float) -> float:
    """The difference cancels for a large shape, where two terms of its series are exact."""
    return math.log(shape) - special.digamma(shape) if shape < 1e4 else 1 / (2 * shape) + 1 / (12 * shape**2)


def gamma(data: Data) -> Parameters:
    ratios = data.values / data.mean
    gap = data.average(ratios - 1 - np.log(ratios))  # the log of the mean, less the mean of the logs
    shape = positive_root(lambda shape: _log_less_digamma(shape) - gap, 1 / gap)
    return {"shape": shape, "scale": data.mean / shape}


def chi_squared(data: Data) -> Parameters:
    mean_log = data.average(np.log(data.values / 2))
    return {"df": positive_root(lambda df: mean_log - special.digamma(df / 2), max(2 * math.exp(mean_log), 1))}


def gumbel(data: Data) -> Parameters:
    sd = data.sd
    rises = (data.values - data.least) / sd
    mean = data.average(rises)

    def score(scale: float) -> float:
        tilts = np.exp(-rises / scale)
        return mean - scale - data.average(rises * tilts) / data.average(tilts)

    scale = positive_root(score, 1.0)
    return {"loc": data.least - sd * scale * math.log(data.average(np.exp(-rises / scale))), "scale": sd * scale}


def weibull(data: Data) -> Parameters:
    """Minus the log of a Weibull is a Gumbel."""
    fitted = gumbel(Data(-np.log(data.values)[::-1], data.counts[::-1]))
    return {"shape": 1 / fitted["scale"], "scale": math.exp(-fitted["loc"])}


def von_mises(data: Data) -> Parameters:
    mean = math.atan2(data.average(np.sin(data.values)), data.average(np.cos(data.values)))
    mean += 2 * math.pi * round((data.mean - mean) / (2 * math.pi))  # on the same turn as the values
    length = data.average(np.cos(data.values - mean))
    return {"mean": mean, "kappa": positive_root(lambda kappa: length - special.i1e(kappa) / special.i0e(kappa), 1.0)}


def beta(data: Data) -> Parameters:
    logs = np.array([data.average(np.log(data.values)), data.average(np.log1p(-data.values))])

    def likelihood(point: Array) -> tuple[float, Array]:
        shapes = np.exp(point)
        scores = logs - special.digamma(shapes) + special.digamma(shapes.sum())
        return (shapes - 1) @ logs - special.betaln(*shapes), shapes * scores

    total = data.mean * (1 - data.mean) / data.sd**2 - 1
    by_moments = np.log([total * data.mean, total * (1 - data.mean)])
    alpha, beta = np.exp(climb(likelihood, by_moments, [(-20, 34)] * 2))
    return {"alpha": alpha, "beta": beta}


def f(data: Data) -> Parameters:
    logs = np.log(data.values)

    def likelihood(point: Array) -> tuple[float, list[float]]:
        a, b = np.exp(point) / 2
        logits = logs + math.log(a / b)  # of the beta variable that this one is a function of
        log_u, log_v = data.average(special.log_expit(logits)), data.average(special.log_expit(-logits))
        pull = a - (a + b) * data.average(special.expit(logits))
        slope_a = a * (log_u - special.digamma(a) + special.digamma(a + b)) + pull
        slope_b = b * (log_v - special.digamma(b) + special.digamma(a + b)) - pull
        return a * log_u + b * log_v - special.betaln(a, b), [slope_a, slope_b]

    df1, df2 = np.exp(climb(likelihood, [2.0, 2.0], [_LOG_DF] * 2))
    return {"df1": df1, "df2": df2}


# At standard values z and any further parameters: the mean log density, its slope in each z, and its slopes in those.
_Bell = Callable[..., tuple[float, Array, list[float]]]


def _located(data: Data, bell: _Bell, *start: float) -> tuple[Parameters, Array]:
    """The location and scale of a bell, and the log of its degrees of freedom if it has a `start` for them."""
    centre = data.quantile(0.5)
    spread = (data.quantile(0.75) - data.quantile(0.25)) / 2 or data.average(np.abs(data.values - centre))
    scaled = (data.values - centre) / spread

    def likelihood(point: Array) -> tuple[float, list[float]]:
        loc, log_scale, *others = point
        scale = math.exp(log_scale)
        z = (scaled - loc) / scale
        value, slopes, other_slopes = bell(z, *others)
        return value - log_scale, [-data.average(slopes) / scale, -data.average(z * slopes) - 1, *other_slopes]

    top = climb(likelihood, [0.0, 0.0, *start], [_ANY, _LOG_SCALE, *[_LOG_DF] * len(start)])
    if top[1] < _LOG_SCALE[0] / 2:
        raise Unsuited("its likelihood grows without end as it narrows onto one value")
    return {"loc": centre + spread * top[0], "scale": spread * math.exp(top[1])}, top[2:]


def logistic(data: Data) -> Parameters:
    def bell(z: Array) -> tuple[float, Array, list[float]]:
        return data.average(special.log_expit(z) + special.log_expit(-z)), -np.tanh(z / 2), []

    return _located(data, bell)[0]


def cauchy(data: Data) -> Parameters:
    def bell(z: Array) -> tuple[float, Array, list[float]]:
        return -data.average(np.log1p(z**2)), -2 * z / (1 + z**2), []

    return _located(data, bell)[0]


def student_t(data: Data) -> Parameters:
    def bell(z: Array, log_df: float) -> tuple[float, Array, list[float]]:
        df = math.exp(log_df)
        mean_log, slopes = data.average(np.log1p(z**2 / df)), -(df + 1) * z / (df + z**2)
        value = -special.betaln(df / 2, 0.5) - log_df / 2 - (df + 1) / 2 * mean_log
        digammas = special.digamma((df + 1) / 2) - special.digamma(df / 2)
        return value, slopes, [(df * (digammas - mean_log) - 1 - data.average(z * slopes)) / 2]

    located, (log_df,) = _located(data, bell, math.log(5))
    return {"df": math.exp(log_df)} | located


def _three_points(data: Data, log_gaps: Array, mode: float) -> Parameters:
    """From gaps and a mode that are given on a scale where the values span [0, 1]."""
    width = data.greatest - data.least
    low = min(data.least - width * math.exp(log_gaps[0]), math.nextafter(data.least, -math.inf))
    high = max(data.greatest + width * math.exp(log_gaps[1]), math.nextafter(data.greatest, math.inf))
    return {"low": low, "mode": min(max(data.least + width * mode, low), high), "high": high}


def pert(data: Data) -> Parameters:
    x = (data.values - data.least) / (data.greatest - data.least)

    def likelihood(point: Array) -> tuple[float, list[float]]:
        below, above = np.exp(point[:2])
        a, b = 4 * point[2], 4 - 4 * point[2]  # the powers of the distances from the two ends
        width, rises, falls = 1 + below + above, x + below, 1 - x + above
        log_rise, log_fall = data.average(np.log(rises)), data.average(np.log(falls))
        value = a * log_rise + b * log_fall - 5 * math.log(width) - special.betaln(1 + a, 1 + b)
        slope_below = below * (a * data.average(1 / rises) - 5 / width)
        slope_above = above * (b * data.average(1 / falls) - 5 / width)
        slope_peak = 4 * (log_rise - log_fall - special.digamma(1 + a) + special.digamma(1 + b))
        return value, [slope_below, slope_above, slope_peak]

    top = climb(likelihood, [-2.0, -2.0, data.average(x)], [_LOG_GAP, _LOG_GAP, (0, 1)])
    below, above = np.exp(top[:2])
    return _three_points(data, top[:2], top[2] * (1 + below + above) - below)


def triangular(data: Data) -> Parameters:
    """Given the ends, the best mode is one of the values, and running sums try them all at once."""
    x = (data.values - data.least) / (data.greatest - data.least)
    shares = data.counts / data.size
    share_before = np.cumsum(shares)

    def by_mode(log_gaps: Array) -> Array:
        below, above = np.exp(log_gaps)
        rises, falls = np.log(x + below), np.log(1 - x + above)
        before = np.cumsum(shares * rises) - share_before * rises
        after = shares @ falls - np.cumsum(shares * falls) - (1 - share_before) * falls
        return before + after - math.log(1 + below + above)

    def loss(log_gaps: Array) -> float:
        return -by_mode(log_gaps).max()

    # The likelihood has a kink at each value, and a top of its own where the mode is at an end.
    near, options = -math.log(data.size) / 2, {"xatol": 1e-3, "fatol": 1e-8}
    starts = [near, near], [_LOG_GAP[0], near], [near, _LOG_GAP[0]]
    ends = [optimize.minimize(loss, at, method="Nelder-Mead", bounds=[_LOG_GAP] * 2, options=options) for at in starts]
    top = min(ends, key=lambda end: end.fun).x
    return _three_points(data, top, x[by_mode(top).argmax()])
