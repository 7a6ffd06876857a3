"""The filter and the smoother, against the dense joint normal law."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from dense import Dense, exact_step, stationary_cov
from scipy.linalg import block_diag

import jaxsde as js

RNG = np.random.default_rng(0)
UNEVEN, EVEN = np.r_[0, RNG.exponential(0.4, 29).cumsum()], np.arange(30) * 0.3
ONE, TWO = RNG.normal(size=30), RNG.normal(size=(30, 2))
PATCHY = np.where(RNG.random((30, 2)) < 0.3, np.nan, TWO)
PATCHY[:3] = [[0.3, np.nan], [np.nan, np.nan], [np.nan, -0.2]]
SIZES = RNG.uniform(0.1, 0.9, 30)

OU, OU_AT = js.models.ou(), {"kappa": 1.3, "mean": 0.0, "sigma": 0.8}
SPRING, SPRING_AT = js.models.oscillator(), {"omega": 1.5, "gamma": 0.4, "sigma": 0.9}
SPRING_SLOPE, SPRING_ROOT = np.array([[0, 1], [-2.25, -0.4]]), np.array([[0], [0.9]])
ERROR = {"error": (0, np.inf)}
POSITION = js.Observation(lambda t, y, p: y[0], lambda t, y, p: p["error"])
MIXING, ERROR_ROOT = np.array([[1.0, 0.5], [-0.3, 1.0]]), np.array([[0.3, 0], [0.2, 0.1]])


class Case(NamedTuple):
    model: js.SDE
    params: dict
    path: js.Path
    dense: Dense
    given: int


def steps(slope, root, t):
    return [exact_step(slope, root, h) for h in np.diff(t)]


def errors(*sizes):
    return [np.diag(np.square(sizes))] * 30


def ou_with_error():
    dense = Dense(steps(-1.3, 0.8, UNEVEN), [[1]], errors(0.4))
    return Case(OU.with_error(), OU_AT | {"error": 0.4}, js.Path(UNEVEN, ONE), dense, 1)


def stationary_ou_with_a_known_error_in_each_row():
    known = js.Observation(None, lambda t, y, p, x: x["sd"])
    start = np.zeros(1), stationary_cov(-1.3, 0.8)
    dense = Dense(steps(-1.3, 0.8, EVEN), [[1]], SIZES[:, None, None] ** 2, start)
    model = OU.with_observation(known, initial="stationary")
    return Case(model, OU_AT, js.Path(EVEN, ONE, {"sd": SIZES}), dense, 0)


def position_alone():
    dense = Dense(steps(SPRING_SLOPE, SPRING_ROOT, UNEVEN), [[1, 0]], errors(0.2))
    model = SPRING.with_observation(POSITION, states=2, bounds=ERROR)
    return Case(model, SPRING_AT | {"error": 0.2}, js.Path(UNEVEN, ONE), dense, 2)


def position_with_no_error_from_a_given_law():
    start = np.array([0.5, -1.0]), np.array([[2.0, 0.3], [0.3, 1.0]])
    dense = Dense(steps(SPRING_SLOPE, SPRING_ROOT, EVEN), [[1, 0]], errors(0), start)
    exact = js.Observation(lambda t, y, p: y[0])
    model = SPRING.with_observation(exact, states=2, initial=lambda p: start)
    return Case(model, SPRING_AT, js.Path(EVEN, ONE), dense, 0)


def missing_coordinates():
    dense = Dense(steps(SPRING_SLOPE, SPRING_ROOT, EVEN), np.eye(2), errors(0.2, 0.5))
    model, params = SPRING.with_error(bounds=(np.zeros(2), 9)), SPRING_AT | {"error": [0.2, 0.5]}
    return Case(model, params, js.Path(EVEN, PATCHY, missing=True), dense, 3)


def mixed_and_missing_readings_with_correlated_errors():
    start = np.zeros(2), stationary_cov(SPRING_SLOPE, SPRING_ROOT)
    noise = [ERROR_ROOT @ ERROR_ROOT.T] * 30
    dense = Dense(steps(SPRING_SLOPE, SPRING_ROOT, EVEN), MIXING, noise, start)
    mixed = js.Observation(lambda t, y, p: MIXING @ y, lambda t, y, p: ERROR_ROOT)
    model = SPRING.with_observation(mixed, initial="stationary")
    return Case(model, SPRING_AT, js.Path(EVEN, PATCHY, missing=True), dense, 0)


def averaged(share=0.6, initial="stationary"):
    """The dense state is the level with the mean over the window."""
    lengths, reset, moves = np.diff(UNEVEN, prepend=-UNEVEN[1]), np.diag([1.0, 0]), []
    for index, h in enumerate(lengths):
        lead, lead_cov = exact_step(-1.3, 0.8, (1 - share) * h * bool(index))
        carry, cov = exact_step([[-1.3, 0], [1 / (share * h), 0]], [[0.8], [0]], share * h)
        added = carry @ block_diag(lead_cov, 0) @ carry.T + cov
        moves.append((carry @ reset * lead[0, 0], added))
    (carry, cov), before = (
        moves[0],
        block_diag(1e7 if initial == "first" else stationary_cov(-1.3, 0.8), 0),
    )
    dense = Dense(moves[1:], [[0, 1]], errors(0.1), (np.zeros(2), carry @ before @ carry.T + cov))
    mean = js.Observation(lambda t, y, p: y, lambda t, y, p: 0.1, average=share)
    return Case(OU.with_observation(mean, initial=initial), OU_AT, js.Path(UNEVEN, ONE), dense, 0)


def averaged_from_a_flat_start():
    """Only the level before the first window is flat, so a huge variance stands in for it."""
    return averaged(1.0, "first")._replace(given=1)


def integrated_since_time_is_named():
    """The same law as `position_alone`, by the moments' equations."""
    timed = js.SDE(
        lambda t, y, p: SPRING.drift(t, y, p) * (1 + 0 * t), SPRING.diffusion, SPRING.bounds
    )
    return position_alone()._replace(model=timed.with_observation(POSITION, states=2, bounds=ERROR))


