"""The models in most common use."""

import jax.numpy as jnp

from .._model.built_once import built_once
from .._model.sde import SDE
from ._guess import POSITIVE, REAL, Guess, Statistics, power_of, ready, reverting
from ._several import check_states, correlated_brownian, correlated_gbm, correlated_ou
from ._transitions import ChiSquareStep, LogNormalStep, NormalStep, RevertingStep


def brownian(states: int = 1) -> SDE:
    """Brownian motion with drift: `dY = mu dt + sigma dW`.

    `brownian(2)` is planar Brownian motion, as of an animal or a particle. With several `states`,
    `mu` and `sigma` are vectors, and `rho` holds the correlations of the noises, for the pairs
    (0, 1), (0, 2), …, (1, 2), ….

    Example:
        >>> js.models.brownian(2).names
        ('mu', 'sigma', 'rho')
    """
    return _brownian() if check_states(states) == 1 else correlated_brownian(states)


@built_once
def _brownian() -> SDE:
    return ready(
        "brownian",
        lambda t, y, p: p["mu"],
        lambda t, y, p: p["sigma"],
        {"mu": REAL, "sigma": POSITIVE},
        lambda s: (s.coefficient(), s.sigma()),
        transition=NormalStep(),
    )


def gbm(states: int = 1) -> SDE:
    """Geometric Brownian motion: `dY = mu Y dt + sigma Y dW`, for `Y > 0`.

    With several `states`, `mu` and `sigma` are vectors, and `rho` holds the correlations of the
    noises, for the pairs (0, 1), (0, 2), …, (1, 2), ….
    """
    return _gbm() if check_states(states) == 1 else correlated_gbm(states)


@built_once
def _gbm() -> SDE:
    return ready(
        "gbm",
        lambda t, y, p: p["mu"] * y,
        lambda t, y, p: p["sigma"] * y,
        {"mu": REAL, "sigma": POSITIVE},
        lambda s: (s.coefficient(s.y, s.y), s.sigma(s.y)),
        POSITIVE,
        LogNormalStep(),
    )


def ou(states: int = 1) -> SDE:
    """Ornstein-Uhlenbeck, or Vasicek: `dY = kappa (mean − Y) dt + sigma dW`.

    With several `states`, `kappa` is a matrix, `mean` and `sigma` are vectors, and `rho` holds the
    correlations of the noises, for the pairs (0, 1), (0, 2), …, (1, 2), ….
    """
    return _ou() if check_states(states) == 1 else correlated_ou(states)


@built_once
def _ou() -> SDE:
    return ready(
        "ou",
        reverting,
        lambda t, y, p: p["sigma"],
        {"kappa": POSITIVE, "mean": REAL, "sigma": POSITIVE},
        lambda s: (s.kappa(), s.centre(), s.sigma()),
        transition=RevertingStep(),
    )


@built_once
def cir() -> SDE:
    """Cox-Ingersoll-Ross: `dY = kappa (mean − Y) dt + sigma √Y dW`, for `Y > 0`."""
    return ready(
        "cir",
        reverting,
        lambda t, y, p: p["sigma"] * jnp.sqrt(y),
        {"kappa": POSITIVE, "mean": POSITIVE, "sigma": POSITIVE},
        lambda s: (s.kappa(s.xp.sqrt(s.y)), s.centre(), s.sigma(s.xp.sqrt(s.y))),
        POSITIVE,
        ChiSquareStep(),
    )


@built_once
def ckls() -> SDE:
    """Chan-Karolyi-Longstaff-Sanders: `dY = kappa (mean − Y) dt + sigma Y^gamma dW`, `Y > 0`."""

    def guess(s: Statistics) -> tuple:
        shape = power_of(s.y, gamma := s.power())
        return s.kappa(shape), s.centre(), s.sigma(shape), Guess(gamma, 1.0)

    return ready(
        "ckls",
        reverting,
        lambda t, y, p: p["sigma"] * power_of(y, p["gamma"]),
        {"kappa": POSITIVE, "mean": REAL, "sigma": POSITIVE, "gamma": REAL},
        guess,
        POSITIVE,
    )


@built_once
def cev() -> SDE:
    """Constant elasticity of variance: `dY = mu Y dt + sigma Y^gamma dW`, for `Y > 0`."""

    def guess(s: Statistics) -> tuple:
        shape = power_of(s.y, gamma := s.power())
        return s.coefficient(s.y, shape), s.sigma(shape), Guess(gamma, 1.0)

    return ready(
        "cev",
        lambda t, y, p: p["mu"] * y,
        lambda t, y, p: p["sigma"] * power_of(y, p["gamma"]),
        {"mu": REAL, "sigma": POSITIVE, "gamma": REAL},
        guess,
        POSITIVE,
    )
