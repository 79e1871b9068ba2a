"""The search for mass: formulas are sampled rightly with no hints, or refused with the cause."""

import math

import mpmath
import numpy as np
import pytest
from scipy import stats

from benchmarks.known_densities import known_density, u_error
from sampling import density, draw
from tests.support import assert_inverts, codes, draws, evaluate, formula, kind, refusal, sample, uniforms

PI, ROOT_PI = math.pi, math.sqrt(math.pi)


@pytest.mark.parametrize("number", [*range(90), 788, 950, 1088, 2672])
def test_random_awkward_densities(number):
    known = known_density(number)
    target = density(known.pdf, known.low, known.high)
    assert not target.caveats
    assert u_error(known, uniforms(1, 500), draw(target, 500, 1)) <= 1e-10


@pytest.mark.parametrize(
    ("pdf", "low", "high", "log_mass"),
    [
        ("exp(-x^2) + exp(-(x - 1e9)^2)", None, None, math.log(2 * ROOT_PI)),
        ("exp(-x^2) + 1e12*exp(-((x - 3.3)/1e-12)^2)", None, None, math.log(2 * ROOT_PI)),
        ("exp(-((x - 1)/1e-20)^2)", None, None, math.log(ROOT_PI * 1e-20)),
        ("exp(-x/1e-300)", 0, None, math.log(1e-300)),
        ("exp(-(x/1e300)^2)", None, None, math.log(ROOT_PI * 1e300)),
        ("x^-0.999", 0, 1, math.log(1000)),
        ("x^-1.001", 1, None, math.log(1000)),
        ("(1 - x^2)^-0.9", -1, 1, math.log(math.gamma(0.1) * ROOT_PI / math.gamma(0.6))),
        ("1/sqrt(abs(x^2 - 2))", 0, 2, math.log(PI / 2 + math.acosh(math.sqrt(2)))),
        ("1/sqrt(abs(sin(x)))", 0, "2pi", math.log(2 * ROOT_PI * math.gamma(0.25) / math.gamma(0.75))),
        ("sqrt(tan(x))", 0, "pi/2", math.log(PI / math.sqrt(2))),
        ("-log(x)", 0, 1, 0),
        ("1 - tanh(x)^2", 15, None, math.log(2 / (math.exp(30) + 1))),
        ("pi/2 - atan(x^2)", 0, None, math.log(PI / math.sqrt(2))),
        ("(1 - exp(-x))^1e9*exp(-x)", 0, None, -math.log(1e9 + 1)),
        ("(1 - exp(-x^200))/x^200", 0, None, math.log(math.gamma(0.005) / 199)),
        ("gamma(x)/gamma(x + 3)", 1, None, math.log(math.log(4 / 3) / 2)),
        ("beta(x, 3)", 1, None, math.log(math.log(4 / 3))),
        ("1/beta(x + 1, 2001 - x)", 0, 2000, 2000 * math.log(2) + math.log(2001)),
        ("exp(-x)*besseli(1, x)/x", 0, None, 0),
        ("x*exp(-(x^2 + 1e6)/2)*besseli(0, 1000x)", 0, None, 0),
        ("exp(-(x + 4)/2)*(x/4)^-0.25*besseli(-0.5, sqrt(4x))", 0, None, math.log(2)),
        ("besselk(0, abs(x))", None, None, math.log(PI)),
        ("exp(x/2)*besselk(1, sqrt(1 + x^2))/sqrt(1 + x^2)", None, None, math.log(PI) - math.sqrt(0.75)),
        ("besselj(0, x)^2*exp(-x)", 0, None, math.log(mpmath.ellipk(0.8) * 2 / PI / math.sqrt(5))),
        ("normal_cdf(x + 1) - normal_cdf(x)", None, None, 0),
        ("normal_quantile(x)^2", 0, 1, 0),
        ("abs(erfinv(x))", -1, 1, math.log(2 / ROOT_PI)),
        ("atanh(x)", 0, 1, math.log(math.log(2))),
        ("exp(-abs(cbrt(x)))", None, None, math.log(12)),
        ("mod(x, 1)*exp(-floor(x))", 0, None, math.log(0.5 / (1 - 1 / math.e))),
        ("exp(-round(x))", 0, None, math.log(0.5 + 1 / (math.e - 1))),
        ("x^3/(exp(x) - 1)", 0, None, math.log(PI**4 / 15)),
        ("x/sinh(x)", None, None, math.log(PI**2 / 2)),
        ("(sin(x)/x)^4", None, None, math.log(2 * PI / 3)),
        ("(exp(x) - 1 - x)/x^2", 0, 1, math.log(sum(1 / math.factorial(k + 2) / (k + 1) for k in range(20)))),
        ("exp(-floor(x))", 0, None, -math.log(1 - 1 / math.e)),
        ("abs(sin(50x))", 0, "pi", math.log(2)),
        ("x^2 - 2x + 1", 0, 2, math.log(2 / 3)),
        ("exp(-x^2 + 2000x)", None, None, 1e6 + math.log(ROOT_PI)),
        ("x^1e7*exp(-x)", 0, None, math.lgamma(1e7 + 1)),
        ("tanh(1e6*(x - 0.3)) - tanh(1e6*(x - 0.30001))", None, None, math.log(2e-5)),
        ("1 - 0.9*exp(-((x - 0.3)/1e-6)^2)", 0, 1, math.log(1 - 0.9e-6 * ROOT_PI)),
    ],
)
def test_all_the_mass_is_found(pdf, low, high, log_mass):
    reply = evaluate(target=formula(pdf, low, high))
    assert reply["log_normalizer"] == pytest.approx(log_mass, rel=1e-14, abs=5e-11)
    assert not codes(reply)


