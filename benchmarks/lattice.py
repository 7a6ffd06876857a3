"""Heston's model from 2,500 daily prices: the lattice filter, beside NUTS on the latent path."""

import harness
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from clock import work_time
from lattice_accuracy import DAYS, HESTON, H, heston_prices
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS, init_to_value

import jaxsde as js

TRUTH, MODEL = HESTON | {"rho": -0.7}, js.models.heston().with_hidden(1)
DRAWS = 150  # and as many to warm up


def cpu_seconds(call, *arguments):
    start = work_time()
    result = jax.block_until_ready(call(*arguments))
    return work_time() - start, result


def by_lattice(prices):
    return js.fit(MODEL, js.Path(np.arange(DAYS + 1) * H, prices)).theta


def latent_path(returns):
    """Euler's step, with every day's variance as an unknown."""
    mu = numpyro.sample("mu", dist.Normal(0, 1))
    rho = numpyro.sample("rho", dist.Uniform(-1, 1))
    kappa, mean, sigma = (
        numpyro.sample(name, dist.LogNormal(np.log(TRUTH[name]), 1))
        for name in ("kappa", "mean", "sigma")
    )
    path = numpyro.sample("v", dist.ImproperUniform(dist.constraints.positive, (), (DAYS + 1,)))
    v, shape = path[:-1], 2 * kappa * mean / sigma**2
    surprise, spread = jnp.diff(path) - kappa * (mean - v) * H, jnp.sqrt(v * H)
    numpyro.factor("first", dist.Gamma(shape, shape / mean).log_prob(v[0]))
    numpyro.factor("moves", dist.Normal(0, sigma * spread).log_prob(surprise))
    expected = (mu - v / 2) * H + rho / sigma * surprise
    numpyro.sample("returns", dist.Normal(expected, jnp.sqrt(1 - rho**2) * spread), obs=returns)


def by_nuts(prices):
    """From the true parameters and a rough path. Gives the least effective sample size."""
    rough = TRUTH["mean"] * np.exp(np.random.default_rng(0).normal(0, 0.12, DAYS + 1))
    kernel = NUTS(latent_path, init_strategy=init_to_value(values=TRUTH | {"v": rough}))
    chain = MCMC(kernel, num_warmup=DRAWS, num_samples=DRAWS, progress_bar=False)
    chain.run(jax.random.key(0), np.diff(prices))
    draws = chain.get_samples(group_by_chain=True)
    return min(effective_sample_size(np.asarray(draws[name])) for name in TRUTH)


def main(paths):
    first, *warm = (cpu_seconds(by_lattice, prices)[0] for prices in paths)
    seconds, size = cpu_seconds(by_nuts, paths[0])
    rows = [
        ("jaxsde, first call", f"{first:.1f}", f"{first / np.mean(warm):.0f}"),
        (f"jaxsde, mean of {len(warm)} later fits", f"{np.mean(warm):.2f}", 1),
        (f"NUTS, worth {size:.0f} draws", f"{seconds:.1f}", f"{seconds / np.mean(warm):.0f}"),
    ]
    harness.print_table("A hidden volatility", ("Program", "CPU-seconds", "Ratio"), rows)


if __name__ == "__main__":
    main(heston_prices(np.random.default_rng(0), **TRUTH, paths=6))