CASES = [
    ou_with_error,
    stationary_ou_with_a_known_error_in_each_row,
    position_alone,
    position_with_no_error_from_a_given_law,
    missing_coordinates,
    mixed_and_missing_readings_with_correlated_errors,
    averaged,
    averaged_from_a_flat_start,
    integrated_since_time_is_named,
]


@pytest.mark.parametrize("make", CASES)
def test_loglik_is_that_of_the_joint_law(make):
    model, params, path, dense, given = make()
    wanted = dense.loglik(np.array(path.y), given)
    assert js.loglik(model, params, path) == pytest.approx(wanted, abs=1e-6)


@pytest.mark.parametrize("make", CASES)
def test_smoother_is_the_conditional_law(make):
    model, params, path, dense, _ = make()
    states = js.smooth(model, path, params)
    mean, cov = dense.smoothed(np.array(path.y))
    size = states.cov.shape[1]
    np.testing.assert_allclose(
        states.mean.reshape(30, -1), mean.reshape(30, -1)[:, :size], atol=1e-6
    )
    blocks = np.einsum("titj->tij", cov.reshape(2 * (30, len(mean) // 30)))
    np.testing.assert_allclose(states.cov, blocks[:, :size, :size], atol=1e-6)


@pytest.mark.slow
def test_averages_have_the_slope_that_differences_give():
    model, params, path, *_ = averaged_from_a_flat_start()
    slopes = jax.grad(lambda at: js.loglik(model, at, path))(params)
    for name, value in params.items():
        low, high = (js.loglik(model, params | {name: value + x}, path) for x in (-1e-4, 1e-4))
        assert slopes[name] == pytest.approx(float(high - low) / 2e-4, rel=1e-5)


def test_draws_have_the_joint_law():
    model, params, path, dense, _ = position_alone()
    draws = js.smooth(model, path, params, key=jax.random.key(0), draws=4000).draws
    mean, cov = dense.smoothed(ONE)
    white = np.linalg.solve(np.linalg.cholesky(cov), (draws.reshape(4000, -1) - mean[None]).T)
    assert np.abs(white.mean(1)).max() < 4.5 / 4000**0.5
    assert np.abs(np.cov(white) - np.eye(60)).max() < 6 / 4000**0.5


@pytest.mark.parametrize("make", [ou_with_error, position_alone])
def test_tracks_are_independent(make):
    model, params, path, *_ = make()
    other = path.replace(y=5 + ONE[::-1])
    hole = js.Path([0, 1.0], [np.nan] * 2, valid=[False])
    apart = js.loglik(model, params, path) + js.loglik(model, params, other)
    assert js.loglik(model, params, [path, hole, other]) == pytest.approx(float(apart), abs=1e-6)
    means = [js.smooth(model, each, params).mean for each in (path, other)]
    together = js.smooth(model, [path, hole, other], params).mean
    np.testing.assert_allclose(np.delete(together, [30, 31], 0), np.concatenate(means), atol=1e-6)
    assert np.isnan(together[30:32]).all()


def test_each_track_starts_from_the_stationary_law_of_its_covariates():
    model = js.SDE(lambda t, y, p, x: x["u"] - y, lambda t, y, p, x: x["u"], {}, ["u"])
    model, wanted = model.with_error(initial="stationary"), 0
    for u in 1.0, 3.0:
        start = np.zeros(1), stationary_cov(-1, u)
        wanted += Dense(steps(-1, u, EVEN), [[1]], errors(0.2), start).loglik(ONE - u)
    paths = [js.Path(EVEN, ONE, {"u": np.full(30, u)}) for u in (1.0, 3.0)]
    assert js.loglik(model, {"error": 0.2}, paths) == pytest.approx(wanted, abs=1e-6)


def extended_filter(y, t, predict, read, slope, error, first):
    """A scalar filter that starts from the first reading, with what it makes of the others."""
    mean, var, total = first, (error / slope(first)) ** 2, 0
    for value, h in zip(y[1:], np.diff(t), strict=True):
        mean, var = predict(mean, var, h)
        spread, miss = slope(mean) ** 2 * var + error**2, value - read(mean)
        total -= (np.log(2 * np.pi * spread) + miss**2 / spread) / 2
        mean, var = mean + var * slope(mean) * miss / spread, var * error**2 / spread
    return total


def test_a_nonlinear_reading_under_eulers_scheme():
    seen = js.Observation(lambda t, y, p: jnp.exp(y), lambda t, y, p: 0.5)
    model, y = OU.with_observation(seen).with_scheme("euler"), 40 * np.exp(ONE / 9)

    def predict(mean, var, h):
        return mean + 1.3 * (3.5 - mean) * h, (1 - 1.3 * h) ** 2 * var + 0.64 * h

    wanted = extended_filter(y, EVEN, predict, np.exp, np.exp, 0.5, np.log(y[0]))
    found = js.loglik(model, OU_AT | {"mean": 3.5}, js.Path(EVEN, y))
    assert found == pytest.approx(wanted, abs=1e-6)


def test_a_diffusion_that_depends_on_the_state():
    def predict(mean, var, h):
        second = (var + mean**2) * np.exp((2 * 0.2 + 0.3**2) * h)
        return mean * np.exp(0.2 * h), second - mean**2 * np.exp(0.4 * h)

    y = 5 + ONE / 2
    wanted = extended_filter(y, UNEVEN, predict, lambda m: m, lambda m: 1, 0.4, y[0])
    params = {"mu": 0.2, "sigma": 0.3, "error": 0.4}
    found = js.loglik(js.models.gbm().with_error(), params, js.Path(UNEVEN, y))
    assert found == pytest.approx(wanted, abs=1e-5)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_units_of_a_hidden_state_do_not_matter(unit):
    def drift(t, y, p):
        return SPRING.drift(t, y / jnp.array([1, unit]), p) * jnp.array([1, unit])

    scaled = js.SDE(drift, lambda t, y, p: unit * SPRING.diffusion(t, y, p), SPRING.bounds)
    _, params, path, dense, given = position_alone()
    found = js.loglik(scaled.with_observation(POSITION, states=2, bounds=ERROR), params, path)
    assert found == pytest.approx(dense.loglik(ONE, given), abs=1e-6)


def test_the_gate_is_that_of_its_formula():
    y = ONE / 4 + 9.0 * (np.arange(30) == 10) - 7.0 * (np.arange(30) >= 20)
    (carry,), (added,) = exact_step(-1.3, 0.8, 0.3)
    mean, var, wanted = y[0], 0.04, 0
    for value in y[1:]:
        mean, var = carry * mean, carry**2 * var + added
        spread, miss = var + 0.04, value - mean
        density = np.exp(-(miss**2) / (2 * spread)) / np.sqrt(2 * np.pi)
        wanted += ((spread / 0.3) ** (-0.15 / 1.3) * density**0.3 - 1) / 0.3
        odds, gain = 1 / (1 + np.exp((4.5**2 - miss**2 / spread) / 2)), var / spread
        mean += ((1 - odds) * gain + odds / 2) * miss
        var = (1 - odds) * (1 - gain) * var + odds * (var + miss**2 / 4)
    found = js.loglik(OU.with_error(), OU_AT | {"error": 0.2}, js.Path(EVEN, y), js.Holder(0.3))
    assert found == pytest.approx(wanted.item(), abs=1e-8)


@pytest.mark.parametrize("scale", [1.0, 1e-8])
def test_float32_keeps_the_covariance_over_a_million_steps(scale):
    """The error is tiny beside a step, so a covariance found by subtraction would be lost."""
    model, t = js.models.brownian().with_error(), np.arange(1_000_001.0)
    y = scale * np.random.default_rng(1).normal(size=len(t)).cumsum()
    params = {"mu": 0.0, "sigma": scale, "error": 1e-4 * scale}
    with jax.enable_x64(False):
        states = js.smooth(model, js.Path(t, y), params)
        assert states.sd.dtype == np.float32
        np.testing.assert_allclose(states.sd, 1e-4 * scale, rtol=1e-3)
