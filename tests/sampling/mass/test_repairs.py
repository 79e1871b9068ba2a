"""Sound densities whose formulas float64 fails, at the ends of its range or where a difference cancels."""

import math
from itertools import product

import mpmath
import numpy as np
import pytest
from mpmath import cos, exp, log, sin, sinh, tanh
from scipy import stats

from sampling.formula.formula import Formula
from sampling.formula.reading.parser import parse
from sampling.formula.rewriting.series import series_of
from tests.support import (
    assert_estimates,
    assert_inverts,
    codes,
    evaluate,
    formula,
    integral,
    kind,
    refusal,
    sample,
    uniforms,
    variables,
)

PLANCK = math.pi**4 / 15


def mass_of(function, high):
    with mpmath.workdps(60):
        return float(mpmath.quad(function, mpmath.linspace(0, high, 11), method="gauss-legendre", maxdegree=4))


CASES = [
    ("exp(-x^2/2)*cosh(2x)", None, None, math.sqrt(2 * math.pi) * math.exp(2)),
    ("exp(-x^8)*cosh(x^4)", None, None, 2 * mass_of(lambda x: exp(-(x**8)) * mpmath.cosh(x**4), 2)),
    ("(2x + 1)^2*exp(-x^2)", None, None, 3 * math.sqrt(math.pi)),
    ("cos(5x)^2*exp(-x^2)", None, None, math.sqrt(math.pi) * (1 + math.exp(-25)) / 2),
    ("cos(x^2)^2*exp(-x^2)", None, None, math.sqrt(math.pi) * (1 + ((1 - 2j) ** -0.5).real) / 2),
    ("(1 + sin(3x))*exp(-x^4)", None, None, 2 * math.gamma(1.25)),
    ("-log1p(-x)", 0, 1, 1),
    ("(1 - 2x + x^2)*exp(-x)", 0, None, 1),
    ("exp(-x)*sinh(sqrt(2x))", 0, None, math.sqrt(math.pi * math.e / 2)),
    ("x^3/(exp(6.626e-34*x/8e-20) - 1)", 0, None, PLANCK * (8e-20 / 6.626e-34) ** 4),
    ("1/(x^5*(exp(0.0144/(x*5778)) - 1))", 0, None, PLANCK * (5778 / 0.0144) ** 4),
    ("1/x^5/(exp(2e-25/(x*1.4e-23*5778)) - 1)", 0, None, PLANCK * (1.4e-23 * 5778 / 2e-25) ** 4),
    ("(log(1 + x) - x/(1 + x))/x^2", 0, 10, 1 - math.log(11) / 10),
    ("(log(1 + x) - x/(1 + x))/x", 0, 10, mass_of(lambda x: (log(1 + x) - x / (1 + x)) / x, 10)),
    ("((sin(x) - x*cos(x))/x^3)^2", -9, 9, 2 * mass_of(lambda x: ((sin(x) - x * cos(x)) / x**3) ** 2, 9)),
    ("(sin(x)/x^2 - cos(x)/x)^2", 0, 20, mass_of(lambda x: (sin(x) / x**2 - cos(x) / x) ** 2, 20)),
    ("(1/tanh(x) - 1/x)*exp(-x)", 0, 20, mass_of(lambda x: (1 / tanh(x) - 1 / x) * exp(-x), 20)),
    ("(sinh(1e9x) - 1e9x)/x^3", 0, 1e-9, 1e18 * mass_of(lambda x: (sinh(x) - x) / x**3, 1)),
]


@pytest.mark.parametrize(("pdf", "low", "high", "mass"), CASES)
def test_the_mass_is_found(pdf, low, high, mass):
    reply = evaluate(target=formula(pdf, low, high), p=[0.5])
    assert (reply["log_normalizer"], codes(reply)) == (pytest.approx(math.log(mass), abs=1e-10), [])
    reply = integral(integrand=pdf, variables=variables(x=(low, high)), n=5000)
    assert not codes(reply)
    assert_estimates(reply, mass, 0.002 * mass)


@pytest.mark.parametrize(
    ("field", "text", "low", "reference"),
    [
        (
            "cdf",
            "0.5*(1 + erf(sqrt(15/x)*(x - 1))) + exp(60)*0.5*(1 + erf(-sqrt(15/x)*(x + 1)))",
            0,
            stats.invgauss(1 / 30, scale=30),
        ),
        (
            "cdf",
            "0.5 + 0.5*erf(x/sqrt(2)) - exp(50 - 10x)*(1 - 0.5*(1 + erf((10 - x)/sqrt(2))))",
            None,
            stats.exponnorm(0.1),
        ),
        (
            "cdf",
            "(1 + erf(sqrt(15/x)*(x - 1)))/2 + exp(60)/2 + exp(60)/2*erf(-sqrt(15/x)*(x + 1))",
            0,
            stats.invgauss(1 / 30, scale=30),
        ),
        ("pdf", "exp(-(1.5 + 0.5*log(x + sqrt(x^2 + 1)))^2/2)/sqrt(1 + x^2)", None, stats.johnsonsu(1.5, 0.5)),
        ("pdf", "exp(-log((1 + x^2)^0.5 - x)^2/2)/sqrt(1 + x^2)", None, stats.johnsonsu(0, 1)),
        ("pdf", "(1 - 1/(1 + exp(-x)))^0.01/(1 + exp(-x))", None, stats.genlogistic(0.01)),
        ("pdf", "(1 - exp(x)/(1 + exp(x)))^0.01/(1 + exp(-x))", None, stats.genlogistic(0.01)),
    ],
)
def test_textbook_forms_keep_their_digits(field, text, low, reference):
    reply = sample(target=kind("formula", **{field: text}, support=[low, None]), n=500)
    cdf = (lambda x: reference.sf(-x)) if reference.dist.name == "genlogistic" else reference.cdf
    assert not codes(reply)
    assert_inverts(np.array(reply["samples"]), uniforms(1, 500), cdf)


