import contextlib
import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sampling.errors import InvalidFormula, LimitExceeded
from sampling.formula.formula import Formula, LogFormula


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


def test_a_variable_may_shadow_a_constant_or_a_function():
    formula = Formula.parse("e + gamma*gamma(3)", ["e", "gamma"])
    assert formula({"e": np.float64(1), "gamma": np.float64(5)}) == 11


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("epx(x)", ["'exp'"]),
        ("__import__('os')", ["Unknown name"]),
        ("x.real", ["Unknown name"]),
        ("(x", ["')'"]),
        ("", ["the end"]),
        ("2ᴺ", ["2^N"]),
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
