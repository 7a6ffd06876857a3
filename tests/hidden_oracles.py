"""Likelihoods with one hidden state, found without the library."""

import itertools

import numpy as np
from scipy import stats
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp


def on_a_grid(log_reading, t, kappa, mean, sigma, points=400, reach=9):
    """A stationary OU state: the log-likelihood, and the state's smoothed mean and s.d.

    `log_reading(row, states)` is the log density of a reading. The grid is fixed, and in logs.
    """
    spread = sigma / np.sqrt(2 * kappa)
    y, dy = np.linspace(mean - reach * spread, mean + reach * spread, points, retstep=True)

    def move(h):
        decay = np.exp(-kappa * h)
        z = (y[None] - mean - (y[:, None] - mean) * decay) / (sd := spread * np.sqrt(1 - decay**2))
        return np.exp(-z * z / 2) * dy / (sd * np.sqrt(2 * np.pi))

    known = {h: move(h) for h in set(np.diff(t))}
    moves, total, filtered = [known[h] for h in np.diff(t)], 0, []
    predicted = stats.norm.pdf(y, mean, spread) * dy
    for row in range(len(t)):
        logs = np.log(predicted + 1e-300) + log_reading(row, y)
        total += logsumexp(logs)
        filtered.append(np.exp(logs - logsumexp(logs)))
        predicted = filtered[-1] @ moves[row] if row < len(moves) else None
    laws = [filtered[-1]]
    for before, step in zip(filtered[-2::-1], moves[::-1], strict=True):
        laws.insert(0, before * (step @ (laws[0] / (before @ step + 1e-300))))
    means = np.array(laws) @ y
    return total, means, np.sqrt(np.array(laws) @ y**2 - means**2)


def _heston_step(rng, v, h, p, substeps):
    """The variance after `h`, by its exact law; and the return's mean and variance on that path."""
    kappa, mean, sigma, rho = (p[name] for name in ("kappa", "mean", "sigma", "rho"))
    d, first, integral = h / substeps, v, 0
    scale, dof = -(sigma**2) * np.expm1(-kappa * d) / (4 * kappa), 4 * kappa * mean / sigma**2
    for _ in range(substeps):
        before, v = v, scale * rng.noncentral_chisquare(dof, v * np.exp(-kappa * d) / scale)
        integral += (before + v) * d / 2
    shared = (v - first - kappa * (mean * h - integral)) / sigma
    return v, p["mu"] * h - integral / 2 + rho * shared, (1 - rho**2) * integral


def _stationary_variance(p):
    shape = 2 * p["kappa"] * p["mean"] / p["sigma"] ** 2
    return stats.gamma(shape, scale=p["mean"] / shape)


def heston_path(p, t, seed, substeps=30):
    """The log price and the variance, with jumps if `p` has them."""
    rng, x, v = np.random.default_rng(seed), [0.0], [p["mean"]]
    for h in np.diff(t):
        after, mean, variance = _heston_step(rng, v[-1], h, p, substeps)
        count = rng.poisson(p.get("jump_rate", 0) * h)
        jumps = rng.normal(p.get("jump_mean", 0), p.get("jump_sd", 0), count).sum()
        x.append(x[-1] + rng.normal(mean, np.sqrt(variance)) + jumps)
        v.append(after)
    return np.array(x), np.array(v)


def by_particles(p, t, x, seed, particles=2000, substeps=4):
    """A bootstrap filter's log-likelihood of Heston's model, or of Bates's."""
    rng, total, ticks = np.random.default_rng(seed), 0, np.arange(particles)
    v = _stationary_variance(p).ppf((ticks + rng.random()) / particles)
    counts = np.arange(4 if "jump_rate" in p else 1)[:, None]
    for h, change in zip(np.diff(t), np.diff(x), strict=True):
        v, mean, variance = _heston_step(rng, v, h, p, substeps)
        mean = mean + counts * p.get("jump_mean", 0)
        variance = variance + counts * p.get("jump_sd", 0) ** 2
        each = np.exp(-((change - mean) ** 2) / variance / 2) / np.sqrt(2 * np.pi * variance)
        weights = stats.poisson.pmf(counts[:, 0], p.get("jump_rate", 0) * h) @ each
        total += np.log(weights.mean())
        order = np.argsort(v)
        shares = weights[order].cumsum() / weights.sum()
        v = v[order[np.searchsorted(shares, (ticks + rng.random()) / particles)]]
    return total


def heston_log_density(p, h, change):
    """Of one return from the stationary law, by inverting its transform at the saddle point."""
    kappa, mean, sigma, rho = (p[name] for name in ("kappa", "mean", "sigma", "rho"))
    shape = 2 * kappa * mean / sigma**2

    def parts(s):
        b = kappa - rho * sigma * s
        d = np.sqrt(b**2 - sigma**2 * (s * s - s) + 0j)
        g, decay = (b - d) / (b + d), np.exp(-d * h)
        slope = (b - d) / sigma**2 * (1 - decay) / (1 - g * decay)
        level = shape * ((b - d) * h / 2 - np.log((1 - g * decay) / (1 - g)))
        return s * (p["mu"] * h - change) + level, 1 - slope * mean / shape

    def exponent(s):
        level, rest = parts(s)
        return level - shape * np.log(rest)

    def end(sign):
        """Of the strip in which the transform is finite."""
        tries = sign * np.geomspace(1.1, 1e4, 4000)
        return tries[np.argmax(parts(tries)[1].real <= 0) - 1]

    saddle = minimize_scalar(lambda s: exponent(s).real, bounds=(end(-1), end(1))).x
    u, top = np.sinh(np.linspace(0, 14, 20001)) * 0.05, exponent(saddle).real
    return top + np.log(np.trapezoid(np.exp(exponent(saddle + 1j * u) - top).real, u) / np.pi)


def noisy_merton(p, t, y, most=4):
    """Given the first reading, by summing a normal law over every history of counts of jumps."""
    h, size = np.diff(t), len(t) - 1
    errors = p["error"] ** 2 * (2 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1))
    counts = np.array(list(itertools.product(range(most + 1), repeat=size)))
    own = p["sigma"] ** 2 * h + counts * p["jump_sd"] ** 2
    cov, misses = errors + own[:, None] * np.eye(size), np.diff(y) - p["mu"] * h
    misses = misses - counts * p["jump_mean"]
    squares = (misses * np.linalg.solve(cov, misses[..., None])[..., 0]).sum(1)
    logs = -(squares + np.linalg.slogdet(2 * np.pi * cov)[1]) / 2
    return logsumexp(logs + stats.poisson.logpmf(counts, p["jump_rate"] * h).sum(1))