def test_a_cdf_that_rounding_swamps_is_refused():
    text = "1 - exp(-x) + 1e12*(sin(x)^2 + cos(x)^2 - 1)"
    assert refusal(sample, target=kind("formula", cdf=text, support=[0, None]), n=1).code == "accuracy_not_reached"


@pytest.mark.parametrize(
    ("pdf", "x", "value"),
    [
        ("(sin(7pi*x)/sin(pi*x))^2", 3, 49),
        ("(sin(3.5x)/sin(x/2))^2", 0, 49),
        ("((x + 1)*log(x) - 2(x - 1))/(x - 1)^3", 1, 1 / 6),
        ("(cos(pi*x)/(1 - 4x^2))^2", 0.5, math.pi**2 / 16),
        ("(1 + cos(x))/(pi^2 - x^2)^2", math.pi, 1 / (8 * math.pi**2)),
        ("(x*log(x) - x + 1)/(x - 1)^2", 1, 0.5),
        ("1 + exp(-((x - 1)/1e-12)^2)", 1, 2),
    ],
)
def test_the_density_at_a_removable_point_is_its_limit(pdf, x, value):
    reply = evaluate(target=formula(pdf, 0, 5.5), x=[x])
    assert reply["pdf"][0] * math.exp(reply["log_normalizer"]) == pytest.approx(value, rel=1e-7)


def test_a_formula_of_several_variables_is_still_sampled_exactly():
    target = kind("multivariate_formula", pdf="exp(-x^2/2 - y^2)*cosh(2x)", variables=variables(x=None, y=None))
    assert sample(target=target, n=10)["diagnostics"]["exact"]


def test_a_series_hides_no_peak():
    pdf = "(x - sin(x) + 1e-3*x^3*exp(-((x - 0.01)/1e-3)^2))/x^3"
    mass = mass_of(lambda x: (x - sin(x)) / x**3, 1) + 1e-6 * math.sqrt(math.pi)
    assert evaluate(target=formula(pdf, 0, 1), p=[0.5])["log_normalizer"] == pytest.approx(math.log(mass), abs=1e-10)


@pytest.mark.parametrize(
    ("pdf", "high"),
    [("cosh(2x)*exp(-x)", None), ("exp(-x + (x/1e40)^100)", None), ("(x - sin(x))/x^4", 1), ("sin(x) - x", 1)],
)
def test_no_repair_rescues_an_unsound_density(pdf, high):
    assert refusal(sample, target=formula(pdf, 0, high), n=1).code == "invalid_density"


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("tan(x) - sin(x)", lambda x: mpmath.tan(x) - sin(x)),
        ("atan(3x) - 3x", lambda x: mpmath.atan(3 * x) - 3 * x),
        ("erf(x) - 2x/sqrt(pi)", lambda x: mpmath.erf(x) - 2 * x / mpmath.sqrt(mpmath.pi)),
        ("sqrt(4 + x) - 2 - x/4", lambda x: (4 + x) ** 0.5 - 2 - x / 4),
        ("log1p(x) - log(1 + x/2) - x/2", lambda x: log(1 + x) - log(1 + x / 2) - x / 2),
        ("expm1(x)/x - cosh(x)", lambda x: (exp(x) - 1) / x - mpmath.cosh(x)),
        ("exp(1 + x) - e*(1 + x)", lambda x: exp(1 + x) - mpmath.e * (1 + x)),
        ("1/sin(x)^2 - 1/x^2", lambda x: 1 / sin(x) ** 2 - 1 / x**2),
        ("(1 + x)^-2.5 - cos(x) + 2.5*tanh(x)", lambda x: (1 + x) ** -2.5 - cos(x) + 2.5 * tanh(x)),
    ],
)
def test_series_agree_with_mpmath_within_their_reach(text, function):
    root = Formula.parse(text).root
    series = series_of([root])[root]
    assert series.cancelled
    for x in series.reach * np.array([-1, 1e-9, 0.3, 1]):
        with mpmath.workdps(60):
            truth = float(function(mpmath.mpf(x)))
        assert float(x**series.order * np.polyval(series.terms[::-1], x)) == pytest.approx(truth, rel=1e-13, abs=0)


@pytest.mark.parametrize("shape", ["{0} + {1}*{2}", "{1}*{2} - {0}", "{0} - ({2} + {1})/2", "-{2}*{1} + {0} + 1"])
@pytest.mark.parametrize(
    "core",
    [
        "exp(x)",
        "cos(x)",
        "cosh(x)",
        "erf(x)",
        "erfc(x)",
        "tanh(x)",
        "1/(1+exp(x))",
        "exp(x)/(exp(x)+1)",
        "sqrt(x^2+4)",
        "(sqrt(x^2+4)-x)",
        "(x-sqrt(4+x^2))",
    ],
)
def test_rewriting_a_sum_keeps_its_value(shape, core):
    scope = {"x": np.linspace(-2, 2, 9)}
    for shift, weight in product([-2, -1, -0.5, 0, 0.5, 1, 2, "x"], [-2, -1, 0.5, 1, 2]):
        text = shape.format(f"({shift})", f"({weight})", f"({core})")
        assert Formula.parse(text)(scope) == pytest.approx(Formula(parse(text, ["x"]))(scope), abs=1e-13), text
