"""The law of `J_h`, and the noises that drive a simulation."""

import functools
import math

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import numpyro
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from numpyro.infer.util import log_density
from scipy import special, stats

import jaxsde as js
from jaxsde._levy import density
from jaxsde._levy.bias import cauchy_scale_ratio

KEY = jax.random.key(0)
LOWER = np.r_[10.0 ** -np.arange(9, 0.9, -0.25), 0.2, 0.3, 0.4, 0.49]
LEVELS = np.r_[LOWER, 1 - LOWER]
STEPS = (1e-5, 1e-3, 0.02, 0.3, 3.0, 10.0)
LEVY = js.SDE(None, lambda t, y, p: 1.0)


def assert_same_law(law, peer):
    x = peer.ppf(LEVELS)
    assert_allclose(law.cdf(x), peer.cdf(x), atol=1e-10, rtol=0)
    assert_allclose(law.log_prob(x), peer.logpdf(x), atol=1e-5, rtol=0)
    assert_allclose(law.icdf(LEVELS), x, rtol=1e-6)


@pytest.mark.parametrize("nu", [0.5, 1, 2, 2.5, 4, 10, 27, 50])
def test_one_period_is_a_t_variable_over_root_nu(nu):
    assert_same_law(js.StudentLevy(nu, 1.0), stats.t(nu, scale=nu**-0.5))


@pytest.mark.parametrize("h", STEPS)
def test_one_degree_of_freedom_is_cauchy(h):
    assert_same_law(js.StudentLevy(1.0, h), stats.cauchy(scale=h))


@pytest.mark.parametrize("h", STEPS)
def test_three_degrees_of_freedom_match_the_incomplete_gamma_function(h):
    # Here c(u) = (1 + u) e^−u, whose powers have a Fourier transform in closed form.
    def exact(x):
        z = mpmath.mpc(h, x)
        power = mpmath.mpf(h) + 1
        height = (mpmath.exp(z) * z**-power * mpmath.gammainc(power, z)).real / mpmath.pi
        return float(mpmath.log(height))

    law = js.StudentLevy(3.0, h)
    x = np.asarray(law.icdf(LEVELS))
    with mpmath.workdps(40):
        assert_allclose(law.log_prob(x), [exact(each) for each in x], atol=1e-5, rtol=0)


def log_characteristic(nu, u):
    """By mpmath's Bessel function at 40 digits, with the phase made continuous."""
    with mpmath.workdps(40):
        order, points = mpmath.mpf(nu) / 2, [mpmath.mpc(each) for each in u]
        front = 2 ** (1 - order) / mpmath.gamma(order)
        logs = [
            mpmath.log(front * z**order * mpmath.besselk(order, z) * mpmath.exp(z)) for z in points
        ]
        phase = np.array([float(each.imag) for each in logs])
        turns = 1j * (np.unwrap(phase) - phase)
        return np.array([complex(each - z) for each, z in zip(logs, points, strict=True)]) + turns


@pytest.mark.parametrize("nu", [0.5, 1.7, 9.5, 49])
def test_matches_high_precision_quadrature(nu):
    spacing = 0.07
    u = np.exp(np.arange(-100 if nu < 1 else -45, 19, spacing) + 1j * np.pi / 6)
    log_c = log_characteristic(nu, u)
    for h in STEPS:
        law = js.StudentLevy(nu, h)
        x = np.abs(law.icdf(LEVELS))
        terms = -np.exp(1j * np.outer(x, u)) * special.expm1(h * log_c) * spacing / np.pi
        tail, height = terms.imag.sum(1), -(terms @ u).real
        assert_allclose(law.cdf(-x), tail, atol=1e-10, rtol=0)
        assert_allclose(law.log_prob(x), np.log(height), atol=1e-5, rtol=0)
        assert_allclose(tail, np.r_[LOWER, LOWER], rtol=1e-5)


@pytest.mark.parametrize(("nu", "h"), [(5, 10), (21, 1), (49, 3), (49, 10)])
def test_the_whole_tail_matches_the_closed_form_for_odd_nu_and_whole_h(nu, h):
    # Here c(u)^h is a polynomial times e^−hu, and u^k e^−hu has the transform k!/(h + ix)^(k+1).
    table, rows, m = density.density_table(np, float(nu), float(h)), slice(60, 220, 5), nu // 2
    x = table.scale * np.sinh(np.sinh(density.GRID[rows]))
    with mpmath.workdps(250):
        base = [mpmath.mpf(2**k * math.comb(m, k)) / math.perm(2 * m, k) for k in range(m + 1)]
        terms = [
            math.factorial(k) * c for k, c in enumerate(functools.reduce(np.convolve, [base] * h))
        ]
        sums = [sum(c / mpmath.mpc(h, at) ** (k + 1) for k, c in enumerate(terms)) for at in x]
        exact = np.array([float(mpmath.log(each.real / mpmath.pi)) for each in sums])
    assert_allclose(table.log_values[rows], exact, atol=1e-7, rtol=0)


