import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import KEY, TIMES, approx, compilations, one_of, ou_path

import jaxsde as js

BROWNIAN = js.models.brownian()
SCALE = js.SDE(None, lambda t, y, p: p["s"], {"s": (0, np.inf)})


def least_squares(path):
    """The Gaussian fit of Ornstein-Uhlenbeck at even steps, in closed form."""
    y, dy, h = np.asarray(path.y[:-1]), np.asarray(path.dy), float(path.dt[0])
    slope, intercept = np.polyfit(y, dy, 1)
    return np.array([-slope / h, -intercept / slope, np.std(dy - slope * y) / h**0.5])


@given(seed=st.integers(0, 10_000), kappa=st.floats(0.5, 20))
def test_ou_is_least_squares(seed, kappa):
    path = ou_path(seed, kappa)
    fit = js.fit(js.models.ou(), path)
    assert fit.converged
    np.testing.assert_allclose(fit.theta, least_squares(path), rtol=1e-5)


def test_uneven_steps():
    fit = js.fit(BROWNIAN, js.Path([0, 1, 3, 7], [0.0, 1.0, 0.0, 2.0]), fixed={"mu": 0})
    assert fit.params["sigma"] ** 2 == approx(5 / 6, 1e-8)
    assert fit.stderr["mu"] == 0


def test_coefficients_are_taken_at_the_left_end():
    model = js.SDE(None, lambda t, y, p: p["s"] * t, {"s": (0.01, 10)})
    fit = js.fit(model, js.Path([1, 2, 3], [0.0, 1.0, 3.0]))
    assert fit.params["s"] == approx(1, 1e-8)


@pytest.mark.parametrize("likelihood", [js.Gaussian(), js.Holder(0.5)])
@pytest.mark.parametrize(("values", "times"), [(1e-8, 1), (1e8, 1), (1, 1e-8), (1, 1e8)])
def test_units_do_not_matter(likelihood, values, times):
    path = ou_path()
    plain = js.fit(js.models.ou(), path, likelihood)
    scaled = js.fit(js.models.ou(), js.Path(TIMES * times, path.y * values), likelihood)
    units = np.array([1 / times, values, values / times**0.5])
    assert scaled.converged
    np.testing.assert_allclose(scaled.theta / units, plain.theta, rtol=1e-7)
    np.testing.assert_allclose(scaled.cov / np.outer(units, units), plain.cov, rtol=1e-5)


def test_a_change_of_time_unit_keeps_the_likelihood():
    y = ou_path().y
    daily, yearly = (js.fit(js.models.ou(), js.Path(np.arange(1001) / n, y)) for n in (1, 252))
    assert daily.loglik == approx(yearly.loglik, 1e-12)
    assert daily.params["mean"] == approx(yearly.params["mean"], 1e-9)
    assert 252 * daily.params["kappa"] == approx(yearly.params["kappa"], 1e-9)


def test_epoch_times_in_float32():
    path = ou_path()
    with jax.enable_x64(False):
        fit = js.fit(js.models.ou(), js.Path(1.7e9 + TIMES, np.asarray(path.y)))
    assert fit.theta.dtype == np.float32 and fit.converged
    np.testing.assert_allclose(fit.theta, least_squares(path), rtol=1e-3)


def test_covariances_intervals_and_criteria_in_closed_form():
    path = ou_path()
    squares = np.asarray(path.dy**2 / path.dt)
    s, n = squares.mean() ** 0.5, len(squares)
    variances = {"sandwich": squares.var() / (4 * n * s**2), "hessian": s**2 / (2 * n)}
    for cov, variance in variances.items():
        fit = js.fit(SCALE, path, init={"s": 1.0}, cov=cov)
        assert fit.cov[0, 0] == approx(variance, 1e-3)
    assert fit.confint(0.9)["s"][1] == approx(s + 1.644854 * variance**0.5, 1e-4)
    loglik = -n / 2 * (np.log(2 * np.pi * s**2 * 0.05) + 1)
    assert (fit.aic, fit.bic) == approx((2 - 2 * loglik, np.log(n) - 2 * loglik), 1e-9)
    assert fit.qbic == approx(-np.log(variance) - 2 * loglik, 1e-6)


