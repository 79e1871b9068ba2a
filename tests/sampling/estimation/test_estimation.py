import math

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import stats

from benchmarks.coverage import trial
from sampling.diagnostics.tails import Largest, pareto_k, tail_length
from tests.support import (
    assert_estimates,
    assert_share,
    codes,
    copies,
    draws,
    expectation,
    formula,
    integral,
    joint,
    kind,
    mixture,
    normal,
    refusal,
    summed,
    truncated,
    variables,
)

TAIL = stats.norm.sf
PLANE = variables(x=None, y=None)
BELL = kind("multivariate_formula", pdf="exp(-(x^2 + y^2)/2)", variables=PLANE)
SPARES = joint(a=kind("bernoulli", p=0.001), b=kind("bernoulli", p=0.001), cost=normal(100, 10))


def importance(proposal, **options):
    return kind("importance", proposal=proposal, **options)


@pytest.mark.parametrize("sd", [0.3, 0.6, 0.9, 1.5])
def test_pareto_k_agrees_with_arviz(sd):
    x = np.random.default_rng(1).normal(0, sd, 20_000)
    logs = stats.norm.logpdf(x) - stats.norm.logpdf(x, 0, sd)
    largest = Largest(tail_length(len(x)))
    for chunk in np.split(np.exp(logs), 20):
        largest.add(chunk)
    assert pareto_k(largest.ascending(len(x))) == pytest.approx(float(array_stats.psislw(-logs)[1]), abs=1e-6)


def test_direct_figures_are_those_of_the_seeds_draws():
    x = draws(normal(1e8), 50_000)
    (estimate,) = expectation(target=normal(1e8), functions=["x"], confidence=0.9)["estimates"]
    assert estimate["value"] == pytest.approx(x.mean(), rel=1e-15)
    assert estimate["variance"] == pytest.approx(x.var(ddof=1), rel=1e-6)
    assert np.array(estimate["interval"]) - 1e8 == pytest.approx(
        stats.t.interval(0.9, 49_999, x.mean() - 1e8, stats.sem(x)), abs=1e-6
    )


@pytest.mark.parametrize("self_normalized", [False, True])
def test_weighted_figures_match_the_textbook_formulas(self_normalized):
    x = draws(normal(0, 2), 50_000)
    weights = stats.norm.pdf(x, 1) / stats.norm.pdf(x, 0, 2)
    reply = expectation(
        target=formula("7*exp(-(x - 1)^2/2)"),
        functions=["x"],
        method=importance(normal(0, 2), self_normalized=self_normalized),
    )
    value = weights @ x / (weights.sum() if self_normalized else len(x))
    error = stats.sem(weights * (x - value)) / weights.mean() if self_normalized else stats.sem(weights * x)
    assert [reply["estimates"][0][key] for key in ("value", "standard_error")] == pytest.approx(
        [value, error], rel=1e-9
    )
    expected = [
        weights.sum() ** 2 / (weights @ weights),
        weights.max() / weights.sum(),
        math.log(7 * math.sqrt(2 * math.pi) * weights.mean()),
    ]
    assert [reply["diagnostics"][key] for key in ("ess", "max_weight", "log_normalizer")] == pytest.approx(
        expected, rel=1e-9
    )


