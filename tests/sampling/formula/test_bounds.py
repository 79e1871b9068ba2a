"""Random formulas: their bounds hold their values, and their gradients match differences."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sampling.formula.bounding.bounds import Bounder, sharpened
from sampling.formula.evaluating.machine import Machine
from sampling.formula.evaluating.program import Program
from sampling.formula.formula import Formula
from sampling.formula.operations import FUNCTIONS
from sampling.formula.rewriting.derivative import gradient
from sampling.formula.tree import ONE


def formulas(functions, operators):
    leaves = st.sampled_from(["x", "x", "x", "y", "1", "2", "0.3", "(-1.5)", "7"])

    def extend(inner):
        return st.builds("{}({})".format, st.sampled_from(functions), inner) | st.builds(
            str.format, st.sampled_from(operators), inner, inner
        )

    return st.recursive(leaves, extend, max_leaves=7)


_SMOOTH_OPERATORS = ["({} + {})", "({} - {})", "({}*{})", "({}/{})", "({})^({})", "({})^2*({})^3", "atan2({}, {})"]
_ANY = formulas(
    [name for name, count in FUNCTIONS.items() if count == 1],
    [*_SMOOTH_OPERATORS, "({} < {})", "min({}, {})", "max({}, {})", "({} and {})", "where(x > 0.5, {}, {})"],
)
_SIDES = st.tuples(st.floats(-30, 30), st.floats(-6, 1.5))


@settings(max_examples=1200)
@given(_ANY, _SIDES, _SIDES, st.booleans(), st.booleans())
def test_bounds_hold_every_evaluated_point(text, first, second, in_logs, sharp):
    names = ["x", "y"]
    formula = Formula.parse(text, names)
    root = formula.forms.log if in_logs else formula.root
    lows = np.array([[first[0]], [second[0]]])
    highs = lows + 10 ** np.array([[first[1]], [second[1]]])
    (low,), (high,), (doubtful,) = Bounder(sharpened(root, names) if sharp else root, ONE, names, watch=False).enclose(
        lows, highs
    )
    across = np.hstack([[[0, 0, 1, 1], [0, 1, 0, 1]], np.random.default_rng(0).random((2, 200))])
    (values,) = Program(root)(dict(zip(names, np.clip(lows + (highs - lows) * across, lows, highs), strict=True)))
    values = np.atleast_1d(values)[np.isfinite(np.atleast_1d(values))]
    rounding = 1e-9 * (1 + np.abs(values))
    assert (values >= low - rounding).all()
    assert (values <= high + rounding).all()
    assert doubtful or not np.isnan([low, high]).any()


@settings(max_examples=500)
@given(
    formulas(
        ["exp", "log", "sqrt", "sin", "cos", "tanh", "atan", "erf", "erfc", "lgamma", "cosh", "log1p"],
        _SMOOTH_OPERATORS,
    ),
    st.booleans(),
)
def test_gradients_match_finite_differences(text, in_logs):
    formula, point = Formula.parse(text, ["x", "y"]), np.array([0.7318, 1.2943])
    root = formula.forms.log if in_logs else formula.root
    machine = Machine([root, *gradient(root, ["x", "y"])], ["x", "y"], 5)
    for axis, direction in enumerate(np.eye(2)):
        values, *slopes = machine(point[:, None] + direction[:, None] * 1e-5 * np.arange(-2, 3))
        near, far = (values[3] - values[1]) / 2e-5, (values[4] - values[0]) / 4e-5
        # Differences are only a reference where they agree with each other.
        if abs(near - far) < 1e-7 * (1 + abs(near)) and np.abs(values).max() < 1e3 and np.isfinite(slopes[axis][2]):
            assert slopes[axis][2] == pytest.approx(near, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("name", [name for name, count in FUNCTIONS.items() if count == 1 and name != "acosh"])
def test_a_slope_has_a_slope(name):
    """Bounding the density of a cdf formula takes its second derivative."""
    (first,) = gradient(Formula.parse(f"{name}(x)").root, ["x"])
    x = np.array([-0.6, 0.4]) + 1e-5 * np.array([[-1], [0], [1]])
    slopes, curvatures = (values + 0 * x for values in Program(first, *gradient(first, ["x"]))({"x": x}))
    assert curvatures[1, 1] == pytest.approx((slopes[2, 1] - slopes[0, 1]) / 2e-5, rel=1e-6)
    assert np.isnan(slopes[1, 0]) or curvatures[1, 0] == pytest.approx((slopes[2, 0] - slopes[0, 0]) / 2e-5, rel=1e-6)
