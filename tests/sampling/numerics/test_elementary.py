"""The vectorised elementary functions, against the C library's and SciPy's."""

import numpy as np
import pytest
from scipy import special

from sampling.numerics import elementary

RANDOM = np.random.default_rng(1)
U, Z = RANDOM.random(5000), RANDOM.normal(size=5000)
ODD = np.array([0, -0.0, np.inf, -np.inf, np.nan, 1, -1, 0.5, 5e-324, 1e-310, 709.7, 709.9, -745, -746, 1e308])
CASES = [
    (elementary.fast_exp, np.exp, [Z, Z * 200], 5e-16),
    (elementary.fast_log, np.log, [U, 1 + Z * 1e-9, np.exp(Z * 100)], 5e-16),
    (elementary.normal_cdfs, special.ndtr, [Z, Z * 3], 3e-14),
    (elementary.normal_cdfs, special.ndtr, [-37 * U], 1e-12),
    (elementary.normal_quantiles, special.ndtri, [U, U**80, 1 - U**4, 0.5 + Z * 1e-12], 2e-15),
]


@pytest.mark.parametrize(("ours", "theirs", "points", "tolerance"), CASES)
def test_each_is_right_to_a_few_floats(ours, theirs, points, tolerance):
    x = np.concatenate([*points, ODD])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(ours(x), theirs(x), rtol=tolerance, atol=1e-322)


@pytest.mark.parametrize("function", dict.fromkeys(case[0] for case in CASES))
def test_a_value_gets_the_same_bits_in_any_place_and_shape(function):
    whole = function(U)
    assert whole[:500].tolist() == [function(value) for value in U[:500]]
    assert (function(U.reshape(50, 100).T) == whole.reshape(50, 100).T).all()


@pytest.mark.parametrize(("ours", "theirs"), [(elementary.expm1, np.expm1), (elementary.log1p, np.log1p)])
def test_the_forms_for_small_arguments(ours, theirs):
    x = np.concatenate([Z[:300], Z[:300] * 1e-10, Z[:300] * 100, ODD])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose([ours(value) for value in x], theirs(x), rtol=7e-16, atol=1e-322)
