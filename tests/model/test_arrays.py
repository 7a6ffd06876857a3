"""Vector and matrix parameters, and the ready models of several states."""

import numpy as np
import pytest
from dense import exact_paths
from support import KEY, approx

import jaxsde as js

SLOPE, T = np.array([[2.0, 0.0], [-0.8, 1.0]]), np.arange(1001) * 0.25
PAIR = js.Path(T, exact_paths(-SLOPE, np.diag([0.5, 0.3]), T, np.random.default_rng(0))[0])
MODEL = js.SDE(
    lambda t, y, p: -p["A"] @ y,
    lambda t, y, p: p["s"],
    {"A": (np.full((2, 2), -9.0), 9.0), "s": (np.zeros(2), 5.0)},
)


def assert_near(fit, truth):
    assert fit.converged
    for name, value in truth.items():
        assert np.all(np.abs(fit.params[name] - np.array(value)) < 3.5 * fit.stderr[name]), name


def test_the_search_finds_a_matrix_with_one_entry_held():
    fit = js.fit(MODEL, PAIR, fixed={"A[0, 1]": 0})
    y, rates = np.array(PAIR.y[:-1]), -np.array(PAIR.dy) / 0.25
    first, second = (np.linalg.lstsq(y[:, : k + 1], rates[:, k])[0] for k in (0, 1))
    np.testing.assert_allclose(fit.params["A"], [[*first, 0], second], atol=1e-6)
    assert fit.stderr["A"].shape == (2, 2) and fit.stderr["A"][0, 1] == 0
    assert list(fit.to_frame().index) == [
        "A[0, 0]",
        "A[0, 1]",
        "A[1, 0]",
        "A[1, 1]",
        "s[0]",
        "s[1]",
    ]
    posterior = js.laplace(MODEL, PAIR, fixed={"A[0, 1]": 0}, init=fit.params)
    assert posterior.theta == approx(fit.theta, abs=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: js.fit(MODEL, PAIR, fixed={"A[2, 0]": 0}), r"'A' of shape \(2, 2\)"),
        (lambda: js.fit(MODEL, PAIR, init={"A": 1.0, "s": [1, 1]}), r"shape \(2, 2\)"),
        (lambda: js.fit(MODEL, PAIR, init={"A": SLOPE, "s": [1, 7]}), r"s\[1\].*outside"),
        (lambda: js.fit(js.models.heston(), PAIR), r"positive values of y\[1\]"),
        (lambda: js.fit(js.models.ou(), PAIR), r"ou\(2\)"),
        (lambda: js.fit(js.models.oscillator().with_scheme("euler"), PAIR), "moments"),
        (lambda: js.fit(js.models.oscillator(), PAIR, two_stage=True), "two_stage"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_two_reverting_states_at_long_steps():
    fit = js.fit(js.models.ou(2).with_scheme("moments"), PAIR)
    assert_near(fit, {"kappa": SLOPE, "mean": [0, 0], "sigma": [0.5, 0.3], "rho": [0]})


def test_an_oscillator_driven_by_one_noise():
    (y,) = exact_paths([[0, 1], [-4, -0.5]], [[0], [1.0]], T, np.random.default_rng(0))
    fit = js.fit(js.models.oscillator(), js.Path(T, y))
    assert_near(fit, {"omega": 2.0, "gamma": 0.5, "sigma": 1.0})


def test_correlated_prices():
    sigma, rho = np.array([0.2, 0.4, 0.3]), np.array([[1, 0.6, -0.2], [0.6, 1, 0], [-0.2, 0, 1]])
    cov = np.outer(sigma, sigma) * rho / 252
    logs = np.random.default_rng(0).multivariate_normal(-cov.diagonal() / 2, cov, 1001).cumsum(0)
    fit = js.fit(js.models.gbm(3), js.Path(np.arange(1001) / 252, np.exp(logs)))
    assert_near(fit, {"mu": np.zeros(3), "sigma": sigma, "rho": [0.6, -0.2, 0]})


def test_heston():
    truth = {"mu": 0.1, "kappa": 3, "mean": 0.05, "sigma": 0.3, "rho": -0.6}
    model, t = js.models.heston(), np.arange(1001) / 252
    assert_near(js.fit(model, js.simulate(model, truth, t, [0, 0.05], key=KEY, substeps=20)), truth)


def test_the_double_well_at_long_steps():
    model, truth = js.models.double_well(), {"a": 1.0, "b": 1.0, "sigma": 0.7}
    path = js.simulate(model, truth, np.arange(1001) * 0.1, 1.0, key=KEY, substeps=100)
    fit = js.fit(model.with_scheme("moments"), path)
    assert_near(fit, truth)
    assert fit.steps < 10