@pytest.mark.parametrize(
    ("pdf", "low", "high", "code", "words"),
    [
        ("1/x", 1, None, "invalid_density", "infinite mass as x goes to inf"),
        ("exp(-x)", None, None, "invalid_density", "infinite mass as x goes to -inf"),
        ("1/abs(x - 0.3)", 0, 1, "invalid_density", "infinite mass at x = 0.3"),
        ("1 - 1.0001*exp(-((x - 0.3217)/1e-12)^2)", 0, 1, "invalid_density", "negative at x = 0.3217"),
        ("exp(-x^2)*(10 - x)", None, None, "invalid_density", "negative"),
        ("sqrt(1 - x^2)", None, None, "invalid_density", "undefined"),
        ("x == 1", 0, 2, "invalid_density", "zero"),
        ("1/(x*log(x)^2)", 2, None, "accuracy_not_reached", "float64"),
        ("sqrt(x + 1) - sqrt(x)", 1e20, 2e20, "accuracy_not_reached", "rounding"),
        ("(cbrt(1 + 1e-18x) - 1)*exp(-x)", 0, None, "accuracy_not_reached", "rounding"),
        ("exp(1e9*cos(x) + x/7)", -3, 9, "accuracy_not_reached", "rounding"),
        ("(sin(x)/x)^2", None, None, "accuracy_not_reached", "oscillates"),
    ],
)
def test_refusals_give_the_cause_and_place(pdf, low, high, code, words):
    problem = refusal(sample, target=formula(pdf, low, high), n=10)
    assert (problem.code, problem.pointer) == (code, "/target/pdf")
    assert words in problem.detail


@pytest.mark.parametrize("power", [1e6, 1e7, 1e9, 1e12])
def test_a_huge_exponent_keeps_the_promised_accuracy(power):
    x = draws(kind("formula", logpdf=f"{power}*log(x) - x", support=[0, None]), 20)
    with mpmath.workdps(40):  # Temme's expansion of the gamma cdf, whose next term is below 1e-11 here
        a = mpmath.mpf(power) + 1
        ratios = [mpmath.mpf(value) / a - 1 for value in x]
        etas = [mpmath.sign(r) * mpmath.sqrt(2 * (r - mpmath.log1p(r))) for r in ratios]
        scores = [(eta * mpmath.sqrt(a), 1 / r - 1 / eta) for r, eta in zip(ratios, etas, strict=True)]
        cdf = [float(mpmath.ncdf(z) - mpmath.npdf(z) * term / mpmath.sqrt(a)) for z, term in scores]
    assert np.abs(cdf - uniforms(1, 20)).max() < 1e-10


def test_a_narrow_fall_in_a_quantile_is_refused():
    problem = refusal(sample, target=kind("formula", quantile="u - 0.1*(0.5 < u < 0.50001)"), n=5)
    assert (problem.code, problem.pointer) == ("invalid_density", "/target/quantile")


def test_far_tails_keep_their_relative_accuracy():
    reply = evaluate(target=formula("exp(-x^2/2)"), x=[-30, -8, 20], p=[1e-200, 1 - 1e-12])
    assert reply["cdf"] == pytest.approx(stats.norm.cdf([-30, -8, 20]), rel=1e-9, abs=0)
    assert reply["pdf"] == pytest.approx(stats.norm.pdf([-30, -8, 20]), rel=1e-9, abs=0)
    assert reply["quantile"] == pytest.approx(stats.norm.ppf([1e-200, 1 - 1e-12]), rel=1e-10)


def test_a_removable_hole_takes_its_limit():
    assert evaluate(target=formula("x/sinh(x)"), x=[0])["pdf"] == pytest.approx([2 / PI**2])