@pytest.mark.parametrize(
    ("target", "function", "method", "truth"),
    [
        (kind("student_t", df=5), "x", "auto", 0),
        (kind("lognormal", mu=0, sigma=1), "x", "auto", math.exp(0.5)),
        (normal(), "3", "auto", 3),
        (kind("exponential", rate=1), "x < 0", "auto", 0),
        (normal(10), "log(x)^0", "auto", 1),
        (normal(), "x > 6", importance(normal(6)), TAIL(6)),
        (normal(), "x > 4", importance(truncated(normal(), 4, None)), TAIL(4)),
        (normal(), "x*(0 < x < 1)", importance(kind("uniform")), stats.norm.pdf(0) - stats.norm.pdf(1)),
        (kind("poisson", rate=3), "x", importance(kind("poisson", rate=4)), 3),
        (
            mixture((1, kind("constant", value=0)), (1, normal(2))),
            "x",
            importance(mixture((1, kind("constant", value=0)), (3, normal(2, 2)))),
            1,
        ),
        (BELL, "x^2", "auto", 1),
        (copies(normal(), 10), f"{summed('{}', 10)} > 16", importance(copies(normal(1.6), 10)), TAIL(16 / 10**0.5)),
        (copies(kind("lognormal", mu=0, sigma=1), 100), summed("{}", 100), "auto", 100 * math.exp(0.5)),
        (mixture((0.5, normal()), (1e-7, normal(100)), (0.5, normal())), "x > 5.2", "auto", 1e-7 + TAIL(5.2)),
        (copies(kind("beta", alpha=0.5, beta=0.5), 2), "(1 - x0)*log(1 - x0)", "direct", 0.5 - math.log(2)),
        (SPARES, "cost + 1e8*(a and b)", "auto", 200),
        (joint(x=normal(), fails=kind("bernoulli", p="1e-6*exp(x)")), "fails", "auto", 1e-6 * math.exp(0.5)),
        (SPARES, "cost + 1e8*a*b", "auto", 200),
        (SPARES, "1 - (1 - a*b)*(cost < 150)", "auto", 1e-6 + TAIL(5)),
        (copies(normal(), 3), "x0 + 1e9*(x1 > 3.8)*(x2 > 3.8)", "auto", 1e9 * TAIL(3.8) ** 2),
        (BELL, "x^2", importance(kind("multivariate_t", loc=[0, 0], scale=[[1, 0], [0, 1]], df=5)), 1),
    ],
)
def test_healthy_jobs_are_right_and_quiet(target, function, method, truth):
    reply = expectation(target=target, functions=[function], method=method)
    assert_estimates(reply, truth)
    assert not codes(reply)


@pytest.mark.parametrize(
    ("target", "function", "method", "code"),
    [
        (kind("student_t", df=2), "x", "direct", "heavy_tails"),
        (kind("zipf", exponent=2.5), "x", "direct", "heavy_tails"),
        (normal(), "1/x", "direct", "heavy_tails"),
        (normal(), "exp(5x)", "direct", "heavy_tails"),
        (normal(), "x + 1e9*(x > 6)", "direct", "heavy_tails"),
        (copies(normal(), 2), "x0/x1", "direct", "heavy_tails"),
        (copies(normal(), 30), "x0 + 1e9*(x17 < -6)", "direct", "heavy_tails"),
        (joint(fire=kind("bernoulli", p=1e-8), cost=normal()), "cost + 1e8*fire", "direct", "heavy_tails"),
        (
            copies(normal(), 10),
            f"abs{summed('{}', 10)} > 16",
            importance(copies(normal(1.6), 10)),
            "unreliable_weights",
        ),
        (normal(), "x", importance(normal(0, 0.5)), "unreliable_weights"),
        (mixture((9999, normal()), (1, normal(1000))), "x", importance(normal(0, 2)), "unreliable_weights"),
        (
            BELL | {"pdf": "exp(-x^2 - y^2) + exp(-(x - 40)^2 - y^2)"},
            "x",
            importance(copies(normal(0, 2), 2)),
            "unreliable_weights",
        ),
    ],
)
def test_untrustworthy_jobs_warn(target, function, method, code):
    assert code in codes(expectation(target=target, functions=[function], method=method))


@pytest.mark.parametrize(
    ("function", "method", "truth"),
    [
        ("x > 4.5", "direct", TAIL(4.5)),
        ("x < 4.5", "direct", 1 - TAIL(4.5)),
        ("x > 2", importance(normal(-1, 0.3)), TAIL(2)),
    ],
)
def test_with_no_hits_the_interval_is_still_honest(function, method, truth):
    reply = expectation(target=normal(), functions=[function], method=method, n=10_000)
    low, high = reply["estimates"][0]["interval"]
    assert "no_hits" in codes(reply)
    assert low <= truth <= high <= low + max(4e-4, 30 * min(truth, 1 - truth))


@pytest.mark.parametrize("design", ["sobol", "latin_hypercube", "antithetic"])
def test_a_design_gives_a_smaller_error_bar(design):
    reply = expectation(target=kind("uniform"), functions=["exp(x)"], uniforms=design, n=10_000)
    assert_estimates(reply, math.e - 1, 0.25 * 0.492 / 100)
    assert reply["n"] == 10_000


