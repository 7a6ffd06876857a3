"""Coefficients that jump or pulse in time, or jump in the state, against SciPy's integration."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.stats import norm
from support import approx, central_difference

import jaxsde as js
from jaxsde._compiler.intervals import may_switch, unresolved
from jaxsde._schemes.breaks import Break, next_break
from jaxsde._schemes.dynamics import Dynamics

TIMES = np.array([0.0, 0.5, 1.0, 2.7, 3.0])
VALUES = np.array([0.3, -0.2, 0.6, 1.1, 0.4])
KNOTS, LEVELS = [0.31, 0.3101, 0.5, 1.9], [0.0, 900.0, -1.0, 2.0, 0.5]


def linear_step(coefficients, start, end, marks, size=1):
    """For `dY = (A Y + u) dt + B dW`: the carry, the push and the covariance, stopping at marks."""

    def rates(t, flat, low, high):
        slope, push, root = map(np.atleast_2d, coefficients(np.clip(t, low + 1e-13, high - 1e-13)))
        carry, moved, cov = np.split(flat.reshape(size, -1), [size, size + 1], 1)
        spread = slope @ cov + cov @ slope.T + root @ root.T
        return np.c_[slope @ carry, slope @ moved + push.T, spread].ravel()

    flat = np.eye(size, 2 * size + 1).ravel()
    for span in itertools.pairwise(np.unique(np.clip([start, *marks, end], start, end))):
        flat = solve_ivp(rates, span, flat, "DOP853", args=span, rtol=1e-11, atol=1e-13).y[:, -1]
    carry, moved, cov = np.split(flat.reshape(size, -1), [size, size + 1], 1)
    return carry, moved[:, 0], cov


def exact_loglik(coefficients, marks, t=TIMES):
    steps = [linear_step(coefficients, a, b, marks) for a, b in itertools.pairwise(t)]
    carry, push, var = (np.ravel(each) for each in zip(*steps, strict=True))
    return norm.logpdf(VALUES[1:], carry * VALUES[:-1] + push, var**0.5).sum()


def scalar_model(coefficients):
    return js.SDE(
        lambda t, y, p: coefficients(jnp, t, p)[0] * y + coefficients(jnp, t, p)[1],
        lambda t, y, p: coefficients(jnp, t, p)[2],
    ).with_scheme("moments")


def looped(t, c):
    return jax.lax.fori_loop(0, 2, lambda i, total: total + (t > c * (i + 1)), 0.0)


# A function, and the time of its first break after 0.1.
SWITCHES = {
    "sign": (lambda t, c: jnp.sign(t - c), lambda c: c),
    "whole part": (lambda t, c: jnp.arange(9.0)[(t / c).astype(int)], lambda c: c),
    "duty cycle": (lambda t, c: (t + 0.2) % c < 0.01, lambda c: c - 0.2),
    "table": (lambda t, c: jnp.searchsorted(c * jnp.arange(1.0, 6) ** 2, t), lambda c: c),
    "triangle": (lambda t, c: jnp.maximum(1e-4 - jnp.abs(t - c), 0), lambda c: c - 1e-4),
    "crest": (lambda t, c: jnp.sin(t / c) > 0.99999, lambda c: c * np.arcsin(0.99999)),
    "product": (lambda t, c: jnp.array([t, c]) @ jnp.array([t, -1.0]) > 0, np.sqrt),
    "branch": (lambda t, c: jax.lax.cond(t > 0, lambda: jnp.ceil(t / c), lambda: t), lambda c: c),
    "loop": (looped, lambda c: c),
}


@pytest.mark.parametrize("name", SWITCHES)
def test_a_break_is_found_with_its_derivative(name):
    function, time = SWITCHES[name]

    def found(c):
        t, h = jnp.array(0.1), jnp.array(3.0)
        return t + next_break(lambda t: function(t, c), Break(t, 0 * t), t, h)[0].offset

    value, slope = jax.jit(lambda c: jax.jvp(found, (c,), (1.0,)))(0.7)
    assert value == approx(time(0.7), rel=1e-12)
    assert slope == approx(central_difference(time, 0.7), rel=1e-8)


@pytest.mark.parametrize(
    "pulse",
    [
        lambda z: jnp.exp(-(z**2)),
        lambda z: 1 / (1 + z * z),
        lambda z: 1 / (1 + z * (2 * z)),
        lambda z: jnp.tanh(z + 1) - jnp.tanh(z - 1),
        lambda z: jax.nn.sigmoid(z) * jax.nn.sigmoid(-z),
        lambda z: jnp.cos(z / 1e3) ** 100_000,
    ],
)
def test_a_pulse_is_suspected_only_where_it_is(pulse):
    def function(t):
        return jnp.sin(t) + pulse((t - 0.37) * 1e3)

    @jax.jit
    @jax.vmap
    def suspected(low, high):
        return unresolved(function, low, high), may_switch(function, low, high)

    amount, switched = suspected(np.array([0.0, 0.8]), np.array([0.9, 1.0]))
    assert amount[0] > 0.2 and amount[1] < 1e-5 and not switched.any()


def jumping(xp, t, p):
    slope = xp.where(t < p["change"], -0.5, -2.0)
    push = xp.asarray(LEVELS)[xp.searchsorted(xp.array(KNOTS), t)] + 30 * (t % 0.4 < p["width"])
    return slope, push, xp.interp(t, np.array([0.2, 1.0, 1.5]), np.array([0.5, 1.5, 0.7]))


def jumping_loglik(p):
    doses = np.arange(8) * 0.4
    marks = [p["change"], *KNOTS, *doses, *(doses + p["width"]), 0.2, 1.5]
    return exact_loglik(lambda t: jumping(np, t, p), marks)


@pytest.mark.slow
def test_jumps_and_kinks_with_the_derivatives_in_their_times():
    model, path = scalar_model(jumping), js.Path(TIMES, VALUES)
    both = jax.jit(jax.value_and_grad(lambda p: js.loglik(model, p, path)))
    # The second change is at an observation, where the derivative is that from the left.
    for p in {"change": 1.234, "width": 0.01}, {"change": 1.0, "width": 0.003}:
        (value, slopes), wanted = both(p), jumping_loglik(p)
        assert value == approx(wanted, abs=1e-6)
        for name in p:
            slope = (wanted - jumping_loglik(p | {name: p[name] - 1e-7})) / 1e-7
            assert slopes[name] == approx(slope, rel=1e-4)


@pytest.mark.slow
def test_jumps_in_float32():
    p = {"change": 1.234, "width": 0.01}
    with jax.enable_x64(False):
        found = js.loglik(scalar_model(jumping), p, js.Path(TIMES, VALUES))
    assert found == approx(jumping_loglik(p), abs=2e-4)


def test_narrow_pulses_and_many_cycles():
    def coefficients(xp, t, p):
        pulse = xp.exp(-(((t - p["at"]) / p["width"]) ** 2)) / p["width"]
        return -0.01, pulse, 1 + xp.cos(2 * np.pi * p["cycles"] * t) / 2

    model, t = scalar_model(coefficients), np.arange(5.0)
    cases = {"at": [0.2, 2.61, 1.9, 0.2], "width": [1e-2, 1e-4, 0.3, 1e-9], "cycles": [0, 4, 64, 0]}
    cases = {name: np.array(values, float) for name, values in cases.items()}
    found = jax.jit(jax.vmap(lambda p: js.loglik(model, p, js.Path(t, VALUES))))(cases)
    for index in range(3):
        p = {name: values[index] for name, values in cases.items()}
        marks = p["at"] + p["width"] * np.arange(-6, 7)
        wanted = exact_loglik(lambda t, p=p: coefficients(np, t, p), marks, t)
        assert found[index] == approx(wanted, abs=1e-6)
    assert not np.isfinite(found[3])  # too narrow to follow, and so not given as a number


def test_a_filter_of_averaged_readings_from_a_flat_start():
    def coefficients(xp, t, p=None):
        dose = 50 * xp.exp(-(((t - 1.3) / 0.01) ** 2))
        return xp.where(t < 0.7, -0.3, -2.0), dose, xp.where(t < 2, 0.5, 1.0)

    def with_integral(t):
        slope, push, root = coefficients(np, t)
        return [[slope, 0], [1, 0]], [push, 0], [[root], [0]]

    # The first reading averages over a step as long as the next, and only sets the level.
    t = np.r_[0.5, 1.0, 1.5, 2.7, 3.0]
    mean, cov, wanted = np.zeros(2), np.diag([1e8, 0]), []
    for start, end, value in zip(np.r_[0, t], t, VALUES, strict=False):
        carry, push, added = linear_step(with_integral, start, end, [0.7, 1.25, 1.35, 2], 2)
        carry[:, 1], read = 0, np.array([0, 1 / (end - start)])
        mean, cov = carry @ mean + push, carry @ cov @ carry.T + added
        var = read @ cov @ read + 0.01
        wanted.append(norm.logpdf(value, read @ mean, var**0.5))
        gain = cov @ read / var
        mean, cov = mean + gain * (value - read @ mean), cov - np.outer(gain, gain) * var
    reading = js.Observation(None, lambda t, y, p: 0.1, average=1.0)
    model = scalar_model(coefficients).with_observation(reading)
    assert js.loglik(model, None, js.Path(t, VALUES)) == approx(sum(wanted[1:]), abs=1e-5)


def test_rates_at_thresholds_are_averages_over_the_normal_law():
    def drift(xp, v, x):
        return -x - xp.where(abs(v) > 0.3, 2 * xp.sign(v) + v, 0)

    model = js.SDE(
        lambda t, y, p: jnp.array([y[1], drift(jnp, y[1], y[0])]),
        lambda t, y, p: jnp.array([0.0, jnp.where(y[1] > 0, 1.0, 2.0)]),
    )
    mean, cov = np.array([0.5, 0.1]), np.array([[0.2, -0.1], [-0.1, 0.25]])
    found = jax.jit(Dynamics(model, None, mean, {})._sliced_rates)(0.0, mean, cov, {})
    v = (np.arange(-400_000, 400_000) + 0.5) * 1e-5
    weights, x = norm.pdf(v, 0.1, 0.5) * 1e-5, 0.5 - 0.4 * (v - 0.1)  # x is its mean, given v
    drifts, away = np.array([v, drift(np, v, x)]), np.array([x - 0.5, v - 0.1])
    pull = (drifts * weights) @ away.T - [[0, 0], [0.16, 0]]
    assert found.mean == approx(drifts @ weights, abs=1e-8)
    noise = np.diag([0, np.where(v > 0, 1, 4) @ weights])
    assert np.allclose(found.cov, pull + pull.T + noise, rtol=0, atol=1e-8)


def test_a_drift_that_points_at_a_threshold_from_both_sides():
    def wanted(y, level):
        def rates(_, law):
            z = (law[0] - level) / law[1] ** 0.5
            return [2 - 4 * norm.cdf(z), 1 - 8 * law[1] ** 0.5 * norm.pdf(z)]

        return solve_ivp(rates, (0, 0.5), [y, 1e-20], rtol=1e-9, atol=1e-12).y[:, -1]

    model = js.SDE(lambda t, y, p: -2 * jnp.sign(y - p), lambda t, y, p: 1.0).with_scheme("moments")
    y = np.array([0.1, 0.4, -0.2, 3.0, 1.9])

    def exact(level):
        mean, var = np.transpose([wanted(each, level) for each in y[:-1]])
        return norm.logpdf(y[1:], mean, var**0.5).sum()

    path = js.Path(np.arange(5) / 2, y)
    both = jax.jit(jax.value_and_grad(lambda p: js.loglik(model, p, path)))
    assert both(0.1)[0] == approx(exact(0.1), rel=1e-3)  # a step starts on the threshold
    for level in -0.1, 0.0, 0.2:
        value, slope = both(level)
        assert value == approx(exact(level), rel=1e-3)
        assert slope == approx(central_difference(exact, level, step=1e-4), rel=1e-2)
