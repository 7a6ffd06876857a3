"""Paths drawn from their exact laws in plain NumPy, and how often intervals hold the truth."""

import sys
from pathlib import Path

import jax
import numpy as np

import jaxsde as js

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from dense import exact_paths

__all__ = ["exact_paths"]

PATHS, N, H = 1000, 5000, 0.005
OU = {"kappa": 2.0, "mean": 1.0, "sigma": 0.5}
MOVE = OU["sigma"] * H**0.5  # the s.d. of one step
SPRING, SPRING_LAW = (
    {"omega": 2.0, "gamma": 0.5, "sigma": 1.0},
    ([[0, 1], [-4, -0.5]], [[0], [1.0]]),
)
PAIR = {"kappa": np.array([[2.0, 0.5], [-0.5, 2.0]]), "mean": np.zeros(2)}
PAIR |= {"sigma": np.array([0.5, 0.3]), "rho": np.array([0.6])}
PAIR_LAW = -PAIR["kappa"], [[0.5, 0], [0.18, 0.24]]


def ou_paths(t, rng):
    return OU["mean"] + exact_paths(-OU["kappa"], OU["sigma"], t, rng, PATHS)[..., 0]


def outliers(shape, share, size, rng):
    """Normal displacements of a share of the rows."""
    hit = rng.random(shape[:2] + (1,) * (len(shape) - 2)) < share
    return hit * size * rng.normal(size=shape)


def coverage(model, t, ys, truth, likelihood=js.Gaussian(), **options):  # noqa: B008
    """A table's cells: the share of fits that converge, and of 95% intervals that cover."""
    fits = js.batched(lambda y: js.fit(model, js.Path(t, y), likelihood, **options))(ys)
    theta, cov = jax.device_get((fits.theta, fits.cov))
    values = np.concatenate([np.ravel(truth[name]) for name in model.names])
    covered = np.abs(theta - values) < 1.959964 * np.sqrt(cov.diagonal(0, 1, 2))
    shares = ", ".join(f"{k} {x:.1%}" for k, x in zip(fits.names, covered.mean(0), strict=True))
    print(shares, file=sys.stderr, flush=True)
    return f"{np.mean(fits.converged):.1%}", shares
