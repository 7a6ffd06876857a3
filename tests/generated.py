"""Models as users write them, put together from a seed, with data from many substeps."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jaxsde as js

# Around the sizes at which the stride, the blocks or the chunks change.
LENGTHS = (511, 4096, 512, 8193, 1023, 513, 4095, 300, 2048, 8192, 4097, 1024)


@jax.custom_jvp
def box_cox(x, lam):
    return (x**lam - 1) / lam


box_cox.defjvp(lambda at, by: jax.jvp(lambda x, lam: (x**lam - 1) / lam, at, by))


@jax.custom_vjp
def log_and_inverse(x):
    return jnp.tanh(x)


log_and_inverse.defvjp(lambda x: (jnp.tanh(x), x), lambda x, g: (g / jnp.cosh(x) ** 2,))


def table(size):
    grid = np.linspace(-4, 4, size)
    basis = np.stack([grid, np.sin(2 * grid)], 1)
    return lambda t, y, c, x: -jnp.interp(y, grid, basis @ c)


def harmonics(t, y, c, x):
    orders = np.arange(1, 21)
    weights = jnp.stack([c[1] / (1 + 1j * k * c[0]) / k for k in orders])
    return jnp.real(weights @ jnp.exp(1j * orders * t)) - c[0] * y


# Each takes the time, the state, a vector of two parameters and the covariates.
DRIFTS = {
    "a table of 512": table(512),
    "where": lambda t, y, c, x: jnp.where(y > 0, -c[0] * y, -(c[0] + c[1]) * y),
    "a custom jvp": lambda t, y, c, x: c[1] - c[0] * box_cox(jnp.exp(y), 0.5),
    "a kink": lambda t, y, c, x: c[1] * jnp.abs(y - 0.1) - c[0] * y,
    "jitted": jax.jit(lambda t, y, c, x: c[0] * (c[1] - y)),
    "complex": harmonics,
    "a covariate": lambda t, y, c, x: c @ jnp.stack([-y, x["wave"]]),
    "a table of 256": table(256),
    "a custom vjp": lambda t, y, c, x: -c[0] * y - log_and_inverse(c[1] * x["wave"]),
}
DIFFUSIONS = {
    "known": lambda t, y, s, x: 0.5,
    "regimes": lambda t, y, s, x: s[x["regime"].astype(int)],
    "log-linear": lambda t, y, s, x: jnp.exp(s[0] * x["wave"] - s[1]),
    "a product": lambda t, y, s, x: s[0] * (1 + y**2) ** (s[1] / 2) / (2 + jnp.sin(t)),
    "jitted, with a kink": jax.jit(lambda t, y, s, x: s[0] + s[1] * jax.nn.relu(x["wave"])),
}
TRUTH = {"c": np.array([1.5, 0.4]), "s": np.array([0.6, 0.3])}


class Case(NamedTuple):
    model: js.SDE
    path: js.Path
    likelihood: js.Likelihood
    options: dict[str, Any]


def case(seed, hidden=False):
    """The lists' lengths share no factor, so 45 seeds give every pair of coefficients."""
    rng, length = np.random.default_rng(seed), LENGTHS[seed % len(LENGTHS)]
    drift = list(DRIFTS.values())[seed % len(DRIFTS)]
    name = list(DIFFUSIONS)[seed % len(DIFFUSIONS)]
    model = js.SDE(
        lambda t, y, p, x: drift(t, y, p["c"], x),
        lambda t, y, p, x: DIFFUSIONS[name](t, y, p["s"], x),
        {"c": (np.full(2, -20.0), 20.0), "s": (np.full(2, -20.0), 20.0)},
        ["wave", "regime"],
    )
    t = np.cumsum(rng.uniform(0.03, 0.07, length + 1))
    covariates = {"wave": np.sin(t) + rng.normal(0, 0.1, len(t)), "regime": t // 3 % 2}
    key = jax.random.key(seed)
    path = js.simulate(model, TRUTH, t, 0.2, key=key, covariates=covariates, substeps=8)
    likelihood = [js.Gaussian(), js.Holder(0.3), js.Gaussian(), js.DensityPower(0.2)][seed // 2 % 4]
    if likelihood.can_collapse:
        path = js.add_spikes(path, 0.01, 2.0, key=key)
    if seed % 3 == 1:
        path = path.replace(valid=rng.random(length) > 0.03)
    init = {name: x * rng.uniform(0.5, 2, 2) for name, x in TRUTH.items()}
    if hidden:
        model = model.with_scheme("shoji-ozaki").with_error()
        path, init = js.add_noise(path, 0.1, key=key), init | {"error": 0.2}
    return Case(
        model,
        path,
        likelihood,
        {"init": init, "fixed": {"s": TRUTH["s"]} if name == "known" else None},
    )
