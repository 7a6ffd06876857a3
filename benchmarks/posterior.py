"""MpCN beside NumPyro's NUTS, the cost of one step, and the hybrid beside the published one."""

import functools

import harness
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from harness import duration, timed
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS, init_to_value

import jaxsde as js
from jaxsde._papers.hybrid import SINE, SINE_TRUTH, sine_path

KEY, WARMUP, DRAWS = jax.random.key(0), 500, 1500


def in_numpyro(kernel, path):
    """Under `jit`, so that NumPyro compiles once, and from the truth, so that it finds the mode."""

    def model(path):
        params = {k: numpyro.sample(k, dist.Uniform(*box)) for k, box in SINE.bounds.items()}
        js.observe("y", SINE, params, path)

    @jax.jit
    def run(key, path):
        sampler = kernel(model, init_strategy=init_to_value(values=SINE_TRUTH))
        mcmc = MCMC(sampler, num_warmup=WARMUP, num_samples=DRAWS, progress_bar=False)
        mcmc.run(key, path)
        return jnp.stack([mcmc.get_samples(True)[name] for name in SINE_TRUTH], -1)

    return lambda: run(KEY, path)


def samplers(path):
    options = {"key": KEY, "init": SINE_TRUTH, "chains": 1, "warmup": WARMUP, "draws": DRAWS}
    calls = {
        "NumPyro's NUTS, dense mass": in_numpyro(functools.partial(NUTS, dense_mass=True), path),
        "NUTS, whitened by `sample`": lambda: (
            js.sample(SINE, path, method="nuts", **options).samples
        ),
        "`sample`": lambda: js.sample(SINE, path, **options).samples,
        "`MpCN` in NumPyro": in_numpyro(js.MpCN, path),
    }
    timings = {name: timed(call, 1 if "NUTS" in name else 7) for name, call in calls.items()}
    rows, peer = [], None
    for name, timing in timings.items():
        draws = np.asarray(timing.result)
        ess = effective_sample_size(draws).min()
        peer = peer or (ess / timing.best, draws.mean((0, 1)), draws.std((0, 1)))
        np.testing.assert_array_less(abs(draws.mean((0, 1)) - peer[1]), 0.3 * peer[2])
        np.testing.assert_allclose(draws.std((0, 1)), peer[2], rtol=0.2)
        rate = ess / timing.best
        times = duration(timing.best), duration(max(timing.first - timing.best, 0))
        rows.append([name, f"{ess:.0f}", *times, f"{rate:.0f}", f"{rate / peer[0]:.1f}"])
    harness.print_table(
        f"A posterior of 3 parameters on 10,000 increments: {WARMUP} + {DRAWS:,} steps",
        ["Sampler", "Least ESS", "Time", "Compilation", "ESS a second", "Over NUTS"],
        rows,
    )
    return {name: timing.best for name, timing in timings.items() if "NUTS" not in name}


def steps(path, seconds):
    count = WARMUP + DRAWS
    points = {name: value + np.linspace(0, 0.01, count) for name, value in SINE_TRUTH.items()}
    evaluate = jax.jit(lambda points, path: jax.lax.map(lambda p: js.loglik(SINE, p, path), points))
    bare = timed(lambda: evaluate(points, path), 7).best
    harness.print_table(
        "One MpCN step, with its share of the set-up and warm-up",
        ["Call", "Time a step", "In likelihood evaluations"],
        [
            [name, duration(time / count), f"{time / bare:.2f}"]
            for name, time in ({"`loglik` in a compiled loop": bare} | seconds).items()
        ],
    )


def hybrids(path):
    paper = timed(lambda: js.hybrid(SINE, path, key=KEY, method="paper"), repeats=1)
    default = timed(lambda: js.hybrid(SINE, path, key=KEY))
    errors = np.sqrt(np.diag(default.result.cov))
    np.testing.assert_array_less(abs(paper.result.theta - default.result.theta), errors)
    harness.print_table(
        "`hybrid` on one path of 10,000 increments",
        ["Start", "Time", "Compilation", "Share of the published algorithm's time"],
        [
            [
                name,
                duration(t.best),
                duration(max(t.first - t.best, 0)),
                f"{t.best / paper.best:.1%}",
            ]
            for name, t in {"Published: 50,000 steps": paper, "Default": default}.items()
        ],
    )


def main():
    path = sine_path(jax.random.key(1))
    steps(path, samplers(path))
    hybrids(path)


if __name__ == "__main__":
    main()
