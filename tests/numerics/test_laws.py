"""The tails of test statistics, against closed forms and SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from jaxsde._numerics.laws import bridge_tail, weighted_chi2_tail


@pytest.mark.parametrize("dof", [1, 2, 7, 300])
def test_equal_weights_give_chi_squared_far_into_the_tail(dof):
    tails = [0.999, 0.5, 0.05, 1e-6, 1e-40]
    weights = np.r_[np.full(dof, 3e-8), 0, 0]
    found = [weighted_chi2_tail(3e-8 * x, weights) for x in stats.chi2.isf(tails, dof)]
    assert_allclose(found, tails, rtol=1e-6)
    assert weighted_chi2_tail(np.float64(0), weights) == 1


@pytest.mark.parametrize("small", [0.7, 1e-3])
@pytest.mark.parametrize("x", [0.1, 4.0, 30.0])
def test_two_weights_against_an_integral_over_the_angle(small, x):
    def at_angle(angle):
        return np.exp(-x / 2 / (np.cos(angle) ** 2 + small * np.sin(angle) ** 2))

    expected = integrate.quad(at_angle, 0, np.pi / 2, epsabs=0)[0] * 2 / np.pi
    assert_allclose(weighted_chi2_tail(np.float64(x), np.array([1, small])), expected, rtol=1e-6)


def test_a_bridge_has_the_laws_of_kolmogorov_and_kuiper():
    radii, k = np.array([0.6, 1.0, 1.36, 2.5, 4.0, 6.0]), np.arange(1, 50)[:, None]
    kuiper = 2 * ((4 * k**2 * radii**2 - 1) * np.exp(-2 * k**2 * radii**2)).sum(0)
    assert_allclose(bridge_tail(radii, 1), stats.kstwobign.sf(radii), rtol=1e-3)
    assert_allclose(bridge_tail(radii[:4], 3), kuiper[:4], rtol=1e-3)
    assert_allclose(bridge_tail(radii[4:], 3), kuiper[4:], rtol=0.03)


def test_a_bridge_of_many_dimensions_against_simulation():
    walks = np.random.default_rng(0).normal(size=(1000, 30, 100)).cumsum(2) / 10
    bridges = walks - walks[..., -1:] * np.arange(1, 101) / 100
    radii = np.sqrt((bridges**2).sum(1).max(1)) + 0.5826 / 10
    assert stats.kstest(bridge_tail(radii, 30), "uniform").pvalue > 1e-3
