import math

import numpy as np
import pytest
from scipy import stats

from benchmarks.coverage import trial
from tests.support import (
    assert_estimates,
    assert_share,
    codes,
    copies,
    draws,
    expectation,
    formula,
    kind,
    normal,
    refusal,
    variables,
)

PLANE = variables(x=None, y=None)
BELL = kind("multivariate_formula", pdf="exp(-(x^2 + y^2)/2)", variables=PLANE)


def importance(proposal, **options):
    return kind("importance", proposal=proposal, **options)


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
