"""A hidden volatility, and jumps, against particles, a transform and sums of normal laws."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from dense import Dense, exact_step
from hidden_oracles import by_particles, heston_log_density, heston_path, noisy_merton
from support import KEY, approx

import jaxsde as js

HESTON = js.models.heston().with_hidden(1)
AT = {"mu": 0.05, "kappa": 3.0, "mean": 0.04, "sigma": 0.4, "rho": -0.7}
JUMPS = {"jump_rate": 15.0, "jump_mean": -0.03, "jump_sd": 0.03}
DAY, T = 1 / 252, np.arange(101) / 252
X, ALL = heston_path(AT, T, 0)[0], np.ones(100, bool)
STEP_ERROR = 0.002  # of a day's term, as the manual states it


def assert_near_particles(found, params, x):
    runs = [by_particles(params, T, x, seed) for seed in range(8)]
    assert found == approx(np.mean(runs), abs=3 * np.std(runs, ddof=1) / 8**0.5 + 100 * STEP_ERROR)


@pytest.mark.slow
def test_heston_agrees_with_particles():
    assert_near_particles(js.loglik(HESTON, AT, js.Path(T, X, valid=ALL)), AT, X)


def test_bates_agrees_with_particles():
    x, model = heston_path(AT | JUMPS, T, 0)[0], HESTON.with_jumps()
    found = jax.jit(lambda path: js.loglik(model, AT | JUMPS, path))(js.Path(T, x))
    assert_near_particles(found, AT | JUMPS, x)


@pytest.mark.parametrize(
    ("days", "change", "error"),
    [(1, 0.0, 0.003), (1, -20 * 0.2 * DAY**0.5, 0.02), (30, -0.1, 0.02), (252, -0.3, 0.11)],
    ids=["no change", "a crash", "a gap", "a long gap"],
)
def test_one_return_has_the_density_that_its_transform_gives(days, change, error):
    """It is a track of its own, before ordinary days. The errors are those in the manual."""
    t, x = np.r_[0, days * DAY + T[:-1]], np.r_[0, change + X[:-1]]
    both, rest = (
        js.loglik(HESTON, AT, js.Path(t, x, valid=np.r_[first, False, ALL[2:]]))
        for first in (True, False)
    )
    assert both - rest == approx(heston_log_density(AT, days * DAY, change), abs=error)


def test_jumps_with_error_at_uneven_times():
    model = js.models.brownian().with_jumps().with_error()
    at = {"mu": 0.1, "sigma": 0.5, "jump_rate": 0.1, "jump_mean": 1.0, "jump_sd": 2.0, "error": 0.4}
    t, y = np.array([0, 1, 1.5, 3, 4, 5]), np.array([0, 0.3, 4, 3.6, 3.9, 2])
    assert js.loglik(model, at, js.Path(t, y)) == approx(noisy_merton(at, t, y), abs=5e-6)


def test_a_linear_model_gets_the_kalman_filter():
    """A lattice could not be exact here, since the seen state pulls on the hidden one."""
    slope, root = np.array([[-0.5, -1.0], [1.0, -0.2]]), np.array([[0.5, 0], [0.2, 0.3]])
    model = js.SDE(lambda t, y, p: slope @ y, lambda t, y, p: p["s"] * root, {"s": (0, 9)})
    t, y = np.arange(12.0), np.sin(np.arange(12.0))
    dense = Dense([exact_step(slope, root, 1.0)] * 11, [[0, 1]], [[[0.0]]] * 12)
    found = js.loglik(model.with_hidden(0), {"s": 1.0}, js.Path(t, y))
    assert found == approx(dense.loglik(y, 2), 1e-9)


def test_only_the_price_is_simulated_and_only_it_jumps():
    model, at = HESTON.with_jumps(), AT | JUMPS | {"jump_mean": 5.0}
    seen, states = (js.simulate(model, at, T, [0, 0.04], key=KEY, hidden=x) for x in (False, True))
    assert np.array_equal(seen.y, states.y[:, 0])
    assert seen.dy.max() > 4 and states.y[:, 1].max() < 0.5


def test_the_log_variance_model():
    y, at = jnp.array([1.0, -2.0]), AT | {"mean": -3.0}
    drift, root = js.models.stochastic_volatility().coefficients(0.0, y, at)
    shared = -0.7 * 0.4 / np.e
    assert drift.tolist() == approx([0.05, -3.0])
    assert (root @ root.T).ravel().tolist() == approx([np.e**-2, shared, shared, 0.16])


def test_what_does_not_suit_a_hidden_state_is_refused():
    path, pair = js.Path(T, X), js.Path(T, np.c_[X, X**2 + 1])
    refused = {
        "numbered from 0": lambda: js.fit(js.models.heston().with_hidden(2), path),
        "only the other states": lambda: js.fit(HESTON, pair),
        "must hold every state": lambda: js.simulate(HESTON, AT, T, 0.0, key=KEY),
        "give outliers a law": lambda: js.fit(HESTON, path, js.Holder(0.3)),
        "already has an observation": HESTON.with_error,
        "with_hidden": lambda: js.fit(js.models.heston(), path),
    }
    for message, call in refused.items():
        with pytest.raises(ValueError, match=message):
            call()
