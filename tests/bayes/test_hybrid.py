"""Newton updates, the hybrid estimator and the two-stage fit."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxsde as js
from jaxsde._bayes.hybrid import update_count
from jaxsde._papers.hybrid import SINE

TRACES = []


def sigma(t, y, p):
    TRACES.append(None)
    return p["sigma"]


SCALE, KEY = js.SDE(None, sigma, {"sigma": (0.1, 6)}), jax.random.key(0)
DY = np.random.default_rng(0).normal(0, 2, 200)
PATH = js.Path(np.arange(201.0), np.concatenate([[0], np.cumsum(DY)]))


def newton_by_hand(sigma, steps, stretch=1.0):
    square = ((stretch * DY) ** 2).mean()
    for _ in range(steps):
        slope, curvature = square / sigma**3 - 1 / sigma, 1 / sigma**2 - 3 * square / sigma**4
        sigma = np.clip(sigma - slope / curvature, 0.1, 6)
    return sigma


@given(st.floats(0.5, 3))
def test_multistep_takes_exactly_the_undamped_updates(start):
    found = js.multistep(SCALE, PATH, {"sigma": start}, 2)
    assert found.params["sigma"] == pytest.approx(newton_by_hand(start, 2), rel=1e-9)
    assert found.steps == 2


def test_multistep_says_when_it_is_unfinished_and_does_not_trace_again():
    assert js.multistep(SCALE, PATH, {"sigma": 1.8}, 2).converged
    traces = len(TRACES)
    with pytest.warns(js.EstimationWarning, match="short of a maximum"):
        assert js.multistep(SCALE, PATH, {"sigma": 0.5}, 2).status == js.Status.UNFINISHED
    assert len(TRACES) == traces


def test_a_singular_hessian_gives_a_gradient_step_uphill():
    model = js.SDE(lambda t, y, p: p["a"] + p["b"], lambda t, y, p: 2.0)
    found = js.multistep(model, PATH, {"a": 1.0, "b": 2.0}, 1)
    np.testing.assert_allclose(found.theta, np.array([1, 2]) + (DY.mean() - 3) / 4)


def test_derivatives_go_through_the_updates():
    def estimate(x):
        return js.multistep(SCALE, PATH.replace(y=PATH.y * x[1]), {"sigma": x[0]}, 2).theta[0]

    def by_hand(x):
        return newton_by_hand(x[0], 2, x[1])

    x = np.array([1.3, 1.0])
    differences = [(by_hand(x + d) - by_hand(x - d)) / 2e-6 for d in 1e-6 * np.eye(2)]
    np.testing.assert_allclose(jax.jit(jax.grad(estimate))(x), differences, rtol=1e-6)
    np.testing.assert_allclose(jax.jit(jax.jacfwd(estimate))(x), differences, rtol=1e-6)


def test_the_number_of_updates_is_that_of_the_papers_table():
    rates = [0.5, 0.45, 0.4, 0.35, 0.3, 0.25, 0.2, 0.15, 0.1, 0.05]
    assert [update_count(q) for q in rates] == [1, 1, 1, 1, 1, 2, 2, 2, 3, 4]


def test_the_published_start_is_the_tempered_mean_and_the_best_q_is_kept():
    def start(rates):
        return js.hybrid(SCALE, PATH, key=KEY, q=rates, method="paper", steps=0)

    grid = np.linspace(0.1, 6, 4000)
    objective = stats.norm.logpdf(DY[:, None], 0, grid).sum(0)
    for rates, best in ([0.1, 0.05], 0.1), ([0.1, 0.3], 0.3):
        weights = np.exp((objective - objective.max()) / 200 ** (1 - 2 * best))
        found = start(rates)
        assert found.settings["q"] == best
        assert found.params["sigma"] == pytest.approx(np.average(grid, weights=weights), abs=0.03)


def test_hybrid_finds_the_global_maximum_that_yuima_finds_from_the_truth(reference):
    table, values = reference("sine")
    peer = values["yuima_1.15.34"]["sine"]
    with jax.enable_x64(False):
        path = js.Path(*(table[name] for name in table.dtype.names))
        fits = [js.hybrid(SINE, path, key=jax.random.key(i), cov="hessian") for i in range(5)]
    errors = np.array(list(peer["stderr"].values()))
    for found in fits:
        assert found.converged and found.steps == 2 and found.theta.dtype == jnp.float32
        assert (abs(np.array(found.theta) - list(peer["params"].values())) < 0.1 * errors).all()
        np.testing.assert_allclose(np.sqrt(np.diag(found.cov)), errors, rtol=0.02)


def test_hybrid_exports_for_a_gpu():
    batch = jax.jit(jax.vmap(lambda key: js.hybrid(SCALE, PATH, key=key).theta))
    exported = jax.export.export(batch, platforms=["cuda"])(jax.random.split(KEY, 3))
    assert exported.out_avals[0].shape == (3, 1)
    assert "callback" not in exported.mlir_module()


@pytest.fixture(scope="module")
def reverting():
    """An Ornstein-Uhlenbeck path, its increments, and the least-squares κ and mean."""
    y = np.ones(5001)
    for i, shock in enumerate(np.random.default_rng(0).normal(0, 0.05, 5000)):
        y[i + 1] = y[i] + 0.02 * (1 - y[i]) + shock
    slope, intercept = np.polyfit(y[:-1], np.diff(y) / 0.01, 1)
    return js.Path(np.arange(5001) * 0.01, y), np.diff(y), [-slope, -intercept / slope]


def test_hybrid_finds_a_drift_that_tempering_flattens(reverting):
    path, _, drift = reverting
    for seed in range(3):
        found = js.hybrid(js.models.ou(), path, key=jax.random.key(seed), steps=4)
        assert found.converged
        np.testing.assert_allclose(found.theta[:2], drift, rtol=1e-3)


def test_two_stages_are_the_realised_variance_and_then_least_squares(reverting):
    path, dy, drift = reverting
    found = js.fit(js.models.ou(), path, two_stage=True)
    assert found.converged
    np.testing.assert_allclose(found.theta, [*drift, np.sqrt((dy**2).sum() / 50)], rtol=1e-6)
    assert found.stderr["sigma"] == pytest.approx(0.5 / np.sqrt(2 * 5000), rel=0.1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: js.hybrid(SCALE, PATH, key=KEY, q=0.6), "`q`"),
        (lambda: js.hybrid(SCALE, PATH, key=KEY, q=[]), "`q`"),
        (lambda: js.hybrid(SCALE, PATH, key=KEY, q="best"), "`q`"),
        (lambda: js.hybrid(SCALE, PATH, key=KEY, method="exact"), "`method`"),
        (lambda: js.multistep(SCALE, PATH, None, 1), "`init`"),
        (lambda: js.multistep(SCALE, PATH, {"sigma": 1}, -1), "`steps`"),
        (lambda: js.fit(SCALE, PATH, two_stage=True), "only in the drift"),
        (lambda: js.fit(js.models.ou(), PATH, js.Exact(), two_stage=True), "drops the drift"),
    ],
)
def test_bad_options_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
