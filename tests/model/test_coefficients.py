"""Coefficients as users of JAX and Equinox write them."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import KEY, approx, ou_path

import jaxsde as js

BOX, START = {"k": (0, 20), "s": (0.01, 5)}, {"k": 1.0, "s": 1.0}


def with_drift(drift):
    return js.SDE(drift, lambda t, y, p: p["s"], BOX)


@pytest.mark.parametrize(
    ("drift", "cure"),
    [
        (lambda t, y, p: -p["k"] * np.tanh(y), "jnp.exp for np.exp"),
        (lambda t, y, p: -p["k"] * float(y), "jnp.exp for np.exp"),
        (lambda t, y, p: -p["k"] if y > 0 else p["k"], "jnp.where"),
        (lambda t, y, p: max(y, 0.0), "jnp.maximum"),
        (lambda t, y, p: [1.0, 2.0][t.astype(int)], "indexes a list"),
    ],
)
@pytest.mark.parametrize(
    "use",
    [
        lambda model: js.fit(model, ou_path()),
        lambda model: js.loglik(model.with_scheme("moments"), START, ou_path()),
        lambda model: js.simulate(model, START, [0, 1], 1.0, key=KEY),
    ],
)
def test_code_that_jax_cannot_compile_is_named(drift, cure, use):
    with pytest.raises(TypeError, match=f"`drift`.*{cure}"):
        use(with_drift(drift))


def test_a_model_without_its_brackets():
    with pytest.raises(TypeError, match=r"js\.models\.ou\(\), with brackets"):
        js.fit(js.models.ou, ou_path())


@jax.custom_vjp
def by_its_own_rule(x):
    return x**2


by_its_own_rule.defvjp(lambda x: (x**2, x), lambda x, g: (2 * x * g,))


def by_a_loop(x):
    return jax.lax.while_loop(lambda s: s[0] < 2, lambda s: (s[0] + 1, s[1] * x), (0, 1.0))[1]


@pytest.mark.parametrize("square", [by_its_own_rule, by_a_loop])
def test_code_with_one_mode_of_differentiation_fits_as_any_other(square):
    plain, odd = (
        js.fit(with_drift(lambda t, y, p, f=f: f(p["k"]) * (1 - y)), ou_path(), init=START)
        for f in (jnp.square, square)
    )
    assert odd.converged and odd.theta == approx(plain.theta, rel=1e-8)
    np.testing.assert_allclose(odd.cov, plain.cov, rtol=1e-6)


def test_a_covariate_indexes_a_parameter():
    path, regime = ou_path(), np.arange(1001) % 2
    model = js.SDE(None, lambda t, y, p, x: p["s"][x["regime"]], covariates=["regime"])
    fit = js.fit(model, js.Path(path.t, path.y, {"regime": regime}), init={"s": np.ones(2)})
    squares = np.array(path.dy**2 / path.dt)
    assert fit.params["s"] == approx(np.sqrt(squares.reshape(-1, 2).mean(0)), rel=1e-6)


def test_a_module_holds_an_integer_array():
    class Scales(eqx.Module):
        s: jax.Array
        order: jax.Array

    path, model = ou_path(), js.SDE(None, lambda t, y, p: p.s[p.order[0]])
    for used in 0, 1:
        fit = js.fit(model, path, init=Scales(jnp.ones(2), jnp.array([used, 0])))
        assert fit.params.s[used] ** 2 == approx((path.dy**2 / path.dt).mean(), rel=1e-6)
        assert fit.params.order.tolist() == [used, 0]


def test_a_gradient_that_is_nan_names_its_row():
    path = ou_path()
    path = path.replace(y=np.where(np.arange(1001) == 417, 0, np.abs(path.y)))
    model = with_drift(lambda t, y, p: 1 - jnp.sqrt(p["k"] * y))
    with pytest.raises(ValueError, match=r"gradient is not finite .* first at row 417"):
        js.fit(model, path, init=START)
