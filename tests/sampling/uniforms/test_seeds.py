"""What a seed promises."""

import numpy as np
import pytest
from scipy import stats

import sampling
from sampling.inversion.exponential import exponential_quantile
from sampling.uniforms.designs import seeded_stream
from sampling.uniforms.pcg import open_uniforms
from tests.support import (
    assert_inverts,
    draws,
    formula,
    joint,
    kind,
    mixture,
    normal,
    refusal,
    sample,
    truncated,
    uniforms,
)

POISSON = kind("poisson", rate=3)


def test_our_uniforms_are_numpys():
    ours, theirs = np.random.default_rng(2**64 - 1), np.random.default_rng(2**64 - 1)
    for count in (3, 100_001, 4096, 0, 77):
        assert np.array_equal(open_uniforms(ours, count), theirs.random(count))


def test_composition_takes_two_uniforms_a_draw():
    nested = mixture((1, normal(10)), (1, normal(20)))
    reply = sample(target=mixture((1, kind("exponential", rate=2)), (0, normal(99)), (3, nested)), n=3000)
    x, u = np.array(reply["samples"]), uniforms(1, 3000, 2)
    first = u[:, 0] <= 0.25
    assert_inverts(x[first], u[first, 1], stats.expon(scale=0.5).cdf)
    assert_inverts(x[~first], u[~first, 1], lambda x: (stats.norm.cdf(x, 10) + stats.norm.cdf(x, 20)) / 2)
    assert reply["diagnostics"]["component_counts"] == [first.sum(), 0, (~first).sum()]


def test_many_components_of_one_family():
    shapes = 1 + np.arange(300) / 10
    u = uniforms(1, 2000, 2)
    x = draws(mixture(*[(1, kind("gamma", shape=shape, rate=1)) for shape in shapes]), 2000)
    assert_inverts(x, u[:, 1], stats.gamma(shapes[(u[:, 0] * 300).astype(int)]).cdf)


@pytest.mark.parametrize("rate", [3, 1e10])
def test_a_mixture_with_atoms_inverts(rate):
    target = mixture((1, kind("poisson", rate=rate)), (1, normal()), (2, kind("constant", value=2.5)))
    x = draws(target, 2000, method="inversion")
    assert_inverts(
        x, uniforms(1, 2000), lambda x: (stats.poisson.cdf(x, rate) + stats.norm.cdf(x) + 2 * (x >= 2.5)) / 4
    )


def test_a_truncated_mixture_inverts_far_in_its_tail():
    x = draws(truncated(mixture((1, normal()), (1, normal(3))), 50, None), 500)
    assert_inverts(x, uniforms(1, 500), stats.truncnorm(47, np.inf, 3).cdf)


def test_numbers_invert_in_ascending_order_and_labels_as_given():
    u = uniforms(1, 200)
    assert (draws(kind("categorical", values=[5, 1, 5], weights=[1, 1, 2]), 200) == np.where(u <= 0.25, 1, 5)).all()
    assert (draws(kind("categorical", values=["z", "a"], weights=[1, 3]), 200) == np.where(u <= 0.25, "z", "a")).all()


def test_mixed_labels_merge():
    target = mixture((1, kind("categorical", values=["a", "b"])), (1, kind("categorical", values=["c", "a"])))
    u = uniforms(1, 200, 2) <= 0.5
    assert (draws(target, 200) == np.where(u[:, 0], np.where(u[:, 1], "a", "b"), np.where(u[:, 1], "c", "a"))).all()


def test_a_zero_inflated_count_stays_whole():
    assert draws(mixture((1, kind("constant", value=0)), (1, POISSON)), 50).dtype == int


