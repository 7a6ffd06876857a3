"""The ready models, against their formulas."""

import jax
import numpy as np
import pytest
from numpy import sqrt
from numpy.testing import assert_allclose

import jaxsde as js

# For each model: parameters in their order, and the drift and diffusion at a state.
FORMULAS = {
    "brownian": ((0.5, 0.8), lambda y, mu, sigma: (mu, sigma)),
    "gbm": ((0.05, 0.3), lambda y, mu, sigma: (mu * y, sigma * y)),
    "ou": ((2, 1, 0.5), lambda y, kappa, mean, sigma: (kappa * (mean - y), sigma)),
    "cir": ((2, 1, 0.5), lambda y, kappa, mean, sigma: (kappa * (mean - y), sigma * sqrt(y))),
    "ckls": (
        (2, 1, 0.5, 0.8),
        lambda y, kappa, mean, sigma, gamma: (kappa * (mean - y), sigma * y**gamma),
    ),
    "cev": ((0.05, 0.3, 0.9), lambda y, mu, sigma, gamma: (mu * y, sigma * y**gamma)),
    "verhulst": ((1.5, 2, 0.4), lambda y, kappa, mean, sigma: (kappa * y * (mean - y), sigma * y)),
    "three_halves": (
        (1.5, 2, 0.4),
        lambda y, kappa, mean, sigma: (kappa * y * (mean - y), sigma * y**1.5),
    ),
    "double_well": ((1, 1.5, 0.8), lambda y, a, b, sigma: (a * y - b * y**3, sigma)),
    "hyperbolic": ((2, 0.8), lambda y, kappa, sigma: (-kappa * y / sqrt(1 + y * y), sigma)),
    "generalised_hyperbolic": (
        (1.2, 4, 0.7, 0.5, 1.5),
        lambda y, beta, gamma, delta, mu, sigma: (
            sigma**2 / 2 * (beta - gamma * (y - mu) / np.hypot(delta, y - mu)),
            sigma,
        ),
    ),
    "radial_ou": ((2, 0.6), lambda y, kappa, sigma: (kappa / y - y, sigma)),
    "ait_sahalia": (
        (0.5, 0.4, 0.6, -0.8, 0.05, 0.04, 0.1, 2.5),
        lambda y, am1, a0, a1, a2, b0, b1, b2, b3: (
            am1 / y + a0 + a1 * y + a2 * y * y,
            sqrt(b0 + b1 * y + b2 * y**b3),
        ),
    ),
    "nonlinear": (
        (0.5, 0.4, 0.6, -0.8, 0.1, 0.15, 0.12, 1.7),
        lambda y, am1, a0, a1, a2, b0, b1, b2, b3: (
            am1 / y + a0 + a1 * y + a2 * y * y,
            b0 + b1 * y + b2 * y**b3,
        ),
    ),
    "pearson": (
        (1.5, 1, 0.1, 0.05, 0.3),
        lambda y, kappa, mean, a, b, c: (
            kappa * (mean - y),
            sqrt(2 * kappa * (a * y * y + b * y + c)),
        ),
    ),
    "igbm": ((2, 1, 0.5), lambda y, kappa, mean, sigma: (kappa * (mean - y), sigma * y)),
    "jacobi": (
        (2, 0.4, 0.4),
        lambda y, kappa, mean, sigma: (kappa * (mean - y), sigma * sqrt(y * (1 - y))),
    ),
    "modified_cir": ((2, 0.6), lambda y, kappa, sigma: (-kappa * y, sigma * sqrt(1 + y * y))),
    "linear": ((2.5, -2, 0.3, 0.2), lambda y, a, b, c, d: (a + b * y, c + d * y)),
}


def truth(name):
    return dict(zip(getattr(js.models, name)().names, FORMULAS[name][0], strict=True))


def euler_path(name):
    values, formula = FORMULAS[name]
    y, h = [0.5], 0.01
    for shock in np.random.default_rng(0).normal(0, sqrt(h), 2000):
        drift, diffusion = formula(y[-1], *values)
        y.append(y[-1] + drift * h + diffusion * shock)
    return js.Path(h * np.arange(2001), y)


def test_every_model_is_listed_here_and_made_once():
    several = "heston", "oscillator", "stochastic_volatility", "library"
    assert sorted([*FORMULAS, *several]) == sorted(js.models.__all__)
    for name in FORMULAS:
        model = getattr(js.models, name)
        assert model() is model() and model().name == name


@pytest.mark.parametrize("name", FORMULAS)
def test_coefficients(name):
    params = {key: float(value) for key, value in truth(name).items()}
    for y in 0.2, 0.9:
        found = getattr(js.models, name)().coefficients(0.0, y, params)
        assert_allclose(found, FORMULAS[name][1](y, **params), rtol=1e-12)


@pytest.mark.parametrize("name", FORMULAS)
def test_the_start_is_inside_the_bounds_and_the_prior_and_has_the_right_spread(name):
    model, path = getattr(js.models, name)(), euler_path(name)
    start = {key: float(value) for key, value in model.start(path).items()}
    assert all(low < start[key] < high for key, (low, high) in model.bounds.items())
    with jax.numpy_rank_promotion("allow"):
        for key, prior in model.prior(path).items():
            assert prior.log_prob(float(truth(name)[key])) > prior.log_prob(start[key]) - 8
    y, formula = np.asarray(path.y), FORMULAS[name][1]
    ratio = formula(y, **start)[1] / formula(y, **truth(name))[1]
    assert np.median(ratio) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_starts_follow_the_units(scale):
    model, path = js.models.cir(), euler_path("cir")
    start = np.array(list(model.start(path).values()))
    by_value = model.start(js.Path(path.t, scale * path.y))
    by_time = model.start(js.Path(scale * path.t, path.y))
    assert_allclose(list(by_value.values()), start * [1, scale, scale**0.5])
    assert_allclose(list(by_time.values()), start * [1 / scale, 1, scale**-0.5])


def test_a_start_ignores_masked_rows():
    model, path = js.models.ckls(), euler_path("ckls")
    y, valid = np.array(path.y), np.arange(2000) < 1000
    starts = [
        model.start(js.Path(path.t, np.r_[y[:1001], np.full(1000, filler)], valid=valid))
        for filler in (np.nan, 7.0)
    ]
    assert starts[0] == starts[1]


@pytest.mark.parametrize(
    ("name", "y", "message"),
    [
        ("gbm", [1, 2, -1, 3], "needs positive values"),
        ("jacobi", [0.5, 0.2, 1.5, 0.4], "between 0 and 1"),
        ("ou", np.arange(8.0).reshape(4, 2), "scalar state"),
    ],
)
def test_data_outside_the_state_space_are_refused(name, y, message):
    with pytest.raises(ValueError, match=message):
        js.fit(getattr(js.models, name)(), js.Path(np.arange(4), y))
