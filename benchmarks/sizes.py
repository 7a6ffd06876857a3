"""How often `ratio_test` and `wald` of two fits reject a true null, at the 5% level.

python benchmarks/sizes.py [--paths 2000]
"""

import argparse
from functools import partial

import harness
import jax
import jax.numpy as jnp
import numpy as np
from scipy import signal, stats

import jaxsde as js

STEPS, H = 1500, 0.2
FREE = (-np.inf, np.inf)
MODEL = js.SDE(
    lambda t, y, p: p["a"] - p["kappa"] * y,
    lambda t, y, p: p["sigma"] * jnp.exp(p["gamma"] * y),
    {"a": FREE, "kappa": FREE, "sigma": (0, np.inf), "gamma": FREE},
)
START = {"a": 0.0, "kappa": 1.0, "sigma": 1.0, "gamma": 0.0}
NULLS = {"`gamma` = 0": {"gamma": 0.0}, "`a` = `gamma` = 0": {"a": 0.0, "gamma": 0.0}}
# The data, and λ. Hölder's score is the Gaussian one at λ = 0.
CASES = [("clean", 0.0), ("clean", 0.3), ("spiked", 0.3), ("Student", 0.0), ("Student", 0.3)]


def paths(kind, count, rng):
    """An Ornstein-Uhlenbeck process by its exact law; or with Student's t on 10 d.f. as noise."""
    decay, shape = np.exp(-H), (count, STEPS + 1)
    shocks = rng.standard_t(10, shape) if kind == "Student" else rng.normal(size=shape)
    spread = np.sqrt((1 - decay**2) / 2)
    y = signal.lfilter([spread], [1, -decay], shocks)
    spikes = (rng.random(shape) < 0.005) * rng.normal(0, 20 * spread, shape)
    return y + spikes * (kind == "spiked")


def fit(fixed, y, lam):
    path = js.Path(np.arange(STEPS + 1) * H, y)
    return js.fit(MODEL, path, js.Holder(lam), init=START, fixed=fixed)


def rejected(pvalues, test):
    sound = np.asarray(test.status) == js.Status.CONVERGED
    share = f"{np.mean(np.asarray(pvalues)[sound] <= 0.05):.3f}"
    return share if sound.all() else f"{share} ({np.sum(~sound)} failed)"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paths", type=int, default=2000)
    count, rows = parser.parse_args().paths, []
    full, *smaller = (js.batched(partial(fit, fixed)) for fixed in (None, *NULLS.values()))
    ratio_test, wald = (jax.jit(jax.vmap(test)) for test in (js.ratio_test, js.wald))
    for seed, (kind, lam) in enumerate(CASES):
        rng, lams = np.random.default_rng(seed), np.full(count, lam)
        y, other = paths(kind, count, rng), paths(kind, count, rng)
        fits = full(y, lams)
        tests = [*(ratio_test(fits, x(y, lams)) for x in smaller), wald(fits, full(other, lams))]
        naive = rejected(stats.chi2.sf(np.asarray(tests[1].statistic), 2), tests[1])
        score = f"Hölder({lam})" if lam else "Gaussian"
        rows.append([kind, score, *(rejected(test.pvalue, test) for test in tests), naive])
    header = ["Data", "Score", *(f"`ratio_test` of {null}" for null in NULLS), "`wald` of two fits"]
    harness.print_table(f"Sizes, from {count:,} paths", [*header, "The second ratio as χ²"], rows)
