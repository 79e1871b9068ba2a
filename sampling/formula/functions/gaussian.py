"""The error function, the normal cdf, and their inverses."""

import math

from scipy import special

from sampling.formula.functions.entry import SIGNED_UNIT, Definition, Entries, Operation, Term, call
from sampling.formula.intervals import falling, rising, sigmoid
from sampling.numerics.special import log_erfc

_ERF_AT_ZERO = 2 / math.sqrt(math.pi)  # its slope there
# Past this, erf is ±1 in float64.
_ERF_REACH = 7.0


def _bell(a: Term) -> Term:
    return call("exp", -call("square", a)) * _ERF_AT_ZERO


def _erfinv_from_low_end(distance: Term) -> Term:
    return call("normal_quantile", distance / 2) * math.sqrt(0.5)


FUNCTIONS: Entries = {
    "erf": Operation(
        special.erf,
        sigmoid(rising(special.erf), _ERF_REACH),
        lambda a, f: _bell(a),
        limits={1: lambda a: -call("erfc", a), -1: lambda a: call("erfc", -a)},
        slope_at_zero=_ERF_AT_ZERO,
        is_inexact=True,
    ),
    "erfc": Operation(
        special.erfc,
        sigmoid(falling(special.erfc), _ERF_REACH),
        lambda a, f: -_bell(a),
        log=lambda a: call("log_erfc", a.value),
        limits={2: lambda a: -call("erfc", -a), 1: lambda a: -call("erf", a)},
        is_inexact=True,
    ),
    "erfinv": Operation(
        special.erfinv,
        rising(special.erfinv),
        lambda a, f: call("exp", call("square", f)) / _ERF_AT_ZERO,
        domain=(SIGNED_UNIT,),
        from_ends={1: lambda d: -_erfinv_from_low_end(-d), -1: _erfinv_from_low_end},
        slope_at_zero=1 / _ERF_AT_ZERO,
        is_inexact=True,
    ),
    "normal_cdf": Definition(1, lambda a: call("erfc", a * -math.sqrt(0.5)) * 0.5),
    "normal_quantile": Operation(
        special.ndtri,
        rising(special.ndtri),
        lambda a, f: call("exp", call("square", f) / 2) * math.sqrt(2 * math.pi),
        domain=((0.0, 1.0),),
        from_ends={1: lambda d: -call("normal_quantile", -d)},
        is_inexact=True,
    ),
}

HELPERS: Entries = {
    "log_erfc": Operation(
        log_erfc,
        sigmoid(falling(log_erfc), _ERF_REACH),
        lambda a, f: call("exp", -call("square", a) - f) * -_ERF_AT_ZERO,
    ),
}
