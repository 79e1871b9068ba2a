import contextlib
import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sampling.errors import InvalidFormula, LimitExceeded
from sampling.formula.bounding.bounds import Bounder, sharpened
from sampling.formula.evaluating.machine import Machine
from sampling.formula.evaluating.program import Program
from sampling.formula.formula import Formula, LogFormula
from sampling.formula.operations import FUNCTIONS
from sampling.formula.rewriting.derivative import gradient
from sampling.formula.tree import ONE


def value(text, x):
    return float(Formula.parse(text)({"x": np.float64(x)}))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -9),
        ("2^x^2", 512),
        ("2**-x", 0.125),
        ("x - 1 - 1", 1),
        ("12/x/2", 2),
        ("2x + 3x^2 + 2(x + 1)", 41),
        ("1 < x <= 3", 1),
        ("1 < x < 2", 0),
        ("not x > 4 and (x == 3 or 0)", 1),
        ("np.exp(ln(x)) × math.pi · 2 − π", 5 * math.pi),
        ("x² + pow(x, 3)", 36),
        ("min(x, 5, 2) + max(x, 4)", 6),
        ("where(x > 5, log(-x), 1e2)", 100),
        ("2e", 2 * math.e),
        ("exp(1000x)/exp(1000x - 1)", math.e),
    ],
)
def test_reads_what_people_write(text, expected):
    assert value(text, 3) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("name", [name for name, count in FUNCTIONS.items() if count == 1])
def test_functions_match_mpmath(name):
    own = {"lgamma": mpmath.loggamma, "abs": abs, "log2": lambda x: mpmath.log(x, 2)}
    assert value(f"{name}(x)", 0.3) == pytest.approx(float((own.get(name) or getattr(mpmath, name))(0.3)), rel=1e-14)


def test_a_variable_may_shadow_a_constant_or_a_function():
    formula = Formula.parse("e + gamma*gamma(3)", ["e", "gamma"])
    assert formula({"e": np.float64(1), "gamma": np.float64(5)}) == 11


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1/2x", ["(1/2)*x", "1/(2*x)"]),
        ("e^2x", ["(e^2)*x", "e^(2*x)"]),
        ("epx(x)", ["'exp'"]),
        ("__import__('os')", ["Unexpected"]),
        ("x.real", ["Unexpected"]),
        ("(x", ["')'"]),
        ("", ["the end"]),
        ("exp(-|x|)", ["abs(x)"]),
        ("exp(-2|x| - 1)", ["abs(x)"]),
        ("x|x| + x", ["abs(x)"]),
        ("IF(x > 0, 1, 0)", ["'where'"]),
        ("2ˣ", ["2^x"]),
        ("0,5*x", ["point"]),
        ("atan2(x)", ["2 arguments"]),
    ],
)
def test_refusals_say_what_to_change(text, words):
    with pytest.raises(InvalidFormula) as caught:
        Formula.parse(text)
    assert all(word in caught.value.message for word in words)


def test_depth_is_limited_but_length_is_not():
    assert value("(" * 100 + "x" + ")" * 100, 2) == 2
    assert value("+".join(["x"] * 9000), 2) == 18000
    for text in ("(" * 101 + "x" + ")" * 101, "-" * 9000 + "x", "x^" * 9000 + "x"):
        with pytest.raises(LimitExceeded):
            Formula.parse(text)


@pytest.mark.parametrize(
    ("text", "x", "expected"),
    [
        ("x^500*exp(-x)", 500, 500 * math.log(500) - 500),
        ("exp(-x^2) + exp(-2x^2)", 100, -1e4),
        ("1/cosh(x)", 1000, math.log(2) - 1000),
        ("1 - erf(x)", 30, float(mpmath.log(mpmath.erfc(30)))),
        ("1e-400*x", 1, -400 * math.log(10)),
    ],
)
def test_the_log_domain_neither_overflows_nor_underflows(text, x, expected):
    assert LogFormula.of(Formula.parse(text))({"x": np.float64(x)})[0] == pytest.approx(expected, rel=1e-13)


_WORDS = [*"x()+-*/^<>=,. e1209²π−", "exp(", "where(", "min(", " and ", "not ", "1e999", "**", "np.", "inf", "\0", "٣"]


@settings(max_examples=1500)
@given(st.lists(st.sampled_from(_WORDS), max_size=14).map("".join) | st.text(max_size=12))
def test_fuzzed_text_is_evaluated_or_refused(text):
    with contextlib.suppress(InvalidFormula):
        formula, scope = Formula.parse(text), {"x": np.array([-1.0, 0.0, 2.5])}
        assert np.shape(formula(scope)) in ((), (3,))
        assert np.shape(LogFormula.of(formula)(scope)[0]) in ((), (3,))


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


@pytest.mark.parametrize("name", [name for name, count in FUNCTIONS.items() if count == 1])
def test_a_slope_has_a_slope(name):
    """Bounding the density of a cdf formula takes its second derivative."""
    (first,) = gradient(Formula.parse(f"{name}(x)").root, ["x"])
    x = np.array([-0.6, 0.4]) + 1e-5 * np.array([[-1], [0], [1]])
    slopes, curvatures = (values + 0 * x for values in Program(first, *gradient(first, ["x"]))({"x": x}))
    assert curvatures[1, 1] == pytest.approx((slopes[2, 1] - slopes[0, 1]) / 2e-5, rel=1e-6)
    assert np.isnan(slopes[1, 0]) or curvatures[1, 0] == pytest.approx((slopes[2, 0] - slopes[0, 0]) / 2e-5, rel=1e-6)
