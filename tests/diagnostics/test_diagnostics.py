import warnings

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from support import KEY, OU, TIMES, approx, brownian_with_jumps, ou_path

import jaxsde as js
from jaxsde._papers.robust import HARMONIC

MODEL, BROWNIAN = js.models.ou(), js.models.brownian()


def test_residuals_and_their_tests_match_scipy():
    path = ou_path()
    fit = js.fit(MODEL, path)
    kappa, mean, sigma = np.asarray(fit.theta)
    z = np.asarray(path.dy - kappa * (mean - path.y[:-1]) * 0.05) / (sigma * 0.05**0.5)
    np.testing.assert_allclose(js.residuals(MODEL, path, fit), z, atol=1e-10)

    checks, lags, centred = js.diagnose(MODEL, path, fit), np.arange(1, 11), z - z.mean()
    correlations = np.array([centred[k:] @ centred[:-k] for k in lags]) / (centred @ centred)
    ljung_box = 1000 * 1002 * np.sum(correlations**2 / (1000 - lags))
    assert checks.tails_pvalue == approx(stats.jarque_bera(z).pvalue, 1e-8)
    assert checks.autocorrelation_pvalue == approx(stats.chi2.sf(ljung_box, 10), 1e-8)
    assert (checks.coarseness, checks.reversions) == approx((kappa * 0.05, kappa * 50))


def test_a_sound_fit_gives_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert js.fit(MODEL, ou_path(t=np.arange(5001) / 200)).converged


def test_a_coarse_step_warns_and_the_exact_likelihood_recovers_kappa():
    path = ou_path(kappa=1.0, t=np.arange(20_001) * 0.28)
    with pytest.warns(js.EstimationWarning, match="too coarse"):
        euler = js.fit(MODEL, path)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        exact = js.fit(MODEL, path, js.Exact())
    assert abs(exact.params["kappa"] - 1) < 3 * exact.stderr["kappa"] < 1 - euler.params["kappa"]
    assert js.residuals(MODEL, path, exact).std() == approx(1, 1e-4)


def test_independent_normals_warn_of_a_coarse_step_and_give_no_nan():
    path = js.Path(np.arange(500), np.random.default_rng(0).normal(size=500))
    with pytest.warns(js.EstimationWarning, match="too coarse"):
        fit = js.fit(MODEL, path)
    assert np.isfinite(fit.to_frame()).all(axis=None)


def test_a_short_span_warns():
    with pytest.warns(js.EstimationWarning, match="span is too short"):
        js.fit(MODEL, ou_path(kappa=0.5, t=np.linspace(0, 10, 1001)))


def test_noise_warns_and_names_the_estimator_to_use():
    with pytest.warns(js.EstimationWarning, match="look noisy.*kernel_drift"):
        js.fit(BROWNIAN, js.add_noise(ou_path(), 0.2, key=KEY))


def test_ou_fails_on_the_vix(data):
    path = js.read(data / "yahoo-vix.csv", dt=1 / 252)
    assert not js.diagnose(MODEL, path, js.fit(MODEL, path)).passed


@pytest.mark.slow
@pytest.mark.optimised
def test_ou_passes_on_95_in_100_of_its_own_simulations():
    def trial(key):
        path = js.simulate(MODEL, OU, TIMES, 1.0, key=key)
        return js.diagnose(MODEL, path, js.fit(MODEL, path)).passed

    rate = js.batched(trial)(jax.random.split(KEY, 1000)).mean()
    assert rate == approx(0.95, abs=3 * (0.95 * 0.05 / 1000) ** 0.5)


def test_five_jumps_mislead_the_gaussian_fit_and_are_listed_by_a_robust_one():
    path, where = brownian_with_jumps()
    with pytest.warns(js.EstimationWarning, match="look jumpy.*Holder"):
        assert js.fit(BROWNIAN, path).params["sigma"] == approx(2.45, abs=0.1)
    for likelihood in js.DensityPower(0.2), js.Holder("auto"):
        fit = js.fit(BROWNIAN, path, likelihood)
        assert fit.params["sigma"] == approx(1, abs=0.07)
    for method in "threshold", "kmeans":
        found = js.detect_jumps(BROWNIAN, path, fit, method=method)
        assert np.flatnonzero(found.jumps).tolist() == where and not found.spikes.any()
    assert found.to_frame().index.tolist() == [row + 1 for row in where]
    assert "5 jumps (at row 101, row 301" in " ".join(fit.summary().split())