@pytest.mark.parametrize("design", ["random", "antithetic", "sobol"])
@pytest.mark.parametrize(
    "target",
    [
        formula("x^-0.9", 0, 1),
        kind("lognormal", mu=0, sigma=1),
        kind("formula", quantile="sinh(3u)^1.3"),
        mixture((1, POISSON), (1, normal()), (1, normal(5))),
        kind("multivariate_t", loc=[0, 1, 2], scale=[[2, 1, 0], [1, 2, 1], [0, 1, 2]], df=3),
        kind("dirichlet", alpha=[0.01, 1, 2, 3, 4, 5, 6, 7, 8, 9]),
        joint([[1, 0.5], [0.5, 1]], a=kind("gamma", shape=2, rate=1), b=kind("weibull", shape="1 + a")),
    ],
    ids=lambda target: target["type"],
)
def test_pages_join_up_bit_for_bit(target, design):
    whole = draws(target, 34_000, uniforms=design)
    for offset, count in ((0, 1), (1, 2), (5, 1), (777, 5000), (32_765, 9)):
        assert np.array_equal(draws(target, count, offset=offset, uniforms=design), whole[offset : offset + count])


def test_a_far_offset_is_a_jump():
    generator = np.random.PCG64(1).advance(2**63)
    assert draws(kind("uniform"), 3, offset=str(2**63)).tolist() == np.random.Generator(generator).random(3).tolist()


def test_threads_change_no_byte():
    target = sampling.density("x^2*exp(-x)", 0)
    assert np.array_equal(sampling.draw(target, 300_001, 7, threads=3), sampling.draw(target, 300_001, 7))
    assert np.array_equal(sampling.draw(sampling.family("normal", sd=2), 50, 1, offset=5), draws(normal(0, 2), 55)[5:])


def test_the_public_names():
    assert sampling.__all__ == ["SamplingError", "density", "draw", "family"]


@pytest.mark.parametrize(("design", "count"), [("sobol", 1024), ("latin_hypercube", 1000), ("latin_hypercube", 3)])
def test_a_design_puts_one_point_in_each_stratum(design, count):
    rows = draws(joint(a=kind("uniform"), b=kind("uniform"), c=kind("uniform")), count, uniforms=design)
    assert (np.arange(count) == np.sort(np.floor(rows * count), axis=0).T).all()


def test_sobol_points_fill_the_plane_evenly():
    rows = draws(joint(a=kind("uniform"), b=kind("uniform")), 1024, uniforms="sobol")
    assert len(np.unique(np.floor(rows * 32), axis=0)) == 1024


def test_antithetic_draws_mirror_each_other():
    x = draws(kind("uniform"), 9, uniforms="antithetic")
    assert np.array_equal(x[::2], uniforms(1, 5))
    assert np.array_equal(x[1::2], 1 - uniforms(1, 4))


@pytest.mark.parametrize(
    ("options", "pointer"),
    [
        ({"offset": 5, "uniforms": "latin_hypercube"}, "/offset"),
        ({"offset": 5, "method": "rejection"}, "/offset"),
        ({"uniforms": "sobol", "method": "mcmc"}, "/uniforms"),
    ],
)
def test_where_an_offset_or_design_cannot_apply_it_is_refused(options, pointer):
    assert refusal(sample, target=formula("x", 0, 1), n=10, **options).pointer == pointer


def test_the_exponentials_own_logarithm_is_right_to_a_few_floats_at_any_position():
    edges = 2.0 ** -np.arange(1, 54)
    u = np.concatenate([[0.0], edges, 1 - edges, np.random.default_rng(1).random(5000)])
    x = exponential_quantile(u)
    np.testing.assert_allclose(x, -np.log1p(-u), rtol=1e-15, atol=0)
    assert x.tolist() == [exponential_quantile(u[at : at + 1])[0] for at in range(len(u))]


@pytest.mark.parametrize(
    "seed", [0, 1, 2**32 - 1, 2**32, 2**53 + 1, 2**63, 2**64 - 1, 2**64, *range(3, 2**64, 2**60 - 7)]
)
def test_a_short_stream_is_seeded_as_numpy_does_it(seed):
    source = seeded_stream("random", seed, 3, 10)
    assert (np.concatenate([source(4), source(6)]) == np.random.default_rng(seed).random((10, 3))).all()
