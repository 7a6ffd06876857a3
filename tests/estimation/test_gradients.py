"""Derivatives through whole estimators, against finite differences."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from support import KEY, TIMES, approx, central_difference, ou_path

import jaxsde as js

PATH = ou_path()
WIGGLE = np.random.default_rng(1).normal(size=1001) / 50


def figures(x):
    """A fit's figures, as a function of its data, λ, a fixed parameter and a closed-over value."""
    data, lam, mean, bend = x
    model = js.SDE(
        lambda t, y, p: p["kappa"] * (p["mean"] - y),
        lambda t, y, p: p["sigma"] * (1 + p["slope"] * y + bend * y**2),
        # The slope's maximum lies below its bound.
        {"kappa": (0, 50), "mean": (-5, 5), "sigma": (0.01, 5), "slope": (0.3, 2)},
    )
    path, start = PATH.replace(y=PATH.y + data * WIGGLE), {"kappa": 1, "sigma": 1, "slope": 1}
    fit = js.fit(model, path, js.Holder(lam), init=start, fixed={"mean": mean})
    return jnp.append(fit.theta, jnp.array([fit.loglik, fit.stderr["kappa"]]))


@pytest.fixture(scope="module")
def numerical():
    x, compiled = jnp.array([0.0, 0.3, 0.9, 0.05]), jax.jit(figures)
    assert compiled(x)[3] == 0.3
    return x, np.transpose([central_difference(compiled, x, e, 1e-3) for e in np.eye(4)])


@pytest.mark.parametrize("jacobian", [jax.jacfwd, jax.jacrev])
@pytest.mark.slow
def test_derivatives_of_a_fit_at_an_active_bound(jacobian, numerical):
    x, expected = numerical
    found = jax.jit(jacobian(figures))(x)
    np.testing.assert_allclose(found[:5], expected[:5], rtol=1e-3, atol=1e-7)
    # The Hessian is that of the last point evaluated, a little short of the maximum.
    np.testing.assert_allclose(found[5], expected[5], rtol=1e-2)


def test_influence_is_the_slope_of_refits_and_ignores_a_spike_if_robust():
    model, robust = js.models.ou(), js.Holder(0.5)
    spiked = PATH.replace(y=PATH.y.at[500].add(3.0))
    slopes = js.influence(model, spiked, robust)

    def refit(y):
        return js.fit(model, js.Path(TIMES, y), robust).theta

    expected = central_difference(refit, spiked.y, WIGGLE, 1e-3)
    np.testing.assert_allclose([slopes[k] @ WIGGLE for k in model.names], expected, rtol=1e-3)
    assert abs(slopes["sigma"][500]) < 1e-9 * abs(slopes["sigma"]).mean()


@pytest.mark.optimised
@pytest.mark.slow
def test_a_robust_network_recovers_a_diffusion_where_the_gaussian_one_fails():
    def truth(y):
        return 0.5 + 0.3 * jnp.tanh(2 * y)

    source = js.SDE(lambda t, y, p: -y, lambda t, y, p: truth(y))
    keys = jax.random.split(KEY, 5)
    paths = [
        js.add_spikes(js.simulate(source, None, np.arange(n) / 100, 0.0, key=a), 0.02, 1.0, key=b)
        for n, a, b in [(6000, *keys[:2]), (4000, *keys[2:4])]
    ]
    model = js.SDE(lambda t, y, net: -y, lambda t, y, net: jnp.exp(net(y)))
    network = eqx.nn.MLP("scalar", "scalar", 8, 1, jnp.tanh, key=keys[4])
    options = {"optimiser": optax.adam(0.02), "batch_size": 512, "key": KEY, "max_steps": 600}
    grid = jnp.linspace(-0.4, 0.6, 21)

    def error(lam):
        fit = js.fit(model, paths, js.Holder(lam), init=network, **options)
        return jnp.abs(jnp.exp(jax.vmap(fit.params)(grid)) / truth(grid) - 1).mean()

    assert error(0.3) < 0.08
    assert error(0.0) > 1


def test_an_optax_optimiser_reaches_newtons_maximum():
    model = js.models.ou()
    trained = js.fit(model, PATH, optimiser=optax.lbfgs(), max_steps=40)
    newton = js.fit(model, PATH)
    np.testing.assert_allclose(trained.theta, newton.theta, rtol=1e-4)
    assert trained.converged and trained.loglik == approx(newton.loglik, 1e-9)
    with pytest.raises(ValueError, match="no covariance"):
        trained.confint()


def test_a_gradient_outside_jit_reaches_a_value_that_only_the_model_holds():
    def estimate(factor):
        model = js.SDE(None, lambda t, y, p: p["s"] * factor, {"s": (0, np.inf)})
        return js.fit(model, PATH, init={"s": 1.0}).params["s"]

    assert jax.grad(estimate)(1.0) == approx(-(np.mean(PATH.dy**2 / PATH.dt) ** 0.5), 1e-4)


def test_an_optimiser_sees_the_users_network_and_not_its_python_numbers():
    class Power(eqx.Module):
        scale: jax.Array
        shift: jax.Array
        degree: int

    network = Power(jnp.ones(()), jnp.ones(()), 2)
    model = js.SDE(None, lambda t, y, net: net.scale * (net.shift + y**net.degree))
    optimiser = optax.masked(optax.set_to_zero(), Power(False, True, None))
    optimiser = optax.chain(optax.sgd(0.01), optimiser)
    trained = js.fit(model, PATH, init=network, optimiser=optimiser, max_steps=5).params
    assert (trained.degree, trained.shift) == (2, 1) and trained.scale < 1
