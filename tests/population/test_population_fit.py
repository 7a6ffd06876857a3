"""Fits of populations, and what is done with them."""

import json
import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from populations import at_unit_steps, dense, drifting, one_way, paths_of, series
from scipy import stats
from scipy.optimize import minimize_scalar
from support import KEY, approx, compilations

import jaxsde as js
from jaxsde._cli.main import main

BROWNIAN, OU = js.models.brownian(), js.models.ou()
MODEL = BROWNIAN.with_random("mu")
Y = drifting()
COUNT, STEPS = np.diff(Y).shape
NAMES = ["<b>007</b>", *"bcdefghijkl"]
PATHS = dict(zip(NAMES, at_unit_steps(Y), strict=True))
BEST = one_way(Y)
SHRINK = 1 / (1 + BEST["sigma"] ** 2 / STEPS / BEST["mu_sd"] ** 2)
OWN = BEST["mu"] + SHRINK * (np.diff(Y).mean(1) - BEST["mu"])
OWN_SD = (SHRINK / STEPS) ** 0.5 * BEST["sigma"]


@pytest.fixture(scope="module")
def fit():
    return js.fit(MODEL, PATHS)


def loglik(sigma, mu_sd, y=Y):
    law = stats.multivariate_normal(np.full(STEPS, BEST["mu"]), sigma**2 * np.eye(STEPS) + mu_sd**2)
    return law.logpdf(np.diff(y)).sum()


def profile(mu_sd):
    return -minimize_scalar(lambda x: -loglik(x, mu_sd), bounds=(0.3, 3), method="bounded").fun


def test_the_fit_is_the_analysis_of_variance(fit):
    assert fit.converged and fit.params == approx(BEST, rel=1e-6)
    assert fit.loglik == approx(loglik(BEST["sigma"], BEST["mu_sd"]))
    error = np.diff(Y).mean(1).std() / COUNT**0.5
    ends = stats.t.interval(0.95, COUNT - 1, BEST["mu"], error)
    assert np.array(fit.confint()["mu"]) == approx(np.array(ends), rel=1e-5)


def test_effects_are_the_shrunken_means_by_name(fit):
    table = fit.effects().to_frame()
    assert list(table.index) == NAMES
    assert table["mu"].to_numpy() == approx(OWN, rel=1e-5)
    assert table["mu_sd"].to_numpy() == approx(np.full(COUNT, OWN_SD), rel=1e-5)
    (ax,) = fit.effects().plot().axes
    assert ax.lines[0].get_xdata() == approx(np.sort(OWN), rel=1e-5)


def test_the_spread_has_a_profile_interval_and_a_test_on_the_boundary(fit):
    for end in fit.confint(method="profile")["mu_sd"]:
        fall = 2 * (float(fit.loglik) - profile(float(end)))
        assert fall == approx(stats.t.ppf(0.975, COUNT - 1) ** 2, rel=1e-3)
    test, statistic = js.spread_test(fit, "mu"), 2 * (float(fit.loglik) - profile(0))
    assert test.statistic == approx(statistic, rel=1e-6)
    assert test.pvalue == approx(stats.chi2.sf(statistic, 1) / 2, rel=1e-4, abs=0)


def test_a_spread_of_zero_is_a_result_and_new_data_compile_nothing(fit):
    moves = np.diff(Y) - 0.9 * np.diff(Y).mean(1, keepdims=True)
    paths = at_unit_steps(np.pad(moves.cumsum(1), ((0, 0), (1, 0))))
    with compilations() as lowered, pytest.warns(js.EstimationWarning, match="estimated at zero"):
        alike = js.fit(MODEL, paths)
    assert not lowered
    assert alike.params == approx({"mu": moves.mean(), "sigma": moves.std(), "mu_sd": 0}, rel=1e-6)
    assert not js.Status(alike.status.item()).failed
    assert js.spread_test(alike, "mu").pvalue == 1
    low, high = alike.confint(method="profile")["mu_sd"]
    assert low == 0 < high < 0.5


