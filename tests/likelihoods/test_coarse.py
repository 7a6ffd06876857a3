"""Likelihoods for coarse steps, against SciPy and by their order of convergence."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxsde as js
from jaxsde._numerics.bessel import log_scaled_bessel_i

REVERTING = {"kappa": 1.5, "mean": 0.8, "sigma": 0.5}
GROWING = {"mu": 0.3, "sigma": 0.5}
LIKELIHOODS = js.Exact(), js.Kessler(), js.ShojiOzaki(), js.Elerian()
LEVELS = np.array([1e-9, 1e-4, 0.1, 0.5, 0.9, 1 - 1e-4, 1 - 1e-9])


def exact_law(name, y, h, sigma, mu=0, kappa=1, mean=0):
    decay, growth = np.exp(-kappa * h), -np.expm1(-kappa * h) / kappa
    if name == "brownian":
        return stats.norm(y + mu * h, sigma * np.sqrt(h))
    if name == "gbm":
        return stats.lognorm(sigma * np.sqrt(h), scale=y * np.exp((mu - sigma**2 / 2) * h))
    if name == "ou":
        return stats.norm(mean + (y - mean) * decay, sigma * np.sqrt(growth * (1 + decay) / 2))
    scale = sigma**2 * growth / 4
    return stats.ncx2(4 * kappa * mean / sigma**2, y * decay / scale, scale=scale)


@jax.jit
def _log_densities(model, likelihood, params, t, y, h, ends):
    def one(end):
        return js.loglik(model, params, js.Path(jnp.stack([t, t + h]), [y, end]), likelihood)

    return jax.vmap(one)(ends)


def log_densities(model, likelihood, params, y, h, ends, t=0.0):
    params = {name: float(value) for name, value in params.items()}
    return np.asarray(_log_densities(model, likelihood, params, t, float(y), float(h), ends))


@pytest.mark.parametrize(
    ("name", "params"),
    [("brownian", GROWING), ("gbm", GROWING), ("ou", REVERTING), ("cir", REVERTING)],
)
def test_exact_densities_match_scipy(name, params):
    for h in 1e-4, 0.02, 1, 10:
        law = exact_law(name, 0.6, h, **params)
        ends = law.ppf(LEVELS)
        found = log_densities(getattr(js.models, name)(), js.Exact(), params, 0.6, h, ends)
        assert_allclose(found, law.logpdf(ends), atol=1e-6)


@given(*(st.floats(-2, 1),) * 4)
def test_the_cir_density_on_both_sides_of_fellers_condition(log_kappa, log_shape, log_y, log_h):
    kappa, y, h = 10**log_kappa, 10**log_y, 10**log_h
    params = {"kappa": kappa, "mean": 1, "sigma": np.sqrt(2 * kappa / 10**log_shape)}
    law = exact_law("cir", y, h, **params)
    ends = np.maximum(law.mean() + law.std() * np.linspace(-3, 6, len(LEVELS)), 1e-4 * y)
    found = log_densities(js.models.cir(), js.Exact(), params, y, h, ends)
    assert_allclose(found, law.logpdf(ends), atol=1e-7)


def test_bessel_function_and_its_derivatives():
    orders, xs = np.meshgrid([-0.99, -0.3, 0, 2.5, 17, 24.9, 26, 300], np.geomspace(1e-6, 1e8, 200))
    evaluate = jax.jit(jax.vmap(jax.value_and_grad(log_scaled_bessel_i, (0, 1))))
    orders, xs = orders.ravel(), xs.ravel()
    values, slopes = jax.device_get(evaluate(orders, xs))
    expected = special.ive(orders, xs)
    seen = expected > 1e-290
    assert np.isfinite(values).all()
    assert_allclose(values[seen], np.log(expected[seen]), atol=1e-9)

    def exact(order, x):
        return mpmath.log(mpmath.besseli(order, x)) - x

    for i in np.flatnonzero(xs < 1e3)[::61]:
        for slope, which in zip(slopes, ((1, 0), (0, 1)), strict=True):
            wanted = float(mpmath.diff(exact, (orders[i], xs[i]), which))
            assert slope[i] == pytest.approx(wanted, rel=1e-6, abs=1e-9)


def moments(model, likelihood, params, y, h, t=0.0):
    """The mean and variance of a normal density, from the parabola through its logarithm."""
    offsets = np.sqrt(h) * np.linspace(-1, 1, len(LEVELS))
    values = log_densities(model, likelihood, params, y, h, y + offsets, t)
    curvature, slope, _ = np.polyfit(offsets, values, 2)
    return np.array([y - slope / (2 * curvature), -1 / (2 * curvature)])


@pytest.mark.parametrize(("name", "params"), [("cir", REVERTING), ("gbm", GROWING)])
def test_kesslers_moments_have_errors_of_third_order(name, params):
    model = getattr(js.models, name)()
    errors = [
        moments(model, js.Kessler(), params, 0.4, h) - exact_law(name, 0.4, h, **params).stats()
        for h in (0.02, 0.01)
    ]
    assert_allclose(np.log2(errors[0] / errors[1]), 3, atol=0.05)


BENT = js.SDE(lambda t, y, p: jnp.sin(t) - y**3, lambda t, y, p: 1 + t * y**2)


def test_kessler_and_shoji_ozaki_match_derivatives_taken_by_hand():
    t, y, h = 0.7, 0.9, 0.2
    b, b_t, b_y, b_yy = np.sin(t) - y**3, np.cos(t), -3 * y**2, -6 * y
    s, s_t, s_y, s_yy = 1 + t * y**2, y**2, 2 * t * y, 2 * t
    bend = b_t + s**2 * b_yy / 2
    of_square = 2 * s * s_t + 2 * b * s * s_y + s**2 * (s_y**2 + s * s_yy)
    kessler = (
        y + b * h + (bend + b * b_y) * h**2 / 2,
        s**2 * h * np.exp(h * (of_square / (2 * s**2) + b_y)),
    )
    shoji_ozaki = (
        y + b / b_y * np.expm1(b_y * h) + bend / b_y**2 * (np.expm1(b_y * h) - b_y * h),
        s**2 * np.expm1(2 * b_y * h) / (2 * b_y),
    )
    assert_allclose(moments(BENT, js.Kessler(), {}, y, h, t), kessler)
    assert_allclose(moments(BENT, js.ShojiOzaki(), {}, y, h, t), shoji_ozaki)


@pytest.mark.parametrize("kappa", [1e-12, 0.02, 4.0])
def test_shoji_ozaki_is_exact_for_ornstein_uhlenbeck(kappa):
    params = REVERTING | {"kappa": kappa}
    found = moments(js.models.ou(), js.ShojiOzaki(), params, 0.3, 1.0)
    assert_allclose(found, exact_law("ou", 0.3, 1.0, **params).stats())


@pytest.mark.parametrize("h", [1e-3, 0.1, 4.0])
def test_elerian_is_the_noncentral_chi_square_law_of_a_milstein_step(h):
    y, mu, sigma = 0.6, GROWING["mu"], GROWING["sigma"]
    scale = sigma**2 * y * h / 2
    floor = y / 2 + mu * y * h - scale
    law = stats.ncx2(1, 1 / (sigma**2 * h), floor, scale)
    ends = np.r_[floor - 0.01, law.ppf(LEVELS[1:])]
    found = log_densities(js.models.gbm(), js.Elerian(), GROWING, y, h, ends)
    assert_allclose(found, law.logpdf(ends), atol=1e-6)


def test_elerian_is_gaussian_for_a_constant_diffusion():
    law = exact_law("brownian", 0.6, 2.0, **GROWING)
    found = log_densities(js.models.brownian(), js.Elerian(), GROWING, 0.6, 2.0, law.ppf(LEVELS))
    assert_allclose(found, law.logpdf(law.ppf(LEVELS)))


@pytest.fixture(scope="module")
def series():
    """An exact CIR path at κh = 0.15, by SciPy."""
    rng, y = np.random.default_rng(0), [0.8]
    for _ in range(200):
        y.append(exact_law("cir", y[-1], 0.1, **REVERTING).rvs(random_state=rng))
    return 0.1 * np.arange(201), np.array(y)


@pytest.mark.parametrize("likelihood", LIKELIHOODS, ids=lambda x: type(x).__name__)
def test_gradients_float32_and_export(series, likelihood):
    def objective(theta, path):
        return js.loglik(
            js.models.cir(), dict(zip(REVERTING, theta, strict=True)), path, likelihood
        )

    evaluate, theta = jax.jit(jax.value_and_grad(objective)), np.array([1.2, 0.7, 0.6])
    path = js.Path(*series)
    value, gradient = evaluate(theta, path)
    rises = [evaluate(theta + d, path)[0] - evaluate(theta - d, path)[0] for d in 1e-6 * np.eye(3)]
    assert_allclose(gradient, np.array(rises) / 2e-6, rtol=1e-5)
    assert (
        "callback" not in jax.export.export(evaluate, platforms=["cuda"])(theta, path).mlir_module()
    )
    with jax.enable_x64(False):
        single = objective(theta, js.Path(*series))
    assert single.dtype == np.float32
    assert float(single) == pytest.approx(float(value), abs=1e-3)


def test_the_exact_fit_of_a_coarse_ornstein_uhlenbeck_path_is_its_autoregression():
    params, t = {"kappa": 2.8, "mean": 1.0, "sigma": 0.5}, 0.1 * np.arange(20_001)
    path = js.simulate(js.models.ou(), params, t, 1.0, key=jax.random.key(0), method="exact")
    fit, y = js.fit(js.models.ou(), path, js.Exact()), np.asarray(path.y)
    slope, intercept = np.polyfit(y[:-1], y[1:], 1)
    kappa, variance = -np.log(slope) / 0.1, np.var(y[1:] - slope * y[:-1])
    sigma = np.sqrt(2 * kappa * variance / (1 - slope**2))
    assert fit.converged
    assert_allclose(fit.theta, [kappa, intercept / (1 - slope), sigma], rtol=1e-5)
    assert abs(kappa - 2.8) < 3 * fit.stderr["kappa"]


def test_refusals():
    with pytest.raises(ValueError, match=r'with_scheme\("moments"\)'):
        js.fit(js.models.ckls(), js.Path(np.arange(9), np.arange(1, 10)), js.Exact())
    for likelihood in LIKELIHOODS:
        with pytest.raises(ValueError, match="needs a scalar state"):
            js.loglik(BENT, {}, js.Path([0, 1], np.eye(2)), likelihood)
