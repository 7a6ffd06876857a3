"""The bias and coverage of fits by the lattice filter: `lattice_accuracy.py [PATHS] [DESIGN ...]`.

No path comes from jaxsde's simulator. The hidden state moves by its exact law, in 30 substeps a day
for prices. Fewer paths than 500 are the first of those 500.
"""

import sys
from functools import partial

import harness
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

import jaxsde as js

PATHS, DAYS, H, SUBSTEPS, COUNTS = 500, 2500, 1 / 252, 30, 1000
HESTON = {"mu": 0.05, "kappa": 3.0, "mean": 0.04, "sigma": 0.4}
LOG_VARIANCE = {"mu": 0.05, "kappa": 5.0, "mean": -3.5, "sigma": 2.5}
POISSON = js.Observation(law=lambda t, y, p: dist.Poisson(jnp.exp(y)))


def heston_prices(rng, mu, kappa, mean, sigma, rho, paths=PATHS):
    d, shape = H / SUBSTEPS, 2 * kappa * mean / sigma**2
    scale, decay = -(sigma**2) * np.expm1(-kappa * d) / (4 * kappa), np.exp(-kappa * d)
    v, x = rng.gamma(shape, mean / shape, paths), np.zeros((DAYS + 1, paths))
    for day in range(DAYS):
        first, integral = v, 0
        for _ in range(SUBSTEPS):
            before, v = v, scale * rng.noncentral_chisquare(2 * shape, v * decay / scale)
            integral += (before + v) * d / 2
        shared = (v - first - kappa * (mean * H - integral)) / sigma
        own = np.sqrt((1 - rho**2) * integral) * rng.normal(size=paths)
        x[day + 1] = x[day] + mu * H - integral / 2 + rho * shared + own
    return x.T


def log_variance_prices(rng, mu, kappa, mean, sigma, rho):
    d = H / SUBSTEPS
    spread, decay = sigma / np.sqrt(2 * kappa), np.exp(-kappa * d)
    v, x = rng.normal(mean, spread, PATHS), np.zeros((DAYS + 1, PATHS))
    for day in range(DAYS):
        x[day + 1] = x[day] + mu * H
        for shared, own in rng.normal(size=(SUBSTEPS, 2, PATHS)):
            x[day + 1] += np.exp(v / 2) * np.sqrt(d) * (rho * shared + np.sqrt(1 - rho**2) * own)
            v = mean + (v - mean) * decay + spread * np.sqrt(1 - decay**2) * shared
    return x.T


def heston(rng, **changes):
    model, truth = js.models.heston().with_hidden(1), HESTON | changes
    return model, np.arange(DAYS + 1) * H, heston_prices(rng, **truth), truth


def log_variance(rng, **changes):
    model, truth = js.models.stochastic_volatility().with_hidden(1), LOG_VARIANCE | changes
    return model, np.arange(DAYS + 1) * H, log_variance_prices(rng, **truth), truth


def counts(rng, kappa=0.2, mean=1.0, sigma=0.4):
    y, decay = rng.normal(0, sigma / np.sqrt(2 * kappa), (COUNTS, PATHS)), np.exp(-kappa)
    for row in range(1, COUNTS):
        y[row] = decay * y[row - 1] + np.sqrt(1 - decay**2) * y[row]
    model = js.models.ou().with_observation(POISSON, initial="stationary")
    truth = {"kappa": kappa, "mean": mean, "sigma": sigma}
    return model, np.arange(float(COUNTS)), rng.poisson(np.exp(mean + y.T)).astype(float), truth


DESIGNS = {
    "heston": partial(heston, rho=0.0),
    "heston-leverage": partial(heston, rho=-0.7),
    "heston-below-feller": partial(heston, rho=-0.7, sigma=0.7),
    "log-variance": partial(log_variance, rho=0.0),
    "log-variance-leverage": partial(log_variance, rho=-0.7),
    "counts": counts,
}


def outcome(model, t, y):
    fit = js.fit(model, js.Path(t, y))
    return np.asarray(fit.theta), np.sqrt(fit.cov.diagonal()), bool(fit.converged)


def cells(outcomes, truth):
    """A fit that fails counts as a miss. The bias is in standard deviations of the estimates."""
    theta, stderr, converged = map(np.array, zip(*outcomes, strict=True))
    errors = theta - list(truth.values())
    covered = ((np.abs(errors) < 1.959964 * stderr) & converged[:, None]).mean(0)
    biases = errors[converged].mean(0) / errors[converged].std(0)
    return (
        f"{converged.sum()} of {len(converged)}",
        ", ".join(f"{name} {x:.1%}" for name, x in zip(truth, covered, strict=True)),
        ", ".join(f"{x:+.2f}" for x in biases),
    )


if __name__ == "__main__":
    paths, rows = int(sys.argv[1]) if sys.argv[1:] else PATHS, []
    for name in sys.argv[2:] or DESIGNS:
        model, t, ys, truth = DESIGNS[name](np.random.default_rng(0))
        rows.append((name, *cells([outcome(model, t, y) for y in ys[:paths]], truth)))
        print(*rows[-1], file=sys.stderr, flush=True)
    harness.print_table("The lattice filter", ("Design", "Converged", "Coverage", "Bias"), rows)
