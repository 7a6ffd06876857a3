"""What is read from a model's program holds for all values, however the model is written."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsde as js
from jaxsde._model.structure import Structure

PARAMS = {"a": np.array(1.0), "s": np.array(1.0)}


@jax.custom_jvp
def clipped_with_a_false_slope(y):
    return jnp.tanh(y)


clipped_with_a_false_slope.defjvp(lambda y, dy: (jnp.tanh(y[0]), dy[0]))


def by_scan(y, a):
    return jax.lax.scan(lambda sums, w: ((sums[1] + w * a, y), None), (a, a), jnp.ones(3))[0][0]


AFFINE = {
    "plain": lambda t, y, p: p["a"] * (1 - y),
    "jitted": jax.jit(lambda t, y, p: -jax.nn.softplus(p["a"]) * y),
    "a regime in time": lambda t, y, p: jnp.where(t < 1, p["a"], -y),
    "a branch in a parameter": lambda t, y, p: jax.lax.cond(p["a"] > 0, lambda: y, lambda: -y),
    "a scan": lambda t, y, p: by_scan(y, p["a"]),
    "a solve": lambda t, y, p: jnp.linalg.solve(p["a"] * jnp.eye(1), y[None])[0],
}
NOT_AFFINE = {
    "cubic": lambda t, y, p: -(y**3),
    "sign": lambda t, y, p: -p["a"] * jnp.sign(y),
    "where": lambda t, y, p: jnp.where(y > 0, p["a"], -p["a"]) - y,
    "bins": lambda t, y, p: jnp.arange(4.0)[jnp.searchsorted(jnp.arange(3.0), y)] - y,
    "wrapped": jax.jit(lambda t, y, p: -(y % 2)),
    "a branch in the state": lambda t, y, p: jax.lax.cond(y > 0, lambda: y - 1, lambda: y + 1),
    "no gradient": lambda t, y, p: -(jax.lax.stop_gradient(y) ** 3),
    "a false slope": lambda t, y, p: -clipped_with_a_false_slope(y),
    "a jump inside a scan": lambda t, y, p: by_scan(jnp.floor(y), p["a"]),
}


def structure(drift, diffusion=lambda t, y, p: p["s"]):
    return Structure.of(js.SDE(drift, diffusion), PARAMS, np.zeros(()), {})


@pytest.mark.parametrize("name", AFFINE | NOT_AFFINE)
def test_a_drift_is_affine_only_if_it_has_no_bend_or_jump(name):
    assert structure((AFFINE | NOT_AFFINE)[name]).is_affine == (name in AFFINE)


def test_inputs_are_followed_into_jitted_parts():
    found = structure(AFFINE["jitted"], jax.jit(lambda t, y, p: p["s"]))
    assert found.is_linear and found.diffusion == {1} and 1 not in found.drift


def test_a_drift_that_jumps_has_no_stationary_start():
    model = js.SDE(NOT_AFFINE["where"], lambda t, y, p: p["s"]).with_error(initial="stationary")
    with pytest.raises(ValueError, match="nonlinear drift"):
        js.loglik(model, PARAMS | {"error": 0.1}, js.Path([0, 1, 2], [1.0, 1.2, 0.9]))
