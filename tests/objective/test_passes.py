"""Every way of passing over the data, against plain derivatives of the terms as written."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsde as js
from jaxsde._numerics.vectorised import log_size, waves
from jaxsde._objective.problem import Problem
from jaxsde._papers.robust import HARMONIC, RATIONAL

RNG = np.random.default_rng(0)
TIMES, PLANE = np.cumsum(RNG.uniform(0.5, 1, 702)) / 700, RNG.uniform(1, 1.3, (702, 2))
WIDE = js.SDE(
    None,
    lambda t, y, p: jnp.exp(p["w"] @ jnp.cos(jnp.arange(6) * t)),
    {"w": (np.full(6, -9.0), 9.0)},
)
MIXED = js.SDE(
    lambda t, y, p: p["A"].T @ jnp.where(y > 1.1, jnp.sin(y * p["s"]), y[::-1]) + jnp.cumsum(y),
    lambda t, y, p: -jnp.concatenate([y[:1] / p["s"], jnp.exp(p["s"] * y[1:]) * y.sum()]),
    {"A": (np.full((2, 2), -9.0), 9.0), "s": (0, 9)},
)
CASES = {
    "log-linear": (HARMONIC.model, 0, True),
    "a ratio": (RATIONAL.model, 0, True),
    "six regressors": (WIDE, 0, True),
    "a product": (js.models.ckls(), 0, False),
    "a matrix of noise": (js.models.heston(), slice(None), False),
    "assorted operations": (MIXED, slice(None), False),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_a_pass_gives_the_derivatives_of_the_terms(name):
    model, states, has_index = CASES[name]
    path = js.Path(TIMES, PLANE[:, states], valid=np.arange(701) % 7 > 0)
    problem = Problem.build(model, path, js.Holder(0.3))

    @jax.jit
    def both(theta):
        scaled = problem.scaled()
        objective, likelihood = scaled.objective, scaled.terms.likelihood
        assert (objective.single_index is not None) == has_index

        def terms(theta):
            found = likelihood.terms_of(problem.stepper, problem.params(theta), problem.rows)
            return jnp.where(path.valid, found, 0)

        scores, hessian = jax.jacfwd(terms)(theta), jax.hessian(lambda x: terms(x).sum())(theta)
        plain = terms(theta).sum(), scores.sum(0), -hessian, scores.T @ scores
        return (*objective.derivatives(theta), *objective.value_and_gradient(theta)), plain + plain[
            :2
        ]

    for ours, plain in zip(*both(np.linspace(0.9, 0.4, problem.size)), strict=True):
        np.testing.assert_allclose(ours, plain, rtol=1e-9, atol=1e-12 * abs(plain).max())


def test_the_logarithm_is_numpys():
    x = np.r_[np.exp(RNG.uniform(-700, 700, 999)), RNG.normal(size=999), RNG.normal(1, 1e-9, 99)]
    np.testing.assert_allclose(jax.jit(log_size)(x), np.log(abs(x)), rtol=1e-15)
    ends = jax.jit(log_size)(np.array([0, 1, -np.inf, np.nan]))
    np.testing.assert_array_equal(ends, [-np.inf, 0, np.inf, np.nan])


@pytest.mark.parametrize("size", [1e-9, 3, 1e5, 1e9])
def test_the_sine_and_cosine_are_numpys(size):
    x = np.r_[RNG.normal(0, size, 999), np.nan]
    # Without a fused multiply-add, a very large angle is reduced to within its own rounding.
    error = 1e-15 * (size if size > 1e6 else 1)
    np.testing.assert_allclose(jax.jit(waves)(x), [np.sin(x), np.cos(x)], rtol=0, atol=error)
