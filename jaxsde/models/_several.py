"""Models of several states."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._compiler.checks import check_count
from .._model.built_once import built_once
from .._model.sde import SDE, Scalar
from .._numerics.matrices import cholesky, product
from ._guess import POSITIVE, REAL, Guess, Statistics, ready

CORRELATION = (-1.0, 1.0)
MOST_STATES = 50
State = Float[Array, " d"]
Params = dict[str, Array]


@built_once
def correlated_brownian(states: int) -> SDE:
    def guess(by_state: list[Statistics]) -> tuple:
        drifts, sigmas = (_each(by_state, f) for f in (Statistics.coefficient, Statistics.sigma))
        return drifts, sigmas, _rho(by_state)

    return ready(
        "brownian",
        lambda t, y, p: p["mu"],
        lambda t, y, p: _correlated(p["sigma"], p["rho"]),
        {"mu": _all(REAL, states), **_noises(states)},
        guess,
        states=states,
    )


@built_once
def correlated_ou(states: int) -> SDE:
    def guess(by_state: list[Statistics]) -> tuple:
        rates, spreads = (_each(by_state, f) for f in (Statistics.kappa, lambda s: s.spread))
        xp = by_state[0].xp
        width = 5 * xp.sqrt(xp.outer(rates, rates)) * spreads[:, None] / spreads[None]
        centres = _each(by_state, Statistics.centre)
        return (
            Guess(xp.diag(rates), width),
            centres,
            _each(by_state, Statistics.sigma),
            _rho(by_state),
        )

    return ready(
        "ou",
        lambda t, y, p: product(p["kappa"], p["mean"] - y),
        lambda t, y, p: _correlated(p["sigma"], p["rho"]),
        {"kappa": _all(REAL, states, states), "mean": _all(REAL, states), **_noises(states)},
        guess,
        states=states,
    )


@built_once
def correlated_gbm(states: int) -> SDE:
    def guess(by_state: list[Statistics]) -> tuple:
        drifts = _each(by_state, lambda s: s.coefficient(s.y, s.y))
        return drifts, _each(by_state, lambda s: s.sigma(s.y)), _rho(by_state)

    return ready(
        "gbm",
        lambda t, y, p: p["mu"] * y,
        lambda t, y, p: _correlated(p["sigma"] * y, p["rho"]),
        {"mu": _all(REAL, states), **_noises(states)},
        guess,
        POSITIVE,
        states=states,
    )


@built_once
def heston() -> SDE:
    """Heston's model of the logarithm `X` of a price and its variance `V > 0`.

    `dX = (mu − V/2) dt + √V dW` and `dV = kappa (mean − V) dt + sigma √V dB`, where `W` and `B`
    have the correlation `rho`. Heston (1993). For prices alone, use `.with_hidden(1)`.
    """

    def drift(t: Scalar, y: State, p: Params) -> State:
        return jnp.stack([p["mu"] - y[1] / 2, p["kappa"] * (p["mean"] - y[1])])

    def diffusion(t: Scalar, y: State, p: Params) -> Array:
        return jnp.sqrt(y[1]) * jnp.stack([jnp.array([1.0, 0.0]), _second_noise(p)])

    def guess(by_state: list[Statistics]) -> tuple:
        price, variance = by_state
        root, rho = variance.xp.sqrt(variance.y), _rho(by_state)[0]
        growth = price.coefficient(1.0, root)
        return growth, variance.kappa(root), variance.centre(), variance.sigma(root), rho

    positive = dict.fromkeys(("kappa", "mean", "sigma"), POSITIVE)
    bounds = {"mu": REAL, **positive, "rho": CORRELATION}
    return ready("heston", drift, diffusion, bounds, guess, ([-math.inf, 0], math.inf), states=2)


@built_once
def stochastic_volatility() -> SDE:
    """The logarithm `X` of a price, and the logarithm `V` of its variance.

    `dX = mu dt + exp(V/2) dW` and `dV = kappa (mean − V) dt + sigma dB`, where `W` and `B` have the
    correlation `rho`. Taylor (1982), in continuous time. For prices alone, use `.with_hidden(1)`.

    Example:
        >>> js.models.stochastic_volatility().with_hidden(1).names
        ('mu', 'kappa', 'mean', 'sigma', 'rho')
    """

    def drift(t: Scalar, y: State, p: Params) -> State:
        return jnp.stack([p["mu"], p["kappa"] * (p["mean"] - y[1])])

    def diffusion(t: Scalar, y: State, p: Params) -> Array:
        return jnp.stack([jnp.exp(y[1] / 2) * jnp.array([1.0, 0.0]), _second_noise(p)])

    def guess(by_state: list[Statistics]) -> tuple:
        price, level = by_state
        growth = price.coefficient(1.0, level.xp.exp(level.y / 2))
        return growth, level.kappa(), level.centre(), level.sigma(), _rho(by_state)[0]

    bounds = {"mu": REAL, "kappa": POSITIVE, "mean": REAL, "sigma": POSITIVE, "rho": CORRELATION}
    return ready("stochastic_volatility", drift, diffusion, bounds, guess, states=2)


@built_once
def oscillator() -> SDE:
    """The damped oscillator: `dX = V dt` and `dV = −(omega² X + gamma V) dt + sigma dW`.

    One noise drives both states, which Euler's step cannot fit, so its scheme is "moments".
    """

    def guess(by_state: list[Statistics]) -> tuple:
        position, velocity = by_state
        frequency = velocity.spread / position.spread
        # The oscillation also moves the velocity, which would overstate the damping.
        return frequency, velocity.xp.minimum(velocity.kappa(), 4 * frequency), velocity.sigma()

    return ready(
        "oscillator",
        lambda t, y, p: jnp.stack([y[1], -(p["omega"] ** 2) * y[0] - p["gamma"] * y[1]]),
        lambda t, y, p: p["sigma"] * jnp.array([[0.0], [1.0]]),
        dict.fromkeys(("omega", "gamma", "sigma"), POSITIVE),
        guess,
        states=2,
    ).with_scheme("moments")


def state_meanings(model: SDE | None) -> tuple[str, ...]:
    """In words, for a ready model of a volatility."""
    for make, meaning in (heston, "variance"), (stochastic_volatility, "log variance"):
        if model is not None and model.drift is make().drift:
            return "log price", meaning
    return ()


def check_states(states: Any) -> int:
    return check_count("states", states, most=MOST_STATES)


def _second_noise(p: Params) -> Float[Array, " 2"]:
    return p["sigma"] * jnp.stack([p["rho"], jnp.sqrt(1 - p["rho"] ** 2)])


def _all(box: tuple[float, float], *shape: int) -> tuple[Any, float]:
    return np.full(shape, box[0]), box[1]


def _noises(states: int) -> dict[str, Any]:
    return {"sigma": _all(POSITIVE, states), "rho": _all(CORRELATION, math.comb(states, 2))}


def _correlated(sigma: State, rho: Float[Array, " pairs"]) -> Float[Array, "d d"]:
    """A root of the covariance. It is NaN where the correlations contradict each other."""
    places = np.zeros((len(sigma),) * 2, int)
    places[np.triu_indices(len(sigma), 1)] = np.arange(1, len(rho) + 1)
    return sigma[:, None] * cholesky(jnp.append(1, rho)[places + places.T])


def _each(by_state: list[Statistics], figure: Callable[[Statistics], Any]) -> Any:
    return jax.tree.map(lambda *values: by_state[0].xp.stack(values), *map(figure, by_state))


def _rho(by_state: list[Statistics]) -> Array:
    """The correlations of the moves' signs: too near zero, but consistent and robust to jumps."""
    signs = _each(by_state, lambda s: s.xp.where(s.rows.valid, s.xp.sign(s.rows.dy), 0))
    agreement = signs @ signs.T / (by_state[0].rows.valid.sum() + 1.0)
    return agreement[np.triu_indices(len(signs), 1)]