@pytest.mark.parametrize("likelihood", [js.DensityPower(0.5), js.Holder(0.5)])
@pytest.mark.slow
def test_two_states_with_three_noises_and_both_covariances(likelihood):
    def diffusion(t, y, p):
        return jnp.array([[p["a"], 0.5, 0.0], [0.0, p["b"], 0.7 * p["a"]]])

    bounds = {"k": (0, 10), "a": (0.1, 5), "b": (0.1, 5)}
    # `a` is shared by the drift and the diffusion.
    model = js.SDE(lambda t, y, p: p["a"] - p["k"] * y, diffusion, bounds)
    truth, t = {"k": 2.0, "a": 1.0, "b": 0.6}, np.arange(40_001) / 100
    path = js.simulate(model, truth, t, np.zeros(2), key=KEY)
    fit = js.fit(model, path, likelihood, init=dict.fromkeys(truth, 1.5), cov="model")
    assert fit.converged
    assert all(abs(fit.params[k] - truth[k]) < 4 * fit.stderr[k] for k in truth)
    inverse = np.linalg.inv(fit.information)
    np.testing.assert_allclose(np.diag(fit.cov), np.diag(inverse @ fit.outer @ inverse), rtol=0.06)


def test_two_states_with_one_noise_are_degenerate():
    model = js.SDE(None, lambda t, y, p: p["s"] * jnp.ones((2, 1)), {"s": (0.1, 5)})
    path = js.Path(np.arange(9), np.random.default_rng(0).normal(size=(9, 2)))
    with pytest.raises(ValueError, match="degenerate: 1 noise cannot drive 2 states"):
        js.fit(model, path)


def test_paths_of_different_lengths_share_a_fit():
    paths = [ou_path(1, t=TIMES[:301]), ou_path(2, t=TIMES[:700] * 3)]
    squares = np.concatenate([path.dy**2 / path.dt for path in paths])
    fit = js.fit(SCALE, paths, init={"s": 1.0})
    assert fit.n == 999
    assert fit.params["s"] ** 2 == approx(squares.mean(), 1e-6)


def test_a_maximum_on_a_bound_is_reached_and_named():
    with pytest.warns(js.EstimationWarning, match="On a bound: s"):
        fit = js.fit(SCALE.with_bounds({"s": (1, 2)}), ou_path(), init={"s": 1.5})
    assert fit.params["s"] == 1 and fit.status == js.Status.ON_BOUND and not fit.converged


def test_a_product_of_parameters_is_not_identified():
    model = js.SDE(lambda t, y, p: p["mu"], lambda t, y, p: p["a"] * p["b"])
    with pytest.warns(js.EstimationWarning, match="Not identified: a, b"):
        fit = js.fit(model, ou_path(), init={"mu": 0.0, "a": 1.0, "b": 2.0})
    assert fit.status == js.Status.NOT_IDENTIFIED
    assert np.isinf(fit.stderr["a"]) and np.isfinite(fit.stderr["mu"])


@pytest.mark.parametrize("start", [1e-4, 1e4])
def test_a_distant_start_with_an_indefinite_hessian(start):
    path = ou_path()
    fit = js.fit(SCALE, path, init={"s": start})
    assert fit.params["s"] ** 2 == approx(np.mean(path.dy**2 / path.dt), 1e-6)


def test_too_few_steps_warn():
    with pytest.warns(js.EstimationWarning, match="max_steps"):
        fit = js.fit(SCALE, ou_path(), init={"s": 1e-4}, max_steps=2)
    assert fit.status == js.Status.ITERATION_LIMIT