@pytest.mark.parametrize("nu", [0.5, 3.0, 15.0, 40.0, 50.0])
def test_the_table_does_not_depend_on_how_its_sums_are_rounded(nu, monkeypatch):
    tables = [density.density_table(np, nu, h).log_values for h in STEPS]
    matrix = density._inversion_matrix()
    jitter = np.random.default_rng(0).uniform(-1e-15, 1e-15, matrix.shape)
    for other in np.asfortranarray(matrix), matrix * (1 + jitter):  # another order, other last bits
        monkeypatch.setattr(density, "_inversion_matrix", lambda other=other: other)
        found = [density.density_table(np, nu, h).log_values for h in STEPS]
        assert_allclose(found, tables, atol=1e-8, rtol=0)


@given(st.floats(0.5, 50), st.floats(-5, 1))
def test_any_law_is_symmetric_unimodal_and_inverted_by_its_quantiles(nu, log_h):
    law = js.StudentLevy(nu, 10**log_h)
    x = law.icdf(LEVELS)
    assert_allclose(law.cdf(x), LEVELS, atol=1e-8, rtol=1e-6)
    outward = np.geomspace(10**log_h / 100, 1e30, len(LEVELS))
    assert (np.diff(law.log_prob(outward)) < 0).all()
    assert_allclose(law.log_prob(outward), law.log_prob(-outward))


@pytest.mark.parametrize(("nu", "h"), [(0.5, 1e-5), (3.0, 0.02), (50.0, 10.0)])
def test_the_far_tail_is_h_times_that_of_one_period(nu, h):
    x = np.geomspace(1e20, 1e100, len(LEVELS))
    expected = np.log(h) + stats.t.logpdf(x, nu, scale=nu**-0.5)
    assert_allclose(js.StudentLevy(nu, h).log_prob(x), expected, atol=1e-6)


@pytest.mark.parametrize(("nu", "steps"), [(3.0, 50), (0.5, 10), (50.0, 10)])
@pytest.mark.slow
def test_a_million_sums_of_draws_follow_the_law_of_one_period(nu, steps):
    law = js.StudentLevy(nu, 1 / steps)
    sums = sum(np.asarray(law.sample(key, (10**6,))) for key in jax.random.split(KEY, steps))
    assert stats.kstest(sums, stats.t(nu, scale=nu**-0.5).cdf).pvalue > 0.01


def test_the_ends_of_the_line():
    law = js.StudentLevy(3.0, 0.02)
    assert_allclose(law.cdf(np.array([-np.inf, 0, np.inf])), [0, 0.5, 1], atol=1e-12)
    assert_allclose(law.icdf(np.array([0, 0.5, 1])), [-np.inf, 0, np.inf], atol=1e-12)
    assert law.log_prob(np.inf) == -np.inf
    assert (law.mean, law.variance) == (0, pytest.approx(0.02))


def test_traced_laws_match_known_ones_and_their_finite_differences():
    x = np.array([0.0, 0.01, -0.3, 20.0, 1e12])

    @jax.jit
    def traced(nu):
        def log_prob(nu, x):
            return js.StudentLevy(nu, 0.02).log_prob(x)

        return jax.vmap(jax.value_and_grad(log_prob, (0, 1)), (None, 0))(nu, x)

    def known(nu, x):
        return js.StudentLevy(nu, 0.02).log_prob(x)

    for nu in 0.6, 3.0, 40.0:
        value, (by_nu, by_x) = traced(nu)
        assert_allclose(value, known(nu, x), atol=1e-5)
        d, dx = 1e-3 * nu, 1e-4 * (np.abs(x) + 0.02)
        assert_allclose(by_nu, (known(nu + d, x) - known(nu - d, x)) / (2 * d), rtol=1e-3)
        slope = (known(nu, x + dx) - known(nu, x - dx)) / (2 * dx)
        assert_allclose(by_x * dx, slope * dx, rtol=1e-3, atol=1e-12)
    assert (traced(60.0)[0] == -np.inf).all()


def test_sampling_under_jit_and_vmap():
    nus, keys = np.array([1.0, 7.0]), jax.random.split(KEY)
    draws = jax.jit(jax.vmap(lambda nu, key: js.StudentLevy(nu, 0.1).sample(key, (50,))))(nus, keys)
    for nu, key, row in zip(nus, keys, draws, strict=True):
        assert_allclose(row, js.StudentLevy(nu, 0.1).sample(key, (50,)), rtol=1e-7)


def test_inside_a_numpyro_model():
    x = np.array([-2.0, 0.1, 5.0])

    def model():
        with numpyro.plate("rows", 3):
            numpyro.sample("x", js.StudentLevy(4.0, 1.0), obs=x)

    expected = stats.t.logpdf(x, 4, scale=0.5).sum()
    with jax.numpy_rank_promotion("allow"):
        assert_allclose(log_density(model, (), {}, {})[0], expected)


