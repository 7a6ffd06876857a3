"""Starts and default priors from a few moments of the data."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from .._compiler.hosted import hosted, stop_gradient
from .._compiler.settings import own_settings
from .._data.increments import Increments, masked_mean
from .._data.path import Path
from .._model.sde import SDE, Scalar, Transition
from .._numerics.arrays import namespace

POSITIVE, REAL, UNIT = (0.0, math.inf), (-math.inf, math.inf), (0.0, 1.0)
_MEAN_LOG_ABS_NORMAL = -0.6351814227307391


class Guess(NamedTuple):
    """A start and the width of a normal prior; without a width, the prior is log-normal."""

    value: Any
    width: Any = None


class Statistics:
    """Rough, outlier-tolerant figures of one state, in its own units."""

    def __init__(self, rows: Increments) -> None:
        self.rows = rows
        self.xp = xp = namespace(rows)
        self.y = rows.y
        self.span = xp.where(rows.valid, rows.h, 0).sum()
        self.level = self.mean(self.y)
        self.spread = xp.sqrt(self.mean((self.y - self.level) ** 2))
        self._log_sizes = xp.log(xp.abs(rows.dy) / xp.sqrt(rows.h)) - _MEAN_LOG_ABS_NORMAL

    def mean(self, values: ArrayLike) -> Scalar:
        return masked_mean(self.xp.asarray(values), self.rows.valid)

    def sigma(self, shape: ArrayLike = 1.0) -> Scalar:
        """σ for a diffusion `σ · shape`, by a geometric mean, which jumps hardly move."""
        return self.xp.exp(masked_mean(self._log_sizes - self.xp.log(shape), self.rows.moving))

    def kappa(self, shape: ArrayLike = 1.0) -> Scalar:
        """The rate of mean reversion that would make the observed spread stationary."""
        rate = self.mean((self.sigma(shape) * shape) ** 2) / (2 * self.spread**2)
        return self.xp.where(self.spread > 0, rate, 1 / self.span)

    def power(self) -> Scalar:
        """γ for a diffusion `σ y^γ`, drawn towards ½ where the level hardly varies."""
        moving, x = self.rows.moving, self.xp.log(self.y)
        x = self.xp.where(moving, x - masked_mean(x, moving), 0)
        return (self.xp.where(moving, x * self._log_sizes, 0).sum() + 0.5) / ((x**2).sum() + 1)

    def coefficient(self, term: ArrayLike = 1.0, shape: ArrayLike = 1.0) -> Guess:
        """Zero for the multiplier of one term of the drift, give or take 30 standard errors."""
        error = self.sigma(shape) / self.xp.sqrt(
            self.span * self.mean(self.xp.square(term / shape))
        )
        return Guess(0.0, 30 * error)

    def centre(self) -> Guess:
        return Guess(self.level, 5 * self.spread)


def ready(
    name: str,
    drift: Callable[..., Array],
    diffusion: Callable[..., Array],
    bounds: dict[str, tuple[Any, Any]],
    guess: Callable[[Any], tuple[Any, ...]],
    domain: tuple[Any, Any] = REAL,
    transition: Transition | None = None,
    states: int | None = None,
) -> SDE:
    """A model whose start and prior come from `guess`, which lists the parameters in order.

    It is given a `Statistics`; or, where there are several `states`, a list with one for each.
    """

    def guesses(path: Path) -> dict[str, Guess]:
        rows = Increments.of(stop_gradient(path))
        if rows.y.shape[1:] != (() if states is None else (states,)):
            several = " Read one column for each state, or write your own js.SDE."
            if name in ("brownian", "ou", "gbm", "library"):
                several = f" Use js.models.{name}({rows.y[0].size})."
            raise ValueError(
                f"The model {name} has {f'{states} states' if states else 'a scalar state'}; "
                f"`path.y` has shape {path.y.shape}.{several}"
            )
        each = [rows._replace(y=rows.y[:, k], dy=rows.dy[:, k]) for k in range(states or 0)]
        found = guess(list(map(Statistics, each)) or Statistics(rows))
        listed = (g if isinstance(g, Guess) else Guess(g) for g in found)
        return dict(zip(bounds, listed, strict=True))

    @hosted
    def start(path: Path) -> dict[str, Any]:
        xp = namespace(path)
        return {key: xp.asarray(each.value, float) for key, each in guesses(path).items()}

    @own_settings
    def prior(path: Path) -> dict[str, Any]:
        path = jax.tree.map(jnp.asarray, path)
        return {key: _prior(each, bounds[key]) for key, each in guesses(path).items()}

    return SDE(
        drift,
        diffusion,
        bounds,
        domain=domain,
        start=start,
        prior=prior,
        transition=transition,
        name=name,
    )


def _prior(guess: Guess, bounds: tuple[Any, Any]) -> Any:
    import numpyro.distributions as dist

    low, high = (float(np.ravel(end)[0]) for end in bounds)
    if math.isfinite(high - low):
        return dist.Uniform(low, high)
    if guess.width is None:
        return dist.LogNormal(jnp.log(guess.value), 2.0)
    if (low, high) == REAL:
        return dist.Normal(guess.value, guess.width)
    return dist.TruncatedNormal(guess.value, guess.width, low=low)


def reverting(t: Scalar, y: Scalar, p: dict[str, Array]) -> Scalar:
    return p["kappa"] * (p["mean"] - y)


def power_of(y: Array, exponent: ArrayLike) -> Array:
    """`y^exponent`, written so that an optimiser takes the logarithm only once."""
    xp = namespace(y, exponent)
    return xp.exp(exponent * xp.log(y))
