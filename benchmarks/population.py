"""A population's fit beside the pooled one, and beside NUTS on the same hierarchical model."""

import sys
import warnings
from functools import partial

import numpy as np
from clock import work_time
from harness import duration, print_table, timed
from population_accuracy import EXACT, OU, population

import jax  # isort: skip
import jaxsde as js

cpu_times = partial(timed, clock=work_time)


def beside_pooled(name, count, values, spreads):
    paths = population(np.random.default_rng(0), count, values, **spreads)
    _, _, pooled = cpu_times(lambda: js.fit(OU, paths, EXACT))
    fit, first, later = cpu_times(lambda: js.fit(OU.with_random(name), paths, EXACT))
    assert abs(fit.params[f"{name}_sd"] - spreads[f"{name}_sd"]) < 4 * fit.stderr[f"{name}_sd"]
    times = map(duration, (first, later, later / count, pooled))
    return name, f"{count:,} of {values}", *times, f"{later / pooled:.1f}"


def scaling():
    level, scale = {"mean_sd": 0.7}, {"sigma_sd": 0.3}
    cases = [("mean", count, 5, level) for count in (200, 2000, 10_000)]
    cases += [("mean", 30, 200, level), ("sigma", 30, 200, scale)]
    print_table(
        "CPU time of a fit with its checks",
        ("Effect", "Series", "First call", "Later", "Per series", "Pooled", "Later ÷ pooled"),
        [beside_pooled(*case) for case in cases],
    )


def hierarchical(t, y):
    """By hand, with the levels not centred, which suits short series."""
    import jax.numpy as jnp
    import numpyro
    import numpyro.distributions as dist

    kappa, sigma, spread = (
        numpyro.sample(name, dist.HalfNormal(5.0)) for name in ("kappa", "sigma", "mean_sd")
    )
    shocks = numpyro.sample("shocks", dist.Normal().expand([len(y), 1]).to_event(2))
    level = numpyro.sample("mean", dist.Normal(0, 20)) + spread * shocks
    decay = jnp.pad(jnp.exp(-kappa * jnp.diff(t)), ((0, 0), (1, 0)))  # 0 for a first value
    mean = level + decay * (jnp.roll(y, 1, 1) - level)
    numpyro.sample("y", dist.Normal(mean, sigma * jnp.sqrt((1 - decay**2) / (2 * kappa))), obs=y)


def nuts():
    from numpyro.diagnostics import effective_sample_size
    from numpyro.infer import MCMC, NUTS

    paths = population(np.random.default_rng(0), 200, 5, mean_sd=0.7)
    model = OU.with_random("mean", initial="stationary")
    fit, *ours = cpu_times(lambda: js.fit(model, paths, EXACT))

    @jax.jit
    def chain(key):
        mcmc = MCMC(NUTS(hierarchical), num_warmup=500, num_samples=1000, progress_bar=False)
        mcmc.run(key, paths.t, paths.y)
        return mcmc.get_samples()

    draws, *theirs = cpu_times(lambda: chain(jax.random.key(0)), 1)
    draws = {name: np.asarray(draws[name]) for name in fit.names}
    assert all(abs(x.mean() - fit.params[k]) < fit.stderr[k] for k, x in draws.items())
    least = min(effective_sample_size(x[None]) for x in draws.values())
    print_table(
        "200 series of 5, in CPU time",
        ("By", "First call", "Later", "Later ÷ jaxsde's", *fit.names),
        [
            (
                *("jaxsde", *map(duration, ours), 1),
                *(f"{fit.params[k]:.3f} ± {fit.stderr[k]:.3f}" for k in fit.names),
            ),
            (
                f"NUTS, 500 + 1,000 draws (at least {least:.0f} effective)",
                *(*map(duration, theirs), f"{theirs[1] / ours[1]:.0f}"),
                *(f"{x.mean():.3f} ± {x.std():.3f}" for x in draws.values()),
            ),
        ],
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", js.EstimationWarning)
    for name in sys.argv[1:] or ("scaling", "nuts"):
        {"scaling": scaling, "nuts": nuts}[name]()
