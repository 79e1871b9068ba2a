"""Rejection, adaptive rejection and resampling, and what is reported about draws."""

import math
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sampling.mass import envelope
from sampling.methods.schemes import SCHEMES
from tests.support import (
    SIGMAS,
    assert_follows,
    assert_share,
    codes,
    formula,
    joint,
    kind,
    mixture,
    normal,
    refusal,
    sample,
    truncated,
)

LAPLACE_BOUND = math.sqrt(2 * math.e / math.pi)


def rejection(proposal=None, bound=None):
    return kind("rejection", proposal=proposal, bound=bound)


@pytest.mark.parametrize(
    ("target", "proposal", "reference", "bound"),
    [
        (normal(), kind("laplace"), stats.norm(), LAPLACE_BOUND),
        (normal(), normal(), stats.norm(), 1),
        (normal(), kind("uniform", low=-7, high=7), stats.norm(), 14 * stats.norm.pdf(0)),
        (truncated(normal(), 1, None), normal(), stats.truncnorm(1, np.inf), 1 / stats.norm.sf(1)),
        (kind("cauchy"), kind("cauchy", loc=1), stats.cauchy(), (3 + math.sqrt(5)) / 2),
        (kind("gamma", shape=0.5, rate=1), kind("gamma", shape=0.5, rate=0.25), stats.gamma(0.5), 2),
        (formula("6x", 0, 2), None, stats.powerlaw(2, scale=2), 24),
        (kind("tabulated", x=[0, 1, 4], pdf=[0, 7, 0]), None, stats.triang(0.25, 0, 4), 2),
        (kind("binomial", trials=10, p=0.3), None, stats.binom(10, 0.3), 11 * stats.binom.pmf(3, 10, 0.3)),
    ],
)
def test_rejection_finds_and_proves_its_bound(target, proposal, reference, bound):
    reply = sample(target=target, n=20_000, method=rejection(proposal))
    assert_follows(np.array(reply["samples"]), reference)
    assert bound * (1 - 1e-9) <= reply["diagnostics"]["bound"] <= bound * 1.005
    assert reply["diagnostics"]["bounds_proven"]
    assert not codes(sample(target=target, n=10, method=rejection(proposal, bound)))
    problem = refusal(sample, target=target, n=10, method=rejection(proposal, bound * 0.9999))
    assert (problem.code, problem.pointer) == ("bound_too_small", "/method/bound")
    assert bound <= float(re.search(r"at least ([\d.]+\d|\d)", problem.detail)[1]) <= bound * 1.011


def test_the_acceptance_rate_is_one_over_the_bound():
    diagnostics = sample(target=normal(), n=20_000, method=rejection(kind("laplace"), 2))["diagnostics"]
    assert_share(diagnostics["acceptance_rate"], 0.5, diagnostics["proposals"])


def test_a_bound_that_cannot_be_proven_is_flagged():
    reply = sample(target=kind("scipy", name="semicircular"), n=100, method=rejection())
    assert codes(reply) == ["unverified_bound"]
    assert reply["diagnostics"]["bounds_proven"] is False


@pytest.mark.parametrize(
    ("target", "method", "code", "words"),
    [
        (formula("1 + 5*exp(-((x - 0.3217)/1e-9)^2)", 0, 1), rejection(bound=2), "bound_too_small", "x = 0.3217"),
        (normal(), rejection(normal(0, 0.99), 1000), "unbounded_ratio", "tails"),
        (kind("beta", alpha=2, beta=0.9), rejection(), "unbounded_ratio", "x = 1"),
        (formula("1", 0, 1), rejection(formula("(x - 0.3)^2", 0, 1)), "unbounded_ratio", "x = 0.3"),
        (kind("poisson", rate=5), rejection(kind("poisson", rate=3)), "unbounded_ratio", "tails"),
        (normal(), rejection(kind("uniform", low=-6, high=6)), "proposal_misses_target", "1.97e-09"),
        (formula("1", 0, 3), rejection(formula("(x < 1) + (x > 2)", 0, 3)), "proposal_misses_target", "0.333"),
        (kind("poisson", rate=5), rejection(normal()), "proposal_misses_target", "truncated"),
        (normal(), rejection(), "invalid_request", "proposal"),
        (formula("exp(-(x/1e-9)^2)", -1, 1), rejection(), "unsupported_method", "hopeless"),
        (kind("poisson", rate=5), "adaptive_rejection", "unsupported_method", "inversion"),
        (normal(), "composition", "unsupported_method", "inversion"),
    ],
)
def test_refusals(target, method, code, words):
    problem = refusal(sample, target=target, n=1000, method=method)
    assert problem.code == code
    assert words in problem.detail


@pytest.mark.parametrize(
    ("target", "reference"),
    [
        (formula("x^-0.9", 0, 1), stats.powerlaw(0.1)),
        (formula("(1 - x^2)^-0.5", -1, 1), stats.arcsine(-1, 2)),
        (formula("x^-1.1", 1, None), stats.pareto(0.1)),
        (formula("exp(x)/(1 + exp(x))^2"), stats.logistic()),
        (formula("exp(-x/1e-300)", 0, None), stats.expon(scale=1e-300)),
        (kind("student_t", df=3), stats.t(3)),
        (truncated(normal(), 38, None), stats.truncnorm(38, np.inf)),
        (
            mixture((1, kind("uniform")), (2, kind("uniform", low=2, high=3))),
            stats.rv_histogram(([1, 0, 2], [0, 1, 2, 3])),
        ),
    ],
)
def test_adaptive_rejection_needs_no_hints(target, reference):
    reply = sample(target=target, n=40_000, method="adaptive_rejection", seed=3)
    assert_follows(np.array(reply["samples"]), reference)
    assert reply["diagnostics"]["acceptance_rate"] >= 0.95
    assert not codes(reply)


