"""Every one-variable family of scipy.stats, at the parameters that SciPy's own tests use."""

import numpy as np
import pytest
from scipy import stats
from scipy.stats._distr_params import distcont, distdiscrete

from sampling.targets.scipy.from_scipy import family_names
from tests.support import assert_inverts, built, draws, kind, refusal, sample, truncated, uniforms

USUAL = [(name, shapes) for name, shapes in distcont + distdiscrete if isinstance(name, str)]
REFUSED = {"kstwo", "levy_stable", "studentized_range"}
U = np.concatenate([[1e-9, 1e-5], np.linspace(0.003, 0.997, 12), [1 - 1e-5, 1 - 1e-9]])


def test_the_sweep_covers_every_family():
    assert {name for name, _ in USUAL} == set(family_names())


@pytest.mark.filterwarnings("ignore:::scipy")
@pytest.mark.parametrize(("name", "shapes"), USUAL)
def test_each_is_accurate_or_refused(name, shapes):
    family = getattr(stats, name)
    parameters = {
        key.strip(): np.array(value).tolist()
        for key, value in zip((family.shapes or "").split(","), shapes, strict=False)
    }
    target = kind("scipy", name=name, params=parameters)
    if name in REFUSED:
        assert refusal(sample, target=target, n=1).code == "accuracy_not_reached"
    else:
        assert_inverts(built(target).invert(U), U, family(*shapes).cdf, isinstance(family, stats.rv_discrete))


def test_location_scale_and_a_far_tail():
    target = truncated(kind("scipy", name="gumbel_l", params={"loc": 3, "scale": 2}), 15, None)
    assert_inverts(draws(target, 200), uniforms(1, 200), lambda x: -np.expm1(np.exp(6) - np.exp((x - 3) / 2)))


@pytest.mark.parametrize(
    ("fields", "pointer", "word"),
    [
        ({"name": "burr21"}, "/target/name", "burr"),
        ({"name": "multivariate_normal"}, "/target/name", "one-variable"),
        ({"name": "burr12", "params": {"c": 1}}, "/target/params", "d"),
        ({"name": "burr12", "params": {"c": 1, "d": -1}}, "/target/params", "range"),
        ({"name": "norm", "params": {"scael": 1}}, "/target/params/scael", "'scale'"),
    ],
)
def test_refusals(fields, pointer, word):
    problem = refusal(sample, target=kind("scipy", **fields), n=1)
    assert (problem.code, problem.pointer) == ("invalid_request", pointer)
    assert word in problem.detail
