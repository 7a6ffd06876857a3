"""The status of a fit by an optax optimiser."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from support import KEY, OU, TIMES, approx, ou_path

import jaxsde as js

MODEL, PATH = js.models.ou(), ou_path()
FAR = {"kappa": 1.0, "mean": 0.0, "sigma": 3.0}


@eqx.filter_jit
def trained(rate, init, optimiser=optax.sgd, **options):
    return js.fit(MODEL, PATH, init=init, optimiser=optimiser(rate), **options)


def status(rate, init, *rest, **options):
    rate, init = jax.tree.map(np.asarray, (rate, init))
    return js.Status(int(trained(rate, init, *rest, **options).status))


@pytest.mark.parametrize("init", [FAR, OU | {"kappa": 1.0}], ids=["far", "a little off"])
@pytest.mark.parametrize("rate", [0.0, 1e-8, np.nan, np.inf])
def test_an_optimiser_that_never_moves_has_stalled(rate, init):
    assert status(rate, init) == js.Status.STALLED


def test_an_optimiser_that_starts_at_the_maximum_need_not_move():
    assert status(0.0, js.fit(MODEL, PATH).params) == js.Status.CONVERGED


def test_a_right_diffusion_does_not_hide_a_drift_that_is_far_off():
    assert status(0.003, {"kappa": 0.3, "mean": 0.0, "sigma": 0.7}) == js.Status.ITERATION_LIMIT


def test_minibatches_may_jitter_but_not_stay_away():
    options = {"batch_size": 128, "key": KEY}
    assert status(0.02, FAR, optax.adam, **options) == js.Status.CONVERGED
    assert status(1e-3, FAR, optax.adam, **options) == js.Status.ITERATION_LIMIT
    assert status(1e-9, OU | {"kappa": 1.0}, optax.adam, **options) == js.Status.STALLED


def test_a_parameter_that_is_frozen_or_on_its_bound_is_not_waited_for():
    frozen = optax.masked(optax.set_to_zero(), {"kappa": True, "mean": False, "sigma": False})
    model, init = MODEL.with_bounds({"sigma": (0.8, 5)}), FAR | {"kappa": 9.0}
    fit = js.fit(model, PATH, init=init, optimiser=optax.chain(optax.adam(0.05), frozen))
    assert (fit.params["kappa"], fit.params["sigma"]) == (9, 0.8) and not js.Status(
        int(fit.status)
    ).failed


def test_gradients_that_are_not_finite_are_no_convergence():
    model = js.SDE(None, lambda t, y, p: p["s"] + jnp.sqrt(0 * p["s"]))
    with pytest.warns(js.EstimationWarning, match="skipped"):
        assert not js.fit(model, PATH, init={"s": 3.0}, optimiser=optax.adam(0.1)).converged


def test_a_robust_fit_that_sees_only_outliers_is_no_convergence():
    options = {"init": FAR | {"sigma": 1e-4}, "optimiser": optax.sgd(1e-9), "max_steps": 50}
    assert not js.fit(MODEL, PATH, js.Holder(0.5), **options).converged


def test_a_trained_network_converges_even_with_a_reverse_rule_alone():
    same = jax.custom_vjp(lambda x: x)
    same.defvjp(lambda x: (x, None), lambda _, g: (g,))
    model = js.SDE(lambda t, y, net: same(net(y)[0]), lambda t, y, net: jnp.exp(net(y)[1]))
    network = eqx.nn.MLP("scalar", 2, 8, 1, jnp.tanh, key=KEY)
    fit = js.fit(model, PATH, init=network, optimiser=optax.adam(0.02))
    assert fit.converged and fit.loglik > js.loglik(MODEL, OU, PATH)


@pytest.mark.parametrize("bounds", [{}, {"kappa": (0, 1.5)}], ids=["inside", "on a bound"])
def test_a_line_search_reaches_newtons_estimate(bounds):
    model, path = MODEL.with_bounds(bounds), PATH.replace(y=PATH.y / 5)
    optimiser, expected = optax.lbfgs(), js.fit(model, path).params
    for kappa, sigma in (1.0, 0.3), (1.0, 1.0), (1e-9, 0.5), (1.0, 1e-3):
        init = {"kappa": kappa, "mean": 1.0, "sigma": sigma}
        fit = js.fit(model, path, init=init, optimiser=optimiser, max_steps=200)
        assert fit.converged and fit.params == approx(expected, 1e-5)


def test_a_step_onto_a_bound_where_the_objective_is_not_finite_is_taken_back():
    optimiser = optax.adam(optax.cosine_decay_schedule(1.0, 1000))  # its first step is 1
    fit = js.fit(MODEL, PATH, init=OU | {"sigma": 0.9}, optimiser=optimiser)
    assert fit.converged and fit.params == approx(js.fit(MODEL, PATH).params, 1e-3)


@pytest.mark.slow
def test_minibatches_of_series_train_a_model_with_a_hidden_state():
    rng, model = np.random.default_rng(0), MODEL.with_error()
    tracks = [ou_path(seed, t=TIMES[: 10 + seed % 20]) for seed in range(200)]
    tracks = [js.Path(x.t, np.asarray(x.y) + rng.normal(0, 0.1, len(x.t))) for x in tracks]
    optimiser = optax.adam(optax.cosine_decay_schedule(0.05, 1000))
    options = {"init": FAR | {"error": 0.5}, "optimiser": optimiser, "batch_size": 32, "key": KEY}
    fit, newton = js.fit(model, tracks, **options), js.fit(model, tracks)
    assert fit.converged and fit.loglik == approx(js.loglik(model, fit.params, tracks))
    assert (abs(fit.theta - newton.theta) < newton.standard_errors() / 2).all()
    with pytest.raises(ValueError, match="counts whole series"):
        js.fit(model, tracks[0], **options)


def test_a_batch_of_paths_is_fitted_as_the_list_of_them():
    ys, valid = np.array([ou_path(seed).y for seed in range(3)]), np.arange(1000) % 7 > 0
    batch = jax.vmap(lambda y: js.Path(TIMES, y, valid=valid))(ys)
    listed, fit = js.fit(MODEL, [js.Path(TIMES, y, valid=valid) for y in ys]), js.fit(MODEL, batch)
    assert eqx.tree_equal(fit.context.path, listed.context.path) and fit.n == 3 * valid.sum()
    assert jax.jit(lambda paths: js.loglik(MODEL, fit.params, paths))(batch) == approx(fit.loglik)