def test_it_is_compared_with_the_pooled_fit_and_saved(fit, tmp_path):
    table = js.compare({"pooled": js.fit(BROWNIAN, PATHS), "own": fit})
    assert table["dof"].to_dict() == {"own": 3, "pooled": 2} and table.index[0] == "own"
    js.save(tmp_path / "fit", fit)
    loaded = js.load(tmp_path / "fit")
    assert loaded.effects().to_frame().equals(fit.effects().to_frame())
    assert loaded.to_frame().equals(fit.to_frame())


def test_autofit_gives_each_series_its_own_value(fit):
    chosen = js.autofit(BROWNIAN, PATHS)
    assert chosen.call == 'js.fit(model.with_random("mu"), path)'
    assert chosen.params == approx(BEST, rel=1e-6) and chosen.effects().series == tuple(NAMES)


@pytest.mark.slow
def test_a_forecast_has_the_series_own_drift_and_its_doubt(fit):
    row = int(OWN.argmax())
    ends = js.forecast(MODEL, PATHS[NAMES[row]], fit, 20.0, key=KEY, n_paths=4000, steps=1)
    median, upper = (ends.quantile(x)[-1] for x in (0.5, stats.norm.cdf(1)))
    sd = (20 * BEST["sigma"] ** 2 + (20 * OWN_SD) ** 2) ** 0.5
    assert median == approx(Y[row, -1] + 20 * OWN[row], abs=0.08 * sd)
    assert upper - median == approx(sd, rel=0.1)


@pytest.mark.slow
def test_from_the_shell_with_a_report(tmp_path, capsys):
    table = {"id": np.repeat(NAMES, STEPS + 1), "t": np.tile(range(STEPS + 1), COUNT)}
    pd.DataFrame(table | {"x": Y.ravel()}).to_csv(file := tmp_path / "visits.csv", index=False)
    words = f"fit {file} --by id --model brownian --random mu --json --report {tmp_path / 'a.html'}"
    assert main(words.split()) == 0
    effects, page = (
        json.loads(capsys.readouterr().out)["effects"],
        (tmp_path / "a.html").read_text(),
    )
    assert effects["series"] == NAMES and effects["columns"]["mu"] == approx(OWN, rel=1e-5)
    assert "&lt;b&gt;007" in page and NAMES[0] not in page


@pytest.mark.slow
def test_the_gradient_passes_through_a_compiled_fit():
    def spread(y):
        paths = jax.vmap(js.Path, (None, 0))(np.arange(STEPS + 1.0), y)
        return js.fit(MODEL, paths).params["mu_sd"]

    value, gradient = jax.jit(jax.value_and_grad(spread))(Y)
    assert value == approx(BEST["mu_sd"], rel=1e-6)
    expected = jax.grad(lambda y: one_way(y)["mu_sd"])(jnp.asarray(Y))
    np.testing.assert_allclose(gradient, expected, atol=1e-6)


@pytest.mark.slow
def test_a_study_of_simulated_populations():
    truth = {"mu": 0.5, "sigma": 1.0, "mu_sd": 1.0}

    def trial(key):
        paths = js.simulate(MODEL, truth, np.arange(STEPS + 1.0), 0.0, key=key, series=COUNT)
        return js.fit(MODEL, paths)

    table = js.study(trial, 400, key=KEY, truth=truth).table()
    assert table["coverage"].to_numpy() == approx([0.95] * 3, abs=0.035)


@pytest.mark.slow
def test_the_posterior_is_that_on_a_grid():
    model = MODEL.with_bounds({"mu_sd": (0, 3)})
    fixed, prior = {"mu": BEST["mu"], "sigma": 1.0}, {"mu_sd": dist.Uniform(0, 3)}
    posterior = js.sample(model, PATHS, key=KEY, fixed=fixed, prior=prior)
    grid = np.linspace(0, 3, 151)
    weights = np.exp([loglik(1.0, x) for x in grid])
    mean = np.average(grid, weights=weights)
    sd = np.average((grid - mean) ** 2, weights=weights) ** 0.5
    assert posterior.mean["mu_sd"] == approx(mean, abs=0.15 * sd)
    assert posterior.sd["mu_sd"] == approx(sd, rel=0.15)