@pytest.mark.parametrize("job", ["Sobol", "Latin hypercube", "Self-normalised", "Direct: stopped at a tolerance"])
def test_intervals_cover(job):
    covered, warned = np.array([trial(job, seed) for seed in range(120)]).T
    assert_share(covered, 0.95)
    assert warned.sum() <= 2


@pytest.mark.parametrize("design", ["random", "sobol", "latin_hypercube", "antithetic"])
def test_a_tolerance_stops_the_run(design):
    reply = expectation(target=normal(), functions=["x^2"], n=10**9, uniforms=design, tolerance={"relative": 0.01})
    assert_estimates(reply, 1, 0.0052)
    assert reply["n"] < 250_000


def test_a_run_of_zeros_does_not_stop_it_and_a_short_budget_warns():
    reply = expectation(target=normal(), functions=["x > 4"], method="direct", n=10**8, tolerance={"absolute": 0.01})
    assert reply["estimates"][0]["value"] * reply["n"] >= 19.9
    assert codes(expectation(target=normal(), functions=["x"], n=1000, tolerance={"absolute": 1e-3})) == [
        "tolerance_not_met"
    ]


@pytest.mark.parametrize(
    ("target", "function", "method", "code", "words"),
    [
        (normal(5), "log(x)", "auto", "invalid_formula", "undefined at x = -"),
        (kind("poisson", rate=15), "1/x", "auto", "invalid_formula", "infinite at x = 0"),
        (copies(normal(), 2), "sqrt(x0)", "auto", "invalid_formula", "x0 = -"),
        (kind("cauchy"), "exp(x)", "auto", "out_of_range", "overflows"),
        (normal(), "x > 9", importance(kind("uniform", low=9, high=9.1)), "proposal_misses_target", "4.52e-20"),
        (BELL, "x", importance(copies(kind("uniform", low=-3, high=3), 2)), "proposal_misses_target", "leaves out"),
        (BELL, "x", importance(copies(normal(), 2), self_normalized=False), "invalid_request", "unknown"),
        (kind("poisson", rate=1), "x", "mcmc", "unsupported_method", "direct"),
    ],
)
def test_refusals(target, function, method, code, words):
    problem = refusal(expectation, target=target, functions=[function], method=method)
    assert problem.code == code
    assert words in problem.detail


@pytest.mark.parametrize(
    ("target", "event", "truth"),
    [
        (normal(), "abs(x) > 6.1", 2 * TAIL(6.1)),
        (normal(), "abs(x - 0.3) < 1e-9", 2e-9 * stats.norm.pdf(0.3)),
        (formula("x^-3", 1, None), "x > 3e4", 3e4**-2),
        (copies(kind("exponential", rate=1), 20), summed("{}", 20) + " > 59", stats.gamma.sf(59, 20)),
        (copies(kind("pareto", shape=1), 20), summed("{}", 20) + " > 2e10", 1e-9),
        (copies(kind("bernoulli", p=0.1), 20), summed("{}", 20) + " >= 13", stats.binom.sf(12, 20, 0.1)),
        (copies(normal(), 10), summed("{}^2", 10) + " > 62", stats.chi2.sf(62, 10)),
        (copies(normal(), 2), "x0 > 6 or 1000*x1 < -6100", TAIL(6) + TAIL(6.1)),
        (copies(normal(), 3), "x0 > 3 and 100*x1 > 300 and not x2 > -3", TAIL(3) ** 3),
        (
            joint(a=normal(), b=normal("a"), margin=kind("constant", value="8 - abs(b)")),
            "margin < 0",
            2 * TAIL(8 / math.sqrt(2)),
        ),
        (kind("dirichlet", alpha=[1, 2, 3]), "x1 > 0.98", 0.02**5),
        (BELL, "x + y > 8", TAIL(8 / math.sqrt(2))),
        (
            kind("multivariate_formula", logpdf="-" + summed("{}^2/2", 9), variables=variables(9)),
            "x0 + x1 > 8",
            TAIL(8 / math.sqrt(2)),
        ),
        (copies(kind("exponential", rate=1), 20), f"min{summed('{}', 20).replace(' +', ',')} > 1", math.exp(-20)),
    ],
)
def test_auto_adapts_to_a_rare_event(target, event, truth):
    reply = expectation(target=target, functions=[event], n=100_000)
    assert_estimates(reply, truth, 0.05 * truth)
    assert (reply["method"], reply["n"], codes(reply)) == ("adaptive_importance", 100_000, [])


