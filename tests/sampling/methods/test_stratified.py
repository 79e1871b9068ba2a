"""A Latin hypercube has one draw in each stratum of each variable, or says that it has not."""

import numpy as np
import pytest
from scipy import stats

from sampling.uniforms import ranks
from tests.support import codes, draws, joint, kind, mixture, normal, sample

TIES = [[1, 0.6], [0.6, 1]]
PAIR = {"a": kind("gamma", shape=2, scale=1), "b": normal()}
BLEND = mixture((1, normal()), (1, normal(4)))


def assert_latin(p):
    assert np.array_equal(np.floor(np.sort(p) * len(p)), np.arange(len(p)))


@pytest.mark.parametrize(
    ("target", "marginals"),
    [
        (joint(**PAIR), [stats.gamma(2), stats.norm()]),
        (joint(TIES, **PAIR, c=kind("constant", value="a + b")), [stats.gamma(2), stats.norm()]),
        (joint(TIES, **PAIR) | {"copula_df": 3}, [stats.gamma(2), stats.norm()]),
        (kind("multivariate_normal", mean=[0, 2], covariance=TIES), [stats.norm(), stats.norm(2)]),
        (kind("multivariate_t", loc=[0, 0], scale=TIES, df=4), [stats.t(4), stats.t(4)]),
    ],
)
def test_each_variable_has_one_draw_in_each_stratum(target, marginals):
    reply = sample(target=target, n=101, uniforms="latin_hypercube")
    assert codes(reply) == []
    for x, marginal in zip(np.array(reply["samples"]).T, marginals, strict=False):
        assert_latin(marginal.cdf(x))


def test_slices_make_one_hypercube_and_keep_the_correlation(monkeypatch):
    monkeypatch.setattr(ranks, "_VALUES_IN_A_SLICE", 6000)
    rows = draws(joint(TIES, a=normal(), b=normal()), 20_003, uniforms="latin_hypercube")
    for x in rows.T:
        assert_latin(stats.norm.cdf(x))
    assert np.corrcoef(rows.T)[0, 1] == pytest.approx(0.6, abs=5 * 0.64 / np.sqrt(20_003))


def test_a_perfect_correlation_stays_perfect():
    rows = draws(joint([[1, -1], [-1, 1]], a=normal(), b=normal()), 100, uniforms="latin_hypercube")
    assert np.abs(rows.sum(axis=1)).max() < 1e-5


@pytest.mark.parametrize(
    "target",
    [
        BLEND,
        kind("dirichlet", alpha=[1, 2, 3]),
        joint(a=normal(), b=normal("a")),
        kind("multivariate_normal", mean=[0, 0], covariance=[[1, 1], [1, 1]]),
        kind("compound", count=kind("poisson", rate=3), each=normal()),
        kind("multinomial", trials=5, weights=[1, 2, 3]),
    ],
    ids=lambda target: target["type"],
)
def test_any_other_target_is_flagged(target):
    assert codes(sample(target=target, n=50, uniforms="latin_hypercube")) == ["not_stratified"]


def test_a_mixture_is_stratified_by_inversion():
    reply = sample(target=BLEND, n=200, uniforms="latin_hypercube", method="inversion")
    x = np.array(reply["samples"])
    assert codes(reply) == []
    assert_latin((stats.norm.cdf(x) + stats.norm.cdf(x, 4)) / 2)