@pytest.mark.parametrize(
    ("target", "cdf"),
    [
        (kind("formula", logpdf="-1e12 - x^2/2"), stats.norm.cdf),
        (kind("formula", cdf="exp(x)/(1 + exp(x))"), stats.logistic.cdf),
        (kind("formula", cdf="0.5 + x/(2*sqrt(2 + x^2))"), stats.t(2).cdf),
        (kind("formula", cdf="(1 + erf((x - 1000)/0.001/sqrt(2)))/2"), stats.norm(1000, 0.001).cdf),
        (kind("formula", cdf="floor(x)/6", support=[0, 6]), stats.randint(1, 7).cdf),
        (kind("formula", cdf="where(x < 0, 0, 1 - 0.7*exp(-x))"), lambda x: (x >= 0) * (1 - 0.7 * np.exp(-x))),
        (kind("formula", quantile="tan(pi*(u - 0.5))"), stats.cauchy.cdf),
        (
            kind("piecewise", pieces=[{"support": [1, 2], "pdf": "2 - x"}, {"support": [0, 1], "pdf": "x"}]),
            stats.triang(0.5, 0, 2).cdf,
        ),
        (kind("tabulated", x=[0, 1, 4], pdf=[0, 7, 0]), stats.triang(0.25, 0, 4).cdf),
        (
            kind("histogram", edges=[0, 1, 2, 5], counts=[1, 0, 3]),
            stats.rv_histogram(([1, 0, 3], [0, 1, 2, 5]), density=False).cdf,
        ),
        (
            kind("histogram", edges=[0, 1, 2, 5], densities=[1, 0, 3]),
            stats.rv_histogram(([1, 0, 3], [0, 1, 2, 5]), density=True).cdf,
        ),
    ],
)
def test_every_way_to_write_a_distribution(target, cdf):
    x = draws(target, 2000)
    assert_inverts(x, uniforms(1, 2000), cdf)
    assert evaluate(target=target, x=x[:20].tolist())["cdf"] == pytest.approx(cdf(x[:20]), abs=1e-10)


@pytest.mark.parametrize(
    ("target", "code", "pointer"),
    [
        (kind("formula", cdf="x - 0.01*exp(-((x - 0.4)/1e-6)^2)", support=[0, 1]), "invalid_density", "/target/cdf"),
        (kind("formula", cdf="x/2", support=[0, 1]), "invalid_density", "/target/cdf"),
        (kind("formula", quantile="u - 0.01*exp(-((u - 0.41)/1e-7)^2)"), "invalid_density", "/target/quantile"),
        (kind("formula", quantile="2u", support=[0, 1]), "invalid_density", "/target/quantile"),
        (kind("formula", pdf="1", cdf="x"), "invalid_request", "/target"),
        (formula("1", 2, 1), "invalid_request", "/target/support"),
        (
            kind("piecewise", pieces=[{"support": [0, 2], "pdf": 1}, {"support": [1, 3], "pdf": 1}]),
            "invalid_request",
            "/target/pieces/1/support",
        ),
        (
            kind("piecewise", pieces=[{"support": [0, 1], "pdf": 1}, {"support": [1, 3], "pdf": "2 - x"}]),
            "invalid_density",
            "/target/pieces/1/pdf",
        ),
        (kind("histogram", edges=[0, 2, 1], counts=[1, 1]), "invalid_request", "/target/edges/2"),
        (kind("tabulated", x=[0, 1], pdf=[1, -1]), "invalid_density", "/target/pdf/1"),
        (kind("categorical", values=[1, "a"]), "invalid_request", "/target/values"),
        (kind("categorical", values=[1, 2], weights=[0, 0]), "invalid_request", "/target/weights"),
    ],
)
def test_bad_descriptions_are_refused_at_their_field(target, code, pointer):
    problem = refusal(sample, target=target, n=10)
    assert (problem.code, problem.pointer) == (code, pointer)


@pytest.mark.parametrize(
    ("quantile", "reference", "x"),
    [
        ("-1000*log(1 - u)", stats.expon(scale=1000), [-1, 0, 0.001, 0.03, 5000]),
        ("(-log(1 - u))^(1/5)", stats.weibull_min(5), [0.05, 1]),
        ("3u", stats.uniform(0, 3), [-0.1, 0, 3, 3.1]),
    ],
)
def test_a_quantile_formulas_density_holds_at_its_ends(quantile, reference, x):
    reply = evaluate(target=kind("formula", quantile=quantile), x=x)
    assert reply["pdf"] == pytest.approx(reference.pdf(x), rel=1e-8, abs=0)


def test_a_step_cdf_keeps_its_small_atoms():
    reply = evaluate(target=kind("formula", cdf="1 - 0.8^floor(x)", support=[0, None]), x=[70, 80, 90, 90.5])
    assert reply["pdf"] == pytest.approx(stats.geom(0.2).pmf([70, 80, 90, 90.5]), rel=1e-5, abs=0)


def test_a_count_of_zero_outweighs_the_log_of_a_probability_that_rounds_to_zero():
    target = kind("formula", logpdf="-x + 0*log(1 - 1/(1 + exp(-x)))", support=[0, 60])
    assert evaluate(target=target, x=[50])["pdf"] == pytest.approx([math.exp(-50)], rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("target", "advice"),
    [
        (kind("formula", quantile="-log(u)"), "(1 - u)"),
        (kind("truncated", target=formula("x^-2.35"), support=[0.1, 100]), "before truncation"),
    ],
)
def test_common_slips_get_their_own_advice(target, advice):
    assert advice in refusal(sample, target=target, n=1).detail
