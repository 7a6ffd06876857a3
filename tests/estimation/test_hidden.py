"""Fits of models whose state is hidden, and the rest of the product on them."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest
from dense import Dense, exact_paths, exact_step
from scipy.optimize import minimize
from support import KEY, OU, approx, central_difference, compilations, ou_path

import jaxsde as js

MODEL, TRUTH = js.models.ou().with_error(), OU | {"error": 0.06}
POSITION = js.Observation(lambda t, y, p: y[0], lambda t, y, p: p["error"])
ERROR = {"error": (0, np.inf)}
ROBUST = js.Holder(0.3)


def noisy(seed=0, error=TRUTH["error"]):
    exact = ou_path(seed)
    return exact.replace(y=exact.y + error * np.random.default_rng(seed + 99).normal(size=1001))


def dirty():
    """With a spike at row 300, and a jump after row 700 that the drift then undoes."""
    path, rows = noisy(), np.arange(1001)
    jump = np.where(rows > 700, 3 * np.exp(-0.1 * (rows - 701)), 0)
    return path.replace(y=path.y + 3.0 * (rows == 300) + jump)


def distance(fit, truth=TRUTH):
    return max(abs(fit.params[name] - truth[name]) / fit.stderr[name] for name in truth)


def test_the_fit_is_the_maximum_of_the_joint_law():
    path = noisy()
    short = path.replace(valid=np.arange(1000) < 60)

    def loss(x):
        dense = Dense([exact_step(-x[0], x[2], 0.05)] * 60, [[1]], [[[x[3] ** 2]]] * 61)
        return -dense.loglik(np.array(path.y[:61]) - x[1], 1)

    fit = js.fit(MODEL, short)
    best = minimize(loss, np.array(list(TRUTH.values())), method="BFGS")
    assert fit.converged and fit.loglik == approx(-best.fun, abs=1e-6)
    assert fit.theta == approx(np.abs(best.x), rel=2e-3)


def test_error_that_ruins_a_plain_fit_is_found():
    fit = js.fit(MODEL, noisy())
    assert distance(js.fit(js.models.ou(), noisy()), OU) > 4 and distance(fit) < 3
    assert js.diagnose(MODEL, noisy(), fit).passed
    assert js.fit(MODEL, noisy(), cov="model").stderr == approx(fit.stderr, rel=0.2)
    with compilations() as lowered:
        js.fit(js.models.ou().with_error(), noisy(1))
    assert not lowered


def test_an_error_of_zero_says_so_and_no_other_stops_there():
    at_zero = 0
    for seed in range(8):
        path = noisy(seed, 0.0)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fit = js.fit(MODEL, path)
        params = {name: float(value) for name, value in fit.params.items()}
        nearby = [js.loglik(MODEL, params | {"error": e}, path) for e in (0, 0.003, 0.01, 0.02)]
        assert fit.loglik > max(nearby) - 1e-6
        assert (fit.status == js.Status.ON_BOUND) == (params["error"] == 0)
        assert fit.converged or "estimated at zero" in fit.message
        assert fit.converged or "estimated at zero" in str(caught[0].message)
        at_zero += params["error"] == 0
    assert 0 < at_zero < 8
    from_zero = js.fit(MODEL, noisy(), init={"error": 0.0})
    assert from_zero.theta == approx(js.fit(MODEL, noisy()).theta, rel=1e-4)


def test_a_robust_fit_passes_over_a_spike_and_follows_a_jump():
    path = dirty()
    fit = js.fit(MODEL, path, ROBUST)
    assert distance(fit) < 3
    found = js.detect_jumps(MODEL, path, fit)
    assert np.flatnonzero(found.spikes).tolist() == [300]
    assert np.flatnonzero(found.jumps & ~js.detect_jumps(MODEL, noisy(), fit).jumps).tolist() == [
        700
    ]
    states, clean = js.smooth(MODEL, path, fit).mean, ou_path().y
    assert abs(states[300] - clean[300]) < 0.3 and abs(states[701] - clean[701] - 3) < 0.3
    assert abs(states[700] - clean[700]) < 0.2


@pytest.mark.slow
def test_a_batch_and_its_gradients():
    def sigma(y):
        return js.fit(MODEL, js.Path(noisy().t[:200], y)).params["sigma"]

    ys, along = np.stack([noisy(seed).y[:200] for seed in (0, 1)]), np.sin(np.arange(200.0))
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(sigma)))(ys)
    assert values[1] == approx(sigma(ys[1]), rel=1e-5)
    assert slopes[0] @ along == approx(central_difference(sigma, ys[0], along, 1e-4), rel=1e-3)


@pytest.mark.slow
def test_derivatives_of_a_long_path_are_those_of_its_parts():
    """It runs in stretches, and these tracks begin within them."""
    paths = [noisy(seed % 3) for seed in range(36)]
    slope = jax.grad(lambda params, path: js.loglik(MODEL, params, path))
    parts = [slope(TRUTH, path) for path in paths[:3]]
    assert slope(TRUTH, paths) == approx(jax.tree.map(lambda *x: 12 * sum(x), *parts), rel=1e-8)
    numerical = central_difference(lambda e: js.loglik(MODEL, TRUTH | {"error": e}, paths[0]), 0.06)
    assert parts[0]["error"] == approx(numerical, abs=1e-3)


@pytest.mark.parametrize("scale", [1e-8, 1e8])
@pytest.mark.slow
def test_units_do_not_matter_in_float32(scale):
    fit, path = js.fit(MODEL, noisy()), noisy()
    t, y = np.array(path.t), np.array(path.y)
    with jax.enable_x64(False):
        scaled = js.fit(MODEL, js.Path(t, y * scale))
    units = np.array([1, scale, scale, scale])
    assert scaled.converged and np.array(scaled.theta) / units == approx(fit.theta, rel=2e-3)
    assert np.sqrt(np.diag(scaled.cov)) / units == approx(np.diag(fit.cov) ** 0.5, rel=1e-2)


def test_many_short_tracks_share_a_fit():
    y = np.array(noisy().y)
    fit = js.fit(MODEL, [js.Path(np.arange(7) * 0.05, track) for track in y.reshape(-1, 7)])
    assert fit.converged and fit.n == 143 * 6 and distance(fit) < 3


@pytest.mark.slow
def test_an_oscillator_from_its_position_alone():
    t, truth = np.arange(1001) * 0.1, {"omega": 2.0, "gamma": 0.5, "sigma": 1.0, "error": 0.05}
    rng = np.random.default_rng(0)
    (states,) = exact_paths([[0, 1], [-4, -0.5]], [[0], [1.0]], t, rng)
    path = js.Path(t, states[:, 0] + 0.05 * rng.normal(size=1001))
    model = js.models.oscillator().with_observation(POSITION, states=2, bounds=ERROR)
    fit = js.fit(model, path)
    assert fit.converged and distance(fit, truth) < 3
    found = js.smooth(model, path, fit)
    assert np.std((found.mean - states) / found.sd, 0) == approx([1, 1], abs=0.15)
    assert [ax.get_ylabel() for ax in found.plot().axes] == ["y[0]", "y[1]"]
    assert list(found.to_frame()) == ["y[0] mean", "y[0] sd", "y[1] mean", "y[1] sd"]
    future = js.forecast(model, path, fit, 1.0, key=KEY, hidden=True, n_paths=4000, steps=4)
    assert future.y[:, 0].mean(0) == approx(found.mean[-1], abs=0.02)
    assert future.y[:, 0].std(0) == approx(found.sd[-1], rel=0.05)


@pytest.mark.slow
def test_readings_may_leave_the_domain():
    model, truth = js.models.cir().with_error(), OU | {"mean": 0.1, "error": 0.02}
    path = js.simulate(model, truth, np.arange(1001) * 0.02, 0.1, key=KEY, method="exact")
    fit = js.fit(model, path)
    assert path.y.min() < 0 and fit.converged and distance(fit, truth) < 3
    assert js.smooth(model, path, fit).mean.min() >= 0


def test_simulated_readings_have_their_law():
    t, params = np.arange(20_001.0), {"mu": 0.0, "sigma": 1.0, "error": 0.5}
    model = js.models.brownian().with_error()
    path, state = (js.simulate(model, params, t, 0.0, key=KEY, hidden=h) for h in (False, True))
    assert np.std(path.y - state.y) == approx(0.5, rel=0.02)
    assert path.dy == approx(np.diff(path.y), abs=1e-9)
    for share in 1.0, 0.33:
        blurred = js.models.brownian().with_observation(js.Observation(None, average=share))
        dy = js.simulate(blurred, {"mu": 0.0, "sigma": 1.0}, t, 0.0, key=KEY).dy
        assert [dy.var(), (dy[1:] * dy[:-1]).mean()] == approx([1 - share / 3, share / 6], abs=0.03)


def test_a_forecast_is_of_readings():
    path, fit = noisy(), js.fit(MODEL, noisy())
    p, known = fit.params, js.smooth(MODEL, path, fit)
    last = js.forecast(MODEL, path, fit, 0.05, key=KEY, n_paths=20_000, steps=1).y[:, -1]
    (carry,), (added,) = exact_step(-p["kappa"], p["sigma"], 0.05)
    assert last.mean() == approx(p["mean"] + carry[0] * (known.mean[-1] - p["mean"]), abs=0.004)
    assert last.var() == approx((carry[0] * known.sd[-1]) ** 2 + added[0] + p["error"] ** 2, 0.04)


@pytest.mark.slow
def test_posteriors_agree_with_the_fit(tmp_path):
    path, fit = noisy(), js.fit(MODEL, noisy())
    drawn = js.sample(MODEL, path, key=KEY, draws=400)
    for posterior in js.laplace(MODEL, path), drawn:
        for name in "sigma", "error":
            assert posterior.mean[name] == approx(fit.params[name], abs=float(fit.stderr[name]) / 2)
            assert posterior.sd[name] == approx(fit.stderr[name], rel=0.3)
    js.save(tmp_path / "all.npz", [fit, states := js.smooth(MODEL, path, drawn)])
    assert js.load(tmp_path / "all.npz")[1].to_dict() == states.to_dict()


def test_observe_calibrates_a_robust_objective():
    from numpyro.infer.util import log_density

    path, fit = dirty(), js.fit(MODEL, dirty(), ROBUST)

    def density(shift):
        params = fit.layout.unpack(fit.theta + shift * fit.cov[3] / fit.stderr["error"])
        return log_density(
            lambda: js.observe("y", MODEL, params, path, ROBUST, fit=fit), (), {}, {}
        )

    assert density(1.0)[0] + density(-1.0)[0] - 2 * density(0.0)[0] == approx(-1, abs=0.1)


def test_the_nile(data):
    path = js.read(data / "nile.csv", column="value", dt=1)
    fit = js.fit(js.models.brownian().with_error(), path, fixed={"mu": 0})
    assert fit.theta[1:] ** 2 == approx([1469.18, 15098.5], rel=1e-5)
    assert fit.loglik == approx(-632.5456, abs=1e-4)


@pytest.mark.slow
def test_sunspots(data):
    table = pd.read_csv(data / "sunspots.csv").query("1749 <= time <= 1924")
    model = js.SDE(
        lambda t, y, p: jnp.array([y[1], -p["a"] * y[1] - p["b"] * y[0]]),
        lambda t, y, p: jnp.array([[0.0], [p["sigma"]]]),
        {"a": (0, 5), "b": (0, 5), "sigma": (0, 100)},
    ).with_observation(
        js.Observation(lambda t, y, p: p["mean"] + y[0] + p["c"] * y[1]),
        states=2,
        bounds={"mean": (0, 200), "c": (0, 5)},
        initial="stationary",
    )
    init = {"a": 1, "b": 0.3, "sigma": 20, "mean": 50, "c": 1}
    fit = js.fit(model, js.Path(table.time, table.value), init=init)
    assert fit.theta == approx([0.32714, 0.35661, 15.5198, 44.921, 0.64558], rel=3e-5)
    assert fit.loglik == approx(-730.98397, abs=1e-5)


@pytest.mark.slow
def test_the_buffalo(data):
    def drift(t, y, p):
        pull = (y[:2] - p["mean"]) / (p["home"] * p["heading"])
        return jnp.concatenate([y[2:], -pull - y[2:] * (1 / p["home"] + 1 / p["heading"])])

    def diffusion(t, y, p):
        return jnp.array([[0, 0], [0, 0], [p["root"][0], 0], [p["root"][1], p["root"][2]]])

    path = js.read(data / "buffalo-cilla.csv", column=["x", "y"], unit="day", scale=1e-3)
    position = js.Observation(lambda t, y, p: y[:2])
    model = js.SDE(drift, diffusion).with_observation(position, states=4, initial="stationary")
    init = {"home": 5.0, "heading": 0.04, "mean": np.mean(path.y, 0), "root": np.r_[80.0, 0, 80]}
    fit = js.fit(model, path, init=init)
    assert [fit.params["home"], 1440 * fit.params["heading"]] == approx([6.918, 42.10], rel=2e-4)


APART = js.SDE(lambda t, y, p: -p["k"] * y, lambda t, y, p: 1.0, {"k": (-5, 5)})

UNSEEN = APART.with_observation(POSITION, states=2, bounds=ERROR)
BOTH = js.models.oscillator().with_observation(js.Observation(None), states=2)


def settled(model):
    return model.with_error(initial="stationary")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: js.fit(UNSEEN, p), r"y\[1\] cannot be observed"),
        (lambda p: js.fit(settled(js.models.brownian()), p), "no stationary law"),
        (lambda p: js.fit(settled(js.models.double_well()), p), "nonlinear drift"),
        (lambda p: js.loglik(settled(APART), {"k": -1, "error": 1}, p), "no stationary law at"),
        (lambda p: js.fit(js.models.oscillator().with_observation(POSITION), p), "states=2"),
        (lambda p: js.fit(BOTH, p), "A reading"),
        (lambda p: js.fit(MODEL, p, js.Cauchy()), "innovations"),
        (lambda p: js.fit(MODEL, p, js.Exact()), "innovations"),
        (lambda p: js.fit(MODEL, p, two_stage=True), "filter"),
        (lambda p: js.fit(MODEL, p, optimiser=optax.sgd(1), batch_size=9, key=KEY), "whole series"),
        (lambda p: js.fit(js.models.ou(), js.Path(p.t, p.y, missing=True)), "with_error"),
        (lambda p: js.Path(p.t[:2], [[0, 1], [np.nan, 2]]), "missing=True"),
        (lambda p: js.smooth(js.models.ou(), p, OU), "with_error"),
        (lambda p: js.simulate(UNSEEN, {"k": 1, "error": 1}, p.t, 0.0, key=KEY), "hidden state"),
        (lambda p: MODEL.with_error(), "already has an observation"),
        (lambda p: js.fit(MODEL.with_jumps(), p, js.Holder(0.3)), "law of the jumps"),
        (lambda p: APART.with_error(initial="flat"), "'first', 'stationary'"),
        (lambda p: js.Observation(None, average=2), "between 0 and 1"),
    ],
)  # fmt: skip
def test_what_has_no_meaning_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(noisy())


@pytest.mark.slow
def test_an_error_that_the_tracks_do_not_have_is_zero(data):
    options = {"by": "trajectory", "column": ["x", "y"], "time": "frame", "time_scale": 0.00748}
    tracks = js.read_many(data / "particle-tracks.csv", **options)
    plane = js.SDE(None, lambda t, y, p: p["sigma"] * jnp.ones(2), {"sigma": (0, np.inf)})
    fit = js.fit(plane.with_error(), tracks, init={"sigma": 1.0})
    assert fit.params["error"] == 0 and fit.status == js.Status.ON_BOUND
    assert "puts error" not in " ".join(fit.summary().split())
    assert fit.params["sigma"] == approx(js.fit(plane, tracks).params["sigma"], 1e-6)