def test_short_series_with_their_own_levels_give_the_true_rate():
    t, y, level = series(3000)
    fit = js.fit(OU.with_random("mean"), jax.vmap(js.Path)(t, y), js.Exact())
    for name, value in {"kappa": 1, "mean": 5, "sigma": 1, "mean_sd": 0.7}.items():
        assert abs(fit.params[name] - value) < 3 * fit.stderr[name] < 0.25
    misses = (fit.effects()["mean"] - level) / fit.effects()["mean_sd"]
    assert misses.std() == approx(1, abs=0.15)


@pytest.mark.slow
def test_smoothing_allows_for_the_series_own_level():
    params = {"kappa": 1.0, "mean": 5.0, "sigma": 1.0, "error": 0.4, "mean_sd": 0.7}
    model = OU.with_scheme("moments").with_error().with_random("mean", initial="stationary")
    t, y, _ = series(3, 4, error=0.4)
    smoothed = js.smooth(model, paths_of(t, y), params)
    for row in range(3):
        state, seen = (dense(t[row], y[row], x).cov for x in (params | {"error": 0}, params))
        gain, own = state @ np.linalg.inv(seen), slice(4 * row, 4 * row + 4)
        np.testing.assert_allclose(smoothed.mean[own], 5 + gain @ (y[row] - 5), atol=1e-6)
        np.testing.assert_allclose(smoothed.sd[own] ** 2, np.diag(state - gain @ state), atol=1e-6)


@pytest.mark.slow
def test_simulate_draws_a_population_with_its_covariate():
    model, dose = OU.with_random("mean", covariates={"mean": "dose"}), np.arange(20_000) % 2.0
    params = {"kappa": 1.0, "mean": 5.0, "sigma": 1.0, "mean_sd": 0.7, "mean_dose": 2.0}
    t, options = np.array([0, 0.5, 2]), {"method": "exact", "covariates": {"dose": dose}}
    y = js.simulate(model, params, t, "stationary", key=KEY, series=len(dose), **options).y
    rest = np.asarray(y) - 5 - 2 * dose[:, None]
    np.testing.assert_allclose(rest.T @ rest / len(dose), dense(t, t, params).cov, atol=0.04)


@pytest.mark.slow
def test_the_manual_follows_the_neurons_to_the_values_found_with_scipy(data, monkeypatch):
    monkeypatch.chdir(data)
    monkeypatch.setattr(js, "setup", lambda: None)
    page, scope = (Path(__file__).parents[2] / "docs" / "populations.md").read_text("utf-8"), {}
    with pytest.warns(js.EstimationWarning, match="The series differ in mean"):
        exec("".join(re.findall(r"^```py\n(.*?)^```", page, re.DOTALL | re.MULTILINE)), scope)
    expected = {"kappa": 37.6915, "mean": 0.0101000, "sigma": 0.0136456, "mean_sd": 0.0015910}
    assert scope["fit"].params == approx(expected, rel=5e-5)
    assert scope["fit"].stderr["kappa"] == approx(0.70, abs=0.005)
    assert scope["pooled"].params["kappa"] == approx(26.9, abs=0.1)
    assert 'cov="series"' in (text := str(scope["fit"].summary())) and "hac" not in text


@pytest.mark.slow
def test_an_error_estimated_at_zero_is_not_taken_as_known():
    model = js.models.ou().with_error().with_random("mean")
    fits = [js.fit(model, paths_of(*series(seed=seed, error=0.1))) for seed in range(10)]
    errors = np.array([fit.stderr["sigma"] for fit in fits])
    at_zero = np.array([fit.params["error"] == 0 for fit in fits])
    assert 0 < at_zero.sum() < len(fits)
    assert np.median(errors[at_zero]) > 0.6 * np.median(errors[~at_zero])
