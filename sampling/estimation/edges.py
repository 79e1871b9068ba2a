"""Signs that an answer goes on past what float64 can reach.

A good proposal follows a divergent integral out to the last float, and then returns a finite value with a narrow error
bar. No statistic of the weights shows that, so these look at where the mass lies.
"""

import math

import numpy as np

from sampling.errors import Caveat
from sampling.estimation.functions import Functions
from sampling.numerics.arrays import Array, Values, log_total
from sampling.numerics.floats import is_extreme, is_unresolved
from sampling.targets.multivariate.multivariate_formula import MultivariateFormula
from sampling.uniforms.designs import generator_for

EDGE_DRAWS = 2000
_POINTS_ON_A_FACE = 8
# A share of the answer at the edge that implies a comparable one beyond it.
_TELLING_SHARE = 0.003


def beyond_floats(subject: str) -> Caveat:
    return Caveat(
        "heavy_tails",
        f"{subject} seems to be infinite, or not to converge absolutely: it goes on growing at a pole or at infinity, "
        "as far as float64 reaches. Bound the supports away from there.",
    )


def grows_at_a_face(target: MultivariateFormula) -> bool:
    """Whether each tenfold step toward some end of a support adds as much as the last, however little that is."""
    lows, highs = target.box
    u = generator_for(0).random((_POINTS_ON_A_FACE, len(lows)))
    choices = [lows + u * (highs - lows), lows + u / (1 - u), highs - u / (1 - u)]
    points = np.select([np.isfinite(ends) for ends in (highs - lows, lows, highs)], choices, 4 * u - 2)
    typical = target.log_size(points)
    for (side, is_high), end in np.ndenumerate(np.column_stack([lows, highs])):
        is_open, inward = np.isinf(end), -1 if is_high else 1
        steps = (1e290, 1e300) if is_open else np.spacing(abs(end)) * np.array([1024, 16]) if end else (1e-290, 1e-300)
        rows = np.repeat(points[None], 2, axis=0)
        rows[:, :, side] = np.array([[-inward * step if is_open else end + inward * step] for step in steps])
        near, far = target.log_size(rows.reshape(-1, len(lows))).reshape(2, -1) + np.log(steps)[:, None]
        # Any less than this could be rounding in a difference that cancels.
        noise = typical + np.log(np.abs(points[:, side] - (0.0 if is_open else end))) - 27
        if ((far > near - 0.03) & (far > noise) & (np.abs(near) < 1e6) & (np.abs(far) < 1e6)).any():
            return True
    return False


def at_the_edge(functions: Functions, rows: Array, logs: Array, is_last: Values = False) -> tuple[Caveat, ...]:
    """From draws and their log weights. `is_last` marks those that their source could hardly have put further out."""
    target = functions.target
    atomic = target.atomic(rows)
    is_spread = np.ones(rows.shape, bool) if atomic is None else ~atomic
    is_outermost = (is_spread & is_extreme(rows)).any(axis=1)
    ways = np.where(generator_for(0).random(rows.shape) < 0.5, -np.inf, np.inf)
    # Each draw, between its neighbours one float away.
    triples = [np.where(is_spread, np.nextafter(rows, way), rows) for way in (ways, rows, -ways)]

    def tells(terms: Array, is_marked: Array) -> bool:
        terms = np.where(terms < np.inf, terms, -np.inf)
        return log_total(terms[is_marked]) > log_total(terms) + math.log(_TELLING_SHARE)

    if isinstance(target, MultivariateFormula):
        is_sharp = is_unresolved(*map(target.log_size, triples))
        if tells(logs, is_outermost | is_sharp):
            return (beyond_floats("The formula's integral"),)
    sizes = np.log(np.abs([functions.unchecked(points) for points in triples]))
    is_open = np.isinf(functions.ranges).any(axis=1).reshape(-1, 1)
    return tuple(
        beyond_floats(f"The mean of {functions.name(index)}")
        for index, marks in enumerate(is_last | is_open & (is_outermost | is_unresolved(*sizes)))
        if tells(logs + sizes[1, index], marks)
    )
