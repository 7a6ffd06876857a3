"""Populations of Ornstein-Uhlenbeck series from their exact law, and their likelihood in NumPy."""

import numpy as np
from scipy.stats import multivariate_normal, norm

import jaxsde as js


def series(
    count=200, values=5, *, seed=0, spread=0.7, kappa_sd=0.0, sigma_sd=0.0, error=0.0, shift=0.0
):
    """Times and values of stationary series with κ = σ = 1 and levels about 5; and those levels."""
    rng = np.random.default_rng(seed)
    t = np.cumsum(rng.uniform(0.3, 0.7, (count, values)), 1)
    level = 5 + shift + spread * rng.normal(size=count)
    kappa, sigma = np.exp(np.array([[kappa_sd], [sigma_sd]]) * rng.normal(size=(2, count)))
    y = rng.normal(size=t.shape) * (sigma / np.sqrt(2 * kappa))[:, None]
    for step in range(1, values):
        decay = np.exp(-kappa * (t[:, step] - t[:, step - 1]))
        y[:, step] = decay * y[:, step - 1] + np.sqrt(1 - decay**2) * y[:, step]
    return t, y + level[:, None] + error * rng.normal(size=t.shape), level


def paths_of(t, y, *_):
    return [js.Path(*pair) for pair in zip(t, y, strict=True)]


def dense(t, y, p):
    """The mean and covariance of a stationary series' readings, and its level's covariance."""
    stationary = p["sigma"] ** 2 / (2 * p["kappa"]) * np.exp(-p["kappa"] * np.abs(t[:, None] - t))
    cov = stationary + p["mean_sd"] ** 2 + p.get("error", 0) ** 2 * np.eye(len(t))
    return multivariate_normal(np.full(len(t), p["mean"]), cov)


def steps_density(t, y, kappa, mean, sigma):
    """Of the exact steps, given the first value; the parameters may be columns."""
    decay = np.exp(-kappa * np.diff(t))
    sd = sigma * np.sqrt((1 - decay**2) / (2 * kappa))
    return norm.logpdf(y[1:], mean + decay * (y[:-1] - mean), sd).sum(-1)


def drifting(count=12, steps=6, *, seed=0, spread=1.0):
    """The values of Brownian motions with σ = 1 at unit steps, whose drifts lie about 0.5."""
    rng = np.random.default_rng(seed)
    moves = 0.5 + spread * rng.normal(size=(count, 1)) + rng.normal(size=(count, steps))
    return np.pad(moves.cumsum(1), ((0, 0), (1, 0)))


def at_unit_steps(y):
    return [js.Path(np.arange(len(row), dtype=float), row) for row in y]


def one_way(y):
    """The maximum of their likelihood, which is that of a balanced analysis of variance."""
    moves = y[:, 1:] - y[:, :-1]
    within = moves.var(1, ddof=1).mean()
    between = moves.mean(1).var() - within / moves.shape[1]
    return {"mu": moves.mean(), "sigma": within**0.5, "mu_sd": between**0.5}
