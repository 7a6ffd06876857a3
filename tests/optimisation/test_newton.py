"""Climbs from poor starts, and along ridges."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import fmin
from support import ou_path

import jaxsde as js
from jaxsde._objective.interface import Derivatives
from jaxsde._optimisation.curvature import Curvature

REVERTING = js.SDE(lambda t, y, p: p["A"] @ (p["m"] - y), lambda t, y, p: p["s"])
RATES = np.array([[2.0, 0.5, 0], [-0.3, 1.0, 0.2], [0, 0.4, 1.5]])
MEANS, SCALES = np.array([1.0, -1.0, 2.0]), np.array([0.5, 0.3, 0.4])
PLAIN = {"A": np.eye(3), "m": np.zeros(3), "s": np.ones(3)}
TIMES = np.arange(1001) / 50


def spiked_paths(count, rates, means, scales):
    rng, y = np.random.default_rng(0), np.zeros((1001, count, 3))
    for step, shock in enumerate(rng.normal(size=(1000, count, 3)) * scales / 50**0.5):
        y[step + 1] = y[step] - y[step] @ rates.T / 50 + shock
    y += means + (rng.random((1001, count, 1)) < 0.01) * rng.normal(size=y.shape)
    return y.swapaxes(0, 1)


@js.batched
def fit_from(y, init):
    return js.fit(REVERTING, js.Path(TIMES, y), js.Holder(0.2), init=init)


@pytest.mark.optimised
@pytest.mark.slow
@pytest.mark.parametrize(
    "truth",
    [(RATES, MEANS, SCALES), (RATES, 5 * MEANS, SCALES), (RATES / 3, MEANS, SCALES / 2)],
    ids=["as it is", "distant means", "slow and quiet"],
)
def test_three_states_converge_from_a_plain_start(truth):
    ys = spiked_paths(100, *truth)
    plain, known = (
        fit_from(ys, jax.tree.map(lambda x: np.stack([x] * len(ys)), init))
        for init in (PLAIN, dict(zip(PLAIN, truth, strict=True)))
    )
    same = (abs(plain.theta - known.theta) < 0.01 * known.standard_errors()).all(1)
    assert (plain.converged & same).mean() >= 0.98
    assert (plain.params["s"] > 0).all()


@pytest.mark.parametrize("start", [0.6, 0.86, 0.9, 1.0, 1.3, 30.0, -1.0])
def test_a_scale_keeps_the_sign_of_its_start(start):
    path, model = ou_path(), js.SDE(None, js.models.ou().diffusion)
    size = np.mean(path.dy**2 / path.dt) ** 0.5
    fit = js.fit(model, path, init={"sigma": start})
    np.testing.assert_allclose(fit.theta, np.sign(start) * size, rtol=1e-6)


def test_a_parameter_of_the_diffusion_that_is_no_scale_may_change_sign():
    t, model = np.linspace(1, 3, 1001), js.SDE(None, lambda t, y, p: p["a"] + p["b"] * t)
    steps = (t[:-1] - 0.7) * np.random.default_rng(0).normal(size=1000) * 0.002**0.5
    fit = js.fit(model, js.Path(t, np.r_[0, steps.cumsum()]), init={"a": 1.0, "b": 0.0})
    assert fit.converged and abs(fit.params["a"] + 0.7) < 3 * fit.stderr["a"] < 0.3


def trending():
    steps = 0.004 + 0.005 * np.random.default_rng(3).normal(size=500)
    return js.Path(np.arange(500) / 252, 50 * np.exp(steps.cumsum()))


@pytest.mark.filterwarnings("ignore::jaxsde.EstimationWarning")
def test_a_ridge_is_recognised_and_the_other_parameters_are_at_their_limit():
    path = trending()
    fit = js.fit(js.models.ou(), path)
    assert fit.status == js.Status.NOT_IDENTIFIED and fit.steps < 120
    assert "no mean reversion" in fit.message
    assert np.isinf(fit.stderr["mean"])
    # The ridge leads to a constant drift.
    assert abs(fit.params["sigma"] - np.std(path.dy) * 252**0.5) < 0.02 * fit.stderr["sigma"]


@pytest.mark.filterwarnings("ignore::jaxsde.EstimationWarning")
def test_a_fit_that_runs_out_of_steps_says_so_even_on_a_ridge():
    needed = js.fit(js.models.ou(), trending()).steps.item()
    for steps in 3, needed - 1:
        fit = js.fit(js.models.ou(), trending(), max_steps=steps)
        assert fit.status == js.Status.ITERATION_LIMIT


@pytest.mark.slow
def test_nearly_collinear_scores_are_no_ridge():
    model = js.SDE(lambda t, y, p: p["a"] - jnp.exp(p["b"]) * y, lambda t, y, p: p["s"])
    path = ou_path()
    init = {"a": 0.0, "b": 0.0, "s": 1.0}
    near, far = (js.fit(model, path.replace(y=path.y + level), init=init) for level in (0, 100))
    assert far.converged
    np.testing.assert_allclose(far.theta[1:], near.theta[1:], rtol=1e-4)


def test_a_batch_on_a_cpu_gives_lapack_one_large_matrix_at_a_time():
    """It would share them among threads, which deadlocks when every core runs a batch."""

    def values(matrix):
        return Curvature.of(Derivatives(0.0, matrix[0], matrix, matrix), np.ones(9, bool)).values

    matrices = np.stack([np.cov(x) for x in np.random.default_rng(0).normal(size=(5, 9, 30))])
    batch = jax.jit(jax.vmap(values))
    calls = [line for line in batch.lower(matrices).as_text().splitlines() if "lapack" in line]
    assert calls and not any("5x9x9" in call for call in calls)
    np.testing.assert_allclose(batch(matrices)[3], jax.jit(values)(matrices[3]), rtol=1e-10)


@pytest.mark.parametrize("start", [1.0, -1.0])
def test_zero_is_no_wall_where_the_data_allow_it(start):
    """The variance is floored, so it vanishes at `a = 0` for states unlike the data's."""
    model = js.SDE(None, lambda t, y, p: jnp.sqrt(jnp.maximum(p["a"] + p["b"] * jnp.log(t), 0)))
    t = np.linspace(100, 300, 2001)
    variances = (-15 + 3.8 * np.log(t[:-1])) * np.diff(t)
    path = js.Path(t, np.r_[0, np.random.default_rng(0).normal(0, variances**0.5).cumsum()])
    fit = js.fit(model, path, init={"a": start, "b": 0.5})

    def loss(theta):
        variances = (theta[0] + theta[1] * np.log(t[:-1])) * np.diff(t)
        return (np.log(variances) + np.diff(path.y) ** 2 / variances).sum()

    assert fit.converged
    np.testing.assert_allclose(fit.theta, fmin(loss, [-15, 3.8], disp=False), rtol=1e-4)


def test_a_fit_that_stops_where_the_objective_ends_says_so():
    model = js.SDE(
        lambda t, y, p: jnp.where(p["k"] < 1, -p["k"] * (y - 1), jnp.nan), lambda *_: 0.5
    )
    fit = js.fit(model, ou_path(), init={"k": 0.5})
    assert fit.status == js.Status.AT_EDGE and fit.params["k"] == pytest.approx(1, abs=1e-6)


def test_a_sole_vector_parameter_may_pass_through_a_custom_derivative():
    model = js.SDE(None, lambda t, y, p: jax.nn.relu(p["w"]) @ jnp.array([1.0, t]))
    assert js.fit(model, ou_path(), init={"w": np.ones(2)}, fixed={"w[1]": 0.0}).converged
