"""The likelihood of a population, against dense normal laws and brute-force quadrature."""

import jax
import numpy as np
import pytest
from populations import dense, paths_of, series, steps_density
from scipy.special import logsumexp
from scipy.stats import multivariate_normal, norm
from support import approx, central_difference

import jaxsde as js

OU, EXACT = js.models.ou(), js.Exact()
COMMON = {"kappa": 1.3, "mean": 4.8, "sigma": 0.9}
LEVEL = COMMON | {"mean_sd": 0.6}
NOISY = OU.with_scheme("moments").with_error()
LENGTHS = 2, 3, 5, 5, 8, 40
T, Y = ([row[:n] for row, n in zip(x, LENGTHS, strict=True)] for x in series(6, 40)[:2])
PATHS = paths_of(T, Y)
Z = np.linspace(-8, 8, 401)
LOG_WEIGHTS = norm.logpdf(Z) + np.log(Z[1] - Z[0])


def dense_loglik(params):
    return sum(dense(t, y, params).logpdf(y) for t, y in zip(T, Y, strict=True))


@pytest.mark.parametrize(
    ("model", "likelihood", "params", "initial"),
    [
        (OU, EXACT, LEVEL, "first"),
        (OU, EXACT, LEVEL, "stationary"),
        pytest.param(NOISY, js.Gaussian(), LEVEL | {"error": 0.3}, "first", marks=pytest.mark.slow),
    ],
    ids=["first", "stationary", "with error"],
)
def test_a_random_level_gives_the_dense_normal_likelihood(model, likelihood, params, initial):
    expected = dense_loglik(params)
    if initial == "first":
        # Stationary first values are one case of it, less their density under their best law.
        state = params["mean_sd"] ** 2 + params["sigma"] ** 2 / (2 * params["kappa"])
        params = params | {
            "mean_first": params["mean_sd"] / state**0.5,
            "first_mean": params["mean"],
            "first_sd": (state + params.get("error", 0) ** 2) ** 0.5,
        }
        first = np.array([y[0] for y in Y])
        expected -= norm.logpdf(first, first.mean(), first.std()).sum()
    found = js.loglik(model.with_random("mean", initial=initial), params, PATHS, likelihood)
    assert found == approx(expected, abs=1e-6)


def by_quadrature(name, spread):
    own = COMMON | {name: COMMON[name] * np.exp(spread * Z[:, None])}
    return sum(
        logsumexp(LOG_WEIGHTS + steps_density(t, y, **own)) for t, y in zip(T, Y, strict=True)
    )


@pytest.mark.parametrize("name", ["kappa", "sigma"])
def test_a_random_rate_or_scale_gives_the_brute_force_integral(name):
    model = OU.with_random(name, initial="independent")
    found = js.loglik(model, COMMON | {f"{name}_sd": 0.4}, PATHS, EXACT)
    assert found == approx(by_quadrature(name, 0.4), abs=1e-5)


@pytest.mark.slow
def test_the_gradient_is_that_of_the_integral():
    def loglik(spread):
        return js.loglik(OU.with_random("sigma"), COMMON | {"sigma_sd": spread}, PATHS, EXACT)

    expected = central_difference(lambda spread: by_quadrature("sigma", spread), 0.4)
    assert jax.jit(jax.grad(loglik))(0.4) == approx(expected, rel=1e-4)


def test_correlated_effects_with_a_covariate_give_the_double_integral():
    doses = np.linspace(-1, 1, len(T))
    params = LEVEL | {"sigma_sd": 0.3, "mean_sigma_corr": 0.5, "mean_dose": 0.4}
    z = np.stack(np.meshgrid(Z[::2], Z[::2]), -1).reshape(-1, 2)
    weights = multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]]).logpdf(z) + 2 * np.log(Z[2] - Z[0])
    expected = sum(
        logsumexp(
            weights
            + steps_density(t, y, 1.3, 4.8 + 0.4 * x + 0.6 * z[:, :1], 0.9 * np.exp(0.3 * z[:, 1:]))
        )
        for t, y, x in zip(T, Y, doses, strict=True)
    )
    model = OU.with_random(
        "mean", "sigma", correlated=True, covariates={"mean": "dose"}, initial="independent"
    )
    paths = [js.Path(t, y, {"dose": x + 0 * t}) for t, y, x in zip(T, Y, doses, strict=True)]
    assert js.loglik(model, params, paths, EXACT) == approx(expected, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["kessler", "shoji-ozaki"])
def test_a_nonlinear_model_is_averaged_under_its_scheme(scheme):
    model, params = js.models.ckls().with_scheme(scheme), COMMON | {"kappa": 0.5, "gamma": 0.1}
    paths = paths_of(*series(3, 5))

    @jax.jit
    def at_nodes(path):
        return jax.vmap(lambda z: js.loglik(model, params | {"gamma": 0.1 + 0.1 * z}, path))(Z)

    expected = sum(logsumexp(LOG_WEIGHTS + at_nodes(path)) for path in paths)
    found = js.loglik(model.with_random("gamma"), params | {"gamma_sd": 0.1}, paths)
    assert found == approx(expected, abs=1e-4)
