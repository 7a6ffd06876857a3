"""Models with a nonlinear drift."""

import jax.numpy as jnp
from jaxtyping import Array

from .._model.built_once import built_once
from .._model.sde import SDE, Scalar
from ._guess import POSITIVE, REAL, Guess, Statistics, power_of, ready


@built_once
def verhulst() -> SDE:
    """Logistic growth: `dY = kappa Y (mean − Y) dt + sigma Y dW`, for `Y > 0`."""
    return _logistic("verhulst", 1.0)


@built_once
def three_halves() -> SDE:
    """The 3/2 model: `dY = kappa Y (mean − Y) dt + sigma Y^(3/2) dW`, for `Y > 0`."""
    return _logistic("three_halves", 1.5)


def _logistic(name: str, power: float) -> SDE:
    return ready(
        name,
        lambda t, y, p: p["kappa"] * y * (p["mean"] - y),
        lambda t, y, p: p["sigma"] * y**power,
        {"kappa": POSITIVE, "mean": POSITIVE, "sigma": POSITIVE},
        lambda s: (s.kappa(s.y**power) / s.level, s.centre(), s.sigma(s.y**power)),
        POSITIVE,
    )


@built_once
def double_well() -> SDE:
    """`dY = (a Y − b Y³) dt + sigma dW`, which has wells at `±√(a/b)` if `a` is positive."""

    def guess(s: Statistics) -> tuple:
        square = s.mean(s.y**2)
        rate = s.sigma() ** 2 / square
        return Guess(rate, 30 * rate), rate / square, s.sigma()

    return ready(
        "double_well",
        lambda t, y, p: p["a"] * y - p["b"] * y**3,
        lambda t, y, p: p["sigma"],
        {"a": REAL, "b": POSITIVE, "sigma": POSITIVE},
        guess,
    )


@built_once
def hyperbolic() -> SDE:
    """The hyperbolic diffusion: `dY = −kappa Y/√(1 + Y²) dt + sigma dW`."""
    return ready(
        "hyperbolic",
        lambda t, y, p: -p["kappa"] * y / jnp.hypot(1.0, y),
        lambda t, y, p: p["sigma"],
        {"kappa": POSITIVE, "sigma": POSITIVE},
        lambda s: (s.kappa() * s.xp.hypot(1.0, s.spread), s.sigma()),
    )


@built_once
def generalised_hyperbolic() -> SDE:
    """`dY = ½ sigma² (beta − gamma (Y − mu)/√(delta² + (Y − mu)²)) dt + sigma dW`."""

    def drift(t: Scalar, y: Scalar, p: dict[str, Array]) -> Scalar:
        pull = (y - p["mu"]) / jnp.sqrt(p["delta"] ** 2 + (y - p["mu"]) ** 2)
        return p["sigma"] ** 2 / 2 * (p["beta"] - p["gamma"] * pull)

    return ready(
        "generalised_hyperbolic",
        drift,
        lambda t, y, p: p["sigma"],
        {"beta": REAL, "gamma": POSITIVE, "delta": POSITIVE, "mu": REAL, "sigma": POSITIVE},
        lambda s: (Guess(0.0, 5 / s.spread), 2 / s.spread, s.spread, s.centre(), s.sigma()),
    )


@built_once
def radial_ou() -> SDE:
    """Radial Ornstein-Uhlenbeck: `dY = (kappa/Y − Y) dt + sigma dW`, for `Y > 0`."""
    return ready(
        "radial_ou",
        lambda t, y, p: p["kappa"] / y - y,
        lambda t, y, p: p["sigma"],
        {"kappa": POSITIVE, "sigma": POSITIVE},
        lambda s: (s.level**2, s.sigma()),
        POSITIVE,
    )


@built_once
def ait_sahalia() -> SDE:
    """Aït-Sahalia (1996): `dY = (am1/Y + a0 + a1 Y + a2 Y²) dt + √(b0 + b1 Y + b2 Y^b3) dW`."""
    return _flexible("ait_sahalia", 2)


@built_once
def nonlinear() -> SDE:
    """`dY = (am1/Y + a0 + a1 Y + a2 Y²) dt + (b0 + b1 Y + b2 Y^b3) dW`, for `Y > 0`."""
    return _flexible("nonlinear", 1)


def _flexible(name: str, degree: int) -> SDE:
    """The models whose `σ^degree` is `b0 + b1 Y + b2 Y^b3`."""

    def diffusion(t: Scalar, y: Scalar, p: dict[str, Array]) -> Scalar:
        total = p["b0"] + p["b1"] * y + p["b2"] * power_of(y, p["b3"])
        return total if degree == 1 else jnp.sqrt(total)

    def guess(s: Statistics) -> tuple:
        drift = (Guess(0.0, 10 * s.coefficient(s.y**k).width) for k in (-1, 0, 1, 2))
        shares = (s.sigma() ** degree / (3 * s.mean(s.y**k)) for k in (0, 1, 2))
        return *drift, *(Guess(share, 10 * share) for share in shares), Guess(2.0, 2.0)

    return ready(
        name,
        lambda t, y, p: p["am1"] / y + p["a0"] + p["a1"] * y + p["a2"] * y**2,
        diffusion,
        dict.fromkeys(("am1", "a0", "a1", "a2", "b0", "b1", "b2", "b3"), REAL),
        guess,
        POSITIVE,
    )