def test_adaptive_importance_finds_a_normaliser_in_many_variables():
    target = kind("multivariate_formula", logpdf="-" + summed("({} - 50)^2/18", 12), variables=variables(12))
    reply = expectation(target=target, functions=["x3"], method="adaptive_importance")
    assert_estimates(reply, 50, 0.05)
    assert reply["diagnostics"]["log_normalizer"] == pytest.approx(
        6 * math.log(18 * math.pi), abs=5 / math.sqrt(reply["diagnostics"]["ess"])
    )


@pytest.mark.parametrize(
    ("integrand", "names", "truth"),
    [
        ("exp(-(x - 1000)^2)", variables(x=None), math.sqrt(math.pi)),
        ("x^-0.9", variables(x=(0, 1)), 10),
        ("log(x)", variables(x=(0, 1)), -1),
        ("x*cos(x)", variables(x=(0, "pi")), -2),
        ("0", variables(x=(0, 1)), 0),
        ("x^2 + y^2 < 1", PLANE, math.pi),
        ("exp(-x^2 + x*y - y^2)", PLANE, 2 * math.pi / math.sqrt(3)),
        (f"exp(-1e6*{summed('({} - 0.3)^2', 3)})", variables(3, (0, 1)), (math.pi / 1e6) ** 1.5),
        (f"exp(-200*{summed('({} - 0.5)^2', 12)})", variables(12, (0, 1)), (math.pi / 200) ** 6),
        (f"cos{summed('{}', 10)}", variables(10, (0, 1)), math.cos(5) * (2 * math.sin(0.5)) ** 10),
    ],
)
def test_integrals(integrand, names, truth):
    reply = integral(integrand=integrand, variables=names)
    assert_estimates(reply, truth, 0.02 * abs(truth))
    assert not codes(reply)


@pytest.mark.parametrize(
    ("integrand", "support", "method", "code"),
    [
        ("1/x", (0, 1), "auto", "heavy_tails"),
        ("1/x", (1, None), "direct", "heavy_tails"),
        ("sin(x)/x", (0, None), "auto", "heavy_tails"),
        ("exp(-(x - 1000)^2)", None, "direct", "no_hits"),
        ("exp(-x^2) + exp(-(x - 1000)^2)", None, "direct", "unreliable_weights"),
    ],
)
def test_doubtful_integrals_warn(integrand, support, method, code):
    assert code in codes(integral(integrand=integrand, variables=variables(x=support), method=method))


@pytest.mark.parametrize(
    ("integrand", "code"), [("log(x)", "invalid_formula"), ("exp(1000x)", "out_of_range"), ("1e-400", "out_of_range")]
)
def test_impossible_integrals_are_refused(integrand, code):
    assert refusal(integral, integrand=integrand, variables=variables(x=(-1, 1))).code == code


UNIT = (0, 1)


@pytest.mark.parametrize(
    ("integrand", "supports"),
    [
        ("1/(x*y)", {"x": UNIT, "y": UNIT}),
        ("1/(x^2 + y^2)", {"x": UNIT, "y": UNIT}),
        ("y*tan(x)", {"x": (0, "pi/2"), "y": UNIT}),
        ("(1 - x)^-0.9", {"x": UNIT, "y": UNIT}),  # finite, but 2.5% of it lies within a float of 1
        ("exp(-((x - 1e9)/1e-7)^2)", {"x": None}),  # one float wide
        ("1 + 1e-9/x", {"x": UNIT}),
        ("exp(x) + 1e-9/(1 - x)", {"x": (None, 0)}),
    ],
)
def test_an_integral_that_goes_on_past_float64_warns(integrand, supports):
    assert "heavy_tails" in codes(integral(integrand=integrand, variables=variables(**supports)))