def test_float32_serves_known_parameters_and_refuses_traced_ones():
    peer = stats.t(3, scale=3**-0.5)
    with jax.enable_x64(False):
        law, x = js.StudentLevy(3.0, 1.0), peer.ppf(LOWER)
        draws = law.sample(KEY, (100_000,))
        assert draws.dtype == np.float32
        assert stats.kstest(np.asarray(draws, float), peer.cdf).pvalue > 0.01
        assert_allclose(law.log_prob(x), peer.logpdf(x), atol=1e-4)
        with pytest.raises(ValueError, match="jax_enable_x64"):
            jax.jit(lambda nu: js.StudentLevy(nu, 1.0).log_prob(0.0))(3.0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: js.StudentLevy(0.4, 1), "`nu` must be between 0.5 and 50"),
        (lambda: js.StudentLevy(np.nan, 1), "`nu` must be between"),
        (lambda: js.StudentLevy("3", 1), "`nu` must be a number"),
        (lambda: js.StudentLevy(3, 11), "`h` must be between 1e-05 and 10"),
        (lambda: js.StudentLevy(3, np.ones(2)), "`h` must be one number"),
        (lambda: js.StudentNoise(51), "`nu` must be between"),
        (lambda: js.StudentNoise(3, period=0), "`period` must be finite and above 0"),
        (lambda: driven_by(js.StudentNoise(3), [0, 1, 3]), "even steps"),
        (lambda: driven_by(js.StudentNoise(3), [0, 20, 40]), "20 periods"),
        (lambda: js.NIGNoise(1, beta=1), "`beta` must be strictly between -1 and 1"),
        (lambda: js.NIGNoise(np.ones(2)), "one number"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def driven_by(noise, t, substeps=1):
    return js.simulate(LEVY, None, t, 0.0, key=KEY, noise=noise, substeps=substeps)


@pytest.mark.parametrize(
    ("noise", "law"),
    [
        (js.StudentNoise(2.5, period=2), stats.t(2.5, scale=2 / 2.5**0.5)),
        (js.CauchyNoise(), stats.cauchy(scale=2)),
        (js.NIGNoise(1.5, beta=0.7, delta=0.4, mu=-1), stats.norminvgauss(1.2, 0.56, -2, 0.8)),
    ],
)
def test_substeps_of_each_noise_add_up_to_its_law(noise, law):
    draws = driven_by(noise, 2.0 * np.arange(20_001), substeps=20).dy
    levels = np.array([0, 0.002, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 0.998, 1])
    counts = np.histogram(draws, law.ppf(levels))[0]
    assert stats.chisquare(counts, len(draws) * np.diff(levels)).pvalue > 0.01


def test_nig_noise_is_cauchy_at_short_steps_even_in_float32():
    with jax.enable_x64(False):
        draws = jax.jit(lambda h: js.NIGNoise(1.0).increments(KEY, h))(jnp.full(50_000, 1e-6))
    assert stats.kstest(np.asarray(draws, float), stats.cauchy(scale=1e-6).cdf).pvalue > 0.01


def test_another_nu_does_not_trace_the_model_again():
    traces = []
    model = js.SDE(None, lambda t, y, p: traces.append(t) or 1.0)
    counts = []
    for nu, period in (2.0, 1.0), (3.0, 0.5):
        js.simulate(model, None, [0, 1], 0.0, key=KEY, noise=js.StudentNoise(nu, period=period))
        counts.append(len(traces))
    assert counts[0] == counts[1] > 0


@pytest.mark.parametrize(
    ("nu", "expected"),
    [
        (1, [1, 1, 1, 1, 1]),
        (2, [0.9128, 0.9381, 0.9777, 0.9861, 0.9939]),
        (3, [0.8558, 0.8950, 0.9602, 0.9749, 0.9888]),
        (5, [0.7776, 0.8325, 0.9319, 0.9560, 0.9798]),
    ],
)
def test_the_limit_of_the_cauchy_scale(nu, expected):
    ratios = [cauchy_scale_ratio(nu, h) for h in (1 / 30, 0.02, 0.005, 1 / 365, 0.001)]
    assert_allclose(ratios, expected, atol=6e-5)


@pytest.mark.parametrize("nu", [0.5, 50])
def test_that_limit_solves_the_score_equation_and_vanishes_with_the_step(nu):
    scale = cauchy_scale_ratio(nu, 1.0)
    score = stats.t(nu, scale=nu**-0.5).expect(lambda x: scale**2 / (scale**2 + x**2))
    assert score == pytest.approx(0.5, abs=1e-7)
    assert cauchy_scale_ratio(nu, 1e-10) == pytest.approx(1, abs=1e-6)