@pytest.mark.slow
@pytest.mark.optimised
def test_spikes_are_found_at_the_stated_rates():
    def trial(key, probability):
        path, clean = HARMONIC.spiked(key, probability), HARMONIC.spiked(key, 0.0)
        fit = js.fit(HARMONIC.model, path, js.Holder(0.2), init=HARMONIC.start)
        found, spiked = js.detect_jumps(HARMONIC.model, path, fit), path.y != clean.y
        return spiked.sum(), (found.spikes & spiked).sum(), found.spikes.sum() + found.jumps.sum()

    run, keys = js.batched(trial), jax.random.split(KEY, 300)
    spikes, caught, _ = run(keys, jnp.full(300, 0.01))
    assert caught.sum() >= 0.88 * spikes.sum()
    assert run(keys, jnp.zeros(300))[2].mean() <= 0.2


def test_the_threshold_in_two_dimensions_is_a_chi_squared_quantile():
    model = js.SDE(None, lambda t, y, p: p["s"], {"s": (0.1, 10)})
    y = np.random.default_rng(0).normal(size=(1001, 2)).cumsum(0)
    y[400] += 9
    fit = js.fit(model, ou_path(), init={"s": 1.0})
    fit = eqx.tree_at(lambda fit: fit.theta, fit, jnp.ones(1))
    found = js.detect_jumps(model, js.Path(np.arange(1001), y), fit, false_alarms=0.01)
    assert found.threshold**2 == approx(stats.chi2.isf(0.005 / 1000, 2), 1e-6)
    assert np.flatnonzero(found.spikes).tolist() == [400] and not found.jumps.any()


def test_wald_matches_its_formula_and_refuses_what_it_cannot_test():
    fit = js.fit(MODEL, ou_path())
    gap = np.asarray(fit.theta[:2]) - [2.0, 1.0]
    statistic = gap @ np.linalg.solve(fit.cov[:2, :2], gap)
    test = jax.jit(lambda fit: js.wald(fit, {"mean": 1.0, "kappa": 2.0}))(fit)
    assert test == approx((statistic, 2, stats.chi2.sf(statistic, 2)))
    with pytest.raises(ValueError, match="independent restrictions"):
        js.wald(fit, lambda p: [p["mean"], 2 * p["mean"]])
    with pytest.raises(ValueError, match="names 'mu'"):
        js.wald(fit, {"mu": 0})


def test_compare_ranks_models_and_refuses_other_scales_and_data():
    path = ou_path()
    fits = [js.fit(BROWNIAN, path), js.fit(MODEL, path)]
    table = js.compare(fits)
    assert table.index.tolist() == ["ou", "brownian"]
    assert table.loc["ou", "aic"] == approx(6 - 2 * fits[1].loglik)
    robust = [js.fit(MODEL, path, js.Holder(lam)) for lam in (0.2, 0.5)]
    for pair in [fits[1], robust[0]], robust:
        with pytest.raises(ValueError, match="different scales"):
            js.compare(pair)
    with pytest.raises(ValueError, match="different data"):
        js.compare([fits[1], js.fit(MODEL, ou_path(1))])


def test_a_forecast_has_the_models_law():
    path = ou_path()
    fit = js.fit(MODEL, path)
    kappa, mean, sigma = np.asarray(fit.theta)
    future = js.forecast(MODEL, path, fit, 0.5, key=KEY, n_paths=4000, steps=10)
    decay = np.exp(-kappa / 2)
    law = stats.norm(
        mean + (path.y[-1] - mean) * decay, sigma * ((1 - decay**2) / 2 / kappa) ** 0.5
    )
    assert stats.kstest(future.y[:, -1], law.cdf).pvalue > 0.001
    assert future.to_frame()["median"].iloc[0] == path.y[-1] and future.t[-1] == 50.5


def test_a_fit_of_another_model_is_refused():
    with pytest.raises(ValueError, match="another model: it has no 'mu'"):
        js.residuals(BROWNIAN, ou_path(), js.fit(MODEL, ou_path()))


def test_a_users_likelihood_is_not_judged_by_its_name():
    class Student(js.Likelihood):
        can_collapse = True

        def contribution(self, step):
            return -5 * jnp.log1p(step.z**2 / 9) - step.log_det / 2

    path, _ = brownian_with_jumps()
    fit = js.fit(BROWNIAN, path, Student(), fixed={"mu": 0.0})
    expected = path.dy * 1000**0.5 / fit.params["sigma"]
    np.testing.assert_allclose(js.residuals(BROWNIAN, path, fit), expected)
    assert "jumpy" not in fit.summary()