def test_rounded_data_keep_the_regular_maximum_until_there_is_none():
    path = ou_path()
    rounded, stale = (path.replace(y=np.round(path.y / tick) * tick) for tick in (0.03, 0.6))
    assert np.mean(rounded.dy == 0) > 0.08
    fit = js.fit(js.models.ou(), rounded, js.Holder(0.5))
    assert fit.converged and fit.params["sigma"] == approx(0.5, 0.1)
    with pytest.warns(js.EstimationWarning, match="collapsed"):
        assert js.fit(js.models.ou(), stale, js.Holder(0.5)).status == js.Status.COLLAPSED


@pytest.mark.slow
def test_a_path_of_nan_fails_alone():
    ys = jnp.stack([ou_path(seed).y for seed in range(3)])
    run = js.batched(lambda y: js.fit(js.models.ou(), js.Path(TIMES, y)))
    clean, spoiled = run(ys), run(ys.at[1].set(jnp.nan))
    assert spoiled.status.tolist() == [0, js.Status.NOT_FINITE, 0]
    for index in 0, 2:
        jax.tree.map(np.testing.assert_array_equal, one_of(clean, index), one_of(spoiled, index))
    np.testing.assert_allclose(clean.theta[2], least_squares(ou_path(2)), rtol=1e-5)


def test_a_second_fit_never_compiles():
    js.fit(js.models.ou(), ou_path(1), js.Holder(0.2)).summary()
    with compilations() as lowered:
        js.fit(js.models.ou(), ou_path(2), js.Holder(0.7), max_steps=50).summary()
    assert lowered == []
    with compilations() as lowered:
        jax.jit(lambda x: x + 1)(1.0)
    assert lowered


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cov": "robust"}, "`cov` must be one of"),
        ({"init": {"kapa": 1.0}}, "`init` names 'kapa'"),
        ({"init": {"kappa": -1.0}}, "outside its bounds"),
        ({"fixed": {"sigma": np.nan}}, "must be finite"),
        ({"fixed": {"kappa": 1, "mean": 0, "sigma": 1}}, "No parameter is left"),
        ({"max_steps": 0}, "`max_steps`"),
        ({"batch_size": 10}, "need an `optimiser`"),
    ],
)
def test_bad_options_are_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        js.fit(js.models.ou(), ou_path(), **options)


def test_hopeless_data_are_refused_with_the_cause():
    with pytest.raises(ValueError, match="constant"):
        js.fit(js.models.ou(), js.Path(TIMES, np.ones(1001)))
    with pytest.raises(ValueError, match="2 increments are too few"):
        js.fit(js.models.ou(), js.Path([0, 1, 2], [0.0, 1.0, 0.5]))
    with pytest.raises(ValueError, match=r"not finite at the start.*row 0.*diffusion is 0"):
        js.fit(SCALE, ou_path(), init={"s": 0.0})


def test_a_density_with_no_expected_moments_takes_its_hessian_for_the_model_covariance():
    fit = js.fit(js.models.ou(), ou_path(), js.Exact(), cov="model")
    np.testing.assert_allclose(fit.cov, np.linalg.inv(fit.information), rtol=1e-8)


def test_traced_data_outside_the_domain_are_bad_data():
    model = js.SDE(None, SCALE.diffusion, SCALE.bounds, domain=(0, np.inf))
    fits = jax.vmap(lambda y: js.fit(model, js.Path(np.arange(4), y), init={"s": 1.0}))(
        jnp.array([[1.0, 2, 1, 3], [1, 2, 1, -1]])
    )
    assert fits.status.tolist() == [js.Status.CONVERGED, js.Status.BAD_DATA]


def test_a_start_that_lacks_a_parameter_is_named():
    with pytest.raises(ValueError, match="`start` lacks a value for 's'"):
        js.fit(js.SDE(None, SCALE.diffusion, SCALE.bounds, start=lambda path: {}), ou_path())