@pytest.mark.parametrize("scheme", SCHEMES)
@given(
    weights=st.lists(st.sampled_from([0.0, 0.0, 1e-300, 0.1, 1 / 3, 1.0]), min_size=1, max_size=12).filter(any),
    count=st.integers(1, 30),
    u=st.sampled_from([0.0, 0.5, 1 - 2.0**-53, 1.0]),
)
def test_no_scheme_picks_a_zero_weight_or_runs_off_the_end(scheme, weights, count, u):
    picks = SCHEMES[scheme](np.array(weights), count, lambda size: np.full(size, u))
    assert len(picks) == count
    assert picks.min() >= 0
    assert (np.array(weights)[picks] > 0).all()


@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_scheme_is_unbiased(scheme):
    weights, generator = np.array([0.05, 0, 0.6, 0.35]), np.random.default_rng(1)
    counts = np.array([np.bincount(SCHEMES[scheme](weights, 7, generator.random), minlength=4) for _ in range(3000)])
    assert (np.abs(counts.mean(axis=0) - 7 * weights) <= SIGMAS * np.sqrt(7 * weights / 3000)).all()


def test_resampling_follows_the_target_in_any_part_of_its_output():
    reply = sample(target=normal(1), n=10_000, method=kind("resampling", proposal=normal(0, 3)))
    assert_follows(np.array(reply["samples"][:2000]), stats.norm(1))
    assert reply["diagnostics"]["exact"] is False
    assert reply["diagnostics"]["unique"] == len(set(reply["samples"]))
    assert not codes(reply)


@pytest.mark.parametrize("target", [normal(0, 5), mixture((1, normal()), (1, normal(30)))])
def test_resampling_warns_of_a_poor_proposal(target):
    assert codes(sample(target=target, n=1000, method=kind("resampling", proposal=normal()))) == ["unreliable_weights"]


@pytest.mark.parametrize(("mean", "sd"), [(0, 1), (1e9, 1e-3), (0, 1e300), (0, 1e-300)])
def test_the_summary_is_stable_at_any_scale(mean, sd):
    reply = sample(target=normal(mean, sd), n=70_000)
    x, summary = np.array(reply["samples"]), reply["summary"]
    assert (summary["min"], summary["max"]) == (x.min(), x.max())
    assert (summary["mean"] - mean) / sd == pytest.approx(((x - mean) / sd).mean(), abs=1e-3 if mean else 1e-12)
    assert summary["sd"] / sd == pytest.approx(((x - mean) / sd).std(ddof=1), rel=1e-6)


def test_histogram_quantiles_and_fit():
    target = joint(a=kind("cauchy"), b=kind("poisson", rate=3), c=normal("b"))
    reply = sample(target=target, n=40_000, include=["samples", "histogram", "quantiles", "fit"])
    rows = np.array(reply["samples"])
    for values, histogram in zip(rows.T, reply["histogram"], strict=True):
        assert histogram["counts"] == np.histogram(values, histogram["edges"])[0].tolist()
        assert sum(histogram["counts"]) + histogram["below"] + histogram["above"] == 40_000
    assert reply["quantiles"]["values"][5] == np.sort(rows, axis=0)[19_999].tolist()
    assert [fit and fit["p_value"] > 1e-4 for fit in reply["fit"]] == [True, True, None]


def test_the_fit_is_calibrated_and_catches_wrong_draws():
    p_values = [sample(target=normal(), n=500, seed=seed, include=["fit"])["fit"]["p_value"] for seed in range(300)]
    assert_share(np.array(p_values) < 0.2, 0.2)
    wrong = sample(target=normal(0, 5), n=5000, include=["fit"], method=kind("resampling", proposal=normal()))
    assert wrong["fit"]["p_value"] < 1e-10


def test_auto_does_not_sharpen_the_bounds_of_a_pasted_likelihood(monkeypatch):
    """With flat priors on the line and on the log of its sd, the slope is a t about its least-squares value."""
    doses, noise = np.random.default_rng(1).normal(size=(2, 30)).round(2)
    responses = 1 + 2 * doses + noise
    terms = "".join(f" - ({y} - a - b*({x}))^2/2*exp(-2c)" for x, y in zip(doses, responses, strict=True))
    target = kind("multivariate_formula", logpdf=f"-30c{terms}", variables=[{"name": name} for name in "abc"])
    trials, peeled = [], envelope.peeled
    monkeypatch.setattr(envelope, "peeled", lambda *given: trials.append(given) or peeled(*given))
    reply, line = sample(target=target, n=5000), stats.linregress(doses, responses)
    assert len(trials) == 2  # the envelope's and the outline's, both with plain bounds
    assert not codes(reply)
    error = line.stderr * math.sqrt(28 / 26 / reply["diagnostics"]["ess"])
    assert reply["summary"]["mean"][1] == pytest.approx(line.slope, abs=SIGMAS * error)
