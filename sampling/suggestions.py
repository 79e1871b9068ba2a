"""What a caller probably meant by a name that we do not know."""

from collections.abc import Iterable
from difflib import get_close_matches

from sampling.errors import quoted

# Our names, and what other libraries call the same thing. By spelling alone, `gaussian` is nearest `inverse_gaussian`.
_OTHER_NAMES = {
    "normal": "gaussian gauss norm",
    "student_t": "t student",
    "chi_squared": "chi2 chisq",
    "categorical": "discrete choice empirical",
    "integers": "randint discrete_uniform",
    "multivariate_normal": "mvn",
    "scipy": "invgamma inverse_gamma rayleigh skewnorm genextreme gev genpareto loguniform halfnorm nakagami rice",
    "n": "size count samples draws num_samples",
    "mean": "loc mu",
    "loc": "mean mu location",
    "sd": "sigma scale std stdev",
    "scale": "mean sd theta",
    "rate": "lambda lam mu",
    "shape": "a k alpha",
    "alpha": "a",
    "beta": "b",
    "low": "a min lower",
    "high": "b max upper",
    "trials": "n size",
    "weights": "p probs probabilities",
    "covariance": "cov sigma",
    "support": "domain range bounds",
    "where": "if ifelse",
}
_ADVICE = {
    "variance": "Give its square root, as `sd`.",
    "support": "To cut a target to a range, put it inside a `truncated` one.",
    "pmf": "For a discrete distribution, use the type `categorical`, or a `cdf` that jumps.",
    "nan": "Write null for a missing value.",
}


def nearest(name: str, choices: Iterable[str]) -> str:
    """A sentence or two that name the valid choice closest to `name`."""
    name, by_folded = name[:60].lower(), {choice.lower(): choice for choice in choices}
    meant = [ours for ours, others in _OTHER_NAMES.items() if ours in by_folded and name in others.split()]
    match = [name] if name in by_folded else meant or get_close_matches(name, by_folded, n=1, cutoff=0.0)
    advice = f" {_ADVICE[name]}" if name in _ADVICE and name not in by_folded else ""
    return advice + (f" The nearest valid name is {quoted(by_folded[match[0]])}." if match else "")
