"""Intervals and warnings on simulated populations: `population_accuracy.py [COUNT [NAME ...]]`.

The series come from the exact Ornstein-Uhlenbeck law, in NumPy, at uneven times.
"""

import sys
import time
from collections import Counter

import harness
import numpy as np

import jax  # isort: skip
import jaxsde as js
from jaxsde._estimation.fit import fit_quietly  # `fit` without the checks, which take longer
from jaxsde._reports.findings import differences  # the one check that `warned` counts

OU, EXACT = js.models.ou(), js.Exact()
TRUTH = {"kappa": 1.0, "mean": 5.0, "sigma": 1.0, "mean_sd": 0.7}


def population(rng, count, values, mean_sd=0.0, sigma_sd=0.0, error=0.0, **_):
    """A batch of stationary series with κ = 1, at steps of 0.3 to 0.7."""
    t = np.cumsum(rng.uniform(0.3, 0.7, (count, values)), 1)
    y, decay = rng.normal(size=t.shape) / 2**0.5, np.exp(-np.diff(t))
    for k in range(1, values):
        y[:, k] = decay[:, k - 1] * y[:, k - 1] + np.sqrt(1 - decay[:, k - 1] ** 2) * y[:, k]
    level, log_sigma = rng.normal(size=(2, count, 1))
    y = 5 + mean_sd * level + np.exp(sigma_sd * log_sigma) * y + error * rng.normal(size=t.shape)
    return _batch(t, y)


_batch = jax.jit(jax.vmap(js.Path))


def covers(fit, truth):
    ends = fit.confint()
    return [ends[name][0] <= value <= ends[name][1] for name, value in truth.items()]


def coverage(title, model, likelihood, shape, truth):
    def run(rng, count):
        fits = [
            fit_quietly(model, population(rng, *shape, **truth), likelihood) for _ in range(count)
        ]
        covered = np.mean([covers(fit, truth) for fit in fits], 0)
        rows = [
            (
                *(name, value, f"{np.median([fit.params[name] for fit in fits]):.3f}"),
                f"{np.std([fit.params[name] for fit in fits]):.3f}",
                f"{np.median([fit.stderr[name] for fit in fits]):.3f}",
                f"{share:.1%}",
            )
            for (name, value), share in zip(truth.items(), covered, strict=True)
        ]
        header = "Parameter", "Truth", "Median", "S.d.", "Median standard error", "Covered"
        harness.print_table(f"{title}: {count} populations, none left out", header, rows)
        print(dict(Counter(js.Status(fit.status.item()).label for fit in fits)))
        return fits

    return run


def clustered(rng, count):
    """Twelve series that differ, in a way that leaves the pooled estimate a known target."""
    t = np.tile(np.arange(101) / 10, (12, 1))

    def drifting(spiked):
        drift = 0.5 + rng.normal(size=(12, 1))
        y = drift * t + np.cumsum(0.1**0.5 * rng.normal(size=t.shape), 1)
        return _batch(t, y + spiked * 10 * rng.normal(size=t.shape) * (rng.random(t.shape) < 0.01))

    designs = {
        "Brownian motions whose drifts differ": (
            *(js.models.brownian(), js.Gaussian()),
            *(lambda: drifting(False), {"mu": 0.5}),
        ),
        "The same with 1% spikes, by `Holder(0.3)`": (
            *(js.models.brownian(), js.Holder(0.3)),
            *(lambda: drifting(True), {"mu": 0.5}),
        ),
        "OU series whose σ differ": (
            *(OU, EXACT, lambda: population(rng, 12, 100, sigma_sd=0.2)),
            {"kappa": 1.0, "mean": 5.0, "sigma": np.exp(0.2**2)},  # the root of the mean of σ²
        ),
    }
    rows = []
    for title, (model, likelihood, draw, truth) in designs.items():
        shares = np.mean(
            [
                [
                    covers(fit_quietly(model, paths, likelihood, cov=x), truth)
                    for x in ("sandwich", "series")
                ]
                for paths in (draw() for _ in range(count))
            ],
            0,
        )
        rows += [
            (title, name, f"{a:.1%}", f"{b:.1%}") for name, a, b in zip(truth, *shares, strict=True)
        ]
    header = "12 series", "Parameter", "Default interval", '`cov="series"`'
    harness.print_table(f"Pooled fits: {count} populations", header, rows)


def warned(rng, count):
    def is_warned(shape, spreads):
        found = differences(fit_quietly(OU, population(rng, *shape, **spreads), EXACT))
        return bool(found and found.is_harmful)

    designs = [(shape, {}, count) for shape in ((200, 5), (30, 200), (12, 100))]
    designs += [((200, 5), x, count // 5) for x in ({"mean_sd": 0.7}, {"sigma_sd": 0.3})]
    rows = [
        (
            "{} of {}".format(*shape),
            spreads or "alike",
            n,
            sum(is_warned(shape, spreads) for _ in range(n)),
        )
        for shape, spreads, n in designs
    ]
    header = "Series", "Spreads", "Populations", "Warned"
    harness.print_table("Pooled fits that warn that their series differ", header, rows)


NOISY = OU.with_scheme("moments").with_error()
STUDIES = {
    "short": coverage("200 series of 5", OU.with_random("mean"), EXACT, (200, 5), TRUTH),
    "stationary": coverage(
        'The same with initial="stationary"',
        *(OU.with_random("mean", initial="stationary"), EXACT, (200, 5), TRUTH),
    ),
    "error": coverage(
        "200 series of 5, with error",
        *(NOISY.with_random("mean"), js.Gaussian(), (200, 5), TRUTH | {"error": 0.3}),
    ),
    "long": coverage("30 series of 200", OU.with_random("mean"), EXACT, (30, 200), TRUTH),
    "two": coverage(
        "30 series of 200, with two effects",
        *(OU.with_random("mean", "sigma"), EXACT, (30, 200), TRUTH | {"sigma_sd": 0.3}),
    ),
    "clustered": clustered,
    "warned": warned,
}

if __name__ == "__main__":
    for name in sys.argv[2:] or STUDIES:
        start = time.process_time()
        STUDIES[name](np.random.default_rng(0), int((sys.argv[1:] or [500])[0]))
        print(f"{harness.duration(time.process_time() - start)} of CPU time", flush=True)
