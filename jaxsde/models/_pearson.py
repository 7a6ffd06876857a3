"""Pearson diffusions: a linear drift, and a squared diffusion that is quadratic in the state."""

import jax.numpy as jnp

from .._model.built_once import built_once
from .._model.sde import SDE
from ._guess import POSITIVE, REAL, UNIT, Guess, Statistics, ready, reverting


@built_once
def pearson() -> SDE:
    """The whole family: `dY = kappa (mean − Y) dt + √(2 kappa (a Y² + b Y + c)) dW`."""

    def guess(s: Statistics) -> tuple:
        size = s.xp.sqrt(s.mean(s.y**2))
        return (
            s.kappa(),
            s.centre(),
            Guess(0.0, 1.0),
            Guess(0.0, 2 * size),
            Guess(s.spread**2, 2 * size**2),
        )

    return ready(
        "pearson",
        reverting,
        lambda t, y, p: jnp.sqrt(2 * p["kappa"] * (p["a"] * y**2 + p["b"] * y + p["c"])),
        {"kappa": POSITIVE, "mean": REAL, "a": REAL, "b": REAL, "c": REAL},
        guess,
    )


@built_once
def igbm() -> SDE:
    """Inhomogeneous geometric Brownian motion: `dY = kappa (mean − Y) dt + sigma Y dW`, `Y > 0`."""
    return ready(
        "igbm",
        reverting,
        lambda t, y, p: p["sigma"] * y,
        {"kappa": POSITIVE, "mean": POSITIVE, "sigma": POSITIVE},
        lambda s: (s.kappa(s.y), s.centre(), s.sigma(s.y)),
        POSITIVE,
    )


@built_once
def jacobi() -> SDE:
    """Jacobi, or Wright-Fisher: `dY = kappa (mean − Y) dt + sigma √(Y (1 − Y)) dW`, on (0, 1)."""

    def guess(s: Statistics) -> tuple:
        shape = s.xp.sqrt(s.y * (1 - s.y))
        return s.kappa(shape), s.level, s.sigma(shape)

    return ready(
        "jacobi",
        reverting,
        lambda t, y, p: p["sigma"] * jnp.sqrt(y * (1 - y)),
        {"kappa": POSITIVE, "mean": UNIT, "sigma": POSITIVE},
        guess,
        UNIT,
    )


@built_once
def modified_cir() -> SDE:
    """The modified Cox-Ingersoll-Ross model: `dY = −kappa Y dt + sigma √(1 + Y²) dW`."""
    return ready(
        "modified_cir",
        lambda t, y, p: -p["kappa"] * y,
        lambda t, y, p: p["sigma"] * jnp.hypot(1.0, y),
        {"kappa": POSITIVE, "sigma": POSITIVE},
        lambda s: (s.kappa(s.xp.hypot(1.0, s.y)), s.sigma(s.xp.hypot(1.0, s.y))),
    )


@built_once
def linear() -> SDE:
    """The linear equation: `dY = (a + b Y) dt + (c + d Y) dW`, with `c + d Y > 0` on the data."""

    def guess(s: Statistics) -> tuple:
        sigma, slope = s.sigma(), s.sigma() / s.spread
        intercept = Guess(sigma, 2 * (sigma + slope * s.xp.abs(s.level)))
        return s.coefficient(), s.coefficient(s.y), intercept, Guess(0.0, 2 * slope)

    return ready(
        "linear",
        lambda t, y, p: p["a"] + p["b"] * y,
        lambda t, y, p: p["c"] + p["d"] * y,
        dict.fromkeys("abcd", REAL),
        guess,
    )
