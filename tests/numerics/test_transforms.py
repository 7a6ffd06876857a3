"""The library's own transformations agree with JAX's."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxsde._compiler.lanes import over_lanes
from jaxsde._compiler.recursion import recursion
from jaxsde._numerics.exponential import flow
from jaxsde._numerics.matrices import cholesky, inverse_root, rank, solve
from jaxsde._numerics.special import log_and_inverse, sine_and_cosine

RNG = np.random.default_rng(0)
TABLE = RNG.normal(size=(3, 3))


def assert_same(found, wanted):
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, 1e-9, strict=True), found, wanted)


@pytest.mark.parametrize("lanes", [3, 5])
def test_lanes_are_vmap_over_the_last_axis(lanes):
    def mixed(t, y):
        square = jnp.outer(y, TABLE[0]).T + jnp.where(y > t, y, 1.0)[None] ** 2
        stacked = jnp.stack([square.sum(0), TABLE[1], jnp.roll(y, 1) * t, TABLE @ y], 1)
        picked = y[(t > 0).astype(int)] + jnp.concatenate([y, TABLE[2]]).reshape(2, 3).max(0)
        return stacked, picked, square.sum(), jnp.ones(2), y[:2].sum(), y.at[1].set(t)

    arguments = RNG.normal(size=lanes), RNG.normal(size=(3, lanes))
    assert_same(
        jax.jit(over_lanes(mixed))(*arguments), jax.jit(jax.vmap(mixed, -1, -1))(*arguments)
    )


def test_a_recursion_has_the_derivatives_of_a_scan():
    def total(run, x):
        def advance(state, item):
            level, pair = state
            pair = jnp.where(item[1], pair[::-1], jnp.tanh(pair * x[0] + level * item[0]))
            return (level / 2 + pair[0] * x[1], pair), pair[1] * level

        items = np.sin(np.arange(20.0)) * x[2], np.arange(20) % 7 == 0
        return (run(advance, (x[3], jnp.ones(2)), items) ** 2).sum()

    def derivatives(run):
        slope = jax.grad(lambda x: total(run, x))
        return jax.jit(lambda x: (slope(x), jax.jacfwd(slope)(x), jax.jacrev(slope)(x)))(
            TABLE.ravel()[:4]
        )

    assert_same(derivatives(recursion), derivatives(lambda *each: jax.lax.scan(*each)[1]))


@pytest.mark.parametrize("size", [1, 3, 7])
def test_roots_are_those_of_lapack_which_is_not_called(size):
    """Batches of its calls can deadlock XLA's threads."""
    cov = np.cov(RNG.normal(size=(size, 20))).reshape(size, size)
    both = jax.jit(lambda cov: (cholesky(cov), *inverse_root(cov)))
    root = np.linalg.cholesky(cov)
    wanted = root, np.linalg.inv(root), np.linalg.slogdet(cov)[1]
    for found, each in zip(both(cov), wanted, strict=True):
        np.testing.assert_allclose(found, each, atol=1e-12)
    assert "lapack" not in both.lower(cov).as_text()
    assert np.isnan(both(-cov)[1]).any()


@pytest.mark.parametrize("size", [2, 6])
def test_solve_pivots(size):
    matrix, sides = RNG.normal(size=(size, size)) * (1 - np.eye(size)), RNG.normal(size=(size, 3))
    assert_same(jax.jit(solve)(matrix, sides), np.linalg.solve(matrix, sides))


def test_special_functions_keep_their_slopes_in_the_values_of_a_reversed_scan():
    def total(x):
        def advance(x, _):
            return 2 * x, log_and_inverse(x)[0] + sum(sine_and_cosine(x))

        return jax.lax.scan(advance, x, None, 3)[1].sum()

    (_, backward), (forward, _) = jax.jvp(jax.value_and_grad(total), (0.7,), (1.0,))
    wanted = sum(1 / 0.7 + k * (np.cos(0.7 * k) - np.sin(0.7 * k)) for k in (1, 2, 4))
    np.testing.assert_allclose([backward, forward], wanted, rtol=1e-12)


@pytest.mark.parametrize("inner", [0, 1, 2, 3, 5])
def test_the_rank_is_numpys(inner):
    rng = np.random.default_rng(inner)
    rows = rng.normal(size=(20, 6, inner)) @ rng.normal(size=(20, inner, 5))
    found = jax.vmap(lambda each: rank(each, 1e-8))(rows)
    np.testing.assert_array_equal(found, np.linalg.matrix_rank(rows))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("spring", "h"), [(0, 1e6), (1e-6, 3e3), (1, 0.1), (1e12, 1e-5)])
def test_the_exponential_holds_in_any_units(spring, h, dtype):
    with jax.enable_x64(dtype is np.float64):
        slope, noise = jnp.array([[0, 1], [-spring, 0]], dtype), jnp.diag(jnp.array([0, 1], dtype))
        mean, cov = flow(slope, noise, jnp.array(h, dtype))
    turn = spring**0.5 * h / np.pi
    wanted = h * np.sinc(turn), h**2 / 2 * np.sinc(turn / 2) ** 2, h * (1 + np.sinc(2 * turn)) / 2
    found = mean[0, 0], mean[0, 1], cov[1, 1]
    np.testing.assert_allclose(found, wanted, 1e-9 if dtype is np.float64 else 1e-4)