@pytest.mark.parametrize(
    ("integrand", "supports", "truth"),
    [
        ("(x*y)^-0.9", {"x": UNIT, "y": UNIT}, 100),
        ("(1 - x)^-0.5", {"x": UNIT, "y": UNIT}, 2),
        ("1/(exp(x) - 1) - 1/x", {"x": UNIT}, math.log(1 - 1 / math.e)),
        ("exp(-((x - 1e9)/1e-4)^2)", {"x": None}, 1e-4 * math.sqrt(math.pi)),
    ],
)
def test_a_pole_or_needle_that_float64_resolves_is_quiet(integrand, supports, truth):
    reply = integral(integrand=integrand, variables=variables(**supports))
    assert_estimates(reply, truth)
    assert not codes(reply)


@pytest.mark.parametrize(
    ("target", "function"),
    [
        (kind("uniform"), "1/x"),
        (kind("cauchy"), "abs(x)"),
        (kind("pareto", shape=0.5), "sqrt(x)"),
        (normal(), "exp(x^2/2)"),
        (kind("multivariate_formula", pdf="1/(x*y)", variables=variables(x=UNIT, y=UNIT)), "x < 0.5"),
    ],
)
def test_a_proposal_that_follows_a_mean_to_the_last_float_warns(target, function):
    assert "heavy_tails" in codes(expectation(target=target, functions=[function], method="adaptive_importance"))


def test_a_rare_event_spoils_neither_its_complement_nor_a_plain_mean():
    reply = expectation(target=normal(10), functions=["x > 15", "x < 15", "x"])
    assert_estimates(reply, TAIL(5), 0.02 * TAIL(5))
    assert_estimates(reply, 1 - TAIL(5), 0.02 * TAIL(5), index=1)
    assert_estimates(reply, 10, 2 / math.sqrt(reply["n"]), index=2)
    assert not codes(reply)


@pytest.mark.parametrize(
    ("target", "function", "truth"),
    [
        (joint(a=kind("bernoulli", p=0.001), b=kind("bernoulli", p=0.001), c=normal("100 + 1e8*a*b", 10)), "c", 200),
        (copies(normal(), 3), "where(x0 > 3 and x1 > 3, 1e7, x2)", 1e7 * TAIL(3) ** 2),
        (copies(normal(), 3), "(x2 + 10)*(1 + 1e6*(x0 > 3)*(x1 > 3))", 10 + 1e7 * TAIL(3) ** 2),
        (
            copies(normal(), 4),
            "{0} + 1e8*({0} >= 3)".format(summed("({} > 2.5)", 4)),
            4 * TAIL(2.5) + 1e8 * stats.binom.sf(2, 4, TAIL(2.5)),
        ),
        (copies(normal(), 2), "(x0 > 1) + 1e6*(x1 > 5.5)", TAIL(1) + 1e6 * TAIL(5.5)),
    ],
)
def test_auto_finds_a_rare_loss_wherever_it_is_written(target, function, truth):
    reply = expectation(target=target, functions=[function])
    assert not codes(reply)
    assert_estimates(reply, truth, 0.02 * truth)


def test_auto_adapts_when_direct_draws_would_miss_five_percent():
    assert_estimates(expectation(target=normal(), functions=["x > 2.8"], n=100_000), TAIL(2.8), 0.02 * TAIL(2.8))


def test_few_weighted_hits_leave_the_interval_honest():
    function = summed("(2.5 < {} < 2.7)", 6) + " >= 3"
    reply = expectation(target=copies(normal(), 6), functions=[function], n=20_000)
    low, high = reply["estimates"][0]["interval"]
    assert "no_hits" in codes(reply)
    assert low < stats.binom.sf(2, 6, TAIL(2.5) - TAIL(2.7)) < high


def test_a_guard_that_always_holds_is_no_event():
    target = kind("lognormal", mu=0, sigma=1)
    assert not codes(expectation(target=target, functions=["where(x > 0, log(x), 0)"], method="adaptive_importance"))


def test_a_spread_that_rests_on_one_draw_is_flagged():
    largest = float(np.sort(draws(kind("uniform"), 50_000))[-2])
    reply = expectation(target=kind("uniform"), functions=[f"x + 1e7*(x > {largest!r})"], method="direct")
    assert codes(reply) == ["heavy_tails"]
