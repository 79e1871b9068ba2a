import math

import pytest
from scipy import stats

from tests.support import (
    assert_estimates,
    codes,
    copies,
    expectation,
    formula,
    joint,
    kind,
    normal,
    summed,
    variables,
)

TAIL = stats.norm.sf
PLANE = variables(x=None, y=None)
BELL = kind("multivariate_formula", pdf="exp(-(x^2 + y^2)/2)", variables=PLANE)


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


def test_a_guard_that_always_holds_is_no_event():
    target = kind("lognormal", mu=0, sigma=1)
    assert not codes(expectation(target=target, functions=["where(x > 0, log(x), 0)"], method="adaptive_importance"))
